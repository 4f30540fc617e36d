"""What the filters are compared with: a straight line on the model, and a network on the inputs alone."""

import warnings

import numpy as np

from engines.fir.fitting import lagged
from engines.fir.records import Record
from tunewright.kit.contract import Array
from tunewright.kit.plants import OutputFilter

_NETWORK_ROWS = 4000  # longer records are thinned to this, which keeps the training to seconds
_NETWORK_LAGS = (0, 1, 2, 3, 5, 8, 13, 21, 34)  # a long memory from few features
_NEURONS, _DECAY, _EPOCHS = 8, 0.1, 250  # small, penalised and stopped early, so as not to learn the noise


def affine(training: Record) -> OutputFilter:
    """The best gain and offset for the model."""
    terms = np.column_stack([training.model, np.ones(len(training.model))])
    gain, offset = np.linalg.lstsq(terms[training.rows], training.measured[training.rows])[0]
    return OutputFilter(offset=float(offset), model=[float(gain)])


def neural_network(training: Record, test: Record, inputs: list[str], seed: int) -> list[Array]:
    """A network's prediction from the past of the `inputs`, on both records."""
    from sklearn.neural_network import MLPRegressor

    rows = training.rows
    level, size = training.measured[rows].mean(), training.measured[rows].std() or 1

    def features(record: Record) -> Array:
        scaled = [
            (record.inputs[n] - training.inputs[n].mean()) / (training.inputs[n].std() or 1) for n in inputs
        ]
        return lagged(scaled, 0, _NETWORK_LAGS[-1] + 1)[:, _NETWORK_LAGS].reshape(len(record.time), -1)

    rows = rows[:: 1 + len(rows) // _NETWORK_ROWS]
    network = MLPRegressor(
        hidden_layer_sizes=(_NEURONS,),
        activation="tanh",
        solver="lbfgs",
        alpha=_DECAY,
        max_iter=_EPOCHS,
        random_state=seed % 2**32,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it is stopped early on purpose
        network.fit(features(training)[rows], (training.measured[rows] - level) / size)
    return [level + size * network.predict(features(record)) for record in (training, test)]
