"""Whether a subject and the atlases placed on it resemble each other, judged on a sparse sample of voxels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import AlignmentError
from ..metrics import correlation, known_mean, similarity
from ..parallel import parallel_map
from ..preprocess.masks import dilated, voxels_in
from ..preprocess.resample import resample
from ..volume import Grid, Volume, bounding_box
from .study import PlacedAtlas

DEEP_MM = 8.0
"""This far inside a brain, no atlas shows bone."""
_PROBES = 12_000
_MISFIT_SHARE = 0.4
"""An atlas whose similarity is below this share of the median one's is left out."""
_TWIN_GAP = 0.65
"""An atlas whose similarity falls short of 1 by under this share of the next one's shortfall may be the subject."""
_SCALE_FACTOR = 1.3
_PAIR_GAIN, _CLEAR_PAIR = 1.25, 0.6
"""Two contrasts of one atlas are in register if they are this many times as similar as strangers', or this similar."""
_PAIR_THICKNESS_MM = 80.0
"""In a thinner slab, strangers can be as similar by chance."""


class Probe:
    """About `_PROBES` voxels of a region, seen at the coarser of the subject's and the atlases' resolution."""

    def __init__(self, grid: Grid, region: np.ndarray, voxel_mm: float) -> None:
        step = max(int(np.cbrt(np.count_nonzero(region) / _PROBES) + 0.5), 1)
        k, j, i = (slice(part.start, part.stop, step) for part in bounding_box(region))
        if not region[k, j, i].any():
            k, j, i = bounding_box(region)
        self.grid, self.inside = grid.crop((k, j, i)), region[k, j, i]
        self.thickness_mm = float(np.multiply(self.grid.shape, self.grid.spacing).min())
        self._voxel_mm = np.maximum(grid.spacing, voxel_mm)

    @classmethod
    def within(cls, grid: Grid, region: np.ndarray, voxel_mm: float, depth_mm: float) -> Probe:
        """Of the part of a region that lies this deep, if there is any."""
        core = ~dilated(~region, voxels_in(depth_mm, grid))
        return cls(grid, core if core.any() else region, voxel_mm)

    def points(self) -> np.ndarray:
        return self.grid.to_world(np.argwhere(self.inside))

    def values(self, volume: Volume, matrix: np.ndarray | None = None) -> np.ndarray:
        return resample(volume, self.grid, matrix, voxel_mm=self._voxel_mm)[self.inside]

    def pooled(self, atlases: Sequence[PlacedAtlas], contrast: str) -> np.ndarray:
        """(atlas, voxel)."""
        return np.array(parallel_map(lambda atlas: self.values(atlas.scans[contrast], atlas.matrix), atlases))


def least_similar(names: Sequence[str], scores: Sequence[float], count: int) -> dict[str, str]:
    """A reason for each atlas beyond the ``count`` with the highest scores. Of equals, the earlier is kept."""
    order = np.argsort(np.negative(scores), kind="stable")
    return {names[n]: f"not among the {count} most similar" for n in sorted(order[count:])}


def scale_warnings(contrast: str, volume: Volume, atlases: Sequence[PlacedAtlas], probe: Probe) -> list[str]:
    """For a scan whose intensities are used as they are."""
    own, theirs = (np.nanpercentile(np.abs(v), 75) for v in (probe.values(volume), probe.pooled(atlases, contrast)))
    if own <= _SCALE_FACTOR * theirs and theirs <= _SCALE_FACTOR * own:
        return []
    return [
        f"{volume.name} is not on the atlases' intensity scale: its typical {contrast} is {own:.4g}, and theirs is "
        f"{theirs:.4g}. Its intensities were used as they are, so the result may be wrong."
    ]


def screen_atlases(
    inputs: Mapping[str, Volume], atlases: Sequence[PlacedAtlas], probe: Probe
) -> tuple[list[PlacedAtlas], dict[str, str], list[str]]:
    """The atlases that fit, with their scores; why the others do not; and warnings about the inputs."""
    own = {contrast: probe.values(volume) for contrast, volume in inputs.items()}
    theirs = {contrast: probe.pooled(atlases, contrast) for contrast in atlases[0].scans}
    name, first = next(iter(inputs.values())).name, next(iter(own.values()))
    scores = parallel_map(lambda values: similarity(first, values), next(iter(theirs.values())))
    typical = float(np.median(scores))
    if not np.isfinite(next(iter(theirs.values()))).any():
        raise AlignmentError(f"The atlases do not cover the anatomy in {name}.")
    fitting = [replace(a, score=s) for a, s in zip(atlases, scores, strict=True) if s >= _MISFIT_SHARE * typical]
    misfits = {
        a.atlas.name: f"does not fit the input: its similarity is {s:.2f}, where {typical:.2f} is usual"
        for a, s in zip(atlases, scores, strict=True)
        if s < _MISFIT_SHARE * typical
    }
    means = {contrast: known_mean(values) for contrast, values in theirs.items()}
    warnings = [
        warning
        for contrast in own.keys() & means.keys()
        for warning in _contrast_warnings(inputs[contrast].name, contrast, own[contrast], means)
    ]
    if len(scores) > 2 and (1 - max(scores)) < _TWIN_GAP * (1 - sorted(scores)[-2]):
        warnings.append(
            f"{atlases[int(np.argmax(scores))].atlas.name} resembles {name} far more than any other atlas does. "
            "If it is the same person, exclude it: the result would look better than it is."
        )
    if probe.thickness_mm >= _PAIR_THICKNESS_MM:
        warnings += _pair_warnings(atlases, theirs)
    return fitting, misfits, sorted(warnings)


def _pair_warnings(atlases: Sequence[PlacedAtlas], values: Mapping[str, np.ndarray]) -> list[str]:
    """Only an atlas's first contrast is registered. The others follow by their headers, which may be wrong."""
    (source, sources), *others = values.items()
    warnings = []
    for contrast, rows in others if len(atlases) > 1 else ():
        strangers = np.median([similarity(rows[n, ::5], sources[n - 1, ::5]) for n in range(len(atlases))])
        apart = [
            placed.atlas.name
            for n, placed in enumerate(atlases)
            if np.isfinite(rows[n]).mean() > 0.5  # the edge of a field of view shows too little to judge
            and similarity(rows[n], sources[n]) < min(_CLEAR_PAIR, _PAIR_GAIN * strangers)
        ]
        if apart:
            warnings.append(
                f"The {contrast} of {', '.join(apart)} fits that subject's {source} no better than a stranger's. "
                "An atlas's scans must be registered to each other, or the result is wrong."
            )
    return warnings


def _contrast_warnings(name: str, contrast: str, values: np.ndarray, means: Mapping[str, np.ndarray]) -> list[str]:
    correlations = {other: correlation(values, mean) for other, mean in means.items()}
    own, likest = correlations[contrast], max(correlations, key=correlations.__getitem__)
    if correlations[likest] > max(own, 0) + 0.1:
        return [f"{name} was given as {contrast}, but looks more like the atlases' {likest}. Check its contrast."]
    if own < 0.5 * similarity(values, means[contrast]):
        return [f"{name} does not look like the atlases' {contrast} (correlation {own:.2f}). Check its contrast."]
    return []
