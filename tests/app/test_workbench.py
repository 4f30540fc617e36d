"""The window, worked by clicks and keys."""

import csv
import threading
import tomllib

import pytest
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent, QTextDocument
from PySide6.QtWidgets import QApplication, QLabel

import tunewright
from app.cli import main
from app.launch import report_unexpected
from tests.support import example, pi_loop, step, wait, write_case
from tools.driver import CONTROL, pump
from widgets.common.tree import Node

Key, SHIFT = Qt.Key, Qt.KeyboardModifier.ShiftModifier
TWO_LOOPS = """y1 = tf(u1, [2], [5, 1]) + tf(u2, [0.5], [8, 1])
y2 = tf(delay(u1, 1), [0.7], [6, 1]) + tf(delay(u2, 2), [1.5], [4, 1])
u1 = pid(r1, y1, kp=Kp1, ti=6)
u2 = pid(r2, y2, kp=Kp2, ti=5)"""


def slow_case(folder, file="case.toml"):
    return pi_loop(folder, blocks=[step("r", 1), wait(400_000)], file=file)


@pytest.mark.slow
def test_a_two_loop_case_from_nothing_to_a_reopened_run(open_window, tmp_path):
    user = open_window(tmp_path)
    user.answer("two loops")
    user.click("New case")
    plant = user.page
    user.type(plant.form.editors["sample_time"], "0,25")
    user.type(plant.editor, TWO_LOOPS)
    user.until(lambda: plant.editor.error_line == 3)
    assert "unknown name 'r1'" in user.window.problem.text()
    user.pick("Add as input", "r1")
    user.pick("Add as input", "r2")
    user.pick("Add as parameter", "All of them")
    user.tab("Parameters")
    for row in (0, 1):
        user.fill(plant.grids["parameters"], row, None, "0,1")
        user.select(plant.grids["parameters"], row, 3)

    blocks = user.go("Sequences").blocks
    for row, signal in ((0, "r1"), (2, "r2")):
        user.pick("Add block", "set")
        user.fill(blocks, row, None, signal, "1")
        user.pick("Add block", "wait")
        user.fill(blocks, row + 1, None, None, None, "40")

    table = user.go("Variables").table
    for column, text in ((2, "0.01"), (3, "5")):
        user.select(table, 0, column)
        user.select(table, 1, column, SHIFT)
        user.enter(table, text)
    table = user.go("Measures").table
    user.fill(table, 0, "first", "ise", "y1", "r1")
    user.fill(table, 1, "second", "ise", "y2", "r2")
    assert user.case.error is None

    result = user.run().run.result
    assert result.cost < 0.3 * result.initial_cost
    user.click("Apply to the case")
    user.key(Key.Key_S, CONTROL)
    assert user.window.close()

    path = tmp_path / "two loops.toml"
    assert tunewright.load(path).plant.parameters == result.parameters
    assert tomllib.loads(path.read_text())["variables"] == {
        name: {"min": 0.01, "max": 5} for name in ("Kp1", "Kp2")
    }
    again = open_window(tmp_path)
    again.go("Runs")
    assert again.go("Run", tmp_path / "two loops.runs" / "1").run.result.cost == result.cost
    assert [series.role for series in again.window.trends.shown()[0].series] == ["reference", "before", "now"]


@pytest.mark.slow
def test_with_no_argument_an_example_is_ready_to_run(open_window):
    user = open_window()
    assert user.window.start.isVisible() and user.window.trends.shown()
    assert user.run().run.result.stopped.startswith("converged")
    assert {chart.page for chart in user.window.trends.charts} >= {"Cost and measures", "Variables"}


@pytest.mark.slow
def test_one_iteration_pause_and_stop(open_window, tmp_path):
    user = open_window(slow_case(tmp_path))
    user.click("One iteration")
    job = user.window.runs.job
    user.until(lambda: job.activity == "paused" and job.charts)
    pump(0.4)
    assert job.progress.done == 1
    user.click("Run")
    user.until(lambda: job.progress.done > 1)
    user.click("Pause")
    assert "paused" in user.window.tree.items[Node(user.case.path, "Case")].text(0)
    listed = user.window.tree.items[Node(user.case.path, "Run", job.folder)]
    assert listed.text(0) == "1: under way"
    user.click("Stop")
    user.until(lambda: user.window.runs.job is None)
    assert listed.text(0).startswith("1: cost")
    assert job.result.stopped == "stopped by the user" and job.result.cost <= job.result.initial_cost


