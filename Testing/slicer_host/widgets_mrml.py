"""Stand-ins for Slicer's general MRML widgets."""

import shiboken6
import slicer
from PySide6 import QtWidgets

from .pythonqt import StandIn


class qMRMLWidget(StandIn, QtWidgets.QWidget):
    METHODS = ("setMRMLScene", "mrmlScene")
    SIGNALS = ("mrmlSceneChanged(vtkMRMLScene*)",)
    _scene = None

    def mrmlScene(self):
        return self._scene

    def setMRMLScene(self, scene):
        self._scene = scene
        self.fire("mrmlSceneChanged(vtkMRMLScene*)", scene)


class qMRMLNodeComboBox(StandIn, QtWidgets.QWidget):
    """As in Slicer, it picks a node by itself unless None is enabled, and a neighbour when its node is removed.

    It announces the same node again when its row or name changes. It lists no imported node until the import has
    ended, and then loses its choice.
    """

    PROPERTIES = (
        *("currentNodeID", "nodeTypes", "showHidden", "showChildNodeTypes", "baseName", "noneEnabled", "noneDisplay"),
        *("addEnabled", "removeEnabled", "editEnabled", "renameEnabled", "selectNodeUponCreation"),
    )
    METHODS = ("setMRMLScene", "mrmlScene", "currentNode", "setCurrentNode", "setCurrentNodeID", "nodeCount", "addNode")
    SIGNALS = ("currentNodeChanged(vtkMRMLNode*)", "currentNodeChanged(bool)", "currentNodeIDChanged(QString)")

    def __init__(self, parent=None):
        super().__init__(parent)
        self.nodeTypes, self.baseName, self.noneDisplay = (), "", "None"
        self.showHidden = self.noneEnabled = self.editEnabled = self.renameEnabled = False
        self.showChildNodeTypes = self.addEnabled = self.removeEnabled = self.selectNodeUponCreation = True
        self._scene, self._current, self._listed = None, None, []
        self._importing, self._entry, self._nameTag = False, None, 0
        self._box = QtWidgets.QComboBox()
        self._box.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        self._box.setMinimumWidth(120)
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self._box)

    def mrmlScene(self):
        return self._scene

    def setMRMLScene(self, scene):
        if scene is not self._scene:
            self._scene = scene
            for event in (scene.NodeAddedEvent, scene.NodeRemovedEvent):
                scene.AddObserver(event, self._onScene, 10.0)
            scene.AddObserver(scene.StartImportEvent, lambda *event: setattr(self, "_importing", True))
            scene.AddObserver(scene.EndImportEvent, self._rebuild)
            self._onScene()

    def currentNode(self):
        return self._current

    @property
    def currentNodeID(self):
        return self._current.GetID() if self._current else ""

    def setCurrentNodeID(self, nodeId):
        self.setCurrentNode(self._scene.GetNodeByID(nodeId) if self._scene and nodeId else None)

    def setCurrentNode(self, node):
        self._listed = self._nodes()
        previous, self._current = self._current, node if node in self._listed else None
        if previous is not None:
            previous.RemoveObserver(self._nameTag)
        entry, self._entry = self._entry, None
        if self._current is not None:
            self._nameTag = node.AddObserver("ModifiedEvent", self._onName)
            self._entry = self._listed.index(node), node.GetName()
        self._box.clear()
        self._box.addItem(self._current.GetName() if self._current else self.noneDisplay)
        if self._current is not previous or self._entry != entry:
            self.fire("currentNodeChanged(vtkMRMLNode*)", self._current)
            self.fire("currentNodeChanged(bool)", self._current is not None)
            self.fire("currentNodeIDChanged(QString)", self.currentNodeID)

    def nodeCount(self):
        return len(self._nodes())

    def addNode(self, nodeType=None):
        node = self._scene.AddNewNodeByClass(nodeType or self.nodeTypes[0], self.baseName)
        if self.selectNodeUponCreation:
            self.setCurrentNode(node)
        return node

    def _nodes(self):
        if self._importing:
            return self._listed
        return [
            node
            for kind in (self.nodeTypes if self._scene else ())
            for node in slicer.util.getNodesByClass(kind, self._scene)
            if (self.showChildNodeTypes or node.GetClassName() == kind)
            and (self.showHidden or not node.GetHideFromEditors())
        ]

    def _onName(self, node, event):
        if shiboken6.isValid(self) and node.GetName() != self._entry[1]:
            self.setCurrentNode(node)

    def _rebuild(self, *event):
        if shiboken6.isValid(self):
            self._importing = False
            self.setCurrentNode(None if self.noneEnabled else next(iter(self._nodes()), None))

    def _onScene(self, *event):
        if not shiboken6.isValid(self):
            return
        before, nodes = self._listed, self._nodes()
        if self._current in before and self._current not in nodes and nodes:
            self.setCurrentNode(nodes[min(before.index(self._current), len(nodes) - 1)])
        elif self._current is None and not self.noneEnabled and nodes and not before:
            self.setCurrentNode(nodes[0])
        elif nodes != before:
            self.setCurrentNode(self._current)
