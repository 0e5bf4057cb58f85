"""A stand-in for the Segment Editor. Its buttons are only pictures; edits and undo go through Slicer's real logic."""

import functools

import numpy as np
import slicer
from PySide6 import QtCore, QtWidgets
from vtk.util.numpy_support import vtk_to_numpy

from .pythonqt import StandIn
from .widgets_mrml import qMRMLWidget

_EFFECTS = (
    *("Threshold", "Paint", "Draw", "Erase", "Level tracing", "Grow from seeds", "Fill between slices", "Margin"),
    *("Hollow", "Smoothing", "Scissors", "Islands", "Logical operators", "Mask volume"),
)


class qSlicerSegmentEditorEffectFactory(StandIn, QtCore.QObject):
    SIGNALS = ("effectRegistered(QString)",)

    @staticmethod
    @functools.cache
    def instance():
        return qSlicerSegmentEditorEffectFactory()


class qMRMLSegmentEditorWidget(qMRMLWidget):
    PROPERTIES = (
        *("segmentationNodeSelectorVisible", "sourceVolumeNodeSelectorVisible", "switchToSegmentationsButtonVisible"),
        *("specifyGeometryButtonVisible", "autoShowSourceVolumeNode", "unorderedEffectsVisible"),
    )
    METHODS = (
        *("setMRMLSegmentEditorNode", "setSegmentationNode", "segmentationNode", "setSourceVolumeNode"),
        *("sourceVolumeNode", "setCurrentSegmentID", "currentSegmentID", "setMaximumNumberOfUndoStates"),
        *("setEffectNameOrder", "updateEffectList", "setActiveEffect", "updateWidgetFromMRML", "undo", "redo"),
        *("installKeyboardShortcuts", "uninstallKeyboardShortcuts", "removeViewObservations", "saveStateForUndo"),
    )

    def __init__(self, parent=None):
        super().__init__(parent)
        for name in self.PROPERTIES:
            setattr(self, name, True)
        self.has_shortcuts, self._order = False, []
        self._logic = slicer.vtkSlicerSegmentEditorLogic()
        self._logic.SetSegmentationHistory(slicer.vtkSegmentationHistory())
        self._buttons = QtWidgets.QGridLayout(self)
        self._buttons.setContentsMargins(0, 0, 0, 0)

    def setMRMLScene(self, scene):
        assert self._logic.GetSegmentEditorNode(), "the editor needs its node before the scene"
        self._logic.SetMRMLApplicationLogic(slicer.app.applicationLogic())
        self._logic.SetMRMLScene(scene)
        super().setMRMLScene(scene)

    def setMRMLSegmentEditorNode(self, node):
        self._logic.SetSegmentEditorNode(node)

    def segmentationNode(self):
        return self._logic.GetSegmentationNode()

    def setSegmentationNode(self, node):
        if node is not self.segmentationNode():
            self._logic.SetSegmentationNode(node)
            if node is not None:
                node.CreateDefaultDisplayNodes()
                self._logic.SelectFirstSegment(False)

    def sourceVolumeNode(self):
        return self._logic.GetSourceVolumeNode()

    def setSourceVolumeNode(self, node):
        assert self.segmentationNode(), "the editor needs a segmentation before a source volume"
        self._logic.SetSourceVolumeNode(node)

    def currentSegmentID(self):
        return self._logic.GetCurrentSegmentID()

    def setCurrentSegmentID(self, segmentId):
        self._logic.SetCurrentSegmentID(segmentId)

    def setMaximumNumberOfUndoStates(self, count):
        self._logic.SetMaximumNumberOfUndoStates(count)

    def setEffectNameOrder(self, names):
        assert set(names) <= set(_EFFECTS), "Slicer would silently leave out an unknown effect"
        self._order = list(names)
        self.updateEffectList()

    def updateEffectList(self):
        while item := self._buttons.takeAt(0):
            item.widget().setParent(None)
        others = [name for name in _EFFECTS if name not in self._order and self.unorderedEffectsVisible]
        for index, name in enumerate(["None", *self._order, *others, "Undo", "Redo"]):
            self._buttons.addWidget(QtWidgets.QPushButton(name), *divmod(index, 4))

    def setActiveEffect(self, effect):
        assert effect is None, "the host has no effects"

    def updateWidgetFromMRML(self):
        """There is nothing to show."""

    def removeViewObservations(self):
        """The host's views take no mouse."""

    def installKeyboardShortcuts(self):
        self.has_shortcuts = True

    def uninstallKeyboardShortcuts(self):
        self.has_shortcuts = False

    def saveStateForUndo(self):
        self._logic.SaveStateForUndo()

    def undo(self):
        self._logic.Undo()

    def redo(self):
        self._logic.Redo()

    def stroke(self, ras, radius_mm, erase=False, normal=(0, 0, 1)):
        """For tests: what Paint or Erase does with one click. Unless it is a sphere, the brush marks one slice."""
        logic = self._logic
        assert not self.isHidden() and logic.GetSelectedSegment(), "the user could not paint now"
        assert logic.SaveStateForUndo() and logic.ResetModifierLabelmapToDefault()
        brush, to_world = logic.GetModifierLabelmap(), slicer.util.vtkMatrixFromArray(np.eye(4))
        logic.ImageToWorldMatrix(brush, self.segmentationNode(), to_world)
        affine, extent = slicer.util.arrayFromVTKMatrix(to_world), np.reshape(brush.GetExtent(), (3, 2))
        centre, reach = np.linalg.solve(affine, [*ras, 1])[:3], radius_mm / np.array(brush.GetSpacing())
        low, high = (np.clip(np.rint(centre + side * (reach + 1)), *extent.T).astype(int) for side in (-1, 1))
        points = np.indices(high - low + 1).reshape(3, -1).T + low
        if logic.GetSegmentEditorNode().GetAttribute("BrushSphere") != "1":
            points = points[np.abs((points - centre) @ affine[:3, :3].T @ normal) < min(brush.GetSpacing()) / 2]
        points = points[np.linalg.norm((points - centre) / reach, axis=1) <= 1] - extent[:, 0]
        vtk_to_numpy(brush.GetPointData().GetScalars()).reshape(brush.GetDimensions()[::-1])[tuple(points.T[::-1])] = 1
        brush.Modified()
        mode = logic.ModificationModeRemove if erase else logic.ModificationModeAdd
        changed = np.column_stack([low, high]).ravel().tolist()
        logic.ModifySegmentByLabelmap(
            self.segmentationNode(), self.currentSegmentID(), brush, mode, changed, True, False
        )
