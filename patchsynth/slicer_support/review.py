"""Linked slice views that show a result beside its inputs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import qt
import slicer

from . import slices
from .layouts import reviewLayouts

_FLICKER_MS = 500
_MAGNIFIED = 1.1


@dataclass(frozen=True)
class View:
    """The volume nodes of one slice view.

    A ``foreground`` with a ``legend`` is a colour map. One without is a scan to compare with, which flicker shows.
    """

    background: Any
    foreground: Any = None
    opacity: float = 0.0
    legend: str = ""

    @property
    def flickers(self) -> bool:
        return self.foreground is not None and not self.legend


class Review:
    """Shows views of its own, so the user's views keep their volumes. The two sets of views share one place.

    ``onChange`` is called when the review starts, changes or ends, also when the user picks another layout.
    """

    def __init__(self, onChange: Callable[[], None]) -> None:
        self.views: Sequence[View] = ()
        self._onChange, self._flipped = onChange, False
        self._flicker = qt.QTimer()
        self._flicker.setInterval(_FLICKER_MS)
        self._flicker.connect("timeout()", self._flip)
        self._connected = False

    @property
    def active(self) -> bool:
        return bool(self.views)

    @property
    def flickering(self) -> bool:
        return self._flicker.isActive()

    def sliceLogics(self) -> list[Any]:
        """Those of the views, in order."""
        layouts = reviewLayouts()
        return [layouts.sliceLogic(index) for index in range(len(self.views))] if layouts else []

    def show(self, views: Sequence[View], at: Any = None) -> None:
        """The views keep the user's plane, place and zoom, and lie along the slices of the first volume.

        ``at`` is a slice node whose plane they take instead, or a markups ROI whose centre they go to.
        """
        if (layouts := reviewLayouts()) is None:
            return
        if not self._connected:
            self._connected = slicer.app.layoutManager().connect("layoutChanged(int)", self._onLayoutChanged)
        scan, first = views[0].background, layouts.sliceLogic(0)
        previous = first.GetBackgroundLayer().GetVolumeNode() if first else None
        if any(logic.GetBackgroundLayer().GetVolumeNode() is None for logic in slices.userViews()):
            slices.showInUserViews(scan)
        place, plane, zoom, centre = self._place(), slices.acquiredPlane(scan), 1.0, None
        if not slices.holds(scan, place):
            place = slices.boundsOf(scan).mean(axis=0)
        elif previous is not None:
            node = first.GetSliceNode()
            plane, zoom, centre = slices.planeOf(node), slices.zoomOf(node, previous), slices.centreOf(node)
        frame = slices.frameOf(at) if at is not None and at.IsA("vtkMRMLSliceNode") else None
        if at is not None:
            place = np.array(at.GetCenterWorld()) if frame is None else slices.ontoPlane(at, place)
        if rearranged := layouts.count != len(views):
            layouts.enter(len(views))
        self.views = views
        for logic, view in zip(self.sliceLogics(), views, strict=True):
            _setLayers(logic.GetSliceCompositeNode(), view)
        if rearranged:
            slicer.app.processEvents()  # The views need their sizes before they can be fitted.
        if self.active and (rearranged or scan is not previous or at is not None):
            self._aim(plane, place, zoom, centre, frame)
        self.setFlicker(self.flickering)

    def setPlane(self, plane: str) -> None:
        """Turn the views about the user's place. ``plane`` is one of `slices.PLANES`."""
        if self.active:
            self._aim(plane, self._place(), slices.zoomOf(self.sliceLogics()[0].GetSliceNode(), self._scan))

    def setFlicker(self, on: bool) -> None:
        """Let the views that compare two scans switch between them."""
        if on and any(view.flickers for view in self.views):
            self._flicker.start()
        else:
            self._flicker.stop()
        for logic, view in zip(self.sliceLogics(), self.views, strict=True):
            logic.GetSliceCompositeNode().SetForegroundOpacity(view.opacity)
        self._onChange()

    def restore(self) -> None:
        """Go back to the user's layout."""
        if self.active and (layouts := reviewLayouts()):
            if not slicer.mrmlScene.IsBatchProcessing():
                slices.jumpTo(self._place())
            self.setFlicker(False)
            self.views = ()
            layouts.leave()
            self._onChange()

    def close(self) -> None:
        self._flicker.stop()
        if self._connected and (manager := slicer.app.layoutManager()) is not None:
            manager.disconnect("layoutChanged(int)", self._onLayoutChanged)

    @property
    def _scan(self) -> Any:
        return self.views[0].background

    def _place(self) -> np.ndarray:
        """The point that the user is looking at. A review view gives two coordinates only if it has been panned."""
        place = slices.userPlace()
        if self.active:
            node = self.sliceLogics()[0].GetSliceNode()
            place = slices.ontoPlane(node, place) if slices.isInSight(node, place) else slices.centreOf(node)
        return place

    def _aim(
        self,
        plane: str,
        place: np.ndarray,
        zoom: float,
        centre: np.ndarray | None = None,
        frame: np.ndarray | None = None,
    ) -> None:
        """Show the scan's own ``plane`` through ``place``, or the plane ``frame``, around ``centre``."""
        logics = self.sliceLogics()
        first, snap = logics[0].GetSliceNode(), frame is None
        if frame is None:
            first.SetOrientation(plane)
            first.RotateToVolumePlane(self._scan)
            frame = slices.frameOf(first)
        if centre is None:
            centre = place if zoom > _MAGNIFIED else slices.boundsOf(self._scan).mean(axis=0)
        frame[:3, 3] = centre
        slices.lookAt(first, frame, 1.0)
        slices.lookAt(first, frame, slices.zoomOf(first, self._scan) / zoom)
        slices.jumpTo(place)
        if snap:  # Between two slices, a view would blend them, and a brush would paint on both.
            logics[0].SnapSliceOffsetToIJK()
        frame, pixel_mm = slices.frameOf(first), first.GetFieldOfView()[0] / first.GetDimensions()[0]
        for logic in logics[1:]:
            slices.lookAt(logic.GetSliceNode(), frame, pixel_mm)

    def _flip(self) -> None:
        self._flipped = not self._flipped
        for logic, view in zip(self.sliceLogics(), self.views, strict=True):
            if view.flickers:
                logic.GetSliceCompositeNode().SetForegroundOpacity(float(self._flipped))

    def _onLayoutChanged(self) -> None:
        layouts = reviewLayouts()
        if layouts and not layouts.count:
            self.restore()


def _setLayers(composite: Any, view: View) -> None:
    # Linked views share their plane. Without the first line, Slicer would also pass layers and opacities among them.
    composite.SetInteractionFlagsModifier(0)
    composite.SetLinkedControl(True)
    composite.SetHotLinkedControl(True)
    composite.SetDoPropagateVolumeSelection(False)  # Or a volume that is being loaded would take every view.
    composite.SetBackgroundVolumeID(view.background.GetID())
    composite.SetForegroundVolumeID(view.foreground.GetID() if view.foreground else None)
    composite.SetLabelVolumeID(None)
