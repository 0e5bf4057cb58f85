"""`register`: the job, from volumes to a result."""

from __future__ import annotations

import os
from collections.abc import Mapping

import numpy as np

from ..alignment.checks import mutual_slab_warnings
from ..alignment.deform import SHORTEST_AXIS
from ..alignment.options import RegistrationOptions
from ..alignment.pair import align_pair, deform_pair, without_bias
from ..alignment.transform import itk_transform
from ..atlas.options import keeps_units
from ..database.atlases import Database
from ..database.contrasts import by_contrast
from ..database.layouts import DatabaseSource, require_source
from ..errors import InputError
from ..io.read import Image, read_volume
from ..io.storage import header_warnings, on_grid_of
from ..options import ignored_options, options_or_default
from ..parallel import job_threads
from ..preprocess.masks import fitted_to, hidden_under, marked, mask_on
from ..preprocess.resample import resample
from ..preprocess.scan import Scan, as_float, background_for, separate_background
from ..progress import Progress, ProgressCallback
from ..provenance import provenance
from ..synthesis.job import Request, run_synthesis
from ..synthesis.options import SynthesisOptions
from ..synthesis.result import SynthesisResult
from ..volume import Volume, grid_of, reorient
from .result import RegistrationResult


def register(
    fixed: Mapping[str, Image],
    moving: Mapping[str, Image],
    database: Database | str | os.PathLike[str] | None = None,
    options: RegistrationOptions | None = None,
    *,
    synthesis: SynthesisOptions | None = None,
    mask: Image | None = None,
    fixed_lesions: Image | None = None,
    moving_lesions: Image | None = None,
    progress: ProgressCallback | None = None,
) -> RegistrationResult:
    """Register a scan to one of another contrast, by synthesizing its contrast from that one and correlating the two.

    Parameters
    ----------
    fixed
        The scan that stays, by contrast, such as ``{"T2": volume}``. Further scans of that subject help the synthesis.
    moving
        The one scan that is moved, such as ``{"T1": volume}``.
    database
        Atlases that have both contrasts, or their folder or manifest. It is not used if the first fixed scan has the
        moving one's contrast, or if the metric is mutual information.
    options
        Use ``model="affine"`` for two scans of one person. Raise ``smoothing_mm`` if the result looks distorted.
    synthesis
        How to synthesize.
    mask
        Where in the fixed scan to fit the deformation, on any grid. By default the brain, if the atlases have masks or
        a scan has no skull; otherwise the head.
    fixed_lesions, moving_lesions
        Masks of what only that scan has, on any grid. What lies under them does not steer the registration.
    progress
        Called with the fraction done and the current step. Raise from it to cancel.

    Returns
    -------
    RegistrationResult
        The moved scan is its ``volume``, and ``write_transform`` saves the map.

    Raises
    ------
    InputError, AlignmentError
        With a message that names the cause.

    References
    ----------
    Iglesias et al., "Is synthesizing MRI contrast useful for inter-modality analysis?", MICCAI 2013.

    Examples
    --------
    >>> result = ps.register({"T2": "t2.nii.gz"}, {"T1": "other-t1.nii.gz"}, "ixi")
    >>> result.write_transform("other-to-patient.h5")
    """
    options = options_or_default(options, RegistrationOptions)
    synthesis = options_or_default(synthesis, SynthesisOptions, "synthesis")
    if database is not None:
        require_source(database)  # even if it is not needed: options given in its place would be ignored
    masks = {"mask": mask, "fixed lesions": fixed_lesions, "moving lesions": moving_lesions}
    marks = {role: read_volume(image) for role, image in masks.items() if image is not None}
    return _register(by_contrast(fixed), by_contrast(moving), database, (options, synthesis), marks, Progress(progress))


