"""The two Runge-Kutta methods: Dormand and Prince's of order 5, and Hairer and Wanner's L-stable SDIRK of order 4.

Each is a row for each stage: its weights of the stages, its place in the step, its share of the error estimate, and the
factors of θ to θ⁴ in its weight at the share θ of the step. Both end on their last stage.
"""

import numpy as np

from tunewright.base.arrays import Array

STAGES, IMPLICIT_STAGES = 7, 5
PLACE, ERROR, DENSE, ROW = 7, 8, 9, 13
DIAGONAL = 1 / 4

_EXPLICIT = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_EXPLICIT_RIVAL = (5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40)
_EXPLICIT_BULGE = (
    *(-12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072),
    *(701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
)
_IMPLICIT = (
    (DIAGONAL,),
    (1 / 2, DIAGONAL),
    (17 / 50, -1 / 25, DIAGONAL),
    (371 / 1360, -137 / 2720, 15 / 544, DIAGONAL),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12, DIAGONAL),
)
_IMPLICIT_RIVAL = (59 / 48, -17 / 96, 225 / 32, -85 / 12, 0)


def _table(weights: tuple[tuple[float, ...], ...], rival: tuple[float, ...]) -> Array:
    table, count = np.zeros((STAGES, ROW)), len(weights)
    for row, given in zip(table, weights, strict=False):
        row[: len(given)] = given
    table[:, PLACE] = table[:, :STAGES].sum(axis=1)
    table[:count, ERROR] = table[count - 1, :count] - rival
    return table


def tableaus() -> Array:
    """method × stage × ROW; the explicit method is first."""
    explicit, implicit = _table(_EXPLICIT, _EXPLICIT_RIVAL), _table(_IMPLICIT, _IMPLICIT_RIVAL)
    # Hermite's cubic through both ends and their slopes, and a bulge between.
    parts = np.column_stack([explicit[-1, :STAGES], np.eye(STAGES)[0], np.eye(STAGES)[-1], _EXPLICIT_BULGE])
    explicit[:, DENSE:] = parts @ [[0, 3, -2, 0], [1, -2, 1, 0], [0, -1, 1, 0], [0, 1, -2, 1]]
    # The weights that are of third order at every θ, and end on the method's own.
    a, c = implicit[:IMPLICIT_STAGES, :IMPLICIT_STAGES], implicit[:IMPLICIT_STAGES, PLACE]
    wanted = [[1, 0, 0, 0], [0, 1 / 2, 0, 0], [0, 0, 1 / 3, 0], [0, 0, 1 / 6, 0]]
    dense = np.linalg.pinv(np.array([c**0, c, c**2, a @ c])) @ wanted
    dense[:, 1] += a[-1] - dense.sum(axis=1)
    implicit[:IMPLICIT_STAGES, DENSE:] = dense
    return np.array([explicit, implicit])
