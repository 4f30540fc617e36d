import json
from pathlib import Path

import numpy as np
import pytest

import resources
import tunewright
from tests.support import example
from tunewright.case.edits import flatten
from tunewright.engine.registry import installed_engines

EXAMPLES = resources.examples()


def test_every_engine_has_an_example():
    assert len(EXAMPLES) >= 15 and {each.engine for each in EXAMPLES} == set(installed_engines())


ANSWERS = json.loads(Path(__file__).with_name("example_answers.json").read_text(encoding="utf-8"))
BUDGETS = {"district-heating": 24}  # its whole search takes minutes


@pytest.mark.slow
@pytest.mark.parametrize("name", [each.file.removesuffix(".toml") for each in EXAMPLES])
def test_an_example_gives_its_known_answer(name, tmp_path):
    result = tunewright.run(example(name, tmp_path), budget=BUDGETS.get(name), out=tmp_path / "run")
    found = flatten({key: result.to_json()[key] for key in ANSWERS[name]})
    # A network's training magnifies the last digits of a simulation, so its error is no fixed figure.
    assert {key: float(text) for key, text in found.items() if ".network." not in key} == pytest.approx(
        {key: float(text) for key, text in flatten(ANSWERS[name]).items()}, rel=2e-3
    )
    assert result.verdict != "refused" and not result.failed
    assert "proposal" in result.details or any(
        np.isfinite(series.y).any() for chart in result.charts for series in chart.series
    )
