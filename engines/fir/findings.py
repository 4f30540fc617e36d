"""What a fir result says of itself."""

from engines.fir.choosing import CLEARLY_WORSE, ROUND_OFF
from engines.fir.details import Errors
from tunewright.kit.contract import Concern, Finding

WORSE_ON_TEST = Concern(
    "fir_worse_on_test",
    "caution",
    "Follow the recommendation, and leave the full filters until they do better on the test data.",
)
TEST_DISAGREES = Concern(
    "fir_test_disagrees",
    "caution",
    "On the Engine page, give a test sequence in which the inputs cover their range, or use a longer log.",
)

_MUCH_WORSE = 1.2  # times the full filters' training error; they seldom gain this much by fitting noise


def judge_choice(name: str, errors: dict[str, Errors], recommended: str, size: float) -> list[Finding]:
    """The choice rests on the test data, which may not show the fault. Round-off of `size` is no error."""
    own, full = (errors[label]["training"] for label in (recommended, "PMFIR"))
    if own > _MUCH_WORSE * full + ROUND_OFF * size:
        text = (
            f"The test data does not settle the choice for '{name}'. On the training data the full filters "
            f"leave an RMS error of {full:.3g} against {own:.3g}, but the test does not bear that out."
        )
        return [TEST_DISAGREES(text)]
    return []


def judge(name: str, errors: dict[str, Errors]) -> list[Finding]:
    """The findings of one output, from the `errors` of its predictions."""
    if errors["PMFIR"]["test"] > CLEARLY_WORSE * min(errors["model"]["test"], errors["affine"]["test"]):
        text = (
            f"On the test data the full filters of '{name}' do worse than the model or a straight line. "
            "Use more data, or a lower order."
        )
        return [WORSE_ON_TEST(text)]
    return []
