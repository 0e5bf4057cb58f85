"""What `fill_lesions` returns."""

from __future__ import annotations

from dataclasses import dataclass

from ..volume import Volume


@dataclass(frozen=True, eq=False, kw_only=True)
class FillResult:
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
    """

    volumes: tuple[Volume, ...]
    masks: tuple[Volume, ...]
    unfilled: tuple[Volume, ...]
    warnings: tuple[str, ...] = ()