def test_the_editor_explains_the_function_at_the_cursor_and_underlines_a_mistake(open_window, tmp_path):
    driver = open_window(example("column", tmp_path))
    page = driver.go("Plant")
    assert {"x[7]", "top"} <= set(driver.case.names("signals")) and not page.undeclared.isVisible()
    (cursor := page.editor.textCursor()).setPosition(page.editor.toPlainText().index("Ti_top"))
    page.editor.setTextCursor(cursor)
    assert page.hint.text().startswith("pid(r, y, kp, ti, td=0")
    page.editor.insertPlainText("x")
    page.editor.flush()
    driver.settle()
    assert page.editor.extraSelections()[-1].cursor.selectedText() == "xTi_top"
    assert page.new_names.text() == "Not defined: xTi_top"


def test_many_weights_are_shown_on_request_during_a_run(open_window, tmp_path):
    user = open_window(example("screening", tmp_path))
    user.click("One iteration")
    user.until(lambda: hasattr(user.page, "weighting"))
    user.click("Change the weights")
    assert len(user.page.sliders.sliders) == 61 and user.page.sliders.isVisible()
    user.click("Stop")
    user.until(lambda: user.window.runs.job is None)


def test_runs_queue_and_closing_leaves_no_thread(open_window, tmp_path):
    paths = [slow_case(tmp_path, f"{name}.toml") for name in "abc"]
    user = open_window(tmp_path)
    for path in paths:
        case = user.window.workspace.case(path)
        user.until(lambda case=case: case.case)
    for path in paths:
        user.window.runs.start(user.window.workspace.case(path))
    assert [job.activity for job in user.window.runs.jobs.by_case.values()] == [
        "running",
        "running",
        "queued",
    ]
    user.answer("Stop and quit")
    assert user.window.close()
    assert threading.active_count() == 1


def test_the_window_shows_the_command_lines_cause_at_its_own_place(open_window, tmp_path, capsys):
    path = pi_loop(tmp_path, variables={"Kp": {"min": 3, "max": 1}})
    main(["run", str(path)])
    user = open_window(path)
    user.click("Run")
    place, _, cause = user.window.problem.text().partition(": ")
    assert (
        place == "Variables › Kp"
        and capsys.readouterr().err == f"tunewright: case.toml: variables.Kp: {cause}\n"
    )
    assert user.window.tree.node.part == "Variables"
    user.fill(user.page.table, 0, None, None, "0.1")
    assert not user.window.problem.isVisible()


def test_a_file_that_is_not_toml_can_be_mended_in_the_window(open_window, tmp_path):
    (tmp_path / "broken.toml").write_text("[plant")
    user = open_window(tmp_path)
    assert "not valid TOML" in user.window.problem.text()
    user.type(user.go("Plant").source, '[plant]\nequations = "y = 1"')
    user.until(lambda: user.case.case)


@pytest.mark.slow
def test_edits_keep_comments_and_undo_one_by_one(open_window, tmp_path):
    user = open_window(path := example("interacting-loops", tmp_path))
    original = path.read_text(encoding="utf-8")
    grid = user.go("Plant").grids["parameters"]
    user.tab("Parameters")
    user.fill(grid, 0, "Kc", "1,5")
    assert user.case.error is None and user.window.isWindowModified()
    user.key(Key.Key_S, CONTROL)
    assert path.read_text(encoding="utf-8") == original.replace("Kp_temperature", "Kc").replace(
        "Kc = 0.5", "Kc = 1.5"
    )
    user.key(Key.Key_Z, CONTROL)
    user.key(Key.Key_Z, CONTROL)
    assert user.case.text == original
    user.key(Key.Key_Y, CONTROL)
    assert grid.rows[0]["name"] == "Kc"


