"""Where slice views look: their plane, their place in the patient and their zoom."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import slicer
import vtk

from .nodes import ownAffine

PLANES = ("Sagittal", "Coronal", "Axial")
"""Slicer's names, in the order of their normals: R, A, S."""
_USER_VIEWS = ("Red", "Yellow", "Green")
_THICK = 1.5  # Slice thickness over pixel size.


def frameOf(sliceNode: Any) -> np.ndarray:
    """The view's right, up and normal directions and a point of its plane, as the columns of a 4x4 matrix."""
    return slicer.util.arrayFromVTKMatrix(sliceNode.GetSliceToRAS())


def planeOf(sliceNode: Any) -> str:
    return PLANES[int(np.abs(frameOf(sliceNode)[:3, 2]).argmax())]


def acquiredPlane(volume: Any) -> str:
    """The plane of a volume node's slices if they are thick, and otherwise axial."""
    axes = ownAffine(volume)[:3, :3]
    spacing = np.linalg.norm(axes, axis=0)
    thick = spacing.max() > _THICK * np.median(spacing)
    return PLANES[int(np.abs(axes[:, spacing.argmax()]).argmax())] if thick else "Axial"


def centreOf(sliceNode: Any) -> np.ndarray:
    """The RAS position in the middle of the view."""
    return (frameOf(sliceNode) @ [*sliceNode.GetXYZOrigin(), 1])[:3]


def ontoPlane(sliceNode: Any, ras: np.ndarray) -> np.ndarray:
    frame = frameOf(sliceNode)
    return ras - frame[:3, 2] * (frame[:3, 2] @ (ras - frame[:3, 3]))


def isInSight(sliceNode: Any, ras: np.ndarray) -> bool:
    """Whether a point would be on the screen once the view is scrolled to it."""
    offset = (ras - centreOf(sliceNode)) @ frameOf(sliceNode)[:3, :2]
    return bool((np.abs(offset) <= np.array(sliceNode.GetFieldOfView()[:2]) / 2).all())


def boundsOf(volume: Any) -> np.ndarray:
    """The lowest and the highest RAS coordinates of a volume node, as two rows."""
    bounds = [0.0] * 6
    volume.GetRASBounds(bounds)
    return np.reshape(bounds, (3, 2)).T


def zoomOf(sliceNode: Any, volume: Any) -> float:
    """1 if the volume just fills the view, and more if it is magnified."""
    toSlice = vtk.vtkMatrix4x4()
    vtk.vtkMatrix4x4.Invert(sliceNode.GetSliceToRAS(), toSlice)
    bounds = [0.0] * 6
    volume.GetSliceBounds(bounds, toSlice)
    size = np.array(bounds[1:4:2]) - bounds[0:4:2]
    return max(float((size / sliceNode.GetFieldOfView()[:2]).max()), 1e-3)


def lookAt(sliceNode: Any, frame: np.ndarray, pixel_mm: float) -> None:
    """Give a view the directions of ``frame``, with its point in the middle."""
    columns, rows, _ = sliceNode.GetDimensions()
    with slicer.util.NodeModify(sliceNode):
        slicer.util.updateVTKMatrixFromArray(sliceNode.GetSliceToRAS(), frame)
        sliceNode.SetXYZOrigin(0, 0, 0)
        sliceNode.SetFieldOfView(pixel_mm * columns, pixel_mm * rows, sliceNode.GetFieldOfView()[2])
        sliceNode.UpdateMatrices()


def jumpTo(ras: Sequence[float] | np.ndarray) -> None:
    """Scroll every slice view to a point. A view that is zoomed in elsewhere also pans to it."""
    for sliceNode in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        if isInSight(sliceNode, np.asarray(ras)):
            sliceNode.JumpSliceByOffsetting(*map(float, ras))
        else:
            sliceNode.JumpSliceByCentering(*map(float, ras))


def userViews() -> list[Any]:
    """The logics of Slicer's three standard slice views."""
    manager = slicer.app.layoutManager()
    return [widget.sliceLogic() for name in _USER_VIEWS if manager and (widget := manager.sliceWidget(name))]


def userPlace() -> np.ndarray:
    """Where the planes of Slicer's three standard views cross."""
    nodes = [logic.GetSliceNode() for logic in userViews()]
    point = centreOf(nodes[0]) if nodes else np.zeros(3)
    for node in itertools.chain(nodes, reversed(nodes)):
        point = ontoPlane(node, point)
    return point


def holds(volume: Any, ras: np.ndarray) -> bool:
    low, high = boundsOf(volume)
    return bool(((low <= ras) & (ras <= high)).all())


def showInUserViews(volume: Any, fit: bool = False) -> None:
    """Show a volume node along its own slices in the standard views. They keep their place if it lies in the volume."""
    place = userPlace()
    for logic in userViews():
        blank = logic.GetBackgroundLayer().GetVolumeNode() is None
        logic.GetSliceCompositeNode().SetBackgroundVolumeID(volume.GetID())
        logic.GetSliceNode().RotateToVolumePlane(volume)
        if fit or blank or not holds(volume, place):
            logic.FitSliceToBackground()
        else:
            logic.GetSliceNode().JumpSliceByOffsetting(*place.tolist())
        logic.SnapSliceOffsetToIJK()
