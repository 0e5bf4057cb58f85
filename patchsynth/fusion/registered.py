"""Bringing unregistered atlases to the subject: the shared affine alignment, then a cached deformation of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from ..alignment.demons import Deformation, register_deformable
from ..atlas.options import keeps_units
from ..atlas.place import place_atlases
from ..atlas.prepare import prepared_scan
from ..atlas.study import PlacedAtlas, Study
from ..database.atlases import Atlas, load_image
from ..database.contrasts import LABELS
from ..errors import InputError
from ..io.cache import Arrays, cached, fingerprint
from ..parallel import parallel_map
from ..preprocess.intensity import landmarks, match_histogram
from ..preprocess.masks import dilated, to_grid, voxels_in
from ..preprocess.resample import coarser, resample
from ..preprocess.scan import Scan
from ..preprocess.series import whole_numbers
from ..progress import Progress
from ..volume import Volume, bounding_box, crop, grid_of, require_3d
from .gather import Coverage, Gathered
from .options import FusionOptions

_RECIPE = 1
"""Raise it when a change here or in alignment/demons.py makes cached deformations stale."""
_DEMONS = {"iterations": (30, 30, 5), "smoothing": 1.5, "local_radius": 5.0}
_BRAIN_MARGIN_MM = 6.0
_FEWEST_FOR_HISTOGRAM = 10_000
_USUAL_ON_SCAN, _LEAST_ON_SCAN = 0.85, 0.1
_MOST_REGISTERED_VOXELS = 1_500_000
"""A larger scan is registered at a coarser voxel size; the patch search makes up for the rest."""


def gather_registered(
    inputs: Mapping[str, Volume],
    atlases: Sequence[Atlas],
    contrasts: Sequence[str],
    options: FusionOptions,
    coverage: Coverage,
    progress: Progress,
) -> Gathered:
    """The preprocessed inputs and the warped atlases, over the region or the foreground, and the margin around it."""
    series, region, hole, margin = coverage.series, coverage.region, coverage.hole, coverage.margin
    if min(series.grid.shape) == 1 or series.frames > 1:
        raise InputError(
            f"{next(iter(inputs.values())).name} is not a single 3D volume. Atlases are registered only in 3D: "
            "align 2D and 4D atlases beforehand, and use the option 'aligned'."
        )
    hidden = np.zeros(series.grid.shape, bool) if hole is None else hole[0]
    if hole is not None:
        inputs = {name: _without(volume, Volume(hidden, series.grid.affine)) for name, volume in inputs.items()}
    scans = [name for name in contrasts if name != LABELS]
    study = place_atlases(inputs, atlases, scans, options, progress.span(0, 0.3))
    body = study.foreground | hidden
    if study.atlases_stripped and not study.stripped and study.brain is not None:
        body &= _around_brain(study, hidden)
    # Only one side has a skull: what surrounds the brain cannot be compared.
    unknown = hidden | (~body if study.stripped != study.atlases_stripped else False)
    subject = {name: np.where(unknown, np.float32(np.nan), scan.array) for name, scan in study.inputs.items()}
    box = bounding_box(body if region is None else region[0], margin)
    grid, focus = series.grid.crop(box), _focus(study, subject[scans[0]], hidden)
    anatomy = (body if study.brain is None else study.brain)[box]
    on_scan: dict[str, float] = {}

    def warp(placed: PlacedAtlas) -> list[np.ndarray]:
        transform: sitk.Transform | np.ndarray = placed.matrix
        if options.deformable:
            transform = _deformation(focus, placed.scans[scans[0]], placed.matrix, study.voxel_mm).transform()
        warped = [resample(placed.scans[name], grid, transform, "linear") for name in scans]
        for name, array in zip(scans, warped, strict=True):
            if name in subject and not keeps_units(name, options):
                array[:] = _matched(array, subject[name][box], anatomy)
        if options.labels:
            labels = whole_numbers(load_image(placed.atlas, LABELS))
            on_scan[placed.atlas.name] = _share_on_scan(labels, prepared_scan(placed.atlas, scans[0], options).scan)
            warped.append(resample(labels, grid, transform, "nearest"))
        return [array[np.newaxis] for array in warped]

    step = progress.span(0.3, 1, "Registering the atlases" if options.deformable else "Resampling the atlases")
    images = dict(zip(contrasts, zip(*parallel_map(warp, study.atlases, step), strict=True), strict=True))
    if region is None:
        region = body[np.newaxis].copy()
        for labels in images.get(LABELS, ()):  # dark anatomy at the edge of a crop may be missing from the foreground
            region[0][box] |= (labels[0] > 0) & np.isfinite(subject[scans[0]][box])
    warnings, notes = study.messages()
    return Gathered(
        box=box,
        region=region[(..., *box)],
        brain=None if study.brain is None else study.brain[box][np.newaxis],
        subject={name: array[box][np.newaxis] for name, array in subject.items()},
        images=images,
        atlases=tuple(placed.atlas.name for placed in study.atlases),
        alignment={placed.atlas.name: placed.score for placed in study.atlases},
        left_out={**study.unused, **study.failed},
        warnings=(
            *warnings,
            *(f"{name} was left out: {why}." for name, why in study.failed.items()),
            *_misplaced(on_scan),
        ),
        notes=tuple(notes),
        rebuild_score=study.rebuild,
    )


def _without(volume: Volume, hole: Volume) -> Volume:
    inside = to_grid(hole, grid_of(require_3d(volume)))[0]
    return Volume(np.where(inside, np.float32(np.nan), volume.array), volume.affine, volume.name)


def _share_on_scan(labels: Volume, scan: Scan) -> float:
    """The share of an atlas's labelled voxels that lie on the anatomy of its own scan."""
    voxels = np.flatnonzero(labels.array)
    if not len(voxels):
        return 1.0
    sampled = np.transpose(np.unravel_index(voxels[:: 1 + len(voxels) // 5000], labels.array.shape))
    at = grid_of(scan.volume).to_index(grid_of(labels).to_world(sampled))
    return float(ndimage.map_coordinates(scan.foreground, at.T, order=0, mode="grid-constant").mean())


def _misplaced(on_scan: Mapping[str, float]) -> list[str]:
    notes = {
        name: f"Only {share:.0%} of the labelled voxels of {name} lie on its scan. Check the files' headers."
        for name, share in sorted(on_scan.items())
        if share < _USUAL_ON_SCAN
    }
    for name, note in notes.items():
        if on_scan[name] < _LEAST_ON_SCAN:
            raise InputError(note)
    return list(notes.values())


def _matched(atlas: np.ndarray, subject: np.ndarray, anatomy: np.ndarray) -> np.ndarray:
    """The atlas's histogram matched to the subject's once more, now that both can be taken over the same anatomy."""
    shared = anatomy & np.isfinite(atlas) & np.isfinite(subject)
    if np.count_nonzero(shared) < _FEWEST_FOR_HISTOGRAM:
        return atlas
    return match_histogram(atlas, landmarks(atlas[shared][::3]), landmarks(subject[shared][::3]))


def _around_brain(study: Study, hidden: np.ndarray) -> np.ndarray:
    """Where registration looks: near the brain if the atlases say where that is, or else the foreground."""
    body = (study.foreground if study.brain is None else study.brain) | hidden
    steps = voxels_in(_BRAIN_MARGIN_MM, study.grid)
    # Half by a box and half by a diamond is near enough a ball, and far quicker.
    return ndimage.binary_dilation(dilated(body, steps // 2), iterations=max(int(steps.min() - steps.min() // 2), 1))


def _focus(study: Study, image: np.ndarray, hidden: np.ndarray) -> Volume:
    near = _around_brain(study, hidden)
    return crop(Volume(np.where(near, image, np.float32(np.nan)), study.grid.affine), bounding_box(near))


def _deformation(fixed: Volume, moving: Volume, matrix: np.ndarray, atlas_voxel_mm: float) -> Deformation:
    """The field is smooth, so it is kept at half the resolution and precision: a sixteenth of the room."""
    own = grid_of(fixed)
    voxel_mm = max(atlas_voxel_mm, np.cbrt(1000 * own.voxel_ml * fixed.array.size / _MOST_REGISTERED_VOXELS))
    kept = coarser(own, np.clip(2 * voxel_mm / own.spacing, 1, own.shape))
    kept = kept.padded(1)  # to cover all of the scan

    def build() -> Arrays:
        found = register_deformable(fixed, moving, matrix, voxel_mm=voxel_mm, **_DEMONS)  # type: ignore[arg-type]
        return {"field": found.field_on(kept).astype(np.float16)}

    key = _RECIPE, fingerprint(fixed), fingerprint(moving), matrix.tobytes(), voxel_mm, _DEMONS
    return Deformation(matrix, cached("deformations", key, build)["field"], kept)
