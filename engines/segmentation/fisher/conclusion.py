"""A result of `fisher` in three sentences."""

from engines.segmentation.bands import counted, numbered
from engines.segmentation.fisher.history import History
from engines.segmentation.fisher.ranking import INFORMED, Ranking


def conclude(history: History, ranking: Ranking) -> str:
    best, names, shares = ranking.segments[ranking.order[0]], history.model.names, ranking.uncertainty
    found = (
        f"Of {counted(len(ranking.order), 'segment')} in use, segment {ranking.order[0] + 1} "
        f"(rows {best['first']} to {best['last']}) says most about the variables"
    )
    if excluded := int(history.excluded.sum()):
        found += f"; {excluded:,} of the {len(history.times):,} rows are excluded"
    fit = f"A fit on {numbered(ranking.chosen)}"
    if vague := [name for name, share in zip(names, shares, strict=True) if share >= INFORMED]:
        return (
            f"{found}. {fit} would leave {', '.join(vague)} uncertain by {INFORMED:.0%} or more. "
            "Hold some variables fixed, or run a test, before you calibrate."
        )
    check = (
        "check the fit on another log"
        if ranking.validation is None
        else f"judge the fit by its error on segment {ranking.validation + 1}"
    )
    return (
        f"{found}. {fit} should leave a standard error of {100 * shares.max():.2g}% in {names[shares.argmax()]}, "
        "the least certain variable, and more if the model is imperfect or its present values are far off. "
        f"Press Calibrate on these, and {check}."
    )
