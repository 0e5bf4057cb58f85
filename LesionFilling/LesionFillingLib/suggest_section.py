"""The tab that suggests a mask, and steps through its lesions."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import qt
import slicer
from slicer.i18n import tr as _

from patchsynth.filling.listing import list_lesions
from patchsynth.filling.options import FillOptions
from patchsynth.filling.result import Lesion
from patchsynth.lesions.options import SuggestOptions
from patchsynth.lesions.result import SuggestResult
from patchsynth.slicer_support.controls import showText
from patchsynth.slicer_support.database_picker import DatabasePicker
from patchsynth.slicer_support.nodes import resultName, storeVolume, volumeFromNode
from patchsynth.slicer_support.slices import jumpTo, showInUserViews
from patchsynth.volume import grid_of

from .clicks import markedLesion
from .rows import Row, editableMask
from .suggestion import Suggestion

if TYPE_CHECKING:
    from .widget import LesionFillingWidget

_SLIDER_MS = 60


class SuggestSection:
    """Its state is ``Flair``, ``T1``, ``Sensitivity``, and the nodes and the segment of the `Suggestion`."""

    def __init__(self, panel: LesionFillingWidget) -> None:
        self._panel, self._ui, self._state = panel, (ui := panel.ui), panel.state
        self.picker = DatabasePicker(panel, ui.databaseSection.layout())
        self.lesion: Lesion | None = None
        self._userMode: int | None = None
        self.timer = qt.QTimer()
        self.timer.setSingleShot(True)
        self.timer.setInterval(_SLIDER_MS)
        self.timer.connect("timeout()", panel.guarded(self._follow))
        self._state.bind("Flair", ui.flairSelector)
        self._state.bind("T1", ui.t1Selector)
        ui.sensitivitySlider.setValue(round(100 * SuggestOptions().sensitivity))
        self._state.bind("Sensitivity", ui.sensitivitySlider)
        ui.sensitivitySlider.connect("valueChanged(int)", lambda value: self._state.isLoading or self.timer.start())
        ui.suggestButton.connect("clicked()", panel.guarded(self.suggest))
        ui.keepButton.connect("clicked()", panel.guarded(lambda: self._decide(True)))
        ui.rejectButton.connect("clicked()", panel.guarded(lambda: self._decide(False)))

    @property
    def suggestion(self) -> Suggestion | None:
        probability, mask, edits = map(self._state.node, ("Probability", "Suggested", "SuggestionEdits"))
        segmentId = self._state.value("SuggestedSegment", "")
        if probability and mask and edits and mask.GetSegmentation().GetSegment(segmentId):
            return Suggestion(Row(probability, mask, segmentId), edits)
        return None

    def update(self) -> None:
        ui, exists = self._ui, self.suggestion is not None
        ui.suggestButton.setEnabled(self._state.node("Flair") is not None and not self._panel.logic.runner.busy)
        ui.sensitivitySlider.setEnabled(exists)
        for button in (ui.keepButton, ui.rejectButton):
            button.setEnabled(exists)
        if not exists:
            self.point(None)
            showText(ui.stepLabel, "")

    def suggest(self) -> None:
        """Each suggestion gets a segmentation of its own, so that no earlier mask is lost."""
        panel = self._panel
        nodes = {name: node for name, role in (("FLAIR", "Flair"), ("T1", "T1")) if (node := self._state.node(role))}
        database = self.picker.database() if self.picker.listing or self._state.value("Database", "") else None
        options = SuggestOptions(exclude=(*self.picker.excluded, *self.picker.subjectsOf(nodes.values())))

        def store(result: SuggestResult) -> None:
            flair, name = nodes["FLAIR"], resultName(_("lesion probability"), nodes["FLAIR"])
            probability = storeVolume(replace(result.probability, name=name), like=flair)
            blank = np.zeros(result.mask.array.shape, np.uint8)
            edits = storeVolume(replace(result.mask, array=blank, name=resultName(_("edits"), flair)), like=flair)
            edits.SetHideFromEditors(True)
            mask = editableMask(Row(flair, None), FillOptions())
            for role, node in (("Probability", probability), ("Suggested", mask), ("SuggestionEdits", edits)):
                self._state.setNode(role, node)
            self._state.setValue("SuggestedSegment", mask.GetSegmentation().GetNthSegmentID(0))
            panel.table.useMask(list(nodes.values()), mask)
            showInUserViews(flair)
            panel.applyPanel.showWarnings(result.warnings, () if result.lesions else result.notes)
            self._follow()
            self._step()

        inputs = {name: volumeFromNode(node) for name, node in nodes.items()}
        panel.logic.runner.start("patchsynth:suggest_lesions", [inputs, database, options], None, store, nodes.values())

    def point(self, lesion: Lesion | None) -> None:
        """Put the crosshair on a lesion, or give the user their own crosshair back."""
        crosshair = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLCrosshairNode")
        if lesion:
            self._userMode = crosshair.GetCrosshairMode() if self._userMode is None else self._userMode
            crosshair.SetCrosshairRAS(*lesion.position)
            crosshair.SetCrosshairMode(crosshair.ShowBasic)
        elif self._userMode is not None:
            crosshair.SetCrosshairMode(self._userMode)
            self._userMode = None
        self.lesion = lesion

    def _follow(self) -> None:
        if suggestion := self.suggestion:
            suggestion.show(self._ui.sensitivitySlider.value / 100)
            self._step(jump=False)

    def _decide(self, keep: bool) -> None:
        """Only a lesion that the user has been shown is decided on. Otherwise the key goes to the next one."""
        if suggestion := self.suggestion:
            if self.lesion and (lesion := markedLesion(suggestion.row, self.lesion.position)):
                self._panel.editor.widget.saveStateForUndo()
                suggestion.decide(lesion, keep)
            self._step()

    def _step(self, jump: bool = True) -> None:
        assert self.suggestion is not None
        waiting = list_lesions((mask := self.suggestion.undecided()).array, grid_of(mask))
        self.point(waiting[0] if waiting and jump else None)
        if self.lesion:
            jumpTo(list(self.lesion.position))
            text = _("The lesion at the crosshair has {ml:.2f} mL. Left to check: {count}.")
        else:
            text = _("Left to check: {count}. Press K to go to the largest.") if waiting else _("None left to check.")
        showText(self._ui.stepLabel, text.format(ml=self.lesion.volume_ml if self.lesion else 0, count=len(waiting)))
