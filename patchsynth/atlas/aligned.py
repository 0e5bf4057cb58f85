"""A subject and atlases that already share a grid and an intensity scale."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..database.atlases import Atlas, load_image
from ..database.contrasts import LABELS, LESIONS, MASK
from ..metrics import similarity
from ..parallel import parallel_map
from ..preprocess.masks import dilated, marked, to_grid
from ..preprocess.scan import separate_background
from ..preprocess.series import Series
from ..progress import Progress
from ..volume import Grid, Volume, grid_of
from .checks import Probe, least_similar, scale_warnings, screen_atlases
from .options import AtlasOptions
from .study import PlacedAtlas, Study


class Loaded(NamedTuple):
    """``images`` has each atlas's (time, k, j, i) array of each contrast; ``unused`` says why others are missing."""

    atlases: Sequence[Atlas]
    images: list[dict[str, np.ndarray]]
    unused: dict[str, str]
    warnings: tuple[str, ...]


def load_aligned(
    series: Series,
    atlases: Sequence[Atlas],
    contrasts: Sequence[str],
    count: int,
    likeness: Callable[[Callable[[str], np.ndarray]], float],
    progress: Progress,
) -> Loaded:
    """Take the atlases where they lie. One on another grid is resampled, with a warning.

    Only the ``count`` with the highest ``likeness`` are kept. It is given a function that loads an atlas's contrasts.
    """
    moved = set()

    def load(atlas: Atlas, contrast: str) -> np.ndarray:
        volume = load_image(atlas, contrast, series=True)
        if not series.holds(volume):
            moved.add(atlas.name)
        return series.whole_numbers(volume) if contrast == LABELS else series.image(volume)

    unused: dict[str, str] = {}
    if count < len(atlases):
        choosing, progress = progress.span(0, 0.5, "Choosing the most similar atlases"), progress.span(0.5, 1)
        scores = parallel_map(lambda atlas: likeness(functools.partial(load, atlas)), atlases, choosing)
        unused = least_similar([atlas.name for atlas in atlases], scores, count)
        atlases = [atlas for atlas in atlases if atlas.name not in unused]
    reading = progress.span(0, 1, "Reading the atlases")
    images = parallel_map(lambda atlas: {name: load(atlas, name) for name in contrasts}, atlases, reading)
    return Loaded(atlases, images, unused, off_grid_warnings(atlas.name for atlas in atlases if atlas.name in moved))


def without_lesions(atlas: Atlas, scan: Volume) -> Volume:
    """An atlas's scan with no data in and just around its own lesions, so that they reach no result."""
    if LESIONS not in atlas.images:
        return scan
    mask = load_image(atlas, LESIONS)
    hidden = to_grid(Volume(marked(mask.array), mask.affine), grid_of(scan))[0]
    return Volume(np.where(dilated(hidden, 1), np.float32(np.nan), scan.array), scan.affine, scan.name)


def off_grid_warnings(names: Iterable[str]) -> tuple[str, ...]:
    listed = ", ".join(names)
    return (f"These are not on the input's grid, and were resampled but not aligned: {listed}.",) if listed else ()


def take_as_aligned(
    inputs: Mapping[str, Volume],
    atlases: Sequence[Atlas],
    contrasts: Sequence[str],
    options: AtlasOptions,
    progress: Progress,
) -> Study:
    """The study of scans that are used as they are."""
    first = separate_background(next(iter(inputs.values())), quantitative=True)
    grid, series = grid_of(first.volume), Series.of(first.volume)
    subject = {name: Volume(series.image(volume).copy(), grid.affine, volume.name) for name, volume in inputs.items()}
    voxel_mm = float(grid.spacing.min())
    probe = Probe(grid, first.foreground, voxel_mm)

    def likeness(load: Callable[[str], np.ndarray]) -> float:
        return similarity(probe.values(first.volume), probe.values(Volume(load(contrasts[0]), grid.affine)))

    atlases, images, unused, off_grid = load_aligned(
        series, atlases, contrasts, options.max_atlases, likeness, progress
    )

    def as_scan(atlas: Atlas, contrast: str, image: np.ndarray) -> Volume:
        volume = Volume(image, grid.affine, f"the {contrast} of {atlas.name}")
        # Only a scan with its surroundings can show where its field of view ends.
        volume = volume if first.stripped else separate_background(volume, quantitative=True).volume
        return without_lesions(atlas, volume)

    scans = parallel_map(
        lambda n: {c: as_scan(atlases[n], c, images[n].pop(c)) for c in contrasts}, range(len(atlases))
    )
    masks = parallel_map(
        lambda atlas: series.mask(load_image(atlas, MASK))[0], [a for a in atlases if MASK in a.images]
    )
    brain = np.asarray(np.mean(masks, axis=0, dtype=np.float32) > 0.5) if masks else None
    mirror = _mirror(grid, brain if brain is not None and brain.any() else first.foreground)
    placed = [PlacedAtlas(atlas, own, np.eye(4), mirror) for atlas, own in zip(atlases, scans, strict=True)]
    warnings = [w for name in contrasts if name in subject for w in scale_warnings(name, subject[name], placed, probe)]
    placed, misfits, notes = screen_atlases(subject, placed, probe)
    return Study(
        inputs=subject,
        foreground=first.foreground,
        stripped=first.stripped,
        brain=first.foreground if first.stripped else None if brain is None else brain & first.foreground,
        atlases=placed,
        atlases_stripped=first.stripped,
        voxel_mm=voxel_mm,
        failed=misfits,
        unused=unused,
        warnings=(
            *off_grid_warnings(v.name for v in inputs.values() if not series.holds(v)),
            *off_grid,
            *warnings,
            *notes,
        ),
    )


def _mirror(grid: Grid, body: np.ndarray) -> np.ndarray:
    """The flip of the left-right axis about the body's middle that takes voxels to voxels."""
    flip = np.diag([-1.0, 1.0, 1.0, 1.0])
    flip[0, 3] = round(2 * float(np.nonzero(body)[2].mean()))
    return grid.affine @ flip @ np.linalg.inv(grid.affine)
