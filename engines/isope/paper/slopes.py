"""The six estimators. Each sees only the plant's raw outputs, and gives their slopes as signal × set-point."""

import warnings
from itertools import combinations_with_replacement

import numpy as np

from engines.isope.estimators import CONDITION
from engines.isope.paper.rig import Rig
from tunewright.kit.contract import Array

_LAGS = 2  # na of table 1
_HOLD = 3  # samples between switches of the test signal
_ROWS_A_TERM = 3  # the paper's windows are for two set-points; more of them need a longer one
_NOISE_PASSES = 3  # of extended least squares, for the noise term nc = 1
_RANK = 1e-9  # a plant of lower order than the model leaves terms that repeat each other
_LAYERS, _EPOCHS, _TRAINING_A_VARIABLE = (8, 5), 500, 10
_NUDGE = 1e-4  # of the range, for the slopes of the trained network


class Estimator:
    """`at` is called once an iteration, after the plant has been moved by `move`."""

    probes_an_iteration = False

    def __init__(self, rig: Rig) -> None:
        self.rig = rig

    def begin(self, x: Array) -> Array:
        """Whatever must come before the first estimate. Gives the set-points from which the iteration starts."""
        return x

    def move(self, x: Array) -> Array:
        """Take the plant to `x`, and give where it went."""
        self.rig.visit(x)
        return x

    def at(self, x: Array, y: Array) -> Array:
        raise NotImplementedError


class FiniteDifferences(Estimator):
    """Perturb each set-point in turn, at every iteration."""

    probes_an_iteration = True

    def at(self, x: Array, y: Array) -> Array:
        probes = [self.rig.beside(x, i) for i in range(len(x))]
        return np.array([(self.rig.visit(p) - y) / (p - x)[i] for i, p in enumerate(probes)]).T


class _FromPastMoves(Estimator):
    def begin(self, x: Array) -> Array:
        for i in range(len(x)):
            self.rig.visit(x := self.rig.beside(x, i))
        return x

    def plane(self) -> Array:
        """Through the last set-points, one more of them than there are variables."""
        x, y = (np.array(each[-self.rig.n - 1 :]) for each in (self.rig.points, self.rig.readings))
        return np.linalg.lstsq(x[:-1] - x[-1], y[:-1] - y[-1], rcond=None)[0].T


class Broyden(_FromPastMoves):
    """A rank-one update after each change."""

    slopes: Array | None = None

    def at(self, x: Array, y: Array) -> Array:
        if self.slopes is None:
            self.slopes = self.plane()
        else:
            move, change = x - self.rig.points[-2], y - self.rig.readings[-2]
            self.slopes = self.slopes + np.outer(change - self.slopes @ move, move) / (move @ move)
        return self.slopes


class Dual(_FromPastMoves):
    """No probes after the start: each move is turned so that it also serves the next estimate."""

    def move(self, x: Array) -> Array:
        rig, here = self.rig, self.rig.points[-1]
        if rig.n > 1:
            across = np.linalg.svd(np.array(rig.points[-rig.n : -1]) - here)[2][-1]
            has, needs = across @ (x - here), CONDITION * np.linalg.norm(x - here)
            if abs(has) < needs:
                lower, upper = np.maximum(here - rig.stride, 0), np.minimum(here + rig.stride, 1)
                nearest_first = (1, -1) if has >= 0 else (-1, 1)
                sides = [np.clip(x + (side * needs - has) * across, lower, upper) for side in nearest_first]
                x = max(sides, key=lambda each: round(abs(across @ (each - here)) / needs, 6))
        return super().move(x)

    def at(self, x: Array, y: Array) -> Array:
        return self.plane()


