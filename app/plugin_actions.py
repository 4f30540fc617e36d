"""Ask about the engines in the user's folder, and say which cannot be used."""

from PySide6.QtCore import QObject, QUrl
from PySide6.QtGui import QDesktopServices

from app.frame import Frame
from tunewright.engine.plugins import DECLINED, TRUSTED, UNASKED, Plugin, plugins, plugins_folder
from tunewright.engine.registry import installed_engines, plugin_troubles
from widgets.common.background import Background
from widgets.common.basics import ask

_STATES = {TRUSTED: "in use", UNASKED: "new or changed, and not loaded yet", DECLINED: "not trusted"}


class PluginActions(QObject):
    def __init__(self, window: Frame) -> None:
        super().__init__(window)
        self.window, self.trier = window, Background(self)
        self.trier.done.connect(self._tell)
        self.trier.failed.connect(lambda error: window.log(str(error), True))

    def ask_about_new(self) -> None:
        """Once for each plug-in, and again if it has changed."""
        if found := plugins():
            self._ask([each for each in found if each.state() == UNASKED])

    def review(self) -> None:
        (folder := plugins_folder()).mkdir(parents=True, exist_ok=True)
        states = {each: each.state() for each in plugins()}
        listed = "".join(
            f"\n{each.path.name}: {_STATES.get(state) or f'broken: {state}'}"
            for each, state in states.items()
        )
        answer = ask(
            self.window, f"Further engines go in {folder}\n{listed}", "Open the folder", "Load them", "Close"
        )
        if answer == "Open the folder":
            QDesktopServices.openUrl(QUrl.fromLocalFile(folder))
        elif answer == "Load them":
            self._ask([each for each, state in states.items() if state != TRUSTED])

    def _ask(self, waiting: list[Plugin]) -> None:
        question = (
            "These plug-ins are new or have changed. Each can do anything that you can on this computer:\n\n"
            + "\n".join(str(each.path) for each in waiting)
            + "\n\nLoad them only if you trust their source."
        )
        is_trusted = (
            bool(waiting) and ask(self.window, question, "Trust and load", "Do not load") == "Trust and load"
        )

        def record(_: object) -> None:
            for each in waiting:
                each.answer(is_trusted)

        self.trier.start(record)

    def _tell(self) -> None:
        installed_engines.cache_clear()
        for text in plugin_troubles():
            self.window.log(text, True)
        self.window.engines_changed.emit()
