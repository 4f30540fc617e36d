"""Engines in the user's own folder."""

import shutil

import pytest

import tunewright
from app.cli import main
from tests.support import ROOT, pi_loop
from tunewright.engine import plugins
from tunewright.engine.registry import installed_engines, plugin_troubles

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(plugins.HOME_VARIABLE, str(tmp_path / "home"))
    (made := plugins.plugins_folder()).mkdir(parents=True)
    shutil.copy(ROOT / "tests/plugin/random_search.py", made)
    installed_engines.cache_clear()
    yield made
    installed_engines.cache_clear()


def test_nothing_runs_until_it_is_trusted_as_it_is_and_a_broken_one_stops_nothing(folder, tmp_path):
    broken = {
        "crash": f"open({str(tmp_path / 'ran')!r}, 'w'); import os; os._exit(7)",
        "typo": "def (",
        "empty": "",
        "irt": "",
    }
    for name, text in broken.items():
        (folder / f"{name}.py").write_text(text)
    case = pi_loop(tmp_path, engine={"name": "random_search", "rounds": 2})
    with pytest.raises(tunewright.CaseError, match="has not been trusted"):
        tunewright.run(case)
    assert main(["engines"]) == 0 and not (tmp_path / "ran").exists()
    assert main(["engines", "--trust"]) == 0 and tunewright.run(case).simulations == 17
    causes = ("crashed with status 7", "must define one subclass", "name of another engine", "SyntaxError")
    assert [cause in text for cause, text in zip(causes, plugin_troubles(), strict=True)] == [True] * 4
    with (folder / "random_search.py").open("a") as file:
        file.write("# changed\n")
    with pytest.raises(tunewright.CaseError, match="has not been trusted"):
        tunewright.run(case)
    text = (folder / "random_search.py").read_text()
    (folder / "random_search.py").write_text(text.replace("costs = []", "costs = 1 / 0"))
    main(["engines", "--trust"])
    with pytest.raises(tunewright.RunError, match=r"random_search\.py, line \d+: ZeroDivisionError"):
        tunewright.run(case)


def test_the_window_asks_once(folder, tmp_path, open_window):
    (folder / "typo.py").write_text("def (")
    user = open_window(pi_loop(tmp_path, engine={"name": "random_search", "rounds": 2}))
    user.go("Engine")
    user.answer("Trust and load")
    for _ in range(2):
        user.window.plugins.ask_about_new()
        user.settle()
    assert len(user.asked) == 1 and "typo.py is broken: SyntaxError" in user.log
    assert user.page.choice.currentText() == "Random search (random_search)"
    assert user.run().run.result.simulations == 17
