"""One simplex run: its start, its descents and the restarts between them."""

from itertools import product

import numpy as np

from engines.simplex.details import SimplexDetails
from engines.simplex.moves import Rank, next_simplex
from engines.simplex.report import Trial, history_table, simplex_charts
from engines.simplex.settings import SimplexSettings
from tunewright.kit.cases import read_run
from tunewright.kit.contract import TINY, Array, BudgetSpent, Case, CaseError, Context, Evaluation, Result
from tunewright.kit.plants import kind_of
from tunewright.kit.searches import Space, checks_needed, confirm, first_evaluation, offer_robust, secure

# The first simplex
_MODEL_SIZE, _REAL_SIZE = 0.25, 0.1  # of each range; a real plant must stay near what is known to work
# In large steps; bounds further apart give no scale, so the second stands in.
_WIDEST_RANGE, _OPEN_RANGE = 25, 4
_WHOLE_STEP = 1.01  # a little over one, so that a whole number surely rounds to the next

# The end of a descent
_LEVEL = 0.1  # of the tolerance; vertices whose costs differ less leave no gain that would count
_SMALLEST = 1e-6  # of the first steps; ends a descent whose costs never level, as at a jump or at zero
_COLLAPSED = 1e-4  # thinnest over widest; such a simplex has lost a direction
# Moves with the same best vertex, after which it only circles.
_ROTATION_A_VARIABLE, _ROTATION_ALLOWANCE = 4, 6

# Restarts
_FUTILE_RESTARTS = 2  # in a row: one to each side
_NARROWING = 8  # divides the steps of a simplex that neither gained nor settled
_FINEST_RESTART = 0.01  # of the first steps; narrowing ends here
# Times the last extent, and of the first steps: enough to leave a dip.
_RESTART_GROWTH, _LEAST_RESTART = 3, 0.3


