"""A control for each parameter that has no place of its own, made from the engine's definitions."""

from contextlib import suppress
from functools import partial
from typing import Any

import qt
from slicer.i18n import tr as _

from autovoi.core.columns import COLUMNS
from autovoi.core.parameters import PARAMETERS, Parameter, Settings, default_in_words, names
from AutoVOISeedingLib.panel.section import Section, Services

_ELSEWHERE = ("mir", "count", "planes", "seeds", *names("lab"))


def _choices(name: str) -> list[str | None]:
    """None, which leaves it to the method, comes first if it is the default."""
    if getattr(Settings(), name) is None:
        return [None, *PARAMETERS[name].choices]
    return list(PARAMETERS[name].choices)


def _tip(name: str, parameter: Parameter) -> str:
    lines = [_(parameter.help)]
    if parameter.kind is tuple:
        lines += [f"{word}: {COLUMNS[word].meaning}" if word in COLUMNS else word for word in parameter.choices]
    elif parameter.kind is not str:
        lines.append(_("From {low} to {high}.").format(low=parameter.low, high=parameter.high))
    lines.append(_("Default: {default}.").format(default=default_in_words(name)))
    return "\n".join(lines)


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, tuple):
        return ", ".join(map(str, value))
    return f"{value:.10g}"


class AdvancedSection(Section):
    def __init__(self, services: Services) -> None:
        super().__init__(services, "Advanced")
        self.controls: dict[str, qt.QWidget] = {}
        self._shown: dict[str, object] = {}
        for name, parameter in PARAMETERS.items():
            if name in _ELSEWHERE:
                continue
            if parameter.kind is str:
                control, signal = qt.QComboBox(), "currentIndexChanged(int)"
                control.addItems([choice or _("Automatic") for choice in _choices(name)])
            else:
                control, signal = qt.QLineEdit(), "editingFinished()"
                control.placeholderText = _("None") if parameter.choices else _("Automatic")
            control.toolTip, self.controls[name] = _tip(name, parameter), control
            self.ui.parameters.layout().addRow(_(parameter.label) + ":", control)
            self.on(control, signal, partial(self._set, name))

    def _value(self, name: str) -> Any:
        control, parameter = self.controls[name], PARAMETERS[name]
        if parameter.kind is str:
            return _choices(name)[control.currentIndex]
        value = control.text.strip()
        if not value:
            return getattr(Settings(), name)
        if parameter.kind is not tuple:
            with suppress(ValueError):  # left as text, it gets the parameter's own message
                value = float(value.replace(",", "."))
        return parameter.checked(f'"{_(parameter.label)}"', value)

    def _set(self, name: str) -> None:
        self._shown.pop(name, None)  # so that a value that is refused does not stay in its field
        self.logic.setParameters(**{name: self._value(name)})

    def refresh(self) -> None:
        values = self.logic.parameters()
        for name, control in self.controls.items():
            if name in self._shown and self._shown[name] == values[name]:  # leave alone what the user may be typing
                continue
            if PARAMETERS[name].kind is str:
                control.currentIndex = _choices(name).index(values[name])
            else:
                control.text = _as_text(values[name])
        self._shown = values
