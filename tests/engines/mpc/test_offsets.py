import pytest

from tests.engines.mpc.test_loop import LAG, codes, loop
from tests.support import step, wait

BOUNDED = {"manipulate": {"u": {"move_weight": 0.3, "min": -5, "max": 5}}}


def test_a_reference_out_of_reach_is_reported(tmp_path):
    result = loop(tmp_path, blocks=[step("r", 30), wait(80)], controller=BOUNDED)
    assert codes(result) == ["mpc_offset"] and result.verdict == "caution"
    assert "ends at 10, far from its reference of 30" in result.findings[0].message


def test_a_model_with_the_wrong_sign_is_reported(tmp_path):
    model = {"equations": LAG.replace("2*u", "-2*u"), "inputs": {"u": 0.0, "d": 0.0}}
    assert codes(loop(tmp_path, controller=BOUNDED, model=model)) == ["mpc_offset"]


@pytest.mark.parametrize(
    "blocks, controller",
    [
        ([wait(80), step("r", 30), wait(5)], BOUNDED),
        ([step("r", 8), wait(80)], {"manipulate": {"u": {"rate": 0.03}}}),
        ([step("r", 8), wait(80)], BOUNDED | {"limit": {"y": {"max": 4, "hard": True}}}),
        ([wait(80)], BOUNDED),
    ],
    ids=["just asked", "on its way", "held by a limit", "at rest"],
)
def test_no_false_alarm(tmp_path, blocks, controller):
    assert "mpc_offset" not in codes(loop(tmp_path, blocks=blocks, controller=controller))
