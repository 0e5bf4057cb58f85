"""From votes to volumes on the input's grid."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..database.labels import Label, label_metadata
from ..errors import InputError
from ..io.storage import DIMENSIONS, SPATIAL_HEADER, TIME_STEP
from ..preprocess.masks import dilated
from ..preprocess.scan import background_for
from ..preprocess.series import Series
from ..volume import Box, Volume, grid_of, reorient
from .joint import Votes
from .repair import on_own_scale
from .result import SparseVolume, SparseVolumes

_MUCH_BLANK = 0.005


class Outputs:
    """Makes volumes like ``first`` from values at the voxels of ``region``, which covers ``box`` of the series."""

    def __init__(
        self, first: Volume, series: Series, box: Box, region: np.ndarray, record: Callable[[str], dict[str, str]]
    ) -> None:
        self._first, self._series, self._box, self._region, self._record = first, series, box, region, record
        numbers = np.arange(first.array.size, dtype=np.int32).reshape(first.array.shape)
        self._numbers = reorient(Volume(numbers, first.affine)).array.reshape(series.shape)
        self._positions = self._numbers[(..., *box)][region]

    def volume(self, values: np.ndarray, content: str) -> Volume:
        return self._dense(self._sparse(self._positions, values, content))

    def intensity(self, fused: np.ndarray, has_units: bool, content: str) -> Volume:
        """Blank wherever there was no vote: 0, or air on a CT."""
        voted = np.isfinite(fused)
        volume = self.volume(np.nan_to_num(fused), content)
        if background := background_for(float(fused[voted].min(initial=0)), has_units):
            volume.array[...] = background
            volume.array.put(self._positions[voted], fused[voted])
        return volume

    def repaired(self, fused: np.ndarray, own: Volume, hole: np.ndarray, content: str) -> Volume:
        """The scan ``own`` with ``hole``, a mask of the series, replaced wherever there was a vote."""
        image, window = self._series.image(own).copy(), (..., *self._box)
        replacement = np.full(self._region.shape, np.nan, np.float32)
        replacement[self._region] = fused
        replacement = on_own_scale(replacement, image[window], hole[window])
        np.copyto(image[window], replacement, where=hole[window] & np.isfinite(replacement))
        return self._dense(self._sparse(self._numbers.ravel(), image.ravel(), content))

    def labels(self, votes: Votes, known: Mapping[int, Label]) -> dict[str, Any]:
        """The fields of the result that describe the segmentation."""
        values = [int(value) for value in votes.values if value]
        counts = dict(zip(*(part.tolist() for part in np.unique(votes.labels, return_counts=True)), strict=True))
        voxel_ml = grid_of(self._first).voxel_ml / self._series.frames
        table = {value: known.get(value, Label(f"Label {value}")) for value in sorted({*values, *known} - {0})}
        posteriors = {
            value: self._sparse(self._positions[voxels], shares, f"posterior of {table[value].name}")
            for value, (voxels, shares) in votes.posteriors.items()
        }
        labels = self.volume(votes.labels.astype(np.min_scalar_type(max(values, default=0))), "fused labels")
        usual = dict(zip(votes.values.tolist(), votes.usual_confidence().tolist(), strict=True))
        segments = label_metadata({value: table[value] for value in values if value in counts}, labels.array.shape)
        return {
            "labels": dataclasses.replace(labels, metadata={**labels.metadata, **segments}),
            "label_table": table,
            "label_ml": {value: counts.get(value, 0) * voxel_ml for value in values},
            "label_confidence": {value: usual[value] for value in values},
            "confidence": self.volume(votes.confidence, "label confidence"),
            "posteriors": SparseVolumes(self._first.array.shape, self._first.affine, posteriors),
        }

    def atlas_weights(self, votes: Votes, atlases: tuple[str, ...]) -> Mapping[str, Volume]:
        weights = {
            name: self._sparse(self._positions, shares, f"weight of {name}")
            for name, shares in zip(atlases, votes.atlas_weights, strict=False)
        }
        return SparseVolumes(self._first.array.shape, self._first.affine, weights)

    def _sparse(self, positions: np.ndarray, values: np.ndarray, content: str) -> SparseVolume:
        kept = {
            key: self._first.metadata[key]
            for key in (TIME_STEP, DIMENSIONS, SPATIAL_HEADER)
            if key in self._first.metadata
        }
        return SparseVolume(positions, values, content, kept | self._record(content))

    def _dense(self, sparse: SparseVolume) -> Volume:
        return sparse.on(self._first.array.shape, self._first.affine)


def coverage_messages(
    votes: Votes, region: np.ndarray, brain: np.ndarray | None, has_radius_map: bool
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Warnings and notes. Voxels without a vote matter in the brain, and to a segmentation only beside a label."""
    if votes.unvoted.all():
        raise InputError("No atlas has data where the atlases are to be fused. Are they aligned to the input?")
    gaps = {f"fused {name}": np.isnan(fused) for name, fused in votes.intensities.items()}
    if len(votes.labels) and votes.unvoted.any():
        labelled = np.zeros(region.shape, bool)
        labelled[region] = votes.labels > 0
        if not labelled.any() or dilated(labelled, 1)[region][votes.unvoted].any():
            gaps["segmentation"] = votes.unvoted
    cause = "no atlas has data there" + (", or the search radius is 0 all around" if has_radius_map else "")
    is_empty = len(votes.labels) and not votes.labels.any()
    empty = ("The segmentation is empty: no label but 0 won anywhere.",) if is_empty else ()
    warnings, notes = list(empty), list[str]()
    for output, gap in gaps.items():
        if gap.any():
            matters = brain is None or (gap & brain[region]).sum() > _MUCH_BLANK * brain[region].sum()
            text = f"{np.count_nonzero(gap)} voxels ({gap.mean():.1%}) of the {output} got no vote: {cause}."
            (warnings if matters else notes).append(text)
    return tuple(warnings), tuple(notes)