class SimplexSearch:
    """Vertices move freely within the bounds; only what is simulated is rounded to whole numbers."""

    def __init__(self, case: Case, settings: SimplexSettings, context: Context) -> None:
        self.case, self.settings, self.context, self.space = case, settings, context, Space(case)
        self.known: dict[tuple[float, ...], Evaluation] = {}
        self.history: list[Trial] = []
        self.is_asked, self.before = (
            bool(case.plant and kind_of(case.plant).is_asked),
            context.simulations or 1,
        )
        self.sizes: list[tuple[int, float]] = []
        size = settings.size or (
            _MODEL_SIZE if case.plant and not kind_of(case.plant).is_real else _REAL_SIZE
        )
        ranges = self.space.upper - self.space.lower
        self.first_steps = size * np.where(ranges < _WIDEST_RANGE, ranges, _OPEN_RANGE)

    def ranks(self, points: list[Array], move: str) -> list[Rank]:
        """No parameter set is simulated twice."""
        sets = [self.space.parameters(point) for point in points]
        new = {key: values for values in sets if (key := tuple(values.values())) not in self.known}
        for key, evaluation in zip(new, self.context.evaluate(list(new.values())), strict=True):
            self.known[key] = evaluation
            cost = None if evaluation.failure else evaluation.cost
            used = tuple(evaluation.parameters.values())
            self.history.append(Trial(self.before + len(self.history) + 1, move, cost, used))
        found = [self.known[tuple(values.values())] for values in sets]
        for point, values, evaluation in zip(points, sets, found, strict=True):
            if (
                self.is_asked and evaluation.parameters != values
            ):  # the vertex goes where the trial was really made
                point[:] = self.remember(evaluation)
        return [self.context.rank(evaluation) for evaluation in found]

    def remember(self, trial: Evaluation) -> Array:
        """The point of a trial made by hand, which is then not asked for again."""
        point = self.space.point(trial.parameters)
        self.known[tuple(self.space.parameters(point).values())] = trial
        return point

    def around(self, centre: Array, steps: Array, signs: Array) -> Array:
        """A step along each variable, the other way where a bound leaves more room there."""
        space = self.space
        steps = np.maximum(steps, _WHOLE_STEP * space.least_steps(centre))
        room, other_room = (
            np.where(side * signs > 0, space.upper - centre, centre - space.lower) for side in (1, -1)
        )
        signs = np.where(room < np.minimum(steps, other_room), -signs, signs)
        return np.clip(np.vstack([centre, centre + np.diag(signs * steps)]), space.lower, space.upper)

    def first_centre(self, start: Evaluation) -> Array:
        space, centres = self.space, [self.space.point(start.parameters)]
        if self.settings.earlier_run:
            earlier = read_run(self.case.path.parent / self.settings.earlier_run).answer
            if earlier is None or not set(space.names) & set(earlier.parameters):
                raise CaseError("that run has no values of these variables.", ("engine", "earlier_run"))
            centres.append(space.snap(space.point(start.parameters | earlier.parameters)))
        if self.settings.start == "factorial":
            centres += [
                space.snap(centres[-1] + np.array(signs) * self.first_steps)
                for signs in product((-1, 1), repeat=len(space))
            ]
        ranks = self.ranks(centres, "start")
        return centres[ranks.index(min(ranks))]

    def descend(self, vertices: Array) -> tuple[Array, Array, bool]:
        """Until the simplex is small, flat or in trouble. Gives its best vertex, its extent, and whether it settled."""
        n, space, context = len(self.space), self.space, self.context
        self.ranks(list(vertices), "first simplex")
        age = 0  # moves since the best vertex changed
        while True:
            ranks = self.ranks(list(vertices), "")  # again, since the weights may have changed
            order = sorted(range(n + 1), key=ranks.__getitem__)
            vertices, ranks, age = vertices[order], [ranks[i] for i in order], 0 if order[0] else age + 1
            extent = np.ptp(vertices, axis=0)
            self.sizes.append((context.simulations, float((extent / self.first_steps).max())))
            assert context.best is not None
            context.iteration(context.best)
            if trouble := _trouble(vertices, extent, age):
                context.log(f"The simplex {trouble}, and starts again from its best vertex.")
            if trouble or self.is_level(ranks[0], ranks[-1]) or self.sizes[-1][1] < _SMALLEST:
                return vertices[0], extent, not trouble
            vertices = next_simplex(vertices, ranks, self.ranks, (space.lower, space.upper))

    def is_level(self, best: Rank, worst: Rank) -> bool:
        """Whether the vertices are as good as equal."""
        return worst[0] == best[0] and worst[1] - best[1] <= _LEVEL * self.settings.tolerance * abs(best[1])

    def search(self, start: Evaluation) -> str:
        """Descend again and again, since one simplex may close in short of the optimum. Gives why it ended."""
        centre, steps, futile = self.first_centre(start), self.first_steps, 0
        signs = np.where(self.space.upper - centre >= centre - self.space.lower, 1.0, -1.0)
        is_settled = False  # whether a simplex has closed in on this centre
        while futile < _FUTILE_RESTARTS:
            before = self.ranks([centre], "")[0]
            centre, extent, has_settled = self.descend(self.around(centre, steps, signs))
            after = self.ranks([centre], "")[0]
            has_gained = after[0] < before[0] or before[1] - after[1] > self.settings.tolerance * abs(
                after[1]
            )
            is_settled = has_settled or (is_settled and not has_gained)
            if not (has_gained or is_settled) and (steps / self.first_steps).max() > _FINEST_RESTART:
                # Too wide for the valley that it stands in, which proves nothing about the valley.
                steps, signs = steps / _NARROWING, -signs
                continue
            futile = 0 if has_gained else futile + 1
            signs = -signs if futile else self.context.rng.choice([-1.0, 1.0], len(centre))
            steps = self.first_steps * np.clip(
                _RESTART_GROWTH * (extent / self.first_steps).max(), _LEAST_RESTART, 1
            )
        return "converged: restarting the simplex finds nothing better"

    def run(self) -> Result:
        context = self.context
        start = first_evaluation(context, self.space)
        self.known[tuple(start.parameters.values())] = start
        if self.is_asked:
            self.remember(start)
        context.iteration(start)
        try:
            with context.keeping_back(checks_needed(context)):
                stopped = (
                    self.search(start) if len(self.space) else "the bounds leave no variable room to move"
                )
        except BudgetSpent:
            stopped = context.budget_spent()
        answer, tables = confirm(context, start, secure(context, start, context.best or start))
        if self.history and self.sizes:
            context.keep(simplex_charts(self.history, self.sizes))
        result = context.result(stopped, answer)
        result.details |= SimplexDetails(weights=result.weights, on_bound=result.on_bound)
        result.tables += [*tables, history_table(self.history, self.case.variables)]
        offer_robust(context, start, answer, result)
        return result


def _trouble(vertices: Array, extent: Array, age: int) -> str:
    """What keeps this simplex from going on, in words for the log; empty if nothing does."""
    edges = np.linalg.svd((vertices[1:] - vertices[0]) / np.maximum(extent, TINY), compute_uv=False)
    if edges[-1] < _COLLAPSED * edges[0]:
        return "collapsed"
    return "is rotating" if age > _ROTATION_A_VARIABLE * len(extent) + _ROTATION_ALLOWANCE else ""
