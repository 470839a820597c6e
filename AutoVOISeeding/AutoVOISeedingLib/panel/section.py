"""What every section of the panel has: a form, and a way to call the Logic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import slicer
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from AutoVOISeedingLib.logic import Logic
from AutoVOISeedingLib.panel.controls import Selectors
from AutoVOISeedingLib.panel.runner import Runner
from AutoVOISeedingLib.panel.status import StatusStrip

LoadForm = Callable[[str], tuple[Any, Any]]


def form_loader(resourcePath: Callable[[str], str]) -> LoadForm:
    """Gives a function from a form's name to its widget and its named controls."""

    def load(name: str) -> tuple[Any, Any]:
        widget = slicer.util.loadUI(resourcePath(f"UI/{name}.ui"))
        return widget, slicer.util.childWidgetVariables(widget)

    return load


@dataclass(frozen=True)
class Services:
    """What all sections need. Whatever else one needs is an argument of its own."""

    logic: Logic
    runner: Runner
    status: StatusStrip
    selectors: Selectors
    load: LoadForm
    refreshSoon: Callable[[], None]
    isRefreshing: Callable[[], bool]
    review: Callable[[], None]
    """Opens the Review tab."""


class Section:
    def __init__(self, services: Services, form: str) -> None:
        self.services, self.logic, self.start = services, services.logic, services.runner.start
        self.widget, self.ui = services.load(form)

    def refresh(self) -> None:
        """Show what the Logic has now. Signals that this sets off are ignored."""

    def reset(self) -> None:
        """Forget what was under way, because its scan or its scene has gone."""

    def on(self, control: Any, signal: str, handler: Callable[[], Any]) -> None:
        """Call `handler`, without the signal's arguments, when the user acts."""

        def guarded(*_arguments: Any) -> None:
            if not self.services.isRefreshing():
                self.attempt(handler)

        control.connect(signal, guarded)

    def onClick(self, button: Any, handler: Callable[[], Any]) -> None:
        self.on(button, "clicked(bool)", handler)

    def attempt(self, handler: Callable[[], Any]) -> None:
        """Do what the user asked for. An `InputError` takes the place of the last message."""
        self.services.status.tell("")
        try:
            handler()
        except InputError as error:
            self.services.status.complain(str(error))
        self.services.refreshSoon()

    def saved(self, folder: str) -> None:
        self.services.status.tell(_("Saved in {folder}").format(folder=folder))
