"""What a filling method is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..volume import Grid


@dataclass(frozen=True, eq=False)
class Scans:
    """3D arrays on one grid.

    ``images`` are float32, and NaN where there is no data. The first ``len(lesions)`` are to be filled; any others
    only guide the search. Patches may be taken only from around voxels of ``search_mask``.
    """

    images: list[np.ndarray]
    lesions: list[np.ndarray]
    grid: Grid
    search_mask: np.ndarray | None

    @property
    def spacing(self) -> np.ndarray:
        return self.grid.spacing

    def healthy(self, index: int) -> np.ndarray:
        """An image with NaN in its lesions."""
        if index >= len(self.lesions):
            return self.images[index]
        return np.where(self.lesions[index], np.float32(np.nan), self.images[index])


@dataclass(frozen=True, eq=False)
class Fill:
    """One filled image. Only its lesion voxels count; those that could not be filled are NaN.

    ``sources`` has the voxels of each lesion that was not filled from the tissue around it, and its `Lesion.source`.
    """

    image: np.ndarray
    notes: list[str] = field(default_factory=list)
    sources: list[tuple[tuple[np.ndarray, ...], str]] = field(default_factory=list)


def gap_notes(count: int) -> list[str]:
    """What to tell the user of the voxels that `Canvas.close_gaps` filled."""
    return [f"no healthy patch was found for {count} voxels, which took the mean of their neighbours."] if count else []
