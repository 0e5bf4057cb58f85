"""Rows of a form, built from the declaration of a job's options."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any, Generic

import qt
from slicer.i18n import tr as _

from ..errors import InputError
from ..options import OptionSpec, SomeOptions, specs_of, unused_options
from .controls import offerChoices
from .state import PanelState

_LARGEST = 2**31 - 1


class OptionsPanel(Generic[SomeOptions]):
    """Adds a row for each option to the QFormLayout ``layout``, or to ``main`` for those named in ``mainNames``."""

    def __init__(
        self,
        optionsClass: type[SomeOptions],
        state: PanelState,
        layout: Any,
        skip: Collection[str] = (),
        main: Any = None,
        mainNames: Collection[str] = (),
    ) -> None:
        self._class = optionsClass
        self._specs = {name: spec for name, spec in specs_of(optionsClass).items() if name not in skip}
        self.widgets: dict[str, Any] = {}
        self._labels: dict[str, Any] = {}
        for name in sorted(self._specs, key=lambda name: name == "threads"):
            widget, label = _editor(name, self._specs[name]), qt.QLabel(_title(name) + ":")
            (main if name in mainNames else layout).addRow(label, widget)
            state.bind(f"{optionsClass.__name__}.{name}", widget)
            self.widgets[name], self._labels[name] = widget, label

    def options(self, **overrides: Any) -> SomeOptions:
        """What the visible rows say. Raises InputError for a value out of range."""
        unused = self._unused()
        shown = {name: spec for name, spec in self._specs.items() if name not in unused}
        return self._class(**{name: _read(name, spec, self.widgets[name]) for name, spec in shown.items()} | overrides)

    def choose(self, name: str, choice: str) -> None:
        """Set an option that has choices, by the command line's word."""
        self.widgets[name].setCurrentIndex(self.widgets[name].findData(choice))

    def refresh(self) -> None:
        """Hide the options that the chosen method or model does not use."""
        unused = self._unused()
        for name, spec in self._specs.items():
            self.widgets[name].setVisible(name not in unused)
            self._labels[name].setVisible(name not in unused)
            choice = self.widgets[name].currentData if self.widgets[name].className() == "QComboBox" else ""
            flag = f"{spec.flag(name)} {choice}" if choice in spec.choices else spec.flag(name)
            self.widgets[name].setToolTip(_("{help}\nCommand line: {flag}").format(help=spec.help, flag=flag))

    def _unused(self) -> set[str]:
        chosen = {name: box.currentData for name, box in self.widgets.items() if box.className() == "QComboBox"}
        return unused_options(self._class, chosen)


def _title(name: str) -> str:
    return re.sub(r" mm$", " (mm)", name.replace("_", " ").capitalize())


def _editor(name: str, spec: OptionSpec) -> Any:
    automatic = spec.default is None
    if spec.kind is bool:
        widget = qt.QCheckBox()
        widget.setChecked(spec.default)
    elif spec.choices and not spec.many:
        widget = qt.QComboBox()
        if automatic:
            widget.addItem(_("Automatic"), "automatic")
        offerChoices(widget, spec.choices, spec.flag(name))
        widget.setCurrentIndex(widget.findData(spec.default or "automatic"))
    elif spec.kind is int and not spec.many:
        widget = qt.QSpinBox()
        low = int(-_LARGEST if spec.low is None else spec.low) - automatic
        widget.setRange(low, int(_LARGEST if spec.high is None else min(spec.high, _LARGEST)))
        widget.setSpecialValueText(_("automatic") if automatic else "")
        widget.setValue(low if automatic else spec.default)
    else:
        widget = qt.QLineEdit()
        values = spec.default if isinstance(spec.default, tuple) else (spec.default,)
        widget.setPlaceholderText(_("automatic") if automatic else ", ".join(map(str, values)))
    return widget


def _read(name: str, spec: OptionSpec, widget: Any) -> Any:
    kind = widget.className()
    if kind == "QCheckBox":
        return widget.checked
    if kind == "QSpinBox":
        return None if spec.default is None and widget.value == widget.minimum else widget.value
    if kind == "QComboBox":
        return None if spec.default is None and widget.currentIndex == 0 else widget.currentData
    text = widget.text.strip()
    if not text:
        return spec.default
    try:
        if spec.many:
            return tuple(spec.kind(part) for part in re.split(r"[,;\s]+", text) if part)
        return float(text.replace(",", ".")) if spec.kind is float else text
    except ValueError:
        raise InputError(_("{option} must be a number, not '{text}'.").format(option=_title(name), text=text)) from None
