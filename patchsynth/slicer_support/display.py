"""Windows and colours of volume nodes."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer

_LARGEST = float(np.finfo(np.float32).max)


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


def showAsHeatMap(node: Any, low: float, high: float, shown: tuple[float, float] | None = None) -> None:
    """Colour a volume node from red at ``low`` to yellow at ``high``.

    Values outside the range ``shown`` are transparent; by default, those below ``low``.
    """
    display = node.GetDisplayNode()
    display.SetAndObserveColorNodeID("vtkMRMLColorTableNodeIron")
    setWindow(node, low, high)
    display.SetThreshold(*(shown or (float(low), _LARGEST)))
    display.SetApplyThreshold(True)
