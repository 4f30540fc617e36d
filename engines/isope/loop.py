"""The ISOPE iteration: apply, settle, fit, modify, solve, relax."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from engines.isope.conclusion import so_far
from engines.isope.estimators import CONDITION
from engines.isope.findings import CHANGES_SPENT, MODEL_SLOPES, SLOPES_UNCERTAIN, UNSOLVED
from engines.isope.problem import Correction
from engines.isope.process import Declined, Process
from engines.isope.settings import IsopeSettings
from engines.isope.stopping import QUIET_PROBE, next_check
from engines.isope.survey import TRAINING, Survey
from tunewright.kit.contract import Array, Cancelled, Case, Context, RunError

CONVERGED = "converged: no further gain is expected"

_CHANGES_A_VARIABLE = 12  # and as many again for the run; two set-points on a narrow ridge need up to 24
_CHECKS_A_VARIABLE = 3  # that find nothing; after these, more will not settle the slopes either
_TRAINING_A_VARIABLE = 10  # moves; the usual rule for a design that fills the range
_MOST_RETREATS = 3  # halvings of a training move that is expected to pass a limit

# Distances are shares of each set-point's range.
_FIRST_RADIUS, _MOST_RADIUS = 0.25, 0.5  # of the trust region; the correction is local
_SAME_POINT = 1e-6  # a shorter move would only repeat the last reading
_TWO_STEP_REST = 2e-3  # a shorter move means that fitting and optimising agree
_WHOLE = 1e-9  # of a largest move; rounding must not split one change into two

_GOOD_GAIN, _POOR_GAIN = 0.6, 0.1  # of the gain foreseen; the trust region grows above, and shrinks below
_SURPRISE_NOISES = 2  # standard errors by which a gain must miss its forecast to be more than noise
_NEAR_TIE = 0.25  # of the least gain; within this, where the plant stands wins, which saves the change back


class OutOfChanges(Exception):
    """The next move would leave too few changes for the way back."""


def most_changes(case: Case, settings: IsopeSettings, context: Context) -> int:
    """The limit on set-point changes."""
    return min(settings.most_changes or _CHANGES_A_VARIABLE * (len(case.variables) + 1), context.budget)


def run_method(
    case: Case, settings: IsopeSettings, context: Context, report: Callable[[Survey], None]
) -> tuple[Survey, str]:
    """Run one method on the plant, and call `report` after each visit. Gives what it saw, and why it ended.

    Raises:
        Cancelled: If the user ended it before the first reading.
        RunError: If the plant or the model failed.
    """
    with closing(Process(case, settings, context)) as process:
        survey = Survey(process)
        try:
            return survey, Loop(survey, most_changes(case, settings, context), report).run()
        except (Cancelled, Declined):
            if not survey.visits:
                raise Cancelled from None
            if settings.derivatives != "two_step":
                survey.recentre(int(np.argmin(survey.merits())))
            return survey, context.STOPPED


class Loop:
    """Moves start from the survey's centre, within a radius that follows their success."""

    def __init__(self, survey: Survey, most: int, report: Callable[[Survey], None]) -> None:
        self.survey, self.most, self.report = survey, most, report
        self.settings, self.problem, self.context = survey.settings, survey.problem, survey.process.context
        self.method, self.radius = self.settings.derivatives, _FIRST_RADIUS
        self.rng = np.random.default_rng(self.context.seed)

    def run(self) -> str:
        """Leaves the plant at the best set-points, and says why it ended."""
        model, standing = self.survey.model, self.survey.process.start
        start = model.point(standing)
        if ((start < 0) | (start > 1)).any():
            raise RunError("The plant stands outside the bounds of its variables. Nothing was written.")
        model.outputs(start)  # a model with no steady state fails before the plant is waited for
        for setpoints, purpose in self.context.trials_made or [(standing, "the start")]:
            self._visit(model.point(setpoints), purpose)
        try:
            stopped = self._two_step() if self.method == "two_step" else self._iterate()
        except OutOfChanges:
            stopped = f"the limit of {self.most} set-point changes is reached"
            self.context.warn(
                CHANGES_SPENT("The limit on changes was reached first; better set-points may exist.")
            )
        self._go(self.survey.x, "back to the best set-points", is_last=True)
        return stopped

    # Moving the plant

    @property
    def _here(self) -> Array:
        return self.survey.visits[-1].x

    def _visit(self, x: Array, purpose: str) -> None:
        survey, process = self.survey, self.survey.process
        reading = process.apply(
            survey.model.setpoints(x), purpose, so_far(survey) if process.kind.is_asked else ""
        )
        used = survey.model.point(process.standing)
        is_other = np.abs(used - x) > _SAME_POINT
        survey.is_off_plan |= bool(is_other.any())
        survey.add(np.where(is_other, used, x), reading, purpose)
        self.report(survey)

    def _strides(self, a: Array, b: Array) -> int:
        if (a == b).all():
            return 0
        return max(1, int(np.ceil((np.abs(a - b) / self.survey.stride).max() - _WHOLE)))

    def _go(self, x: Array, purpose: str, is_last: bool = False) -> None:
        """In as many changes as the largest move asks for, and only if enough are left for the way back."""
        here = self._here
        count = self._strides(here, x)
        is_limited = not is_last and purpose != TRAINING
        if is_limited and self.survey.changes + count + self._strides(x, self.survey.x) > self.most:
            raise OutOfChanges
        for k in range(1, count + 1):
            self._visit(x if k == count else here + (x - here) * k / count, purpose)

    # Moves that show the slopes

    def _probe(self, size: float, is_chained: bool) -> None:
        """Move each set-point alone, to the side that looks better."""
        survey = self.survey
        for i, step in enumerate(np.diag(np.minimum(size, survey.stride))):
            base, c = self._here if is_chained else survey.x, survey.regressed()
            sides = [x for x in (base + step, base - step) if 0 <= x[i] <= 1]
            self._go(
                min(sides, key=lambda x: self.problem.expected(x, c)), f"to probe {survey.model.names[i]}"
            )

    def _train(self) -> None:
        """Walk a Latin hypercube, nearest point first, stopping short of where a limit is expected."""
        survey = self.survey
        count = self.settings.training_moves or _TRAINING_A_VARIABLE * survey.n
        if (count := count - survey.training_moves) < 1:
            return
        left = list(np.array([self.rng.permutation(count) + 0.5 for _ in range(survey.n)]).T / count)
        while left:
            here = self._here
            x = left.pop(int(np.argmin([np.linalg.norm(each - here) for each in left])))
            x = np.clip(x, here - survey.stride, here + survey.stride)
            for _ in range(_MOST_RETREATS):
                if survey.would_pass_limit(x):
                    x = (x + here) / 2
            self._go(x, TRAINING)

    def _conditioned(self, x: Array, correction: Correction) -> Array:
        """Dual control: turn a move that lies along the last ones, so that it also shows the slope across."""
        survey, centre = self.survey, self.survey.x
        free = ~((x == centre) & ((x == 0) | (x == 1)))
        if free.sum() < 2:
            return x
        past = np.delete(survey.points, survey.centre, axis=0)[::-1][: free.sum() - 1] - centre
        across = np.zeros(survey.n)
        across[free] = np.linalg.svd(past[:, free])[2][-1]
        has, needs = across @ (x - centre), CONDITION * np.linalg.norm(x - centre)
        if abs(has) >= needs:
            return x
        lower, upper = np.maximum(centre - survey.stride, 0), np.minimum(centre + survey.stride, 1)
        sides = [np.clip(x + (side * needs - has) * across, lower, upper) for side in (1, -1)]
        return min(sides, key=lambda each: self.problem.expected(each, correction))

    # The iteration

    def _propose(self, correction: Correction, radius: float) -> tuple[Array, float]:
        """The modified problem's answer, relaxed by equation 5, and the gain expected of the whole move."""
        survey, relaxation = self.survey, self.settings.relaxation
        survey.record_modifier(correction)
        best, gain, is_solved = self.problem.solve(correction, np.minimum(radius, survey.stride))
        if not is_solved and gain <= survey.least_gain:
            self.context.warn(
                UNSOLVED("The modified problem could not always be solved; the answer may fall short.")
            )
        return (best if relaxation == 1 else survey.x + relaxation * (best - survey.x)), gain

    def _two_step(self) -> str:
        """Fit and optimise in turn, with no modifier."""
        survey = self.survey
        survey.recentre(len(survey.visits) - 1)
        while True:
            c = survey.regressed()
            x, _ = self._propose(replace(c, slopes=0 * c.slopes, curvature=0 * c.curvature), _MOST_RADIUS)
            if np.abs(x - survey.x).max() < _TWO_STEP_REST:
                text = (
                    "The two-step method trusts the model's slopes, so this need not be the plant's optimum."
                )
                self.context.warn(MODEL_SLOPES(text))
                return "converged on the model's optimum"
            self._go(x, "towards the model's optimum")
            survey.recentre(len(survey.visits) - 1)

    def _iterate(self) -> str:
        survey, is_differencing = self.survey, self.method == "finite_differences"
        if self.method == "neural_network":
            self._train()
        elif not is_differencing and len(survey.visits) <= survey.n:
            self._probe(self.settings.probe, is_chained=True)
        survey.recentre(int(np.argmin(survey.merits())))
        probed, idle_checks = -1, 0
        surprise: tuple[int, int] | None = None  # the ends of the last move, if its gain was not foreseen
        while True:
            if is_differencing and probed != survey.centre:
                self._probe(self.settings.probe * (1 if survey.is_noisy else QUIET_PROBE), is_chained=False)
                probed = survey.centre
            correction = survey.estimated()
            x, gain = self._propose(correction, self.radius)
            is_check = gain <= survey.least_gain
            if not (is_check or np.abs(x - self._here).max() < _SAME_POINT):
                gain, has_moved = self._advance(x, correction)
            elif (doubted := next_check(survey, surprise, self.rng)) is None:
                return CONVERGED
            elif idle_checks > _CHECKS_A_VARIABLE * survey.n:
                self.context.warn(
                    SLOPES_UNCERTAIN("The slopes stayed uncertain, so a small gain may be left.")
                )
                return "further checks do not settle the slopes"
            else:
                has_moved = not (doubted == self._here).all()
                self._go(doubted, "to check that no gain is left")
            merits = survey.merits()
            gained = merits[survey.centre] - merits[-1]
            unforeseen = gained if is_check else abs(gained - gain)
            is_surprise = unforeseen > survey.least_gain + _SURPRISE_NOISES * survey.noise
            surprise = (survey.centre, len(merits) - 1) if is_surprise else None
            if is_check:
                idle_checks += gained <= survey.least_gain
                self.radius = max(self.radius, self.settings.probe)
            else:
                self._resize(x, gain, gained, has_moved)
            self._keep_best(merits)

    def _advance(self, x: Array, correction: Correction) -> tuple[float, bool]:
        """Move towards the optimum. Gives the gain that was foreseen, and whether the plant had to move."""
        gain = self.problem.expected(self.survey.x, correction) - self.problem.expected(x, correction)
        target = self._conditioned(x, correction) if self.method == "dual" else x
        has_moved = not (target == self._here).all()
        self._go(target, "towards the optimum")
        return gain, has_moved

    def _resize(self, x: Array, foreseen: float, gained: float, has_moved: bool) -> None:
        """The trust region, after a move to `x`."""
        length = float(np.abs(x - self.survey.x).max())
        if gained > _GOOD_GAIN * foreseen:
            self.radius = min(_MOST_RADIUS, max(self.radius, 2 * length / self.settings.relaxation))
        elif gained < _POOR_GAIN * foreseen - self.survey.noise or not has_moved:
            self.radius = length / 2

    def _keep_best(self, merits: Array) -> None:
        """Finite differences need probes around the centre, so there only the last move may take its place."""
        survey, last = self.survey, len(merits) - 1
        merits[last] -= _NEAR_TIE * survey.least_gain
        rivals = (survey.centre, last) if self.method == "finite_differences" else range(len(merits))
        survey.recentre(min(rivals, key=merits.__getitem__))