class LinearIdentification(Estimator):
    """The steady gains of table 1's ARMAX model, identified under a test signal during each transient."""

    window, input_lags, levels = 120, 5, 2

    def terms(self, moves: Array) -> Array:
        return moves

    def begin(self, x: Array) -> Array:
        self._excite(x)
        self.rig.process.hold(self.rig.model.setpoints(x), 1)
        return x

    def move(self, x: Array) -> Array:
        self._excite(x)
        return super().move(x)

    def _excite(self, x: Array) -> None:
        rig = self.rig
        unknowns = self.input_lags * self.terms(x[None]).shape[1] + _LAGS + 2
        blocks = -(-max(self.window, _ROWS_A_TERM * unknowns) // _HOLD)
        lower = np.clip(x - rig.probes / 2, 0, 1 - rig.probes)
        points = lower + rig.probes * rig.rng.integers(self.levels, size=(blocks, rig.n)) / (self.levels - 1)
        self.outputs = np.vstack([rig.process.hold(rig.model.setpoints(each), _HOLD) for each in points])
        self.moves = np.repeat(points - x, _HOLD, axis=0) / rig.probes

    def at(self, x: Array, y: Array) -> Array:
        return np.array([self.gains(self.moves, column) for column in self.outputs.T]) / self.rig.probes

    def gains(self, moves: Array, output: Array) -> Array:
        """Each output is read a sample after the move in its row was applied, which is the delay d = 1."""
        if not (size := output.std()):
            return np.zeros(moves.shape[1])
        z, terms = (output - output.mean()) / size, self.terms(moves)
        rows = np.arange(max(_LAGS, self.input_lags), len(z))
        known = [z[rows - k] for k in range(1, _LAGS + 1)] + [terms[rows - k] for k in range(self.input_lags)]
        residuals = np.zeros(len(z))
        for _ in range(_NOISE_PASSES):
            table = np.column_stack([*known, np.ones(len(rows)), residuals[rows - 1]])
            fitted = np.linalg.lstsq(table, z[rows], rcond=_RANK)[0]
            residuals[rows] = z[rows] - table @ fitted
        pulls = fitted[_LAGS:-2].reshape(self.input_lags, -1).sum(axis=0)
        return np.asarray(size * pulls[: moves.shape[1]] / (1 - fitted[:_LAGS].sum()))


class NonlinearIdentification(LinearIdentification):
    """The same with a Hammerstein model, quadratic in the set-points, which needs a signal of three levels."""

    window, input_lags, levels = 60, 2, 3

    def terms(self, moves: Array) -> Array:
        pairs = combinations_with_replacement(range(moves.shape[1]), 2)
        return np.column_stack([moves, *(moves[:, a] * moves[:, b] for a, b in pairs)])


class NeuralNetwork(Estimator):
    """One static network, trained over the whole range and adapted to each new reading."""

    def begin(self, x: Array) -> Array:
        from sklearn.neural_network import MLPRegressor

        rig = self.rig
        count = rig.process.settings.training_moves or _TRAINING_A_VARIABLE * rig.n
        for target in [*(np.array([rig.rng.permutation(count) + 0.5 for _ in x]).T / count), x]:
            here = rig.points[-1]
            strides = max(1, int(np.ceil((np.abs(target - here) / rig.stride).max())))
            for point in np.linspace(here, target, strides + 1)[1:]:
                rig.visit(point)
        rig.training_moves = len(rig.points) - 1
        self.mean, spread = np.mean(rig.readings, axis=0), np.std(rig.readings, axis=0)
        self.size = np.where(spread > 0, spread, 1.0)
        self.net = MLPRegressor(
            hidden_layer_sizes=_LAYERS,
            activation="tanh",
            solver="lbfgs",
            max_iter=_EPOCHS,
            tol=1e-7,
            warm_start=True,
            random_state=rig.process.context.seed % 2**32,
        )
        return x

    def at(self, x: Array, y: Array) -> Array:
        from sklearn.exceptions import ConvergenceWarning

        targets = (np.array(self.rig.readings) - self.mean) / self.size
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.net.fit(2 * np.array(self.rig.points) - 1, targets if len(y) > 1 else targets[:, 0])
        up, down = (self.net.predict(2 * (x + side * _NUDGE * np.eye(len(x))) - 1) for side in (1, -1))
        return np.asarray(((up - down).reshape(len(x), -1) * self.size).T / (2 * _NUDGE))


BARE: dict[str, type[Estimator]] = {
    "finite_differences": FiniteDifferences,
    "broyden": Broyden,
    "dual": Dual,
    "linear_identification": LinearIdentification,
    "nonlinear_identification": NonlinearIdentification,
    "neural_network": NeuralNetwork,
}