def test_a_hundred_rows_pasted_from_a_spreadsheet(open_window, tmp_path):
    user = open_window(pi_loop(tmp_path))
    grid = user.go("Plant").grids["parameters"]
    user.tab("Parameters")
    user.select(grid, 0, 0)
    QApplication.clipboard().setText(
        "Name\tValue\r\nK\t3\r\n" + "".join(f"p{i}\t{i},5\tkg\tTRUE\r\n" for i in range(100))
    )
    user.key(Key.Key_V, CONTROL)
    case = user.case.case
    assert (
        case.plant.parameters["K"],
        case.plant.parameters["p99"],
        case.units["p7"],
        len(case.variables),
    ) == (3, 99.5, "kg", 102)
    QApplication.clipboard().setText("K\t4\nKp\tabc\n")
    user.key(Key.Key_V, CONTROL)
    assert "Row 1, Value: 'abc' is not a number" in user.page.refusal.text()
    assert user.case.case.plant.parameters["K"] == 3


def test_names_are_completed(open_window, tmp_path):
    user = open_window(example("interacting-loops", tmp_path))
    editor = user.go("Plant").editor
    editor.setFocus()
    user.key(Key.Key_End, CONTROL)
    for key in (Key.Key_X, Key.Key_Equal, Key.Key_T, Key.Key_A, Key.Key_N, Key.Key_K, Key.Key_Tab):
        user.key(key)
    assert editor.toPlainText().endswith("x=tank_temperature")


@pytest.mark.slow
def test_blocks_are_nested_reordered_and_dragged_on_the_timeline(open_window, tmp_path):
    user = open_window(pi_loop(tmp_path, blocks=[wait(20), step("r", 1), wait(80)]))
    page = user.go("Sequences")
    pane = page.timeline.panes[0]

    def at(x, y):
        return pane.plot.mapFromScene(pane.box.mapViewToScene(QPointF(x, y)))

    user.drag(pane.plot.viewport(), at(20, 1), at(50, 0.5))
    first, moved, last = user.case.case.sequences[0].blocks
    assert (first.time, moved.value, first.time + last.time) == (
        pytest.approx(50, abs=1),
        pytest.approx(0.5, abs=0.03),
        100,
    )
    assert user.window.trends.shown()[0].series[-1].y[-1] == pytest.approx(moved.value, abs=0.2)

    user.select(page.blocks, 1, 0)
    user.select(page.blocks, 2, 0, SHIFT)
    user.click("Nest the selected blocks in a repeat")
    user.click("Duplicate the selected blocks")
    page.blocks.topLevelItem(2).addChild(page.blocks.takeTopLevelItem(0))  # what a drop does
    page.blocks.take_order()
    user.settle()
    assert [[inner.do for inner in block.blocks] for block in user.case.case.sequences[0].blocks] == [
        ["set", "wait"],
        ["set", "wait", "wait"],
    ]


@pytest.mark.slow
def test_the_engine_form_and_comparing_runs(open_window, tmp_path):
    user = open_window(pi_loop(tmp_path))
    user.run()
    form = user.go("Engine").form
    assert not form.editors["tolerance"].isVisible()
    user.type(form.editors["budget"], "5")
    user.type(user.run().note, "short")
    page = user.go("Runs")
    user.select(page.list, 0, 0)
    user.select(page.list, 1, 0, CONTROL)
    assert [table.rows for table in page.tables.tables[:2]] == [
        [["verdict", "good", "caution"]],
        [["engine.budget", None, "5"]],
    ]
    assert [series.name for series in user.window.trends.shown()[0].series] == ["r", "Run 1", "Run 2"]
    assert page.list.cells.table.rows[0][-1] == "short"


@pytest.mark.slow
def test_cases_are_duplicated_renamed_filtered_and_deleted(open_window, tmp_path):
    user = open_window(pi_loop(tmp_path))
    user.run()
    user.answer("copy")
    user.key(Key.Key_D, CONTROL)
    user.window.tree.select(Node(tmp_path / "case.toml", "Case"))
    user.answer("a/b", "OK", "first")
    for _ in range(2):
        user.window.commands["rename"].trigger()
    assert "cannot be a file's name" in user.asked[-2]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy.toml", "first.runs", "first.toml"]
    user.type(user.window.tree.filter, "fir")
    assert user.window.tree.items[Node(tmp_path / "copy.toml", "Case")].isHidden()
    user.answer("Delete")
    user.window.commands["delete"].trigger()
    assert [path.name for path in tmp_path.iterdir()] == ["copy.toml"]


