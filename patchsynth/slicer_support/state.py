"""Keeping a panel and its module's parameter node in step, so that the panel is saved with the scene."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import slicer
import vtk

FORMAT_VERSION = 1
_VERSION_KEY = "FormatVersion"

_VALUE_OF = {
    "QCheckBox": ("checked", "toggled(bool)"),
    "QLineEdit": ("text", "textChanged(QString)"),
    "QSlider": ("value", "valueChanged(int)"),
    "QSpinBox": ("value", "valueChanged(int)"),
    "QDoubleSpinBox": ("value", "valueChanged(double)"),
}


class PanelState:
    """Values are stored as JSON parameters and nodes as references. ``onChange`` is called after every change.

    The parameter node is the truth: a change to it from a script or a loaded scene shows in the bound widgets.
    """

    def __init__(self, onChange: Callable[[], None]) -> None:
        self.parameterNode: Any = None
        self.isNewerFormat = False
        self._onChange = onChange
        self._loaders: list[Callable[[], None]] = []
        self._selectors: list[Any] = []
        self._tag = self._sceneTag = 0
        self.isLoading = False

    def attach(self, parameterNode: Any) -> None:
        """Follow this node, or none. A node from a newer release is left untouched, and a blank one stands in."""
        if self.parameterNode is not None:
            self.parameterNode.RemoveObserver(self._tag)
            slicer.mrmlScene.RemoveObserver(self._sceneTag)
        self.parameterNode = parameterNode
        if parameterNode is None:
            return
        self.isNewerFormat = self.value(_VERSION_KEY, FORMAT_VERSION) > FORMAT_VERSION
        if self.isNewerFormat:
            self.parameterNode = slicer.vtkMRMLScriptedModuleNode()
            self.parameterNode.SetScene(slicer.mrmlScene)
        self.parameterNode.SetParameter(_VERSION_KEY, str(FORMAT_VERSION))
        self._tag = self.parameterNode.AddObserver(vtk.vtkCommand.ModifiedEvent, self._load)
        self._sceneTag = slicer.mrmlScene.AddObserver(slicer.mrmlScene.NodeAboutToBeRemovedEvent, self._onRemoving)
        self._load()

    def value(self, name: str, default: Any = None) -> Any:
        """The stored value; ``default`` if there is none, or none of its type."""
        try:
            value = json.loads(self.parameterNode.GetParameter(name) if self.parameterNode else "")
        except ValueError:
            return default
        kind = (int, float) if isinstance(default, float) else type(default)
        return value if default is None or isinstance(value, kind) else default

    def setValue(self, name: str, value: Any) -> None:
        if self._writable():
            self.parameterNode.SetParameter(name, json.dumps(value))

    def node(self, role: str) -> Any:
        return self.parameterNode.GetNodeReference(role) if self.parameterNode else None

    def setNode(self, role: str, node: Any) -> None:
        if self._writable():
            self.parameterNode.SetNodeReferenceID(role, node.GetID() if node else None)

    def onLoad(self, loader: Callable[[], None]) -> None:
        """Call ``loader`` whenever the stored state changes. What it does to widgets is not stored back."""
        self._loaders.append(loader)

    def bind(self, name: str, widget: Any, resets: str = "") -> None:
        """Store a widget's value. What it holds now is its default.

        ``resets`` names a value that describes a selector's node, and is cleared when another node is chosen.
        """
        if widget.className() == "qMRMLNodeComboBox":
            widget.connect("currentNodeChanged(vtkMRMLNode*)", lambda node: self._onChosen(name, node, resets))
            self.onLoad(lambda: widget.setCurrentNode(self.node(name)))
            self._selectors.append(widget)
            return
        if widget.className() == "QComboBox":  # Its items' data is stored, since their text may be translated.
            first = widget.currentData
            widget.connect("currentIndexChanged(int)", lambda index: self.setValue(name, widget.itemData(index)))
            self.onLoad(lambda: widget.setCurrentIndex(_indexOf(widget, self.value(name, first), first)))
            return
        attribute, signal = _VALUE_OF[widget.className()]
        default = getattr(widget, attribute)

        def load() -> None:
            value = self.value(name, default)
            if getattr(widget, attribute) != value:
                setattr(widget, attribute, value)

        widget.connect(signal, lambda value: self.setValue(name, value))
        self.onLoad(load)

    def _onChosen(self, role: str, node: Any, resets: str) -> None:
        """A selector also announces the node that it had, when that is renamed or an earlier one is deleted."""
        if self._writable() and node is not self.node(role):
            with slicer.util.NodeModify(self.parameterNode):
                self.setNode(role, node)
                if resets:
                    self.setValue(resets, None)

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _onRemoving(self, scene: Any, event: str, node: Any) -> None:
        """A selector would move on to a neighbour: another patient's scan, or a volume to overwrite."""
        for selector in self._selectors:
            if selector.currentNode() is node:
                selector.setCurrentNode(None)

    def _writable(self) -> bool:
        return self.parameterNode is not None and not self.isLoading

    def _load(self, *event: Any) -> None:
        if self.isLoading:
            return
        self.isLoading = True
        try:
            for loader in self._loaders:
                loader()
        finally:
            self.isLoading = False
        self._onChange()


def _indexOf(box: Any, value: str, default: str) -> int:
    return box.findData(value if box.findData(value) >= 0 else default)
