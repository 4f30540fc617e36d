"""What the window asks before it runs foreign code, logs in to a server, or writes to a plant."""

import hashlib
from collections.abc import Iterable

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QInputDialog, QLineEdit, QWidget

from tunewright.case.schema import Case
from tunewright.data.connection import Connection
from tunewright.plants.kinds import kind_of
from tunewright.plants.workers.digest import code_digest
from widgets.common.basics import ask


def may_run_code(parent: QWidget, case: Case) -> bool:
    """Asked once for each case and program, and again whenever one of the program's files has changed."""
    plants = [plant for plant in (case.plant, case.model) if plant and kind_of(plant).runs_code]
    programs = "\n".join(plant.file or " ".join(plant.command) for plant in plants)
    key = "trusted/" + hashlib.sha256(f"{case.path}\n{programs}".encode(errors="replace")).hexdigest()[:32]
    if not plants or (trusted := QSettings().value(key)) == (digest := code_digest(plants)):
        return True
    question = (
        f"This case runs a program that can do anything that you can on this computer:\n\n{programs}\n\n"
        f"{'It has changed since you last trusted it. ' * bool(trusted)}Run it only if you trust its source."
    )
    if is_trusted := ask(parent, question, "Trust and run", "Cancel") == "Trust and run":
        QSettings().setValue(key, digest)
    return is_trusted


def has_passwords(parent: QWidget, connections: Iterable[Connection]) -> bool:
    for each in connections:
        if each.address and each.user:
            from tunewright.plants.opcua.session import passwords

            known = passwords.get((each.address, each.user), "")
            prompt = f"Password of {each.user} at {each.address}\n{each.password_risk}".strip()
            passwords[each.address, each.user], is_given = QInputDialog.getText(
                parent, "Tunewright", f"\u200b{prompt}".replace("<", "‹"), QLineEdit.EchoMode.Password, known
            )
            if not is_given:
                return False
    return True


def arms_plant(parent: QWidget, case: Case) -> bool:
    """Asked for every run."""
    plant = case.plant
    assert plant is not None
    tags = [(name, plant.tags[name]) for name in plant.values]
    lines = [
        f"{name} ({tag.address}): {tag.min:g} to {tag.max:g}"
        + (f", {tag.step:g} a sample" if tag.step else "")
        + f", starting with {plant.values[name]:g}"
        for name, tag in tags
    ]
    question = (
        f"This run will write to the plant at {plant.address}:\n\n"
        + "\n".join(lines)
        + "\n\nThe values that the plant has now are put back when it ends."
    )
    return ask(parent, question, "Arm and run", "Cancel") == "Arm and run"
