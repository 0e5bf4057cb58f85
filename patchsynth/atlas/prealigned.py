"""A subject and atlases that already share a grid and an intensity scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..parallel import parallel_map
from ..preprocess.affine import similarity
from ..preprocess.scan import Scan, as_float, examine
from ..progress import Progress
from ..volume import Grid, Volume, grid_of
from .checks import Probe, least_similar, scale_warnings, screen_atlases
from .contrasts import MASK
from .database import Atlas, load_image
from .settings import AtlasOptions
from .study import PlacedAtlas, Study


def take_as_aligned(
    inputs: Mapping[str, Volume],
    atlases: Sequence[Atlas],
    contrasts: Sequence[str],
    options: AtlasOptions,
    progress: Progress,
) -> Study:
    """The study of scans that are used as they are. One on another grid is refused."""
    first: Scan = examine(next(iter(inputs.values())), quantitative=True)
    grid = grid_of(first.volume)
    subject = {name: _on(grid, volume, volume.name, first.volume.name) for name, volume in inputs.items()}
    voxel_mm = float(grid.spacing.min())
    probe = Probe(grid, first.foreground, voxel_mm)

    def load(atlas: Atlas, contrast: str) -> Volume:
        return _on(grid, load_image(atlas, contrast), f"the {contrast} of {atlas.name}", first.volume.name)

    def load_scan(atlas: Atlas, contrast: str) -> Volume:
        volume = load(atlas, contrast)
        # Only a scan with its surroundings can show where its field of view ends.
        return volume if first.stripped else examine(volume, quantitative=True).volume

    unused = {}
    if len(atlases) > options.max_atlases:
        values = probe.values(first.volume)
        scores = parallel_map(lambda atlas: similarity(values, probe.values(load(atlas, contrasts[0]))), atlases)
        unused = least_similar([atlas.name for atlas in atlases], scores, options.max_atlases)
        atlases = [atlas for atlas in atlases if atlas.name not in unused]

    step = progress.span(0, 0.9, "Reading the atlases")
    scans = parallel_map(lambda atlas: {name: load_scan(atlas, name) for name in contrasts}, atlases, step)
    masks = parallel_map(lambda atlas: load(atlas, MASK).array > 0, [a for a in atlases if MASK in a.images])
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
        warnings=(*warnings, *notes),
    )


def _on(grid: Grid, volume: Volume, name: str, first_name: str) -> Volume:
    volume = as_float(volume)
    if not grid_of(volume).matches(grid):
        raise InputError(f"The scans were said to be aligned, but {name} is not on the grid of {first_name}.")
    return Volume(volume.array, grid.affine, name)


def _mirror(grid: Grid, body: np.ndarray) -> np.ndarray:
    """The flip of the left-right axis about the body's middle that takes voxels to voxels."""
    flip = np.diag([-1.0, 1.0, 1.0, 1.0])
    flip[0, 3] = round(2 * float(np.nonzero(body)[2].mean()))
    return grid.affine @ flip @ np.linalg.inv(grid.affine)
