"""Rigid alignment between visits."""

from __future__ import annotations

import numpy as np

from ..progress import Progress
from ..volume import Volume
from .options import FillOptions


def align_to_first(images: list[Volume], masks: list[Volume], options: FillOptions, progress: Progress) -> list[np.ndarray]:
    """For each image, the RAS matrix from the first image's space to its own."""
    if options.align:
        raise NotImplementedError
    return [np.eye(4) for _ in images]
