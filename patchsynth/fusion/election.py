"""One round of fusion: checking the masks, gathering the atlases, and counting their votes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..database.atlases import Database
from ..database.contrasts import LABELS
from ..errors import InputError
from ..preprocess.series import Series
from ..progress import Progress
from ..volume import Volume
from .gather import Coverage, Gathered, gather_aligned, require_room
from .joint import FusionArrays, Votes, fuse_arrays
from .options import MAX_SEARCH_RADIUS, FusionOptions
from .registered import gather_registered
from .repair import with_rim


class Maps(NamedTuple):
    """The arguments of `fuse` that have these names."""

    mask: Volume | None = None
    repair: Volume | None = None
    search_radii: Volume | None = None
    exclusions: Mapping[int, Volume] = {}
    lesions: Volume | None = None


def hold_election(
    inputs: Mapping[str, Volume], database: Database, options: FusionOptions, maps: Maps, progress: Progress
) -> tuple[Series, Gathered, Votes, np.ndarray | None]:
    """The input's grid, what was gathered on it less the atlases' images, the votes, and the voxels to repair."""
    mask, repair, search_radii, exclusions, lesions = maps
    first, atlases = next(iter(inputs.values())), database.atlases
    series = Series.of(first)
    patch_radius, search_radius = _radii(options, first, series)
    region = None if mask is None else _filled(series.mask(mask), mask)
    hole = None if repair is None else _filled(series.mask(repair), repair)
    if hole is not None and not options.labels and set(options.intensities) <= set(inputs):
        region = with_rim(hole) if region is None else region & with_rim(hole)
    if hole is not None:
        _require_one_grid([inputs[name] for name in options.intensities if name in inputs], series)
    if hole is not None and region is not None and not (region & hole).any():
        raise InputError("The voxels to repair lie outside the mask.")
    radii = None if search_radii is None or options.method == "majority" else series.whole_numbers(search_radii)
    excluded = {int(value): series.mask(volume) for value, volume in exclusions.items()}
    reach = search_radius if radii is None else _largest_radius(radii, region)

    share = 0.2 if options.aligned else 0.7
    contrasts, count = needed_contrasts(inputs, options), min(len(atlases), options.max_atlases)
    require_room(count * len(contrasts), series.shape, f"Fusing {count} atlases on this grid")
    hidden = hole if lesions is None else series.mask(lesions) | (False if hole is None else hole)
    coverage = Coverage(series, region, hidden, (patch_radius + reach)[1:], database.labels)
    gather = gather_aligned if options.aligned else gather_registered
    gathered = gather(inputs, atlases, contrasts, options, coverage, progress.span(0, share))
    window = (..., *gathered.box)
    arrays = FusionArrays(
        subject=gathered.subject,
        images=gathered.images,
        labels=gathered.images.get(LABELS, ()),
        region=gathered.region,
        spacing=series.grid.spacing,
        patch_radius=patch_radius,
        search_radius=search_radius,
        search_radii=None if radii is None else radii[window],
        exclusions={value: where[window] for value, where in excluded.items()},
        tuning=gathered.tuning,
    )
    votes = fuse_arrays(arrays, options, progress.span(share, 1))
    return series, replace(gathered, images={}), votes, hole


def needed_contrasts(inputs: Mapping[str, Volume], options: FusionOptions) -> list[str]:
    return list(dict.fromkeys([*inputs, *options.intensities, *[LABELS] * options.labels]))


def _filled(mask: np.ndarray, source: Volume) -> np.ndarray:
    if not mask.any():
        raise InputError(f"The mask {source.name} is empty, or lies outside the input.")
    return mask


def _require_one_grid(repaired: list[Volume], series: Series) -> None:
    for volume in repaired:
        if not series.holds(volume):
            raise InputError(f"{volume.name} is not on the first input's grid. To repair it, give it first.")


def _radii(options: FusionOptions, first: Volume, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The patch and search radii along the series' (time, k, j, i)."""
    extended, spacing = np.array(series.shape) > 1, series.grid.spacing
    own_axes = np.abs(np.linalg.solve(first.affine[:3, :3], series.grid.affine[:3, :3])).argmax(axis=0)[::-1]

    def along_series(name: str) -> np.ndarray:
        radius = getattr(options, name)
        if len(radius) == 1:
            finest = spacing[extended[1:]].min(initial=np.inf)
            return np.array([radius[0], *(radius[0] * np.minimum(finest / spacing, 1) + 0.501)]).astype(int) * extended
        dimensions = 4 if extended[0] else 3 if first.array.shape[0] > 1 else 2
        if not dimensions <= len(radius) <= max(dimensions, 3):
            raise InputError(f"{name} has {len(radius)} values, but {first.name} has {dimensions} axes.")
        return np.array([*radius, 0, 0])[[3, *own_axes]] * extended

    if options.method == "majority":
        return np.zeros(4, int), np.zeros(4, int)
    return along_series("patch_radius"), along_series("search_radius")


def _largest_radius(radii: np.ndarray, region: np.ndarray | None) -> int:
    largest = int((radii if region is None else radii[region]).max())
    if not 0 < largest <= MAX_SEARCH_RADIUS:
        raise InputError(f"The largest search radius of the map is {largest}; it must be 1 to {MAX_SEARCH_RADIUS}.")
    return largest
