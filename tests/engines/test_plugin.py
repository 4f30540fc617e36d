import shutil
import subprocess
import sys

from tests.support import ROOT, pi_loop
from tunewright.engine.registry import installed_engines


def test_the_manuals_engine_installs_and_gets_a_form_and_trends(open_window, tmp_path, monkeypatch, request):
    source = (ROOT / "tests/plugin/random_search.py").read_text()
    assert source in (ROOT / "docs/plugins.md").read_text(encoding="utf-8") and source.count("\n") < 50
    project = shutil.copytree(ROOT / "tests/plugin", tmp_path / "plugin")
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        tmp_path / "site",
        project,
    ]
    subprocess.run(install, check=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    installed_engines.cache_clear()
    request.addfinalizer(installed_engines.cache_clear)

    user = open_window(pi_loop(tmp_path))
    page = user.go("Engine")
    user.choose(page.choice, "Random search")
    user.type(page.form.editors["rounds"], "3")
    result = user.run().run.result
    assert result.simulations == 25 and result.cost < result.initial_cost
    assert {"Trials", "Variables", "test"} <= {chart.page for chart in user.window.trends.charts}
