"""The columns of the data that the innovations are tested against, with a value a sample."""

import numpy as np

from engines.ukf.settings import UkfSettings
from engines.ukf.sweep import Record
from tunewright.kit.cases import case_data
from tunewright.kit.contract import Array
from tunewright.kit.plants import Stream

_FEWEST_ROWS = 10  # of a column; fewer are notes or spot checks, and no trend
_ALIKE = (
    0.7  # of a column's standard deviation; nearer than this to a trend, it is a reading of the same thing
)


def input_columns(stream: Stream, settings: UkfSettings, count: int) -> dict[str, Array]:
    """The inputs that move, over the first `count` samples. One that is replayed goes by its column's name."""
    columns = {name: tag.name for replay in stream.plan.replays.values() for name, tag in replay.tags.items()}
    return {
        columns.get(name, name): values
        for name, values in zip(stream.input_names, stream.inputs[:count].T, strict=True)
        if name not in settings.estimate and np.ptp(values)
    }


def unused_columns(stream: Stream, settings: UkfSettings, record: Record) -> dict[str, Array]:
    """Those that move, of the data that is replayed or measured, except readings of what the model works out."""
    case, plan, found = stream.case, stream.plan, {}
    measured = [each.source for each in settings.measurements.values()]
    given = measured + [each.source for each in settings.laboratory.values()]
    sets = [replay.data for replay in plan.replays.values()] + [each.data for each in measured]
    for name in dict.fromkeys(sets):
        data = case_data(case, name)
        known = [
            *(each.column for each in given if each.data == name),
            *stream.model.signals,
            *settings.estimate,
        ]
        used = {data.find(column) for column in known}
        used |= {tag for replay in plan.replays.values() for tag in replay.tags.values()}
        for tag in (tag for tag in data.tags.values() if tag not in used):
            good, values = ~np.isnan(tag.values), np.full(len(record.time), np.nan)
            if good.sum() < _FEWEST_ROWS:
                continue
            for period in plan.periods(name):
                later = (record.time >= period.begin) | np.isnan(values)
                rows = tag.time[good].searchsorted(record.time[later] + plan.slack - period.shift, "right")
                values[later] = tag.values[good][np.maximum(rows - 1, 0)]
            if np.ptp(values) and not _is_a_reading(values, record):
                found[tag.name] = values
    return found


def _is_a_reading(values: Array, record: Record) -> bool:
    """Whether it has the values of an estimate or of a measured signal, as a second instrument would."""
    distances = np.mean((np.hstack([record.means, record.predicted]) - values[:, None]) ** 2, axis=0)
    return bool((distances < _ALIKE**2 * values.var()).any())
