"""What `fill_lesions` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ..volume import Pictured, Volume

SURROUNDINGS, OTHER_SIDE, GUESS = "surrounding tissue", "other hemisphere", "guess"


class Lesion(NamedTuple):
    """A lesion's size, and the RAS position of its most central voxel in millimetres."""

    volume_ml: float
    position: tuple[float, float, float]
    source: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class FillResult(Pictured):
    """Filled scans. Each tuple of volumes has one item per image, with that image's grid and shape.

    Attributes
    ----------
    volumes
        The filled images, in their own data types. Voxels outside ``masks`` are those of the input.
    masks
        1 where the image was to be filled: its mask after thresholding, resampling and dilation.
    unfilled
        1 where a voxel of ``masks`` could not be filled and keeps its value; ``warnings`` says why.
    warnings
        What the user should know before trusting the result.
    notes
        What is merely worth knowing.
    lesions
        For each image its lesions, the largest first. Each has ``volume_ml``, a RAS ``position`` and the ``source`` of
        its fill: "surrounding tissue", "other hemisphere" or "guess". A series gives those of its first volume.
    """

    volumes: tuple[Volume, ...]
    masks: tuple[Volume, ...]
    unfilled: tuple[Volume, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    lesions: tuple[tuple[Lesion, ...], ...] = ()
