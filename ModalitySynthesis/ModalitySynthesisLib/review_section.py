"""The Review section: the linked views, the scores, and where the voxel under the cursor came from."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from patchsynth.slicer_support.choices import offer
from patchsynth.slicer_support.controls import fillTable
from patchsynth.slicer_support.display import matchWindow, showAsHeatMap, windowInside
from patchsynth.slicer_support.module import PatchSynthWidget
from patchsynth.slicer_support.nodes import worldAffine
from patchsynth.slicer_support.review import View
from patchsynth.synthesis.uncertainty import SHOWN_RANGE
from patchsynth.volume import Grid

from .results import ABNORMALITY, ACQUIRED, HEALTHY, INPUT, SCORES, UNCERTAINTY, Run

_OVERLAY_OPACITY = 0.7


class ReviewSection:
    """Shows the synthesis that the parameter node refers to as ``Result``."""

    def __init__(self, panel: PatchSynthWidget) -> None:
        self._panel, self._ui = panel, panel.ui
        self._overlays: dict[str, Any] = {}
        self._ui.reportButton.connect("clicked()", panel.guarded(self._onReport))
        self._ui.fadeSlider.connect("valueChanged(double)", self._onChoice)
        self._ui.overlayBox.connect("currentTextChanged(QString)", self._onChoice)
        crosshair = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLCrosshairNode")
        if crosshair is not None:
            panel.addObserver(crosshair, crosshair.CursorPositionModifiedEvent, self._onCursor)

    @property
    def _result(self) -> Any:
        return self._panel.state.node("Result")

    @property
    def _run(self) -> Run | None:
        run = self._panel.logic.lastRun
        return run if run is not None and run.node is self._result else None

    def update(self) -> None:
        result, ui = self._result, self._ui
        ui.tabs.setTabEnabled(1, result is not None)
        ui.reportButton.setEnabled(self._run is not None and not self._panel.logic.runner.busy)
        if self._run is None:
            ui.sourcesLabel.setText("")
        if result is None:
            return
        maps = {_("Abnormality"): ABNORMALITY, _("Uncertainty"): UNCERTAINTY}
        self._overlays = {name: node for name, role in maps.items() if (node := result.GetNodeReference(role))}
        names, chosen = list(self._overlays), ui.overlayBox.currentText
        offer(ui.overlayBox, names, chosen if chosen in names else next(iter(names), ""))
        ui.overlayBox.setEnabled(bool(self._overlays))
        scores = result.GetNodeReference(SCORES)
        columns = range(scores.GetNumberOfColumns() if scores else 0)
        values = [f"{scores.GetTable().GetValue(0, column).ToDouble():.3g}" for column in columns]
        ui.scoresLabel.setVisible(bool(values))
        fillTable(ui.scoresTable, [scores.GetColumnName(column) for column in columns], [values] if values else [])

    def present(self, run: Run) -> None:
        """Give a new result its windows and colours, and show it."""
        inside = run.synthesis.mask.array > 0
        windowInside(run.node, inside)
        matchWindow(run.node, *filter(None, map(run.node.GetNodeReference, (ACQUIRED, HEALTHY))))
        if run.synthesis.uncertainty is not None:
            showAsHeatMap(run.node.GetNodeReference(UNCERTAINTY), *SHOWN_RANGE)
        offer(self._ui.overlayBox, [], "")
        self._ui.sourcesLabel.setText("")
        self._panel.state.setNode("Result", run.node)
        self._panel.showPage(self._ui.reviewPage)
        self._onChoice()

    def views(self) -> list[View]:
        if (result := self._result) is None:
            return []
        scan, acquired = result.GetNodeReference(INPUT), result.GetNodeReference(ACQUIRED)
        fade, legend = self._ui.fadeSlider.value / 100, self._ui.overlayBox.currentText
        views = [View(scan or result), View(result, acquired or scan, fade)]
        views += [View(acquired, result.GetNodeReference(HEALTHY), fade)] if acquired else []
        if overlay := self._overlays.get(legend):
            views.append(View(acquired or result, overlay, _OVERLAY_OPACITY, legend))
        return views

    def _onChoice(self) -> None:
        if self._panel.parent.isEntered:
            self._panel.showReview()

    def _onReport(self) -> None:
        if run := self._run:
            self._panel.saveReport(run.abnormality or run.synthesis, run.inputs, run.mask)

    def _onCursor(self, crosshair: Any, event: str) -> None:
        run, ras = self._run, [0.0, 0.0, 0.0]
        if run is not None and crosshair.GetCursorPositionRAS(ras):
            self._ui.sourcesLabel.setText(sourcesAt(run, ras))


def sourcesAt(run: Run, ras: list[float]) -> str:
    """The atlases that contributed most at a point, with their shares."""
    result, parent = run.synthesis, run.node.GetParentTransformNode()
    if result.sources is None or result.source_shares is None or (parent and not parent.IsTransformToWorldLinear()):
        return ""
    shape = result.volume.array.shape
    index = np.rint(Grid(shape, worldAffine(run.node)).to_index(np.array(ras))).astype(int)
    if (index < 0).any() or (index >= shape).any():
        return ""
    voxel = (slice(None), *index)
    pairs = zip(result.sources.array[voxel], result.source_shares.array[voxel], strict=True)
    return ", ".join(f"{result.atlases[atlas]} {share:.0f}\u00a0%" for atlas, share in pairs if atlas >= 0)