def _register(
    fixed: dict[str, Volume],
    moving: dict[str, Volume],
    database: DatabaseSource | None,
    settings: tuple[RegistrationOptions, SynthesisOptions],
    masks: dict[str, Volume],
    report: Progress,
) -> RegistrationResult:
    (options, synthesis), mask = settings, masks.get("mask")
    (fixed_contrast, first), (contrast, source) = next(iter(fixed.items())), next(iter(moving.items()))
    through_synthesis = options.metric == "correlation" and contrast != fixed_contrast
    if len(moving) > 1:
        raise InputError(f"Only one scan can be moved, but {', '.join(moving)} were given.")
    if len(fixed) > 1 and (contrast in fixed or not through_synthesis):
        raise InputError("Further fixed scans only serve a synthesis, and none is needed here. Give one fixed scan.")
    if through_synthesis and database is None:
        raise InputError(
            f"Correlating a {contrast} with a {fixed_contrast} needs a database that has both. "
            "Give one, or choose the metric mutual-information."
        )
    for volume in (first, source):
        if min(volume.array.shape) < SHORTEST_AXIS:
            raise InputError(f"{volume.name} is too thin to register: it needs {SHORTEST_AXIS} voxels each way.")
    with job_threads(options.threads):
        quantitative = [keeps_units(name, synthesis) for name in (fixed_contrast, contrast)]
        shown, misfits = _without_lesions(fixed, masks.get("fixed lesions"))
        shown_moving, more = _without_lesions(moving, masks.get("moving lesions"))
        fixed_scan = separate_background(shown[fixed_contrast], quantitative[0])
        moving_scan = separate_background(shown_moving[contrast], quantitative[1])
        grid = grid_of(fixed_scan.volume)
        focus, made, brain, done = None if mask is None else mask_on(mask, grid), None, None, 0.0
        if through_synthesis and database is not None:
            request = Request(shown, database, contrast, synthesis)
            made, done = run_synthesis(request, report.span(0, 0.7), own_scans=list(fixed.values())), 0.7
            brain = None if made.brain_mask is None else reorient(made.brain_mask).array > 0
        report = report.span(done, 1)
        report(0.0, "Aligning the scans")
        pair = align_pair(fixed_scan if made is None else as_synthesized(fixed_scan, made), moving_scan, brain, focus)
        displacement, warnings = None, () if made is None else made.warnings
        warnings += (*misfits, *more, *mutual_slab_warnings(fixed_scan, moving_scan, brain, pair.matrix))
        if options.model != "affine":
            if options.metric == "mutual-information" and synthesis.bias_correction:
                pair = without_bias(pair, not quantitative[0], not quantitative[1])
            displacement, notes = deform_pair(pair, options, report.span(0.3, 0.95, "Deforming"))
            warnings += notes
        moved = resample(source, grid_of(first), itk_transform(pair.matrix, displacement), "linear")
        lowest = float(np.nanmin(moving_scan.volume.array))
        moved[~np.isfinite(moved)] = background_for(lowest, quantitative[1])
        report(1.0)
    given = {f"fixed {name}": volume for name, volume in fixed.items()} | {f"moving {contrast}": source}
    given |= masks
    content = f"registered {contrast}"
    record = provenance(content, options.model, options, given)
    if made is not None:
        record = {**made.volume.metadata, **record}
    return RegistrationResult(
        matrix=pair.matrix,
        displacement=displacement,
        volume=on_grid_of(first, moved, content, record),
        synthesis=made,
        warnings=tuple(dict.fromkeys((*ignored_options(options), *header_warnings(given.values()), *warnings))),
    )


def _without_lesions(scans: dict[str, Volume], lesions: Volume | None) -> tuple[dict[str, Volume], list[str]]:
    if lesions is None:
        return scans, []
    first = next(iter(scans.values()))
    lesions, warnings = fitted_to(lesions, first)
    if marked(lesions.array).any():
        mask_on(lesions, grid_of(first), first.name)  # refuses a mask that lies elsewhere
    return {name: hidden_under(scan, lesions) for name, scan in scans.items()}, warnings


def as_synthesized(fixed: Scan, synthesis: SynthesisResult) -> Scan:
    """The synthesis in the scan's place. Its background is 0, and anatomy that was not synthesized has no data."""
    made = as_float(synthesis.mask).array > 0
    missing = ~made & (fixed.foreground | np.isnan(fixed.volume.array))
    array = np.where(missing, np.float32(np.nan), as_float(synthesis.volume).array)
    name = f"the {synthesis.volume.name} of {fixed.volume.name}"
    return Scan(Volume(array, fixed.volume.affine, name), fixed.foreground & made, fixed.stripped)
