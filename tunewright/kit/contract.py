"""What every engine needs: the contract, settings, results, findings and errors."""

from tunewright.base.arrays import TINY, Array, Indices, Mask
from tunewright.base.cancelling import CancelFlag
from tunewright.base.charts import Chart, Series, Table
from tunewright.base.errors import Cancelled, CaseError, RunError, suggest
from tunewright.base.findings import Concern, Finding
from tunewright.base.questions import Question, Trial
from tunewright.base.sections import NotNegative, Positive, Section, advanced, offers
from tunewright.case.checks import require, require_plant
from tunewright.case.schema import Case, Column, Plant
from tunewright.engine.context import Context
from tunewright.engine.contract import Engine, SearchSettings, Settings
from tunewright.engine.results import Offer, Result, SearchDetails
from tunewright.engine.trials import BudgetSpent
from tunewright.measures.evaluation import Evaluation

__all__ = [
    "TINY",
    "Array",
    "BudgetSpent",
    "CancelFlag",
    "Cancelled",
    "Case",
    "CaseError",
    "Chart",
    "Column",
    "Concern",
    "Context",
    "Engine",
    "Evaluation",
    "Finding",
    "Indices",
    "Mask",
    "NotNegative",
    "Offer",
    "Plant",
    "Positive",
    "Question",
    "Result",
    "RunError",
    "SearchDetails",
    "SearchSettings",
    "Section",
    "Series",
    "Settings",
    "Table",
    "Trial",
    "advanced",
    "offers",
    "require",
    "require_plant",
    "suggest",
]
