"""The input and the atlases as (time, k, j, i) arrays on one grid, with NaN where there is no data."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..atlas.aligned import load_aligned
from ..atlas.rebuild import rebuild_messages, rebuild_score
from ..database.atlases import Atlas
from ..database.labels import Label
from ..errors import InputError
from ..limits import require_memory
from ..metrics import similarity
from ..preprocess.series import Series
from ..progress import Progress
from ..volume import Box, Volume
from .joint import AS_ANTS, Tuning
from .options import FusionOptions
from .planes import Plane


@dataclass(frozen=True, eq=False)
class Coverage:
    """Masks of the series: where to fuse (None for the default), and what to hide. ``margin`` is read around that.

    ``names`` are those of the labels.
    """

    series: Series
    region: np.ndarray | None
    hole: np.ndarray | None
    margin: np.ndarray
    names: Mapping[int, Label]


@dataclass(frozen=True, eq=False, kw_only=True)
class Gathered:
    """The arrays cover ``box`` of the series. ``images`` has one array an atlas for each contrast, and for labels.

    ``level`` is the first input's usual intensity, and ``atlas_voxel`` the atlases' voxel size in voxels of each axis.
    """

    box: Box = (slice(None),) * 3
    region: np.ndarray
    brain: np.ndarray | None = None
    subject: Mapping[str, np.ndarray]
    images: Mapping[str, list[np.ndarray]]
    atlases: tuple[str, ...]
    alignment: Mapping[str, float] = field(default_factory=dict)
    left_out: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rebuild_score: float | None = None
    level: float = 1.0
    atlas_voxel: tuple[float, ...] = (1.0, 1.0, 1.0)
    tuning: Tuning = AS_ANTS
    planes: tuple[Plane, ...] = ()


def require_room(images: int, shape: Sequence[int], what: str) -> None:
    """Refuse to gather more float32 images of this shape than memory can hold."""
    require_memory(4.0 * images * np.prod(shape), what)


def gather_aligned(
    inputs: Mapping[str, Volume],
    atlases: Sequence[Atlas],
    contrasts: Sequence[str],
    options: FusionOptions,
    coverage: Coverage,
    progress: Progress,
) -> Gathered:
    series, hole = coverage.series, coverage.hole
    subject = {name: series.image(volume) for name, volume in inputs.items()}
    region = np.ones(series.shape, bool) if coverage.region is None else coverage.region
    for name, image in subject.items():
        if np.isnan(image[region]).all():
            raise InputError(f"{inputs[name].name} has no data where the atlases are to be fused.")
    if hole is not None:
        subject = {name: np.where(hole, np.float32(np.nan), image) for name, image in subject.items()}

    def likeness(load: Callable[[str], np.ndarray]) -> float:
        return sum(similarity(own[region], load(name)[region]) for name, own in subject.items())

    loaded = load_aligned(series, atlases, contrasts, options.max_atlases, likeness, progress)
    name, affine, middle = next(iter(subject)), series.grid.affine, series.frames // 2
    scan, placed = (
        Volume(subject[name][middle], affine),
        [(Volume(own[name][middle], affine), np.eye(4)) for own in loaded.images],
    )
    anatomy = region[middle] & np.isfinite(scan.array) & (scan.array != 0)
    score = rebuild_score(scan, anatomy, placed, 0.0) if anatomy.any() else None
    warnings, notes = rebuild_messages(score)
    return Gathered(
        region=region,
        subject=subject,
        images={name: [own[name] for own in loaded.images] for name in contrasts},
        atlases=tuple(atlas.name for atlas in loaded.atlases),
        left_out=loaded.unused,
        warnings=(*loaded.warnings, *warnings),
        notes=tuple(notes),
        rebuild_score=score,
    )
