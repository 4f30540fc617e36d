"""What a fir result says of itself."""

from engines.fir.choosing import CLEARLY_WORSE
from engines.fir.details import Errors
from tunewright.kit.contract import Concern, Finding

WORSE_ON_TEST = Concern(
    "fir_worse_on_test",
    "caution",
    "Follow the recommendation, and leave the full filters until they do better on the test data.",
)


def judge(name: str, errors: dict[str, Errors]) -> list[Finding]:
    """The findings of one output, from the `errors` of its predictions."""
    if errors["PMFIR"]["test"] > CLEARLY_WORSE * min(errors["model"]["test"], errors["affine"]["test"]):
        text = (
            f"On the test data the full filters of '{name}' do worse than the model or a straight line. "
            "Use more data, or a lower order."
        )
        return [WORSE_ON_TEST(text)]
    return []
