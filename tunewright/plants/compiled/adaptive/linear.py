"""Small array operations for translated code."""

from tunewright.plants.compiled.adaptive.run import INFINITY
from tunewright.plants.compiled.records import Floats, Ints


def copy(target: Floats, source: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


def are_finite(values: Floats, count: int) -> bool:
    total = 0.0
    for i in range(count):
        total += abs(values[i])
    return total < INFINITY


def factorise(matrix: Floats, pivots: Ints, n: int) -> None:
    """LU in place. `pivots` holds 3n: the rows swapped, then where each row's nonzeros begin and end."""
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i * n + k]) > abs(matrix[best * n + k]):
                best = i
        pivots[k], first, last = best, k, k
        for j in range(n):
            matrix[k * n + j], matrix[best * n + j] = matrix[best * n + j], matrix[k * n + j]
            if matrix[k * n + j] != 0:
                first, last = min(first, j), max(last, j)
        pivots[n + k], pivots[2 * n + k] = first, last + 1
        for i in range(k + 1, n):
            if matrix[i * n + k] != 0:
                matrix[i * n + k] /= matrix[k * n + k]
                for j in range(k + 1, last + 1):
                    matrix[i * n + j] -= matrix[i * n + k] * matrix[k * n + j]


def substitute(matrix: Floats, pivots: Ints, n: int, vector: Floats) -> None:
    """Solve in place, with the factors."""
    for k in range(n):
        vector[k], vector[pivots[k]] = vector[pivots[k]], vector[k]
        for j in range(pivots[n + k], k):
            vector[k] -= matrix[k * n + j] * vector[j]
    for back in range(n):
        k = n - 1 - back
        for j in range(k + 1, pivots[2 * n + k]):
            vector[k] -= matrix[k * n + j] * vector[j]
        vector[k] /= matrix[k * n + k]
