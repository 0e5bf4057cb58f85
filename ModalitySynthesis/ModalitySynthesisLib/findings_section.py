"""The Findings section: a threshold on the abnormality map, and the regions above it."""

from __future__ import annotations

import math
from typing import Any

import slicer
from slicer.i18n import tr as _

from patchsynth.slicer_support.controls import fillTable, showText
from patchsynth.slicer_support.display import showAsHeatMap
from patchsynth.slicer_support.module import PatchSynthWidget
from patchsynth.slicer_support.slices import jumpTo

from .findings import MOST_FINDINGS, copyForEditing, storeFindings
from .results import ABNORMALITY, ACQUIRED, FINDINGS, FINDINGS_TABLE, INPUT, summaryOf

_POSITION_COLUMNS = (3, 4, 5)


class FindingsSection:
    def __init__(self, panel: PatchSynthWidget) -> None:
        self._panel, self._ui = panel, panel.ui
        self._updating, self._highest = False, 0.0
        panel.state.bind("SmallestFindingMl", self._ui.smallestBox)
        for widget in (self._ui.thresholdSlider, self._ui.smallestBox):
            widget.connect("valueChanged(double)", panel.guarded(self._onThreshold))
        self._ui.findingsTable.connect("cellClicked(int,int)", self.jump)
        self._ui.sendButton.connect("clicked()", panel.guarded(self._send))

    def _part(self, role: str) -> Any:
        result = self._panel.state.node("Result")
        return result.GetNodeReference(role) if result else None

    def update(self) -> None:
        ui, summary = self._ui, summaryOf(self._panel.state.node("Result"))
        ui.findingsSection.setVisible(self._part(ABNORMALITY) is not None)
        if self._part(ABNORMALITY) is None:
            return
        self._setSlider(summary["threshold"], summary["highest"])
        node, count = self._part(FINDINGS_TABLE), summary.get("findings", 0)
        rows = [
            [
                node.GetCellText(row, 0),
                *(f"{self._number(row, column):.3g}" for column in (1, 2)),
                ", ".join(f"{self._number(row, column):.0f}" for column in _POSITION_COLUMNS),
            ]
            for row in range(node.GetNumberOfRows() if node else 0)
        ]
        fillTable(ui.findingsTable, [_("Finding"), _("Volume (mL)"), _("Peak"), _("Position (R, A, S)")], rows)
        text = _("Regions above the threshold: {count}. Units: {units}.").format(count=count, units=summary["units"])
        if count > MOST_FINDINGS:
            text += " " + _("Only the {count} largest are kept.").format(count=MOST_FINDINGS)
        showText(ui.findingsLabel, text)
        ui.sendButton.setEnabled(bool(rows) and None not in (self._part(FINDINGS), self._part(INPUT)))

    def find(self, result: Any, threshold: float) -> None:
        storeFindings(result, threshold, self._ui.smallestBox.value)
        result.GetNodeReference(FINDINGS).GetDisplayNode().SetVisibility(True)
        highest = max(summaryOf(result)["highest"], 1.1 * threshold)
        showAsHeatMap(result.GetNodeReference(ABNORMALITY), threshold, highest)

    def jump(self, row: int) -> None:
        if self._part(FINDINGS_TABLE):
            jumpTo([self._number(row, column) for column in _POSITION_COLUMNS])

    def _setSlider(self, threshold: float, highest: float) -> None:
        slider = self._ui.thresholdSlider
        if (slider.value, self._highest) == (threshold, highest):
            return  # Setting it again would disturb typing.
        self._updating, self._highest = True, highest
        magnitude = math.floor(math.log10(highest or 1))
        slider.decimals = max(0, 3 - magnitude)
        slider.maximum = highest
        slider.singleStep = 10.0 ** (magnitude - 2)
        slider.value = threshold
        self._updating = False

    def _number(self, row: int, column: int) -> float:
        return self._part(FINDINGS_TABLE).GetTable().GetValue(row, column).ToDouble()

    def _onThreshold(self) -> None:
        if not (self._updating or self._panel.state.isLoading) and self._part(ABNORMALITY):
            self.find(self._panel.state.node("Result"), self._ui.thresholdSlider.value)
            self.update()

    def _send(self) -> None:
        volumes = [node for node in (self._part(INPUT), self._part(ACQUIRED)) if node]
        lesions = copyForEditing(self._panel.state.node("Result"))
        slicer.util.selectModule("LesionFilling")
        slicer.util.getModuleWidget("LesionFilling").editLesions(volumes, lesions)
