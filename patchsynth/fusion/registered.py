"""Bringing unregistered atlases to the subject: the shared affine alignment, then a quick deformation of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from ..alignment.deform import SHORTEST_AXIS, deform
from ..alignment.deformation import Deformation
from ..alignment.fields import Field
from ..alignment.options import RegistrationOptions
from ..atlas.options import keeps_units
from ..atlas.place import place_atlases
from ..atlas.prepare import prepared_scan
from ..atlas.study import PlacedAtlas, Study
from ..database.atlases import Atlas, load_image
from ..database.contrasts import LABELS
from ..errors import AlignmentError, InputError
from ..parallel import parallel_map
from ..preprocess.masks import dilated, hidden_under, voxels_in
from ..preprocess.scan import Scan
from ..preprocess.series import whole_numbers
from ..progress import Progress
from ..volume import Volume, bounding_box, crop, grid_of
from .gather import Coverage, Gathered
from .options import FusionOptions
from .tissues import on_atlases_tissues

_BRAIN_MARGIN_MM = 6.0
_USUAL_ON_SCAN, _LEAST_ON_SCAN = 0.85, 0.1
_STIFF = RegistrationOptions(smoothing_mm=3.0)
_STEPS, _STEPS_IF_SMALL, _MANY_VOXELS = (20, 30, 10, 0), (20, 30, 30, 10), 1_000_000
"""The coarse levels decide which gyrus is which. In a large scan the patch search does the work of the finest."""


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
        inputs = {name: hidden_under(volume, Volume(hidden, series.grid.affine)) for name, volume in inputs.items()}
    scans = [name for name in contrasts if name != LABELS]
    study = place_atlases(inputs, atlases, scans, options, progress.span(0, 0.2), even_t1=False)
    body = study.foreground | hidden
    if study.atlases_stripped and not study.stripped and study.brain is not None:
        body &= _around_brain(study, hidden)
    # Only one side has a skull: what surrounds the brain cannot be compared.
    unknown = hidden | (~body if study.stripped != study.atlases_stripped else False)
    subject = {name: np.where(unknown, np.float32(np.nan), scan.array) for name, scan in study.inputs.items()}
    box = bounding_box(body if region is None else region[0], margin)
    grid, on_scan = series.grid.crop(box), dict[str, float]()
    near, wanted = _around_brain(study, hidden), dilated((body if region is None else region[0])[box], 2 * margin)
    focus = crop(Volume(np.where(near, subject[scans[0]], np.float32(np.nan)), study.grid.affine), bounding_box(near))
    subject = {name: array[box] for name, array in subject.items()}

    def warp(placed: PlacedAtlas) -> list[np.ndarray]:
        field = _field(focus, placed.scans[scans[0]], placed.matrix) if options.deformable else None
        deformation = Deformation(grid, placed.matrix, field)
        warped = [deformation.image(placed.scans[name], wanted) for name in scans]
        if options.labels:
            labels = whole_numbers(load_image(placed.atlas, LABELS))
            on_scan[placed.atlas.name] = _share_on_scan(labels, prepared_scan(placed.atlas, scans[0], options).scan)
            warped.append(deformation.labels(labels))
        return [array[np.newaxis] for array in warped]

    step = progress.span(0.2, 1, "Registering the atlases" if options.deformable else "Resampling the atlases")
    images = dict(zip(contrasts, zip(*parallel_map(warp, study.atlases, step), strict=True), strict=True))
    for name in subject:
        if options.deformable and not keeps_units(name, options):
            anatomy = (body if study.brain is None else study.brain)[box] & wanted
            subject[name] = on_atlases_tissues(subject[name], images[name], anatomy)
    if region is None:
        region = body[np.newaxis].copy()
        for labels in images.get(LABELS, ()):  # dark anatomy at the edge of a crop may be missing from the foreground
            region[0][box] |= (labels[0] > 0) & np.isfinite(subject[scans[0]])
    warnings, notes = study.messages()
    tissue = (study.foreground if study.brain is None else study.brain)[bounding_box(near)]
    return Gathered(
        box=box,
        region=region[(..., *box)],
        brain=None if study.brain is None else study.brain[box][np.newaxis],
        subject={name: array[np.newaxis] for name, array in subject.items()},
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
        level=1.0 if keeps_units(scans[0], options) else float(np.nanmedian(np.abs(focus.array[tissue]))) or 1.0,
        atlas_voxel=tuple(study.voxel_mm / grid.spacing),
    )


def _field(fixed: Volume, moving: Volume, matrix: np.ndarray) -> Field | None:
    """None for a scan that is too thin, or has too little in common with the atlas."""
    if min(fixed.array.shape) < SHORTEST_AXIS:
        return None
    shrink = min(grid_of(fixed).voxel_ml / grid_of(moving).voxel_ml, 1)
    steps = _STEPS if shrink * fixed.array.size > _MANY_VOXELS else _STEPS_IF_SMALL
    try:
        return deform(fixed, moving, matrix, _STIFF, Progress(), steps)
    except AlignmentError:
        return None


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


def _around_brain(study: Study, hidden: np.ndarray) -> np.ndarray:
    """Where registration looks: near the brain if the atlases say where that is, or else the foreground."""
    body = (study.foreground if study.brain is None else study.brain) | hidden
    steps = voxels_in(_BRAIN_MARGIN_MM, study.grid)
    # Half by a box and half by a diamond is near enough a ball, and far quicker.
    return ndimage.binary_dilation(dilated(body, steps // 2), iterations=max(int(steps.min() - steps.min() // 2), 1))