def test_edits_survive_a_prompt_an_error_and_a_crash(open_window, tmp_path, home):
    user = open_window(path := pi_loop(tmp_path))
    user.fill(user.go("Variables").table, 0, None, "0.7")
    user.answer("Cancel", "OK")
    assert not user.window.close()
    report_unexpected(user.window, ZeroDivisionError("oops"))
    assert "still here" in user.asked[-1]
    assert "oops" in next(home.rglob("errors.log")).read_text()
    after_crash = open_window()
    assert after_crash.case.path == path and after_crash.case.case.start_values["Kp"] == 0.7
    assert tunewright.load(path).start_values["Kp"] == 0.2


def test_a_file_changed_outside_is_noticed(open_window, tmp_path):
    user = open_window(path := pi_loop(tmp_path))
    path.write_text(path.read_text().replace("K = 2.0", "K = 3.0"))
    user.until(lambda: "K = 3.0" in user.case.text)
    user.fill(user.go("Variables").table, 0, None, "0.7")
    user.answer("Keep my edits")
    path.write_text(path.read_text().replace("K = 3.0", "K = 4.0"))
    user.until(lambda: user.asked)
    assert "Kp = 0.7" in user.case.text and user.case.is_unsaved


@pytest.mark.slow
def test_a_dropped_file_becomes_data_and_the_layout_is_remembered(open_window, tmp_path):
    user = open_window(pi_loop(tmp_path))
    (tmp_path / "my log.csv").write_text("time,T\n0,1\n1,2\n")
    dropped = QMimeData()
    dropped.setUrls([QUrl.fromLocalFile(tmp_path / "my log.csv")])
    user.window.dropEvent(
        QDropEvent(QPointF(), Qt.DropAction.CopyAction, dropped, Qt.MouseButton.LeftButton, SHIFT)
    )
    user.settle()
    assert user.case.content["data"] == {"my_log": {"file": "my log.csv"}}
    user.window.commands["dark"].trigger()
    user.window._splitters["down"].setSizes([100, 0])
    user.answer("Discard")
    assert user.window.close()
    again = open_window(tmp_path).window
    assert again.commands["dark"].isChecked() and again._splitters["down"].sizes()[1] == 0


@pytest.mark.slow
@pytest.mark.parametrize("text", ["<b>T1 & T2", "=1+1"])
def test_users_text_stays_text(open_window, tmp_path, text):
    path = write_case(
        tmp_path,
        "y = a*time",
        sequence=[{"name": text, "blocks": [wait(5)]}],
        name=text,
        parameters={"a": 1.0},
        units={"y": text},
        variables={"a": {}},
        measures={text: {"kind": "mse", "signal": "y", "reference": 2}},
    )
    user = open_window(path)
    assert user.page.heading.textFormat() == Qt.TextFormat.PlainText
    page = user.run()
    user.type(page.note, text)
    assert user.window.trends.pages.tabText(0) == text.replace("&", "&&")

    def rendered(markup):
        document = QTextDocument()
        document.setHtml(markup)
        return document.toPlainText()

    assert text in rendered(user.window.tree.view.currentItem().toolTip(0))
    assert text in rendered(user.window.trends.stack.panes[0].plot.getAxis("left").labelString())
    user.tab("Cost and measures")
    assert text in rendered(user.window.trends.stack.panes[1].heading.text())
    assert not [
        each.text()
        for each in user.window.findChildren(QLabel)
        if text in each.text() and each.textFormat() == Qt.TextFormat.AutoText
    ]

    for suffix in ("csv", "svg", "png"):
        user.answer(tmp_path / f"trends.{suffix}")
        user.pick("Export", f"{suffix.upper()}…")
    with (tmp_path / "trends.csv").open(encoding="utf-8") as file:
        assert next(csv.reader(file))[2].startswith(text.replace("=", "'="))
    assert "<b>" not in (tmp_path / "trends.svg").read_text(encoding="utf-8")
    assert (tmp_path / "trends.png").read_bytes().startswith(b"\x89PNG")
    user.answer(tmp_path / "report.pdf")
    user.click("Report (PDF)…")
    assert (tmp_path / "report.pdf").stat().st_size > 20_000
    assert main(["report", str(page.run.folder)]) == 0
    report = (page.run.folder / "report.html").read_text(encoding="utf-8")
    assert "<b>T1" not in report and f"Note: {text}" in rendered(report)
    assert report.count("data:image/png") >= 3 and "seed 0" in report and tunewright.__version__ in report
