"""Bringing unregistered atlases to the subject, and the subject to their intensities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..atlas.options import keeps_units
from ..atlas.place import place_atlases
from ..atlas.study import Study
from ..database.atlases import Atlas
from ..database.contrasts import LABELS
from ..errors import InputError
from ..preprocess.masks import dilated, hidden_under, voxels_in
from ..progress import Progress
from ..volume import Volume, bounding_box, crop
from .carrier import Carrier
from .gather import Coverage, Gathered, require_room
from .joint import Tuning
from .options import FusionOptions, settles_close_votes
from .planes import usual_planes
from .regional import RegionalFit
from .sides import partners_of
from .tissues import on_atlases_tissues

_BRAIN_MARGIN_MM = 6.0
_REGION_MM = 7.0
"""Only a large scan gains from a `RegionalFit`. Crops and scans of 2 mm lose by it."""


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
    grid = series.grid.crop(box)
    near, wanted = _around_brain(study, hidden), dilated((body if region is None else region[0])[box], 2 * margin)
    tissue = subject[scans[0]][study.foreground if study.brain is None else study.brain]
    level = 1.0 if keeps_units(scans[0], options) else float(np.nanmedian(np.abs(tissue))) or 1.0
    focus = crop(Volume(np.where(near, subject[scans[0]], np.float32(np.nan)), study.grid.affine), bounding_box(near))
    subject = {name: array[box] for name, array in subject.items()}

    settles = settles_close_votes(options)
    partners = partners_of(study.atlases, coverage.names) if settles and options.mirrored else {}
    if partners:
        require_room(2 * len(study.atlases) * len(contrasts), grid.shape, "Fusing the atlases and their mirror images")
    (warnings, notes), rebuild = study.messages(), study.rebuild
    alignment = {placed.atlas.name: placed.score for placed in study.atlases}
    carrier = Carrier(study, focus, grid, wanted, options)
    planes = usual_planes(study.atlases, grid) if settles and options.correction and not carrier.large else ()
    study = replace(study, atlases=())  # The carrier frees each one's scans once they are warped.
    step = progress.span(0.2, 1, "Registering the atlases" if options.deformable else "Resampling the atlases")
    images, misplaced = carrier.carry(scans, partners, step)
    for name in subject:
        if options.deformable and not keeps_units(name, options):
            anatomy = (body if study.brain is None else study.brain)[box] & wanted
            subject[name] = on_atlases_tissues(subject[name], images[name], anatomy)
    if region is None:
        region = body[np.newaxis].copy()
        for labels in images.get(LABELS, ()):  # dark anatomy at the edge of a crop may be missing from the foreground
            region[0][box] |= (labels[0] > 0) & np.isfinite(subject[scans[0]])
    subject = {name: array[np.newaxis] for name, array in subject.items()}
    return Gathered(
        box=box,
        region=region[(..., *box)],
        brain=None if study.brain is None else study.brain[box][np.newaxis],
        subject=subject,
        images=images,
        atlases=tuple(alignment),
        alignment=alignment,
        left_out={**study.unused, **study.failed},
        warnings=(
            *warnings,
            *(f"{name} was left out: {why}." for name, why in study.failed.items()),
            *misplaced,
        ),
        notes=(*notes, *["The atlases' mirror images were used too."] * bool(partners)),
        rebuild_score=rebuild,
        level=level,
        atlas_voxel=tuple(study.voxel_mm / grid.spacing),
        planes=planes,
        tuning=Tuning(
            sides=2 if partners else 1,
            sparseness=(1 + carrier.large) * (1 + bool(partners)),
            origin=tuple(part.start for part in box),
            fit=RegionalFit(subject, images, _REGION_MM / grid.spacing)
            if options.method == "joint" and carrier.large
            else None,
        ),
    )


def _around_brain(study: Study, hidden: np.ndarray) -> np.ndarray:
    """Where registration looks: near the brain if the atlases say where that is, or else the foreground."""
    body = (study.foreground if study.brain is None else study.brain) | hidden
    steps = voxels_in(_BRAIN_MARGIN_MM, study.grid)
    # Half by a box and half by a diamond is near enough a ball, and far quicker.
    return ndimage.binary_dilation(dilated(body, steps // 2), iterations=max(int(steps.min() - steps.min() // 2), 1))
