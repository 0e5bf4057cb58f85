"""The input and the atlases as (time, k, j, i) arrays on one grid, with NaN where there is no data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..atlas.checks import least_similar
from ..atlas.contrasts import LABELS
from ..atlas.database import Atlas
from ..errors import InputError
from ..io.read import read_volume
from ..parallel import parallel_map
from ..preprocess.affine import similarity
from ..preprocess.masks import marked
from ..preprocess.resample import resample
from ..progress import Progress
from ..volume import Box, Grid, Volume, grid_of, reorient

WHOLE: Box = (slice(None), slice(None), slice(None))


@dataclass(frozen=True)
class Series:
    """The first input's grid with its axes in RAS order, so that a result does not depend on how a file was saved."""

    grid: Grid
    frames: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.frames, *self.grid.shape)

    @staticmethod
    def of(volume: Volume) -> Series:
        if volume.array.ndim > 4:
            raise InputError(f"{volume.name} has {volume.array.ndim} dimensions; fusion takes 2, 3 or 4.")
        return Series(grid_of(reorient(volume)), len(volume.array) if volume.array.ndim == 4 else 1)

    def image(self, volume: Volume) -> np.ndarray:
        array = self._frames(volume, "linear", np.nan)
        return np.where(np.isinf(array), np.float32(np.nan), array) if np.isinf(array).any() else array

    def whole_numbers(self, volume: Volume) -> np.ndarray:
        """A label or radius map, in the smallest unsigned type that holds it. A 3D one serves every time point."""
        return np.broadcast_to(self._frames(whole_numbers(volume), "nearest", 0, shared=True), self.shape)

    def mask(self, volume: Volume) -> np.ndarray:
        """A 3D mask serves every time point."""
        inside = Volume(marked(volume.array), volume.affine, volume.name)
        return np.broadcast_to(self._frames(inside, "nearest", 0, shared=True), self.shape).copy()

    def _frames(
        self, volume: Volume, interpolation: Literal["nearest", "linear"], outside: float, shared: bool = False
    ) -> np.ndarray:
        frames = volume.array.reshape(-1, *volume.array.shape[-3:])
        if len(frames) != self.frames and not (shared and len(frames) == 1):
            raise InputError(f"{volume.name} has {len(frames)} time points, but the input has {self.frames}.")
        if grid_of(volume).matches(self.grid):
            return frames if interpolation == "nearest" else frames.astype(np.float32, copy=False)
        return np.stack(
            [resample(Volume(frame, volume.affine), self.grid, None, interpolation, outside).array for frame in frames]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Gathered:
    """The arrays cover ``box`` of the series. ``images`` has one array an atlas for each contrast, and for labels."""

    box: Box = WHOLE
    region: np.ndarray
    target: Mapping[str, np.ndarray]
    images: Mapping[str, Sequence[np.ndarray]]
    atlases: tuple[str, ...]
    alignment: Mapping[str, float] = field(default_factory=dict)
    left_out: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def whole_numbers(volume: Volume) -> Volume:
    array = volume.array
    if array.dtype.kind in "if":
        is_whole = array.dtype.kind == "i" or np.array_equal(array, np.rint(array))
        if not is_whole or array.min() < 0 or array.max() >= 2**32:
            raise InputError(
                f"{volume.name} must hold whole numbers from 0 to {2**32 - 1}, but holds others. "
                "If it was resampled, use nearest-neighbour interpolation."
            )
    smallest = np.min_scalar_type(int(array.max()))
    return Volume(array.astype(smallest, copy=False), volume.affine, volume.name)


def gather_aligned(
    series: Series,
    target: Mapping[str, np.ndarray],
    region: np.ndarray,
    atlases: Sequence[Atlas],
    contrasts: Sequence[str],
    max_atlases: int,
    progress: Progress,
) -> Gathered:
    """Take the atlases where they lie. One on another grid is resampled, and reported."""
    resampled = set()

    def load(atlas: Atlas, contrast: str) -> np.ndarray:
        image = atlas.images[contrast]
        volume = image if isinstance(image, Volume) else read_volume(image)
        volume = Volume(volume.array, volume.affine, f"{atlas.name} ({volume.name})")
        if not grid_of(volume).matches(series.grid):
            volume = reorient(volume)
            if not grid_of(volume).matches(series.grid):
                resampled.add(atlas.name)
        return series.whole_numbers(volume) if contrast == LABELS else series.image(volume)

    def likeness(atlas: Atlas) -> float:
        return sum(similarity(own[region], load(atlas, name)[region]) for name, own in target.items())

    left_out: dict[str, str] = {}
    if max_atlases < len(atlases):
        scores = parallel_map(likeness, atlases, progress.span(0, 0.5, "Choosing the most similar atlases"))
        left_out = least_similar([atlas.name for atlas in atlases], scores, max_atlases)
        atlases, progress = [atlas for atlas in atlases if atlas.name not in left_out], progress.span(0.5, 1)
    loaded = parallel_map(
        lambda atlas: [load(atlas, name) for name in contrasts], atlases, progress.span(0, 1, "Reading the atlases")
    )
    names = tuple(atlas.name for atlas in atlases)
    moved = ", ".join(name for name in names if name in resampled)
    return Gathered(
        region=region,
        target=target,
        images=dict(zip(contrasts, zip(*loaded, strict=True), strict=True)),
        atlases=names,
        left_out=left_out,
        warnings=(f"These atlases are not on the input's grid, and were resampled but not aligned: {moved}.",)
        if moved
        else (),
    )
