"""Linked slice views that show a result beside its inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer

_FIRST_LAYOUT_ID = 7340
_MOST_VIEWS = 6
_VIEW_GROUP = 734
_VIEW = (
    '<item><view class="vtkMRMLSliceNode" singletontag="PatchSynth{number}">'
    '<property name="orientation" action="default">Axial</property>'
    '<property name="viewlabel" action="default">{number}</property>'
    '<property name="viewcolor" action="default">#8C9EB5</property>'
    '<property name="viewgroup" action="default">{group}</property>'
    "</view></item>"
)


@dataclass(frozen=True)
class View:
    """The volume nodes of one slice view."""

    background: Any
    foreground: Any = None
    opacity: float = 0.0


class ReviewLayout:
    """Shows up to six views of its own, so the user's views keep their volumes, and goes back to the user's layout."""

    def __init__(self) -> None:
        self._userLayout: int = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView
        self._count = 0

    @property
    def active(self) -> bool:
        manager = slicer.app.layoutManager()
        return manager is not None and self._count > 0 and manager.layout == _FIRST_LAYOUT_ID + self._count

    def show(self, views: Sequence[View], at: Any = None) -> None:
        """The views keep their slice and zoom if they show the same first volume already.

        ``at`` is a slice node whose plane they go to, or a markups ROI whose centre they go to.
        """
        manager = slicer.app.layoutManager()
        if manager is None:
            return
        shown, plane = self.sliceLogics(), None
        sameVolume = bool(shown) and shown[0].GetBackgroundLayer().GetVolumeNode() is views[0].background
        keepPlace = sameVolume and len(shown) == len(views)
        if at is None and sameVolume and not keepPlace:
            at = shown[0].GetSliceNode()
        if at is not None and at.IsA("vtkMRMLSliceNode"):
            plane = slicer.util.arrayFromVTKMatrix(at.GetSliceToRAS())
        if not _FIRST_LAYOUT_ID < manager.layout <= _FIRST_LAYOUT_ID + _MOST_VIEWS:
            self._userLayout = manager.layout
        self._count = len(views)
        registerLayouts()
        manager.setLayout(_FIRST_LAYOUT_ID + self._count)
        for logic, view in zip(self.sliceLogics(), views, strict=True):
            composite = logic.GetSliceCompositeNode()
            composite.SetBackgroundVolumeID(view.background.GetID())
            composite.SetForegroundVolumeID(view.foreground.GetID() if view.foreground else None)
            composite.SetForegroundOpacity(view.opacity)
            composite.SetLabelVolumeID(None)
            composite.SetLinkedControl(True)
            composite.SetHotLinkedControl(True)
            # A view looks for colour legends only when it is told that its layers have changed.
            composite.SetInteractionFlags(composite.ForegroundVolumeFlag)
            composite.Modified()
            composite.SetInteractionFlags(0)
        if not keepPlace:
            slicer.app.processEvents()  # The views need their sizes before they can be fitted.
            self._fit(plane)
        if at is not None:
            jumpTo(at.GetCenterWorld() if plane is None else plane[:3, 3])

    def sliceLogics(self) -> list[Any]:
        """Those of the views, in order; none unless the layout is showing."""
        names = [f"PatchSynth{number + 1}" for number in range(self._count if self.active else 0)]
        return [slicer.app.layoutManager().sliceWidget(name).sliceLogic() for name in names]

    def restore(self) -> None:
        """Go back, unless the user has chosen another layout since."""
        if self.active:
            slicer.app.layoutManager().setLayout(self._userLayout)
        self._count = 0

    def _fit(self, plane: np.ndarray | None) -> None:
        """Fit the first view to its volume, and give the others its plane and zoom."""
        logics = self.sliceLogics()
        if not logics:
            return
        first = logics[0].GetSliceNode()
        if plane is not None:
            slicer.util.updateVTKMatrixFromArray(first.GetSliceToRAS(), plane)
            first.UpdateMatrices()
        logics[0].FitSliceToBackground()
        width, _, depth = first.GetFieldOfView()
        pixel_mm = width / max(first.GetDimensions()[0], 1)
        for node in (logic.GetSliceNode() for logic in logics[1:]):
            columns, rows, _ = node.GetDimensions()
            node.GetSliceToRAS().DeepCopy(first.GetSliceToRAS())
            node.SetXYZOrigin(*first.GetXYZOrigin())
            node.SetFieldOfView(pixel_mm * columns, pixel_mm * rows, depth)
            node.UpdateMatrices()


def registerLayouts() -> None:
    """Also called at start-up, because a scene that was saved in one of these layouts needs it to open."""
    if (manager := slicer.app.layoutManager()) is not None:
        layoutNode = manager.layoutLogic().GetLayoutNode()
        for count in range(1, _MOST_VIEWS + 1):
            if not layoutNode.IsLayoutDescription(_FIRST_LAYOUT_ID + count):
                layoutNode.AddLayoutDescription(_FIRST_LAYOUT_ID + count, _description(count))


def _description(count: int) -> str:
    views = [_VIEW.format(number=number + 1, group=_VIEW_GROUP) for number in range(count)]
    columns = count if count <= 3 else (count + 1) // 2
    rows = ["".join(views[start : start + columns]) for start in range(0, count, columns)]
    items = "".join(f'<item><layout type="horizontal">{row}</layout></item>' for row in rows)
    return f'<layout type="vertical">{items}</layout>'


def jumpTo(ras: Sequence[float]) -> None:
    """Bring every slice view to a point."""
    for sliceNode in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        sliceNode.JumpSliceByOffsetting(*map(float, ras))


def setWindow(node: Any, low: float, high: float) -> None:
    display = node.GetDisplayNode()
    display.SetAutoWindowLevel(False)
    display.SetWindowLevelMinMax(float(low), float(high))


def windowInside(node: Any, inside: np.ndarray) -> None:
    """Give a volume node the window that suits its voxels in a mask."""
    values = slicer.util.arrayFromVolume(node)[inside]
    if values.size:
        low, high = np.percentile(values, [1, 99.5])
        setWindow(node, min(0.0, low), high)


def matchWindow(source: Any, *others: Any) -> None:
    """Give the other volume nodes the window and level of ``source``."""
    source.CreateDefaultDisplayNodes()
    for node in others:
        setWindow(node, source.GetDisplayNode().GetWindowLevelMin(), source.GetDisplayNode().GetWindowLevelMax())


def showAsHeatMap(node: Any, low: float, high: float, title: str) -> None:
    """Colour a volume node from ``low`` to ``high`` with a legend. Lower values are transparent."""
    display = node.GetDisplayNode()
    display.SetAndObserveColorNodeID("vtkMRMLColorTableNodeIron")
    setWindow(node, low, high)
    display.SetThreshold(float(low), float(np.finfo(np.float32).max))
    display.SetApplyThreshold(True)
    colors = slicer.modules.colors.logic()
    legend = colors.GetColorLegendDisplayNode(node) or colors.AddDefaultColorLegendDisplayNode(node)
    legend.SetTitleText(title)
    legend.SetLabelFormat("%.3g")
    legend.SetSize(0.12, 0.5)
    legend.GetTitleTextProperty().SetFontSize(13)
    legend.GetLabelTextProperty().SetFontSize(12)
    legend.SetVisibility(True)
