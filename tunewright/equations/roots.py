"""One step of Newton's method on the implicit equations, as CasADi expressions, a block of them at a time."""

from graphlib import TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca

_MOST_DIVISORS = 40  # of a block, that tell its branches apart; a float has room for their signs


class Block(NamedTuple):
    """Roots that can only be found together."""

    roots: list[int]
    level: int  # it needs only blocks of a lower one


def _solve(matrix: Any, vector: Any) -> tuple[Any, Any]:
    """With the sign of the determinant. Householder's QR needs no pivots, and keeps a chain of stages sparse."""
    if matrix.is_scalar():
        return vector / ca.densify(matrix), 1 - 2 * (ca.densify(matrix) < 0)
    v, r, beta, rows, columns = ca.qr_sparse(matrix, True)
    negatives = ca.sum1(ca.diag(r) < 0)
    return ca.qr_solve(vector, v, r, beta, rows, columns), 1 - 2 * (negatives - 2 * ca.floor(negatives / 2))


class NewtonStep:
    """`own` is each block's step with the others held, and `improved` the roots after a step of them all."""

    def __init__(self, residuals: Any, roots: Any, is_linear: bool) -> None:
        count = roots.numel()
        self._residuals, self._roots = residuals, roots
        slopes = ca.jacobian(residuals, roots) + ca.SX(ca.Sparsity.diag(count), 0)
        if is_linear:
            residuals, roots = ca.substitute(residuals, roots, ca.SX.zeros(count)), ca.SX.zeros(count)
        needs: list[list[tuple[int, Any]]] = [[] for _ in range(count)]
        for row, cause, slope in zip(*slopes.sparsity().get_triplet(), slopes.nonzeros(), strict=True):
            needs[row].append((cause, slope))
        self.blocks = _blocks(slopes.sparsity(), needs)
        own, whole, self._signs = [ca.SX(0)] * count, [ca.SX(0)] * count, []
        for members, _ in self.blocks:
            matrix, misses, inside = slopes[members, members], residuals[members], set(members)
            pushes = [sum(slope * whole[j] for j, slope in needs[i] if j not in inside) for i in members]
            (step, sign), joint = _solve(matrix, -misses), _solve(matrix, -misses - ca.vertcat(*pushes))[0]
            # An endless slope, as of a square root at zero, gives no step, which would look like a solution.
            step = ca.if_else(ca.sum1(ca.fabs(matrix.nz[:])) < ca.inf, step, ca.SX(float("nan")))
            self._signs.append(sign)
            for place, i in enumerate(members):
                own[i] = step[place]
                whole[i] = (
                    joint[place] if is_linear else ca.if_else(ca.fabs(joint[place]) < ca.inf, joint[place], 0)
                )
        self.own = ca.densify(ca.vertcat(*own))
        self.improved = [roots[i] + whole[i] for i in range(count)]

    def branches(self) -> Any:
        """For each block, a number that changes only across a fold or a pole: from one solution to another."""
        divisors, seen, pending = [], set(), self._residuals.nonzeros()
        while pending:
            if (each := pending.pop()).element_hash() not in seen:
                seen.add(each.element_hash())
                pending += [each.dep(i) for i in range(each.n_dep())]
                divisors += [each.dep(each.n_dep() - 1)] if each.op() in (ca.OP_DIV, ca.OP_INV) else []
        owners = {root: b for b, block in enumerate(self.blocks) for root in block.roots}
        links: Any = (
            ca.jacobian_sparsity(ca.vertcat(*divisors), self._roots).get_triplet() if divisors else ([], [])
        )
        codes, counts = list(self._signs), [0] * len(self.blocks)
        for divisor, b in dict.fromkeys(
            (divisor, owners[root]) for divisor, root in zip(*links, strict=True)
        ):
            counts[b] += 1
            if counts[b] <= _MOST_DIVISORS:
                codes[b] = codes[b] + 2.0 ** (counts[b] + 1) * (divisors[divisor] < 0)
        return ca.densify(ca.vertcat(*codes))


def _blocks(pattern: Any, needs: list[list[tuple[int, Any]]]) -> list[Block]:
    """In an order in which they can be solved."""
    _, members, ends = pattern.scc()
    groups = [list(members[first:last]) for first, last in pairwise(ends)]
    owners = {root: b for b, group in enumerate(groups) for root in group}
    earlier = {b: {owners[j] for i in group for j, _ in needs[i]} - {b} for b, group in enumerate(groups)}
    levels: dict[int, int] = {}
    for b in TopologicalSorter(earlier).static_order():
        levels[b] = max((levels[other] + 1 for other in earlier[b]), default=0)
    return sorted((Block(groups[b], level) for b, level in levels.items()), key=lambda block: block.level)
