"""Undo clock changes, sort by time, and count from the first time. Tags that share their times go on sharing."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np

from tunewright.base.arrays import Array, Indices
from tunewright.base.findings import Finding
from tunewright.data import clock, concerns
from tunewright.data.dataset import Dataset, Tag
from tunewright.data.dating import Times

_CLASHING_SHARE, _FEW = 0.1, 10  # of a tag's rows; rows


def in_time_order(
    tags: list[Tag], times: Times, undoes_changes: bool, seconds: float, findings: list[Finding]
) -> Dataset:
    clocks = {id(tag.time): tag.time for tag in tags}
    turns = {key: _oldest_first(time) for key, time in clocks.items()}
    clocks = {key: time[turns[key]] for key, time in clocks.items()}
    is_local = times.has_dates and times.offset is None and undoes_changes
    changes = clock.find_changes(list(clocks.values())) if is_local else []
    findings += map(_change_finding, changes)
    clocks = {key: clock.unfold(time, changes) for key, time in clocks.items()}
    zero = min(time.min() for time in clocks.values()) if times.has_dates else 0.0
    orders = _sort(clocks, zero, seconds if times.has_dates else 1, findings)
    named = {
        name: replace(
            tag, name=name, time=clocks[key := id(tag.time)], values=tag.values[turns[key]][orders[key]]
        )
        for name, tag in _unique_names(tags, findings).items()
    }
    findings += _clashes(named)
    zone = None if times.offset is None else timezone(timedelta(seconds=times.offset))
    origin = (clock.EPOCH + timedelta(seconds=zero)).replace(tzinfo=zone) if times.has_dates else None
    return Dataset(named, origin, seconds, list(dict.fromkeys(findings)), changes)


def _oldest_first(time: Array) -> slice:
    return slice(None, None, -1 if len(time) > 1 and np.median(np.diff(time)) < 0 else 1)


def _change_finding(change: clock.Change) -> Finding:
    hour, what = clock.EPOCH + timedelta(seconds=change[0]), "repeats" if change[1] > 0 else "is missing"
    return concerns.CLOCK_CHANGE(
        f"The hour from {hour:%Y-%m-%d %H:%M} {what}, which was taken as a clock change; "
        "clock_changes = false keeps the times as written."
    )


def _sort(
    clocks: dict[int, Array], zero: float, unit: float, findings: list[Finding]
) -> dict[int, Indices | slice]:
    """Sorts and rescales each clock in place, and gives the order of its rows."""
    orders: dict[int, Indices | slice] = {}
    disordered = repeated = shuffled = 0
    for key, time in clocks.items():
        backwards = int(np.count_nonzero(np.diff(time) < 0))
        orders[key] = np.argsort(time, kind="stable") if backwards else slice(None)
        clocks[key] = (time[orders[key]] - zero) / unit
        disordered += backwards
        shuffled += int(np.count_nonzero(np.diff(np.arange(len(time))[orders[key]]) != 1)) if backwards else 0
        repeated += int(np.count_nonzero(np.diff(clocks[key]) == 0))
    if shuffled > _FEW * disordered:  # each step back mixed many rows among the earlier ones
        findings.append(
            concerns.RUNS_OVERLAP(
                f"The time steps back {disordered} times and covers a period again; those rows are now mixed."
            )
        )
    elif disordered:
        findings.append(
            concerns.ROWS_SORTED(f"{disordered} rows were out of order, and have been sorted by time.")
        )
    if repeated:
        text = f"{repeated} time stamps are repeated; all their rows are kept, and the last drives an input."
        findings.append(concerns.STAMPS_REPEATED(text))
    return orders


def _clashes(tags: dict[str, Tag]) -> list[Finding]:
    repeats = {id(tag.time): tag.time for tag in tags.values()}
    repeats = {key: np.flatnonzero(np.diff(time) == 0) for key, time in repeats.items()}
    for tag in tags.values():
        rows = repeats[id(tag.time)]
        if (count := int((np.abs(tag.values[rows + 1] - tag.values[rows]) > 0).sum())) > max(
            2, _CLASHING_SHARE * len(tag.time)
        ):
            return [
                concerns.STAMPS_CLASH(
                    f"In {count} of {len(tag.time)} rows, '{tag.name}' has another value at the same time stamp."
                )
            ]
    return []


def _numbered(names: list[str]) -> list[str]:
    taken, counts = dict[str, None](), Counter[str]()
    for stem in names:
        name = stem
        while name in taken:
            counts[stem] += 1
            name = f"{stem} {counts[stem] + 1}"
        taken[name] = None
    return list(taken)


def _unique_names(tags: list[Tag], findings: list[Finding]) -> dict[str, Tag]:
    def told_apart(names: list[str]) -> list[str]:
        counts = Counter(names)
        return [
            tag.header if counts[name] > 1 and tag.header else name
            for name, tag in zip(names, tags, strict=True)
        ]

    names, aliases = (
        told_apart([tag.name for tag in tags]),
        told_apart([tag.alias or tag.name for tag in tags]),
    )
    findings += [
        concerns.NAMES_REPEATED(f"More than one column is called '{name}'; the later ones are numbered.")
        for name, count in Counter(names).items()
        if count > 1
    ]
    return {
        name: replace(tag, alias=alias)
        for name, alias, tag in zip(_numbered(names), _numbered(aliases), tags, strict=True)
    }
