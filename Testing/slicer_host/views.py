"""The layout manager: Slicer's own layout descriptions and slice pipeline."""

import xml.etree.ElementTree as ElementTree

import slicer
import vtk
from PySide6 import QtCore, QtWidgets

from .pythonqt import StandIn

_VIEW_AREA = (900, 760)


class qMRMLSliceWidget(StandIn, QtWidgets.QWidget):
    METHODS = ("sliceLogic", "mrmlSliceNode", "mrmlSliceCompositeNode")

    def __init__(self, node, application_logic):
        super().__init__()
        self._logic = slicer.vtkMRMLSliceLogic()
        self._logic.SetMRMLApplicationLogic(application_logic)
        self._logic.SetMRMLScene(slicer.mrmlScene)
        self._logic.SetSliceNode(node)
        application_logic.GetSliceLogics().AddItem(self._logic)
        self._opacity = 0.0
        self._logic.GetSliceCompositeNode().AddObserver(vtk.vtkCommand.ModifiedEvent, self._follow_opacity)

    def sliceLogic(self):
        return self._logic

    def mrmlSliceNode(self):
        return self._logic.GetSliceNode()

    def mrmlSliceCompositeNode(self):
        return self._logic.GetSliceCompositeNode()

    def _follow_opacity(self, composite, event):
        """The view's slider follows the node and reports that as the user's doing, so linked views follow too."""
        if composite.GetForegroundOpacity() != self._opacity:
            self._opacity = composite.GetForegroundOpacity()
            self._logic.StartSliceCompositeNodeInteraction(composite.ForegroundOpacityFlag)
            self._logic.EndSliceCompositeNodeInteraction()


class qSlicerLayoutManager(StandIn, QtCore.QObject):
    PROPERTIES = ("layout",)
    METHODS = ("setLayout", "layoutLogic", "sliceWidget", "sliceViewNames", "mrmlSliceLogics")
    SIGNALS = ("layoutChanged(int)",)

    def __init__(self, application_logic):
        super().__init__()
        self._application_logic, self._widgets, self._logics = application_logic, {}, vtk.vtkCollection()
        application_logic.SetSliceLogics(self._logics)
        self._layout_logic = slicer.vtkMRMLLayoutLogic()
        self._layout_logic.SetMRMLScene(slicer.mrmlScene)
        self._layout_logic.GetLayoutNode().AddObserver(vtk.vtkCommand.ModifiedEvent, self._arrange)
        slicer.mrmlScene.AddObserver(slicer.mrmlScene.EndBatchProcessEvent, self._arrange)
        self.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)

    @property
    def layout(self):
        return self._layout_logic.GetLayoutNode().GetViewArrangement()

    def setLayout(self, layout):
        self._layout_logic.GetLayoutNode().SetViewArrangement(layout)

    def _arrange(self, *event):
        if slicer.mrmlScene.IsBatchProcessing():
            return
        for node, (_, _, width, height) in self.places():
            if node.IsA("vtkMRMLSliceNode"):
                self.sliceWidget(node.GetLayoutName()).sliceLogic().ResizeSliceNode(width, height)
        self.fire("layoutChanged(int)", self.layout)

    def layoutLogic(self):
        return self._layout_logic

    def sliceViewNames(self):
        return [node.GetLayoutName() for node in slicer.util.getNodesByClass("vtkMRMLSliceNode")]

    def sliceWidget(self, name):
        node = slicer.mrmlScene.GetSingletonNode(name, "vtkMRMLSliceNode")
        if node is not None and name not in self._widgets:
            self._widgets[name] = qMRMLSliceWidget(node, self._application_logic)
        return self._widgets.get(name)

    def mrmlSliceLogics(self):
        return self._logics

    def places(self):
        """Each view node of the current layout, with its left, top, width and height."""

        def split(element, box):
            if element.tag == "view":
                yield slicer.mrmlScene.GetSingletonNode(element.get("singletontag"), element.get("class")), box
                return
            axis = int(element.get("type") == "vertical")
            for index, item in enumerate(element):
                part = list(box)
                part[2 + axis] //= len(element)
                part[axis] += index * part[2 + axis]
                yield from split(item[0], part)

        description = self._layout_logic.GetLayoutNode().GetCurrentLayoutDescription()
        return list(split(ElementTree.fromstring(description), [0, 0, *_VIEW_AREA]))
