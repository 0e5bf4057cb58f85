"""Adding or removing a whole lesion with one click in a slice view."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import qt
import slicer
from slicer.i18n import tr as _

from patchsynth.errors import InputError
from patchsynth.filling.edits import touched_lesions
from patchsynth.filling.options import FillOptions
from patchsynth.lesions.click import lesion_at
from patchsynth.slicer_support.nodes import inScene, volumeFromNode
from patchsynth.volume import Volume, grid_of

from .rows import Row
from .segments import changeSegment


def markedLesion(row: Row, position: Sequence[float]) -> Volume | None:
    """The lesion of a row's segmentation at a RAS position, on the grid of the row's volume."""
    mask = row.marked(FillOptions())
    if not mask.array[voxel := _voxel(mask, position)]:
        return None
    seed, lesion = np.zeros((2, *mask.array.shape), bool)
    seed[voxel] = True
    box, own = touched_lesions(mask.array, seed)
    lesion[box] = own
    return Volume(lesion, mask.affine)


def toggleLesion(row: Row, segmentId: str, position: Sequence[float]) -> None:
    """Remove the marked lesion at a RAS position, or else add to a segment the one that the row's volume shows."""
    if (marked := markedLesion(row, position)) is not None:
        for own in row.segmentIds:
            changeSegment(row.segmentation, own, marked, add=False)
        return
    if segmentId not in row.segmentIds:
        raise InputError(_("Select a segment that is part of the lesion mask."))
    scan = volumeFromNode(row.volume, copy=False)
    box, lesion = lesion_at(scan.array, grid_of(scan).spacing, _voxel(scan, position))
    changeSegment(row.segmentation, segmentId, Volume(lesion, grid_of(scan).crop(box).affine), add=True)


def _voxel(volume: Volume, position: Sequence[float]) -> tuple[int, ...]:
    voxel = np.rint(grid_of(volume).to_index(np.array(position))).astype(int)
    if (voxel < 0).any() or (voxel >= volume.array.shape).any():
        raise InputError(_("That point lies outside the scan."))
    return tuple(voxel.tolist())


class ClickTool:
    """While its button is down, Slicer places points, and each is handed to ``onClick`` and removed."""

    def __init__(self, button: Any, onClick: Callable[[Sequence[float]], None]) -> None:
        self._button, self._onClick = button, onClick
        self.points: Any = None
        self._tag = self._persistence = 0
        button.connect("toggled(bool)", lambda on: self._start() if on else self._stop())

    def _start(self) -> None:
        logic, self.points = slicer.app.applicationLogic(), slicer.vtkMRMLMarkupsFiducialNode()
        display = slicer.vtkMRMLMarkupsFiducialDisplayNode()
        display.SetPointLabelsVisibility(False)
        display.SetGlyphScale(1.0)
        for node in (display, self.points):
            node.SetSaveWithScene(False)
        self.points.SetName(_("Lesion click"))
        self.points.SetAndObserveDisplayNodeID(slicer.mrmlScene.AddNode(display).GetID())
        slicer.mrmlScene.AddNode(self.points)
        # Slicer's widget still holds the point while it announces it.
        self.points.AddObserver(self.points.PointPositionDefinedEvent, lambda *_: qt.QTimer.singleShot(0, self._take))
        logic.GetSelectionNode().SetReferenceActivePlaceNodeClassName(self.points.GetClassName())
        logic.GetSelectionNode().SetActivePlaceNodeID(self.points.GetID())
        interaction = logic.GetInteractionNode()
        self._persistence = interaction.GetPlaceModePersistence()
        interaction.SetPlaceModePersistence(1)
        interaction.SetCurrentInteractionMode(interaction.Place)
        self._tag = interaction.AddObserver(interaction.InteractionModeChangedEvent, self._onModeChanged)

    def _stop(self) -> None:
        interaction = slicer.app.applicationLogic().GetInteractionNode()
        interaction.RemoveObserver(self._tag)
        interaction.SetPlaceModePersistence(self._persistence)
        if interaction.GetCurrentInteractionMode() == interaction.Place:
            interaction.SetCurrentInteractionMode(interaction.ViewTransform)
        if inScene(self.points) and not slicer.mrmlScene.IsClosing():
            slicer.mrmlScene.RemoveNode(self.points)
        self.points = None

    def _onModeChanged(self, interaction: Any, event: str) -> None:
        if interaction.GetCurrentInteractionMode() != interaction.Place:
            qt.QTimer.singleShot(0, lambda: self._button.setChecked(False))

    def _take(self) -> None:
        if inScene(self.points) and self.points.GetNumberOfDefinedControlPoints():
            position = list(self.points.GetNthControlPointPositionWorld(0))
            self.points.RemoveNthControlPoint(0)
            self._onClick(position)
