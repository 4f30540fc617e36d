"""Checks of a search's answer that every search engine makes."""

from dataclasses import replace

import numpy as np

from tunewright.context import Context
from tunewright.evaluation import Evaluation, weighted_cost
from tunewright.views import Table

PAIRS = 6


def checks_needed(context: Context) -> int:
    """The simulations to keep back for `confirm`: none without noise, and never much of the budget."""
    return 2 * min(PAIRS, context.budget // 16) if context.evaluator.has_noise and context.budget >= 32 else 0


def confirm(context: Context, start: Evaluation, answer: Evaluation) -> tuple[Evaluation, list[Table]]:
    """Simulate the start and the answer under noise that the search never saw. If the gain was luck, the
    answer is the start."""
    from scipy import stats

    pairs = min(PAIRS, context.remaining // 2)
    if not context.evaluator.has_noise or answer.parameters == start.parameters:
        return answer, []
    if pairs < 2:
        context.warn("The budget left no room to confirm the result on fresh noise.")
        return answer, []
    seeds = context.fresh_seeds(pairs)
    checks = context.evaluate([answer.parameters], seeds[:1])
    if checks[0].measures == answer.measures:
        return answer, []  # a simulator that turns out to have no noise
    checks += context.evaluate(
        [answer.parameters] * (pairs - 1) + [start.parameters] * pairs, seeds[1:] + seeds
    )
    sound = [
        (a, b) for a, b in zip(checks[:pairs], checks[pairs:], strict=True) if not a.failure and not b.failure
    ]
    if len(sound) < 2:
        context.warn("The result could not be confirmed on fresh noise, because those simulations failed.")
        return answer, []
    after, before = np.array([[weighted_cost(e.measures, context.weights) for e in pair] for pair in sound]).T
    gains = before - after
    doubt = float(stats.t.ppf(0.99, len(sound) - 1) * gains.std(ddof=1) / np.sqrt(len(sound)))
    # A start that is sometimes wild has a wide scatter, yet loses every time by a large factor.
    is_clear = gains.mean() > doubt or ((after > 0).all() and (before > 2 * after).all())
    rows = [
        [name, float(costs.mean()), float(costs.std(ddof=1))]
        for name, costs in (("before", before), ("after", after))
    ]
    tables = [
        Table(
            "Cost on fresh noise",
            ["", "Mean", "Standard deviation"],
            rows,
            f"Over {len(sound)} new noise seeds.",
        )
    ]
    means = {name: float(np.mean([a.measures[name] for a, _ in sound])) for name in answer.measures}
    if not is_clear and context.rank(start)[0] <= context.rank(answer)[0]:
        if gains.mean() > 0 and len(sound) < 4:
            context.warn(
                "The budget allowed too few checks on fresh noise to be sure that anything improved."
            )
            return answer, tables
        context.warn(
            "Nothing improved: on fresh noise the gain was no more than chance, so the start values are kept."
        )
        return start, tables
    for name, measure in context.case.measures.items():
        if measure.limit is not None and means[name] > measure.limit:
            context.warn(
                f"On fresh noise '{name}' averages {means[name]:.5g}, above its limit of {measure.limit:g}."
            )
    return (answer if answer.seed == context.seed else replace(answer, measures=means)), tables
