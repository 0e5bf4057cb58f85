"""A subject together with the atlases placed on it: what preprocessing hands to a job."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from ..database.atlases import Atlas
from ..volume import Grid, Volume, grid_of
from .rebuild import rebuild_messages, rebuild_score

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class PlacedAtlas:
    """An atlas's prepared scans, each still on its own grid, with NaN where it has no data.

    ``matrix`` maps RAS points of the subject to the atlas, and so to its labels and mask too. ``mirror`` does the same
    with left and right exchanged, if the anatomy has two sides. ``score`` is the similarity to the subject.
    """

    atlas: Atlas
    scans: Mapping[str, Volume]
    matrix: np.ndarray
    mirror: np.ndarray | None
    score: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """Attributes
    ----------
    inputs
        The subject's scans in float32, on the first one's grid in RAS order, on the atlases' intensity scale.
    foreground, brain
        Masks on that grid; ``brain`` comes from the atlases' masks, if they have any.
    stripped, atlases_stripped
        Whether the skull was erased.
    voxel_mm
        The atlases' usual voxel size.
    failed, unused
        Why each atlas that did not align, or was not needed, is missing from ``atlases``.
    """

    inputs: Mapping[str, Volume]
    foreground: np.ndarray
    stripped: bool
    brain: np.ndarray | None
    atlases: Sequence[PlacedAtlas]
    atlases_stripped: bool
    voxel_mm: float
    failed: Mapping[str, str]
    unused: Mapping[str, str]
    warnings: tuple[str, ...]
    _memory: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def remembered(self, name: str, compute: Callable[[], Value]) -> Value:
        """What follows from the study alone is computed once, as one study serves many previews."""
        if name not in self._memory:
            self._memory[name] = compute()
        return cast(Value, self._memory[name])

    @property
    def grid(self) -> Grid:
        return grid_of(next(iter(self.inputs.values())))

    @property
    def rebuild(self) -> float | None:
        """The lowest `rebuild_score` of the inputs; None if the atlases have none of their contrasts."""

        def lowest() -> float | None:
            region = self.brain if self.brain is not None and self.brain.any() else self.foreground
            scores = [
                rebuild_score(scan, region, [(a.scans[name], a.matrix) for a in self.atlases], self.voxel_mm)
                for name, scan in self.inputs.items()
                if name in self.atlases[0].scans
            ]
            return min((score for score in scores if score is not None), default=None)

        return self.remembered("rebuild", lowest)

    def messages(self) -> tuple[list[str], list[str]]:
        """The warnings and the notes of any job on this study."""
        (warnings, notes), finest_mm = rebuild_messages(self.rebuild), float(self.grid.spacing.min())
        if self.voxel_mm > 1.4 * finest_mm:
            notes.append(
                f"The input has {finest_mm:.2g} mm voxels and the atlases {self.voxel_mm:.2g} mm. Finer detail than "
                "theirs can only come from the input."
            )
        return [*self.warnings, *warnings], notes


def voxel_size_of(atlases: Sequence[PlacedAtlas]) -> float:
    """The median over the atlases of the finest detail that all of an atlas's scans have."""
    return float(np.median([max(grid_of(scan).spacing.min() for scan in a.scans.values()) for a in atlases]))
