"""The plant, or the model of it."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QHBoxLayout, QMenu, QTabWidget, QWidget

from tunewright.case.edits import Content, put, rename_quantity, table_at
from tunewright.case.links import FROM
from tunewright.case.names import defined_names, explicit_names, undefined_names
from tunewright.case.rewriting import rewrite
from tunewright.case.schema import Plant
from tunewright.equations.stages import family_of
from tunewright.plants.interface import Offered, PlantKind
from tunewright.plants.kinds import COMMON_KEYS, PLANT_KINDS, kind_for_file
from widgets.common.basics import ask, button, caption, file_to_open, label, panel, row, scrolling
from widgets.common.fields import Field
from widgets.common.form import Form
from widgets.common.grid import Row, renames
from widgets.common.jobs import use_for_button
from widgets.common.page import Page
from widgets.editors.equation_editor import EquationEditor
from widgets.editors.live_tags import LiveTags
from widgets.editors.picker import ROLES, VariablePicker, server_browser

_NAME, _UNIT = Field("name", "Name", (str,)), Field("unit", "Unit", (str,))
_TUNE = Field("tune", "Tune", (bool,), "Make it a variable, which the engine may change.")
_EXAMPLE = (
    "der(level) = (inflow - outflow)/area\ny = tf(delay(u, 2), [gain], [10, 1])\nu = pid(r, y, kp=Kp, ti=Ti)"
)
_HELP = (
    "One equation a line, in any order, such as tau*der(y) = K*u - y. Ctrl+Space lists the functions: dead times, "
    "controllers, valves, tables and more."
)


def _kind_in(plant: Content) -> PlantKind:
    """Of a table that need not be valid; an unknown kind can do nothing."""
    return PLANT_KINDS.get(str(plant.get("kind", Plant.model_fields["kind"].default)), PlantKind())


class PlantPage(Page):
    title = "Plant"
    purpose = "The process, with its controllers."
    role = "plant"

    def build(self) -> None:
        self.form = Form(
            Plant, self.draft.names, ("kind", "time_unit", "sample_time", "start_at"), helps=False
        )
        self.form.edited.connect(self._take_setting)
        self.form.refused.connect(self.refusal.say)
        outer = {key for kind in PLANT_KINDS.values() for key in kind.keys} - {
            "equations",
            "start",
            "start_at",
        } | {"calibration"}
        self.source = self.bind(Form(Plant, self.draft.names, outer), self.role)
        self.choose_file = button("Choose the file…", self._choose_file, "folder")
        self.live = LiveTags(lambda: self.draft.table(self.role), self.draft.path.parent)
        self.browse = button("Browse its variables…", self._browse)
        value = Field("value", "Value")
        self.grids = {
            table: self.grid([_NAME, value, _UNIT, _TUNE], partial(self._take_values, table), f"Add {what}…")
            for table, what in (("parameters", "a parameter"), ("inputs", "an input"))
        }
        start = Field(
            "start",
            "Start value",
            (float, str),
            "A number, or a formula of parameters and the stage i. For a steady start or an implicit equation, a first guess.",
        )
        fixed = [Field(key, key.capitalize(), (str,), is_fixed=True) for key in ("name", "kind")]
        self.signals = self.grid([*fixed, start, _UNIT], self._take_signals)
        self.tabs = QTabWidget()
        self.tabs.addTab(self._build_equations(), "Equations")
        self.tabs.addTab(
            panel(
                self.grids["parameters"], label("Constants. Tick those that the engine may tune.", "quiet")
            ),
            "Parameters",
        )
        self.tabs.addTab(
            panel(self.grids["inputs"], label("Each keeps its value until a sequence moves it.", "quiet")),
            "Inputs",
        )
        self.tabs.addTab(panel(self.signals), "Signals")
        self.tabs.addTab(
            scrolling(panel(row(self.choose_file, self.browse, None), self.live, self.source, None)), "Source"
        )
        self.body.addLayout(self._build_link())
        self.body.addWidget(self.form)
        self.body.addWidget(self.tabs, 1)

    def _build_link(self) -> QHBoxLayout:
        self.link = label(tone="quiet")
        self.take = button("Take from a case…", self._choose_source)
        self.unlink = button("Keep a copy", lambda: self.draft.put((self.role, FROM), None))
        self.unlink.setToolTip("Write it out here, so that it no longer follows the other case.")
        self.use = use_for_button(self.use_wanted.emit)
        self.use.setVisible(self.role == "plant")
        (bar := row(self.link, self.take, self.unlink, self.use)).setStretch(0, 1)
        return bar

    def _take_equations(self, text: str) -> None:
        with self.draft.editing("edit equations", merges=True) as content:
            put(content, (self.role, "equations"), text)
            if content[self.role].get("outputs"):
                for name in table_at(content, self.role, "inputs").keys() & explicit_names(text):
                    put(
                        content, (self.role, "inputs", name), None
                    )  # an FMU's input that an equation now gives

    def _choose_source(self) -> None:
        if not (
            path := file_to_open(
                self, "The case whose plant to take", self.draft.path.parent, "Cases (*.toml)"
            )
        ):
            return
        own, question = (
            table_at(self.draft.written, self.role),
            f"Replace this {self.role} with the plant of {path.stem}?",
        )
        if FROM in own or not own.get("equations") or ask(self, question, "Replace", "Cancel") == "Replace":
            linked = (own if FROM in own else {}) | {FROM: self.draft.relative(path)}
            self.draft.commit(
                rewrite(self.draft.text, self.draft.written | {self.role: linked}), "take a plant"
            )

    def _build_equations(self) -> QWidget:
        self.editor = EquationEditor()
        self.editor.setPlaceholderText(_EXAMPLE)
        self.editor.edited.connect(self._take_equations)
        self.hint = label(_HELP, "quiet")
        self.hint.setMinimumHeight(2 * self.hint.fontMetrics().lineSpacing())
        self.editor.explained.connect(lambda text: self.hint.setText(text or _HELP))
        self.new_names = label(tone="warning")
        self.declare = {
            table: button(f"Add as {table[:-1]}", lambda: None) for table in ("parameters", "inputs")
        }
        for table, made in self.declare.items():
            made.setMenu(menu := QMenu(made))
            menu.aboutToShow.connect(partial(self._offer_names, table, menu))
        self.undeclared = QWidget()
        self.undeclared.setLayout(bar := row(self.new_names, *self.declare.values()))
        bar.setStretch(0, 1)
        return panel(self.editor, self.undeclared, self.hint)

    def refresh(self) -> None:
        plant, error = self.draft.table(self.role), self.draft.error
        equations = str(plant.get("equations", ""))
        defined = defined_names(plant) | dict.fromkeys(
            plant["outputs"] if isinstance(plant.get("outputs"), list) else (), False
        )
        self._show_source(plant)
        times = {
            key: value
            for key, value in self.draft.table("plant").items()
            if key in ("time_unit", "sample_time")
        }
        self.form.show_values(times | plant)  # a model has the plant's times, unless it gives its own
        self.link.setText(f"From {plant[FROM]}. What you change here overrides it." if FROM in plant else "")
        self.unlink.setVisible(FROM in plant)
        self.editor.show_text(equations, self.draft.names("parameters+inputs"), list(defined))
        own = error if error and error.key == (self.role, "equations") else None
        self.editor.mark_error(own.line if own else None, own.cause if own else "")
        missing = undefined_names(plant) if error else []
        self.undeclared.setVisible(bool(missing))
        self.new_names.setText(f"Not defined: {', '.join(missing[:12])}")
        self._show_values(plant, defined)

    def _show_source(self, plant: Content) -> None:
        kind = _kind_in(plant)
        if "equations" not in kind.keys and self.tabs.currentIndex() == 0:
            self.tabs.setCurrentIndex(self.tabs.count() - 1)
        self.tabs.setTabVisible(0, "equations" in kind.keys)
        self.form.show_only({*COMMON_KEYS, *kind.keys})
        self.source.show_only({*kind.keys, "calibration"})
        self.source.show_values(plant)
        self.choose_file.setVisible(bool(kind.file_suffix))
        self.browse.setVisible(kind.lists_variables)
        self.live.setVisible(kind.is_live)

    def _show_values(self, plant: Content, defined: dict[str, bool]) -> None:
        tuned, units = self.draft.table("variables"), table_at(plant, "units")
        for table, grid in self.grids.items():
            rows = [
                {"name": n, "value": v, "unit": units.get(n), "tune": n in tuned}
                for n, v in table_at(plant, table).items()
            ]
            grid.show_rows(rows, self.fault(self.role, table))
        start = table_at(plant, "start")
        kinds = {name: "state" if is_state else "signal" for name, is_state in defined.items()}
        kinds |= {
            name: "stage" if family_of(name) in kinds else "gone"
            for name in (*start, *units)
            if name not in {*kinds, *self.draft.names("parameters+inputs")}
        }
        rows = [
            {"name": name, "kind": kind, "start": start.get(name), "unit": units.get(name)}
            for name, kind in kinds.items()
        ]
        self.signals.show_rows(rows, self.fault(self.role, "start") or self.fault(self.role, "units"))

    def _set_kind(self, content: Content, kind: str) -> None:
        plant = table_at(content, self.role)
        for key in plant.keys() - COMMON_KEYS - PLANT_KINDS[kind].keys:
            del plant[key]
        if plant.get("kind", Plant.model_fields["kind"].default) != kind and PLANT_KINDS[kind].needed:
            for key in ("equations", "start"):  # they were the process, which the FMU now is
                plant.pop(key, None)
        put(content, (self.role, "kind"), kind)

    def _take_setting(self, key: str, value: object) -> None:
        with self.draft.editing(f"edit {key.replace('_', ' ')}") as content:
            self._set_kind(content, str(value)) if key == "kind" else put(content, (self.role, key), value)

    def _choose_file(self) -> None:
        if path := file_to_open(self, "The simulator", self.draft.path.parent, "Simulators (*.fmu *.py)"):
            self.take_file(path)

    def take_file(self, path: Path) -> None:
        if (name := kind_for_file(path)) is None:
            self.refusal.say(f"{path.name} is neither an FMU nor a Python file.")
            return
        with self.draft.editing("choose a simulator") as content:
            self._set_kind(content, name)
            put(content, (self.role, "file"), self.draft.relative(path))
        if PLANT_KINDS[name].lists_variables:
            self._browse()

    def _browse(self) -> None:
        plant, folder = self.draft.table(self.role), self.draft.path.parent
        kind, tags = _kind_in(plant), table_at(plant, "tags")
        fetch = (
            server_browser(self, plant, folder)
            if kind.is_live
            else partial(kind.variables_in, folder / str(plant.get("file")))
        )
        chosen = {
            table_at(tags, name).get("address", name): (name, role)
            for role in ROLES
            for name in plant.get(role, ())
        }
        if not fetch or not (picker := VariablePicker(self, fetch, chosen, tuple(ROLES))).exec():
            return
        picked = {
            name: (role, picker.offered[address])
            for address, (name, role) in picker.chosen.items()
            if address in picker.offered
        }
        self._take_picked(plant, picked)

    def _take_picked(self, plant: Content, picked: dict[str, tuple[str, Offered]]) -> None:
        tags = table_at(plant, "tags")
        known, units = table_at(plant, "parameters") | table_at(plant, "inputs"), table_at(plant, "units")
        with self.draft.editing("choose variables") as content:
            for role in ROLES:
                values = {
                    name: known.get(name, each.value or 0.0)
                    for name, (own, each) in picked.items()
                    if own == role
                }
                put(content, (self.role, role), (list(values) if role == "outputs" else values) or None)
            outer = {
                name: table_at(tags, name) | {"address": each.address}
                for name, (_, each) in picked.items()
                if each.address != name
            }
            defined = defined_names(plant)  # an input that an equation gives stays with it
            for name in defined.keys() & table_at(content, self.role, "inputs").keys():
                put(content, (self.role, "inputs", name), None)
            put(
                content,
                (self.role, "tags"),
                {name: tag for name, tag in tags.items() if name in defined} | outer or None,
            )
            put(
                content,
                (self.role, "units"),
                {n: units.get(n, e.unit) for n, (_, e) in picked.items() if units.get(n, e.unit)} or None,
            )

    def _offer_names(self, table: str, menu: QMenu) -> None:
        menu.clear()
        missing = undefined_names(self.draft.table(self.role))
        menu.addAction("All of them", partial(self._declare, table, missing))
        menu.addSeparator()
        for name in missing[:30]:
            menu.addAction(caption(name), partial(self._declare, table, [name]))

    def _declare(self, table: str, names: list[str]) -> None:
        with self.draft.editing(f"add {table}") as content:
            for name in names:
                put(content, (self.role, table, name), 1.0 if table == "parameters" else 0.0)

    def _take_values(self, table: str, rows: list[Row]) -> None:
        with self.draft.editing(f"edit {table}") as content:
            for old, new in renames(rows):
                rename_quantity(content, old, new)
            values = {each["name"]: each.get("value", 0.0) for each in rows}
            gone = [{"name": name} for name in table_at(content, self.role, table) if name not in values]
            put(content, (self.role, table), values or None)
            for each in rows + gone:
                name = each["name"]
                put(
                    content,
                    ("variables", name),
                    table_at(content, "variables", name) if each.get("tune") else None,
                )
            self._put_column(content, rows + gone, "unit", "units")

    def _take_signals(self, rows: list[Row]) -> None:
        with self.draft.editing("edit signals") as content:
            self._put_column(content, rows, "start", "start")
            self._put_column(content, rows, "unit", "units")

    def _put_column(self, content: Content, rows: list[Row], key: str, table: str) -> None:
        for each in rows:
            put(content, (self.role, table, each["name"]), each.get(key))
