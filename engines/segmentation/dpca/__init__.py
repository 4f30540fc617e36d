"""Dynamic PCA segmentation: where does the plant's behaviour change?"""

from collections.abc import Sequence

from engines.segmentation.dpca.details import DpcaDetails
from engines.segmentation.dpca.follow_up import leave_out_offer
from engines.segmentation.dpca.history import Plan
from engines.segmentation.dpca.settings import DpcaSettings
from tunewright.kit.contract import Case, Context, Offer, Result
from tunewright.kit.roles import SegmentingEngine


class Dpca(SegmentingEngine):
    """Finds where the plant's behaviour changes in a history, and which tags changed."""

    title = "Find changes (dynamic PCA)"
    settings = DpcaSettings
    details = DpcaDetails

    def check(self, case: Case, settings: DpcaSettings) -> None:
        Plan(case, settings)

    def run(self, case: Case, settings: DpcaSettings, context: Context) -> Result:
        from engines.segmentation.dpca.running import run

        return run(case, settings, context)

    def act_on(self, result: Result, case: Case, selected: Sequence[int], validation: int | None) -> Offer:
        return leave_out_offer(case, result.details["data"], result.details["segments"], selected)
