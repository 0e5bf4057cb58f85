"""What `fuse` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..database.labels import Label
from ..volume import Pictured, Volume

Key = TypeVar("Key")


@dataclass(frozen=True, eq=False, kw_only=True)
class FusionResult(Pictured):
    """Fused labels and intensities. Every volume lies on the first input's grid.

    Attributes
    ----------
    labels
        The segmentation, with the atlases' label values; 0 outside ``mask``. None if labels were not asked for.
    label_table
        The name and colour of each non-zero label that took part, and of each that the database names.
    label_ml
        The volume in millilitres of each non-zero label that took part; 0 if it won nowhere.
    label_confidence
        The mean confidence within each of those labels.
    confidence
        The winning label's share of the vote, from 0 to 1. None without labels.
    intensities
        Each fused contrast, on the atlases' intensity scale and 0 outside ``mask``. In a repair, a contrast of the
        input is that input, on its own scale, with the repaired voxels replaced.
    posteriors
        Each non-zero label's share of the vote, on request. A volume is built each time it is read.
    atlas_weights
        Each atlas's share of the vote, on request. A volume is built each time it is read.
    mask
        Where the atlases were fused.
    atlases
        The names of the atlases that were used.
    alignment
        For each atlas that was aligned, its similarity to the input, from 0 to 1.
    left_out
        Why each other atlas was not used.
    warnings
        What the user should know before trusting the result.
    notes
        What is merely worth knowing.
    rebuild_score
        How well the atlases rebuild the input itself, up to 1; None if that could not be measured.
    """

    labels: Volume | None
    label_table: Mapping[int, Label]
    label_ml: Mapping[int, float]
    confidence: Volume | None
    intensities: Mapping[str, Volume]
    posteriors: Mapping[int, Volume]
    atlas_weights: Mapping[str, Volume]
    mask: Volume
    atlases: tuple[str, ...]
    alignment: Mapping[str, float]
    left_out: Mapping[str, str]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rebuild_score: float | None = None
    label_confidence: Mapping[int, float] = field(default_factory=dict)


class SparseVolume(NamedTuple):
    """A volume that is 0 but for ``values`` at the flat ``positions``. Private."""

    positions: np.ndarray
    values: np.ndarray
    name: str
    metadata: Mapping[str, str]

    def on(self, shape: tuple[int, ...], affine: np.ndarray) -> Volume:
        array = np.zeros(shape, self.values.dtype)
        array.put(self.positions, self.values)
        return Volume(array, affine, self.name, self.metadata)


class SparseVolumes(Mapping[Key, Volume], Generic[Key]):
    """Volumes that are built when read, so that hundreds of posteriors take the room of a few. Private."""

    def __init__(self, shape: tuple[int, ...], affine: np.ndarray, volumes: Mapping[Key, SparseVolume]) -> None:
        self._shape, self._affine, self._volumes = shape, affine, volumes

    def __getitem__(self, key: Key) -> Volume:
        return self._volumes[key].on(self._shape, self._affine)

    def __iter__(self) -> Iterator[Key]:
        return iter(self._volumes)

    def __len__(self) -> int:
        return len(self._volumes)
