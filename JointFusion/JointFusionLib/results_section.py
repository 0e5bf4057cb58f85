"""The Results section: the table of volumes, the review layout and the report."""

from __future__ import annotations

from typing import Any

import slicer
from slicer.i18n import tr as _

from patchsynth.slicer_support.controls import fillTable
from patchsynth.slicer_support.module import PatchSynthWidget
from patchsynth.slicer_support.review import ReviewLayout, View, jumpTo, matchWindow, setWindow, windowInside

from .logic import Run

_MOST_FUSED_SHOWN = 4
_FUSED_ROLES = [f"Fused{number}" for number in range(_MOST_FUSED_SHOWN)]


class ResultsSection:
    """Shows the last result. Its nodes are referenced by the parameter node, so it comes back with a saved scene."""

    def __init__(self, panel: PatchSynthWidget) -> None:
        self._panel, self._state, self._ui = panel, panel.state, panel.ui
        self.layout = ReviewLayout()
        self._ui.volumesTable.connect("cellClicked(int,int)", lambda row, column: self.jump(row))
        self._ui.reviewButton.connect("clicked()", panel.guarded(self._toggleReview))
        self._ui.reportButton.connect("clicked()", panel.guarded(self._saveReport))

    def present(self, run: Run) -> None:
        if (previous := self._state.node("Segmentation")) and previous.GetDisplayNode():
            previous.GetDisplayNode().SetVisibility(False)
        for contrast, node in run.intensities.items():
            if run.result.intensities[contrast].name.startswith("repaired") and contrast == next(iter(run.inputs)):
                matchWindow(run.scan, node)
            else:
                windowInside(node, run.result.mask.array > 0)
        for node in filter(None, [run.confidence, *run.posteriors.values(), *run.atlasWeights.values()]):
            setWindow(node, 0.0, 1.0)
        fused = [*run.intensities.values(), *[None] * _MOST_FUSED_SHOWN]
        nodes = {"Scan": run.scan, "Segmentation": run.segmentation, "Table": run.table, "Confidence": run.confidence}
        with slicer.util.NodeModify(self._state.parameterNode):
            for role, node in (nodes | dict(zip(_FUSED_ROLES, fused, strict=False))).items():
                self._state.setNode(role, node)
            self._state.setValue("Warnings", list(run.result.warnings))
        if self._panel.parent.isEntered:
            self.showReview()

    def update(self) -> None:
        ui, table = self._ui, self._state.node("Table")
        rows = [
            (
                table.GetCellText(row, 0),
                table.GetCellText(row, 1),
                f"{table.GetTable().GetValue(row, 2).ToDouble():.2f}",
            )
            for row in range(table.GetNumberOfRows() if table and table.GetNumberOfColumns() >= 3 else 0)
        ]
        fillTable(ui.volumesTable, [_("Segment"), _("Label"), _("Volume (mL)")], rows, visibleRows=8)
        ui.resultsSection.setVisible(bool(rows) or len(self._views()) > 1)
        ui.reviewButton.setText(_("Back to my layout") if self.layout.active else _("Show side by side"))
        ui.reportButton.setEnabled(self._panel.logic.lastRun is not None and not self._panel.logic.runner.busy)

    def showReview(self) -> None:
        """The segments show in the first view only, so that they hide nothing in the others."""
        if not (views := self._views()):
            return
        self.layout.show(views)
        others = [logic.GetSliceNode().GetID() for logic in self.layout.sliceLogics()[1:]]
        if (segmentation := self._state.node("Segmentation")) and (display := segmentation.GetDisplayNode()):
            display.RemoveAllViewNodeIDs()
            for view in slicer.util.getNodesByClass("vtkMRMLAbstractViewNode"):
                if others and view.GetID() not in others:
                    display.AddViewNodeID(view.GetID())
        self.update()

    def restore(self) -> None:
        if self.layout.active and (segmentation := self._state.node("Segmentation")) and segmentation.GetDisplayNode():
            segmentation.GetDisplayNode().RemoveAllViewNodeIDs()
        self.layout.restore()

    def jump(self, row: int) -> None:
        """Bring the views to a segment, if it has any voxels and has kept its name."""
        segmentation, table = self._state.node("Segmentation"), self._state.node("Table")
        if segmentation and table:
            segmentId = segmentation.GetSegmentation().GetSegmentIdBySegmentName(table.GetCellText(row, 0))
            if segmentId and (centre := segmentation.GetSegmentCenterRAS(segmentId)):
                jumpTo(centre)

    def _views(self) -> list[View]:
        nodes: list[Any] = [self._state.node(role) for role in ("Scan", "Confidence", *_FUSED_ROLES)]
        return [View(node) for node in nodes if node]

    def _toggleReview(self) -> None:
        if self.layout.active:
            self.restore()
        else:
            self.showReview()
        self.update()

    def _saveReport(self) -> None:
        run = self._panel.logic.lastRun
        self._panel.saveReport(run.result, run.inputs, run.mask)
