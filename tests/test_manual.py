"""The manual's commands and snippets work, its links lead somewhere, and it opens in the window."""

import re
import shlex
import textwrap
import tomllib

import pytest
import tomlkit
from PySide6.QtCore import Qt, QUrl

import resources
import tunewright
from app.cli import build_parser, main
from app.help_actions import PART_PAGES
from tests.support import ROOT, pi_loop, wait, write_case
from tools.make_reference import PAGES
from widgets.common.jobs import JOBS
from widgets.common.manual import ManualWindow, page_html

PATHS = {
    path.relative_to(ROOT).as_posix(): path
    for path in [ROOT / "README.md", *sorted(resources.MANUAL.rglob("*.md"))]
}
BLOCKS = {
    name: [
        (kind, textwrap.dedent(code))
        for kind, code in re.findall(r"(?s)```(\w*)\n(.*?) *```", path.read_text(encoding="utf-8"))
    ]
    for name, path in PATHS.items()
}


def run_commands(code, _, capsys):
    """A comment is a piece of what the command before it prints."""
    for line in code.splitlines():
        if line.startswith("#"):
            assert line.strip("#. ") in capsys.readouterr().out
        else:
            assert line.startswith("tunewright ") and main(shlex.split(line)[1:]) == 0


def run_python(code, *_):
    exec(code, {"__name__": "snippet"})


def merged(base, more):
    return base | {
        key: merged(base[key], value) if isinstance(base.get(key), dict) else value
        for key, value in more.items()
    }


def run_toml(code, folder, _):
    """It names the example that it is a part of."""
    if "project" not in (content := tomllib.loads(code)):
        path = folder / re.match(r"# in (\S+)", code)[1]
        path.write_text(
            tomlkit.dumps(merged(tomllib.loads(path.read_text(encoding="utf-8")), content)), encoding="utf-8"
        )
        assert tunewright.load(path)


def run_equations(code, folder, _):
    """Each name that it leaves open is a parameter."""
    parameters = {"N": 3.0} if "..N" in code else {}
    for _ in range(20):
        try:
            assert tunewright.simulate(write_case(folder, code, [wait(10)], parameters=parameters)).signals
            return
        except tunewright.CaseError as error:
            parameters[re.search(r"unknown name '(\w+)'", error.cause)[1]] = 1.0
    raise AssertionError(code)


def check_text(code, *_):
    """Commands that install, or that need other machines: only Tunewright's own are parsed."""
    for line in code.splitlines():
        assert line.startswith(
            ("python start.py", "sudo apt", "    lib", "dask ", "tunewright ", "python -m installer")
        )
        assert not line.startswith("tunewright ") or build_parser()[0].parse_args(shlex.split(line)[1:])


RUNNERS = {
    "sh": run_commands,
    "python": run_python,
    "toml": run_toml,
    "equations": run_equations,
    "text": check_text,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, blocks in BLOCKS.items() if blocks])
def test_its_commands_and_snippets_work(name, tmp_path, monkeypatch, capsys):
    resources.copy_examples(tmp_path)
    monkeypatch.chdir(tmp_path)
    for kind, code in BLOCKS[name]:
        RUNNERS[kind](code, tmp_path, capsys)


def leads_somewhere(folder, link):
    page, _, anchor = link.partition("#")
    return (folder / page).is_file() and (not anchor or f'name="{anchor}"' in page_html(folder / page))


def test_its_links_lead_somewhere():
    broken = [
        f"{name}: {link}"
        for name, path in PATHS.items()
        for link in re.findall(r'(?:href|src)="([^"]+)"', page_html(path))
        if not leads_somewhere(path.parent, path.name * link.startswith("#") + link)
    ]
    assert not broken and all(leads_somewhere(resources.MANUAL, link) for link in PART_PAGES.values())
    listed = page_html(resources.MANUAL / "index.md")
    assert [name for name in PATHS if f'"{name.removeprefix("docs/")}"' not in listed] == [
        "README.md",
        "docs/index.md",
    ]


def test_each_job_has_its_page_and_each_finding_its_meaning():
    for job in JOBS:
        text = page_html(resources.MANUAL / f"jobs/{job}.md")
        assert "<img" in text and all(
            f'name="{part}"' in text for part in ("worked-example", "reading-the-result", "limits")
        )
    assert "|  |" not in (resources.MANUAL / "findings.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES)
def test_the_generated_pages_are_current(page):
    assert (resources.MANUAL / page).read_text(encoding="utf-8") == PAGES[page](), (
        "run: python -m tools.make_reference"
    )


@pytest.mark.slow
def test_f1_and_a_finding_open_their_pages(open_window, tmp_path):
    user = open_window(pi_loop(tmp_path, variables={"Kp": {"min": 0.1, "max": 0.3}}))
    user.go("Measures")
    user.window.commands["help"].trigger()
    manual = user.window.findChild(ManualWindow)
    assert user.window.commands["help"].shortcut() == Qt.Key.Key_F1 and manual.place == PART_PAGES["Measures"]
    page = user.run()
    assert user.window.help.place() == "jobs/controllers.md#reading-the-result"
    page.verdict.details.linkActivated.emit(re.search(r'href="(\d+)"', page.verdict.details.text())[1])
    assert manual.place == "findings.md#on_bound" and "at the edge of its range" in manual.text.toPlainText()
    user.type(manual.search, "dead time\n")
    assert "Tune a loop from a log" in manual.text.toPlainText()
    for link in ("/jobs/loop.md", "../pid.md#rules", "https://example.invalid/"):
        manual.text.anchorClicked.emit(QUrl(link))
    assert manual.place == "pid.md#rules"
    user.click("Back", manual)
    assert manual.place == "jobs/loop.md"
