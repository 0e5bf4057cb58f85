"""Choosing scans and their contrasts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from slicer.i18n import tr as _

from ..database.contrasts import canonical_contrast
from .module import PatchSynthWidget


def offer(box: Any, items: Sequence[str], current: str) -> None:
    """Set a combo box's items and choice without a signal."""
    blocked = box.blockSignals(True)
    if [box.itemText(index) for index in range(box.count)] != list(items):
        box.clear()
        box.addItems(list(items))
    if box.currentText != current:
        box.setCurrentIndex(box.findText(current))
        box.setCurrentText(current)
    box.blockSignals(blocked)


class ScanChoice:
    """The form's ``<name>Selector`` and ``<name>Contrast``, stored as ``<Name>`` and ``<Name>Contrast``.

    Until the user gives the contrast, it is the one that the volume's name mentions, and otherwise blank.
    """

    def __init__(self, panel: PatchSynthWidget, name: str) -> None:
        self._state, self._role = panel.state, name.capitalize()
        self.selector, self.contrastBox = getattr(panel.ui, f"{name}Selector"), getattr(panel.ui, f"{name}Contrast")
        self._parts = getattr(panel.ui, f"{name}Row"), getattr(panel.ui, f"{name}RowLabel")
        self._contrasts: Sequence[str] = ()
        self.contrastBox.connect("currentTextChanged(QString)", self._store)
        self._state.bind(self._role, self.selector, resets=f"{self._role}Contrast")

    @property
    def node(self) -> Any:
        return self._state.node(self._role)

    @property
    def contrast(self) -> str:
        return canonical_contrast(self.contrastBox.currentText.strip())

    def missing(self) -> str:
        if self.node is None or self.contrast:
            return ""
        return _("Say which contrast {name} is.").format(name=self.node.GetName())

    def update(self, contrasts: Sequence[str], visible: bool = True) -> None:
        self._contrasts = contrasts
        given = self._state.value(f"{self._role}Contrast")
        offer(self.contrastBox, contrasts, self._guess() if given is None else str(given))
        for part in self._parts:
            part.setVisible(visible)

    def _guess(self) -> str:
        words = re.findall(r"[^\W_]+", self.node.GetName()) if self.node else []
        named = {canonical_contrast(word) for word in words} & {*self._contrasts, "T1", "T2", "PD", "FLAIR"}
        return named.pop() if len(named) == 1 else ""

    def _store(self, contrast: str) -> None:
        self._state.setValue(f"{self._role}Contrast", contrast)


def chosenScans(scans: Sequence[ScanChoice]) -> dict[str, Any]:
    """The nodes, by contrast."""
    return {scan.contrast: scan.node for scan in scans if scan.node}


def updateScans(scans: Sequence[ScanChoice], contrasts: Sequence[str], reserved: int = 0) -> None:
    """Show the rows in use, and one more while the database has a contrast to spare beyond ``reserved`` ones."""
    for previous, scan in zip([None, *scans], scans, strict=False):
        offered = previous is None or (
            previous.node is not None and len(contrasts) > len(chosenScans(scans)) + reserved
        )
        scan.update(contrasts, offered or scan.node is not None)


def missingContrast(scans: Sequence[ScanChoice]) -> str:
    """What keeps the chosen scans from each having a contrast of its own, or nothing."""
    chosen = [scan for scan in scans if scan.node]
    for scan in chosen:
        if problem := scan.missing():
            return problem
    distinct = len({scan.contrast for scan in chosen}) == len(chosen)
    return "" if distinct else _("Two scans are given the same contrast.")
