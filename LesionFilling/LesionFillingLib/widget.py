"""The module's panel."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from patchsynth.errors import PatchSynthError
from patchsynth.filling.listing import lesions_csv
from patchsynth.filling.options import FillOptions
from patchsynth.io.atomic import write_files
from patchsynth.slicer_support.controls import showText, textLabel
from patchsynth.slicer_support.module import PatchSynthWidget
from patchsynth.slicer_support.nodes import SEGMENTATION, volumeFromNode
from patchsynth.slicer_support.options_panel import OptionsPanel
from patchsynth.slicer_support.review import View
from patchsynth.slicer_support.slices import showInUserViews

from .clicks import ClickTool, toggleLesion
from .editor import LesionEditor
from .lesion_list import LesionList
from .logic import LesionFillingLogic, checkedInputs
from .outline import MaskOutline
from .outputs import filledNodeOf
from .rows import Row, editableMask
from .suggest_section import SuggestSection
from .table import VolumeTable

_EDITOR_WIDTH = 27  # What the Segment Editor needs with Paint open, in lines of text.
_EDIT_MS, _LIST_MS = 10, 400  # One stroke fires many events; the list can wait until the fill is on screen.


class LesionFillingWidget(PatchSynthWidget):
    logicClass = LesionFillingLogic
    jobModule = "patchsynth.filling.job"
    pagesWithoutApply = ("suggestPage",)

    def setupPanel(self) -> None:
        ui = self.ui
        self._watched: list[Any] = []
        self._settings: object = None
        self._shownNode: Any = None
        self._editTimer, self._listTimer = _timer(_EDIT_MS, self._followEdit), _timer(_LIST_MS, self._listIfOpen)
        self.form.setMinimumWidth(_EDITOR_WIDTH * self.form.fontMetrics().height())
        self.outline = MaskOutline()
        self.liveCheckBox, self.liveLabel, self.pendingLabel = qt.QCheckBox(_("Live fill")), textLabel(), textLabel()
        self.liveCheckBox.setToolTip(_("Refill the lesions that an edit touches, as you draw."))
        self.buttons.insertWidget(0, self.liveCheckBox)
        self.messages.addWidget(self.liveLabel)
        self.messages.addWidget(self.pendingLabel)
        self.table = VolumeTable(self.state, ui.tableArea.layout())
        self.editor = LesionEditor(ui.editorArea.layout())
        self.lesionList = LesionList(ui.lesionTable, ui.lesionSummary, self._sourceAt)
        self.optionsPanel = OptionsPanel(
            FillOptions,
            self.state,
            ui.advancedSection.layout(),
            main=ui.optionsArea.layout(),
            mainNames=("method", "dilation_mm", "grow_mask"),
        )
        self.suggestSection = SuggestSection(self)
        self.clickTool = ClickTool(ui.clickButton, lambda position: self.guarded(lambda: self._onClick(position))())
        ui.csvButton.connect("clicked()", self.guarded(self._onSaveTable))
        ui.drawButton.connect("clicked()", self.guarded(self._makeEditable))
        self.liveCheckBox.connect("toggled(bool)", self._onEdit)
        ui.originalButton.connect("clicked()", self.guarded(self._onToggle))
        ui.reportButton.connect("clicked()", self.guarded(self._onReport))

    def editLesions(self, volumes: Sequence[Any], segmentation: Any) -> None:
        """For other modules: put volume nodes in the table, with the visible segments as their mask, and fill live."""
        self.liveCheckBox.setChecked(False)
        self.table.setRows([Row(volume, None if number else segmentation) for number, volume in enumerate(volumes)])
        self.liveCheckBox.setChecked(True)
        self.showPage(self.ui.editPage)

    def reviewViews(self) -> list[View]:
        row, filled = self.table.current, self._filledNode()
        if row is None or filled is None:
            return []
        pair = (row.volume, filled) if self.ui.originalButton.checked else (filled, row.volume)
        return [View(row.volume), View(*pair)]

    def toggleReview(self) -> None:
        self._showPair(not self.review.active)

    def missing(self) -> str:
        checkedInputs(self.table.rows)
        self.optionsPanel.options()
        return ""

    def apply(self) -> None:
        def done(warnings: Sequence[str]) -> None:
            self.applyPanel.showWarnings(warnings)
            self._show()
            if self.ui.tabs.currentIndex == 0:
                self.showPage(self.ui.reviewPage)
            self._onEdit()

        self.logic.fill(self.table.rows, self.optionsPanel.options(), done)

    def updatePanel(self) -> None:
        ui, rows, row = self.ui, self.table.rows, self.table.current
        self.optionsPanel.refresh()
        self.editor.show(row)
        self.suggestSection.update()
        ui.clickButton.setVisible(editable := row is not None and row.segmentation is not None)
        ui.clickButton.setChecked(editable and ui.clickButton.checked)
        self._watch([node for row in rows for node in (row.volume, row.mask) if node is not None])
        ui.drawButton.setVisible(row is None or row.segmentation is None)
        ui.drawButton.setEnabled(row is not None)
        ui.drawButton.setText(_("Edit a copy of this mask") if row and row.mask else _("Draw a new mask"))
        ui.originalButton.setEnabled(self._filledNode() is not None)
        ui.reportButton.setEnabled(self.logic.lastRun is not None and not self.logic.runner.busy)
        unfinished = self.logic.hasPending and not self.logic.runner.busy
        showText(self.pendingLabel, _("Some lesions are not filled yet. Press Apply.") if unfinished else "")
        settings = rows, row, self._validOptions()
        if settings != self._settings:
            self._settings = settings
            self._onEdit()

    def forgetResult(self) -> None:
        self.liveCheckBox.setChecked(False)
        self.ui.clickButton.setChecked(False)
        self._watch([])
        self._settings = self._shownNode = None
        self.editor.release()
        self.lesionList.show(None)
        self.outline.show(None)
        self.logic.forget()

    def enter(self) -> None:
        super().enter()
        self.editor.enter()
        self._onEdit()

    def exit(self) -> None:
        self.ui.clickButton.setChecked(False)
        self.suggestSection.point(None)
        self.editor.exit()
        super().exit()
        self.outline.show(None)
        self._shownNode = None

    def cleanup(self) -> None:
        if self.logic is not None:
            self._editTimer.stop()
            self._listTimer.stop()
            self.suggestSection.timer.stop()
            self.ui.clickButton.setChecked(False)
            self.editor.cleanup()
        super().cleanup()

    def _validOptions(self) -> FillOptions | None:
        try:
            return self.optionsPanel.options()
        except PatchSynthError:
            return None

    def _watch(self, nodes: list[Any]) -> None:
        if nodes == self._watched:
            return
        self.removeObservers(self._onEdit)
        self._watched, segments = nodes, slicer.vtkSegmentation
        for node in set(nodes):
            events = [node.TransformModifiedEvent]
            if node.IsA(SEGMENTATION):
                events += [segments.SourceRepresentationModified, segments.RepresentationModified]
                events += [segments.SegmentAdded, segments.SegmentRemoved, segments.SegmentModified]
                events += [node.DisplayModifiedEvent]
            else:
                events += [node.ImageDataModifiedEvent]
            for event in events:
                self.addObserver(node, event, self._onEdit)

    def _onEdit(self, *event: Any) -> None:
        self._editTimer.start()
        self._listTimer.start()

    def _followEdit(self) -> None:
        """An edit waits for a full fill, and then goes on from its result."""
        if self.state.parameterNode is None:
            return
        self.table.update()
        if self.liveCheckBox.checked and not self.logic.isFillingAll:
            try:
                self.logic.refill(self.table.rows, self.optionsPanel.options(), self._onRefilled)
                showText(self.liveLabel, "")
            except PatchSynthError as error:
                showText(self.liveLabel, _("Live fill is waiting: {reason}").format(reason=error))
                if not self.logic.runner.busy and self.logic.runner.missingPackages():
                    self.liveCheckBox.setChecked(False)  # Or every stroke would ask to install them again.
        else:
            showText(self.liveLabel, "")
        self._show()
        self.refresh()

    def _onRefilled(self, warnings: Sequence[str]) -> None:
        self.applyPanel.showWarnings(warnings)
        self._listTimer.start()

    def _listIfOpen(self) -> None:
        if self.parent.isEntered:
            self.listLesions()

    def listLesions(self) -> None:
        """List the current row's lesions, and outline them if its mask is a volume."""
        row, options, marked = self.table.current, self._validOptions(), None
        with contextlib.suppress(PatchSynthError):  # Apply and live fill say what is wrong.
            if row and row.mask and options:
                scan, marked = volumeFromNode(row.volume, copy=False), row.marked(options)
        self.lesionList.show(marked, scan if marked else None)
        outlined = row is not None and row.segmentation is None and self.parent.isEntered
        self.outline.show(marked if outlined else None, row and row.mask)

    def _sourceAt(self, position: Sequence[float]) -> str:
        return self.logic.sourceAt(self.table.current and self.table.current.volume, position)

    def _onClick(self, position: Sequence[float]) -> None:
        if row := self.table.current:
            self.editor.widget.saveStateForUndo()
            toggleLesion(row, self.editor.widget.currentSegmentID(), position)

    def _onSaveTable(self) -> None:
        self.listLesions()
        if path := self.askForFile(_("Save the list of lesions"), "lesions.csv"):
            write_files([(Path(path), lesions_csv(self.lesionList.lesions))])

    def _makeEditable(self) -> None:
        if row := self.table.current:
            self.table.setCurrentMask(editableMask(row, self.optionsPanel.options()))
            self.outline.show(None)
            self.showPage(self.ui.editPage)
            if self._shownNode is None:  # Otherwise it would replace a fill that is showing.
                showInUserViews(row.volume)

    def _filledNode(self) -> Any:
        row = self.table.current
        return filledNodeOf(row.volume, self._watched) if row else None

    def _show(self) -> None:
        """Show the current row's fill when it is a new one, and otherwise leave the views to the user."""
        if self.parent.isEntered and self._filledNode() is not self._shownNode:
            self._showPair(sideBySide=self.review.active or self._shownNode is None)

    def _showPair(self, sideBySide: bool) -> None:
        row, views = self.table.current, self.reviewViews()
        self._shownNode = self._filledNode()
        if row and row.segmentation and row.segmentation.GetDisplayNode():
            row.segmentation.GetDisplayNode().SetVisibility2DFill(False)
        if sideBySide and row:  # A row without a fill is shown alone, not the fill of another row.
            self.review.show(views or [View(row.volume)])
        else:
            self.review.restore()
            if row:
                showInUserViews(views[-1].background if views else row.volume)

    def _onToggle(self) -> None:
        self._showPair(self.review.active)

    def _onReport(self) -> None:
        run = self.logic.lastRun
        self.saveReport(run.result, {f"{number}. {image.name}": image for number, image in enumerate(run.images, 1)})


def _timer(milliseconds: int, action: Callable[[], None]) -> Any:
    timer = qt.QTimer()
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    timer.connect("timeout()", action)
    return timer
