"""A result in two or three sentences, for an engine that has written none of its own."""

from tunewright.base.findings import worst_first
from tunewright.engine.results import Result

_NAMED = 3  # values in a sentence
_NO_GAIN = 1e-3  # of the cost


def conclusion_of(result: Result) -> str:
    return result.conclusion or " ".join(
        filter(None, [_found(result), _sureness(result), _next_step(result)])
    )


def _gain(result: Result) -> float | None:
    if result.cost is None or not result.initial_cost:
        return None
    return (result.initial_cost - result.cost) / abs(result.initial_cost)


def _found(result: Result) -> str:
    values = ", ".join(f"{name} = {value:.4g}" for name, value in list(result.parameters.items())[:_NAMED])
    values += f" and {len(result.parameters) - _NAMED} more" * (len(result.parameters) > _NAMED)
    if result.cost is None or not values:
        return f"{result.stopped[:1].upper()}{result.stopped[1:]}{f', at {values}' * bool(values)}."
    if result.details.get("intervals"):
        return f"The best fit to the data has {values}."
    if (gain := _gain(result)) is None:
        return f"The cost is {result.cost:.4g} with {values}."
    if abs(gain) < _NO_GAIN:
        return f"Nothing better than the present values was found: the cost stays at {result.cost:.4g}."
    change = f"falls from {result.initial_cost:.4g}" if gain > 0 else f"rises from {result.initial_cost:.4g}"
    return f"With {values}, the cost {change} to {result.cost:.4g}."


def _sureness(result: Result) -> str:
    doubts = [each for each in result.findings if each.severity != "note"]
    intervals = {name: ends for name, ends in (result.details.get("intervals") or {}).items() if ends}
    if result.verdict == "refused":
        return "A check failed, so these values are not safe to use."
    but = f", but {len(doubts)} check{'s cast' if len(doubts) > 1 else ' casts'} doubt on it" * bool(doubts)
    if intervals:
        name = max(
            intervals,
            key=lambda n: (intervals[n][1] - intervals[n][0]) / (abs(result.parameters.get(n, 0)) or 1),
        )
        return f"The least certain is {name}, between {intervals[name][0]:.4g} and {intervals[name][1]:.4g} (95%){but}."
    if result.stopped.startswith("converged"):
        return f"The search converged{but or ', so this is as good as the model and the measures allow'}."
    return (
        f"{result.stopped[:1].upper()}{result.stopped[1:]}{but.replace(', but', ', and').replace('on it', 'on the answer')}."
        if result.cost is not None
        else but[6:].capitalize() + "." * bool(but)
    )


def _next_step(result: Result) -> str:
    worst = next(
        (each for each in worst_first(result.findings) if each.severity != "note" and each.remedy), None
    )
    if worst:
        return f"Next: {worst.remedy[:1].lower()}{worst.remedy[1:]}"
    if result.details.get("intervals"):
        return "Next: apply the values to the case, and use the model for another job."
    return "Next: look at the trends, then apply the values to the case." if result.parameters else ""
