"""The Review tab: the table of volumes, the views and the report."""

from __future__ import annotations

from typing import Any

import slicer
from slicer.i18n import tr as _

from patchsynth.slicer_support.controls import fillTable
from patchsynth.slicer_support.display import matchWindow, setWindow, showAsHeatMap, windowInside
from patchsynth.slicer_support.module import PatchSynthWidget
from patchsynth.slicer_support.review import View
from patchsynth.slicer_support.slices import jumpTo

from .logic import Run

_LOW_CONFIDENCE, _OVERLAY_OPACITY = (0.3, 0.7), 0.7
_MOST_FUSED_SHOWN = 4
_FUSED_ROLES = [f"Fused{number}" for number in range(_MOST_FUSED_SHOWN)]


class ResultsSection:
    """Shows the last result. Its nodes are referenced by the parameter node, so it comes back with a saved scene."""

    def __init__(self, panel: PatchSynthWidget) -> None:
        self._panel, self._state, self._ui = panel, panel.state, panel.ui
        self._confined: Any = None
        self._ui.volumesTable.connect("cellClicked(int,int)", lambda row, column: self.jump(row))
        self._ui.reportButton.connect("clicked()", panel.guarded(self._saveReport))

    def present(self, run: Run) -> None:
        if (previous := self._state.node("Segmentation")) and previous.GetDisplayNode():
            previous.GetDisplayNode().SetVisibility(False)
        for contrast, node in run.intensities.items():
            if run.result.intensities[contrast].name.startswith("repaired") and contrast == next(iter(run.inputs)):
                matchWindow(run.scan, node)
            else:
                windowInside(node, run.result.mask.array > 0)
        for node in (*run.posteriors.values(), *run.atlasWeights.values()):
            setWindow(node, 0.0, 1.0)
        fused = [*run.intensities.values(), *[None] * _MOST_FUSED_SHOWN]
        nodes = {"Scan": run.scan, "Segmentation": run.segmentation, "Table": run.table, "Confidence": run.confidence}
        with slicer.util.NodeModify(self._state.parameterNode):
            for role, node in (nodes | dict(zip(_FUSED_ROLES, fused, strict=False))).items():
                self._state.setNode(role, node)
            self._state.setValue("Warnings", list(run.result.warnings))
            self._state.setValue("Notes", list(run.result.notes))
        self._panel.showPage(self._ui.reviewPage)
        if self._panel.parent.isEntered:
            self._panel.showReview()

    def update(self) -> None:
        ui, table = self._ui, self._state.node("Table")
        rows = [
            (
                table.GetCellText(row, 0),
                table.GetCellText(row, 1),
                f"{table.GetTable().GetValue(row, 2).ToDouble():.2f}",
                *(table.GetCellText(row, column) for column in range(3, table.GetNumberOfColumns())),
            )
            for row in range(table.GetNumberOfRows() if table and table.GetNumberOfColumns() >= 3 else 0)
        ]
        headers = [_("Segment"), _("Label"), _("mL"), _("Confidence"), _("L - R (%)")]
        fillTable(ui.volumesTable, headers[: len(rows[0]) if rows else 0], rows, visibleRows=8)
        ui.tabs.setTabEnabled(1, bool(rows) or len(self.views()) > 1)
        ui.reportButton.setEnabled(self._panel.logic.lastRun is not None and not self._panel.logic.runner.busy)
        self._confineSegments()

    def views(self) -> list[View]:
        """The scan, the scan coloured where the atlases disagreed, and each fused contrast."""
        scan, confidence = self._state.node("Scan"), self._state.node("Confidence")
        if scan is None:
            return []
        overlay = [View(scan, confidence, _OVERLAY_OPACITY, _("Confidence"))] if confidence else []
        return [View(scan), *overlay, *(View(node, scan) for node in map(self._state.node, _FUSED_ROLES) if node)]

    def colourConfidence(self) -> None:
        """Once for each map, so also for the grey ones of older scenes. It is 0 where there was no vote."""
        if (node := self._state.node("Confidence")) and not node.GetDisplayNode().GetApplyThreshold():
            showAsHeatMap(node, *_LOW_CONFIDENCE, shown=(1e-6, _LOW_CONFIDENCE[1]))
            node.GetDisplayNode().SetInterpolate(False)  # Or its edge would pass through the colours.

    def _confineSegments(self) -> None:
        """During the review the segments show in its first view only, so that they hide nothing in the others."""
        others = [logic.GetSliceNode().GetID() for logic in self._panel.review.sliceLogics()[1:]]
        segmentation = self._state.node("Segmentation")
        if self._confined is not None:
            self._confined.RemoveAllViewNodeIDs()
        self._confined = segmentation.GetDisplayNode() if others and segmentation else None
        if self._confined is not None:
            views = slicer.util.getNodesByClass("vtkMRMLAbstractViewNode")
            self._confined.SetViewNodeIDs([view.GetID() for view in views if view.GetID() not in others])

    def jump(self, row: int) -> None:
        """Bring the views to a segment, if it has any voxels and has kept its name."""
        segmentation, table = self._state.node("Segmentation"), self._state.node("Table")
        if segmentation and table:
            segmentId = segmentation.GetSegmentation().GetSegmentIdBySegmentName(table.GetCellText(row, 0))
            if segmentId and (centre := segmentation.GetSegmentCenterRAS(segmentId)):
                jumpTo(centre)

    def _saveReport(self) -> None:
        run = self._panel.logic.lastRun
        self._panel.saveReport(run.result, run.inputs, run.mask)
