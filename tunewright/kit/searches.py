"""What a search builds on: coordinates, starts, the local model and its step, and confirming an answer."""

from tunewright.engine.fits import leaves_only_noise, poor_fits
from tunewright.measures.evaluation import Evaluator
from tunewright.measures.influence import influence
from tunewright.search import conflicts
from tunewright.search.confirming import checks_needed, confirm
from tunewright.search.goal import Goal, case_limits, guarded_limits
from tunewright.search.local_model import LocalModel
from tunewright.search.region import Region
from tunewright.search.securing import offer_robust, secure
from tunewright.search.space import USUAL_SPREAD, Space
from tunewright.search.starting import first_evaluation, scatter
from tunewright.search.step import best_step

__all__ = [
    "USUAL_SPREAD",
    "Evaluator",
    "Goal",
    "LocalModel",
    "Region",
    "Space",
    "best_step",
    "case_limits",
    "checks_needed",
    "confirm",
    "conflicts",
    "first_evaluation",
    "guarded_limits",
    "influence",
    "leaves_only_noise",
    "offer_robust",
    "poor_fits",
    "scatter",
    "secure",
]
