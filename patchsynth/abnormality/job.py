"""`detect_abnormality`: the job, from volumes to a result."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..atlas.options import keeps_units
from ..database.atlases import Database
from ..database.contrasts import by_contrast
from ..errors import InputError
from ..io.read import Image, read_optional, read_volume
from ..io.storage import on_grid_of
from ..metrics import correlation, image_scores
from ..options import options_or_default
from ..parallel import job_threads
from ..preprocess.scan import background_for
from ..progress import Progress, ProgressCallback
from ..provenance import PREFIX, provenance
from ..synthesis.engine.run import estimate_study
from ..synthesis.job import PreparedSynthesis, Request, prepare_synthesis, result_of
from ..synthesis.options import METHODS, SynthesisOptions
from ..synthesis.result import AbnormalityResult, SynthesisResult
from ..volume import Box, Volume, bounding_box, reorient, require_3d
from .acquired import Acquired, place_acquired
from .comparison import THRESHOLD_DEVIATIONS, Comparison, centre_and_deviation, smoothed
from .options import AbnormalityOptions
from .robust import robust_map
from .warped_atlas import warped_atlas

_DIRECTIONS = dict.fromkeys(("T2", "FLAIR", "PD", "T1CE"), "bright") | dict.fromkeys(("T1", "FA"), "dark")
_SIGNS = {"bright": (1,), "dark": (-1,), "both": (1, -1)}
_ENOUGH_OF_THE_BRAIN = 0.8
_MARGIN = 4
_POOR_CORRELATION = 0.5
_MUCH_MISSING = 0.05


def detect_abnormality(
    inputs: Mapping[str, Image],
    database: Database | str | os.PathLike[str],
    target: str,
    acquired: Image,
    options: AbnormalityOptions | None = None,
    *,
    synthesis: SynthesisOptions | None = None,
    mask: Image | None = None,
    progress: ProgressCallback | None = None,
) -> AbnormalityResult:
    """Map where an acquired scan differs from what healthy atlases predict for this subject.

    Parameters
    ----------
    inputs
        The subject's other scans by contrast, such as ``{"T1": volume}``. Results lie on the first one's grid.
    database
        Healthy atlases, or the folder or manifest that holds them. One that holds a scan of the subject is left out.
    target
        The contrast of the acquired scan.
    acquired
        The scan to examine, on any grid. It is aligned rigidly with the first input.
    options
        Set ``direction="both"`` if a lesion may be darker or brighter, and lower ``smoothing_mm`` for small lesions.
    synthesis
        How the target contrast is synthesized, and from which atlases.
    mask
        Where to synthesize and compare, on any grid. By default the head is synthesized and the brain compared.
    progress
        Called with the fraction done and the current step. Raise from it to cancel.

    Returns
    -------
    AbnormalityResult
        Its ``map`` is abnormal above its ``threshold``. `list_findings` lists those regions.

    Raises
    ------
    InputError, AlignmentError
        With a message that names the cause.

    References
    ----------
    Ye et al., MICCAI 2013.

    Examples
    --------
    >>> result = ps.detect_abnormality({"T1": "t1.nii.gz"}, "ixi", "T2", "t2.nii.gz")
    >>> result.units
    'standard deviations'
    >>> suspect = result.map.array > result.threshold
    """
    options, report = options_or_default(options, AbnormalityOptions), Progress(progress)
    synthesis = options_or_default(synthesis, SynthesisOptions, "synthesis")
    scans, scan, inside = by_contrast(inputs), require_3d(read_volume(acquired)), read_optional(mask)
    if options.method == "atlas" and not METHODS[synthesis.method].paired:
        raise InputError("The atlas map needs the atlases' source contrast, which unpaired synthesis does not read.")
    with job_threads(options.threads or synthesis.threads):
        prepared = prepare_synthesis(Request(scans, database, target, synthesis, inside), report.span(0, 0.25), [scan])
        case = prepare_case(prepared, scan, mask is not None, report.span(0.25, 0.9))
        report(0.9, "Mapping abnormality")
        result = map_case(case, options)
    report(1.0)
    return result


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """All that does not depend on the kind of map. The comparison covers ``box``; ``shown`` is the part asked for."""

    prepared: PreparedSynthesis
    scan: Volume
    acquired: Acquired
    synthesis: SynthesisResult
    comparison: Comparison
    box: Box
    shown: np.ndarray
    scores: Mapping[str, float]


def prepare_case(prepared: PreparedSynthesis, scan: Volume, masked: bool, progress: Progress) -> Case:
    """``masked`` says that the prepared's mask is the user's."""
    study = prepared.study
    progress(0.0, "Aligning the acquired scan")
    acquired = place_acquired(prepared, scan)
    brain = study.foreground if study.stripped or study.brain is None else study.brain
    # What is normal is learned from the whole brain: a mask drawn about a lesion holds too little of it.
    partial = masked and np.count_nonzero(brain & prepared.mask) < _ENOUGH_OF_THE_BRAIN * np.count_nonzero(brain)
    step = progress.span(0.1, 1, f"Synthesizing {prepared.target}")
    estimate = estimate_study(study, prepared.mask, prepared.options, None, step.span(0, 0.3 if partial else 1))
    synthesis, shown = result_of(prepared, estimate), prepared.mask if masked else prepared.mask & brain
    if partial:
        estimate = estimate_study(study, brain | shown, prepared.options, None, step.span(0.3, 1))
    region = (brain | shown if partial else shown) & np.isfinite(estimate.value) & np.isfinite(acquired.matched)
    synthesized = reorient(synthesis.volume, study.grid.affine).array
    if not (shown & region).any():
        raise InputError(f"{scan.name} has no data where {prepared.target} was synthesized.")
    box = bounding_box(region, _MARGIN)
    comparison = Comparison(
        study=study,
        target=prepared.target,
        grid=study.grid.crop(box),
        region=region[box],
        aligned=acquired.aligned[box],
        matched=acquired.matched[box],
        synthesized=(estimate.value if partial else synthesized)[box],
        spread=None if estimate.spread is None else estimate.spread[box],
        keeps_units=keeps_units(prepared.target, prepared.options),
        bias_correction=prepared.options.bias_correction,
    )
    return Case(
        prepared=prepared,
        scan=scan,
        acquired=acquired,
        synthesis=synthesis,
        comparison=comparison,
        box=box,
        shown=shown[box] & region[box],
        scores=image_scores(synthesized, acquired.matched, shown & region),
    )


def map_case(case: Case, options: AbnormalityOptions) -> AbnormalityResult:
    prepared, comparison, region = case.prepared, case.comparison, case.comparison.region
    first, grid = next(iter(prepared.inputs.values())), prepared.study.grid
    signs = _SIGNS[_DIRECTIONS.get(prepared.target, "both") if options.direction == "auto" else options.direction]
    given = {**prepared.inputs, prepared.target: case.scan}

    def output(array: np.ndarray, dtype: type, content: str, box: Box = case.box, blank: float = 0.0) -> Volume:
        whole: np.ndarray = np.full(grid.shape, blank, dtype)
        whole[box] = np.nan_to_num(array, nan=blank)
        record = provenance(content, options.method, options, given, prepared.database_name, case.synthesis.atlases)
        record[PREFIX + "SynthesisSettings"] = case.synthesis.volume.metadata[PREFIX + "Settings"]
        return on_grid_of(first, reorient(Volume(whole, grid.affine), first.affine).array, content, record)

    blank = background_for(float(np.nanmin(case.acquired.matched)), comparison.keeps_units)
    healthy = case.synthesis.volume
    if options.method == "robust":
        abnormality, threshold = robust_map(comparison, signs, options.smoothing_mm)
        units = "standard deviations"
    else:
        reference = comparison.synthesized
        if options.method == "atlas":
            reference = warped_atlas(comparison)
            healthy = output(
                np.where(case.shown, reference, blank), np.float32, f"warped atlas {prepared.target}", blank=blank
            )
        change = smoothed(np.nan_to_num(comparison.matched - reference), region, comparison.grid, options.smoothing_mm)
        abnormality = np.max([sign * change for sign in signs], axis=0)
        units = f"{prepared.target} units" if comparison.keeps_units else f"{prepared.target} intensity"
        threshold = THRESHOLD_DEVIATIONS * max(centre_and_deviation(sign * change[region])[1] for sign in signs)
    made = output(np.where(case.shown, abnormality, 0), np.float32, f"abnormality of {prepared.target}")
    scale = {PREFIX + "Units": units, PREFIX + "Threshold": f"{threshold:.6g}"}
    return AbnormalityResult(
        map=replace(made, metadata={**made.metadata, **scale}),
        units=units,
        threshold=threshold,
        mask=output(case.shown, np.uint8, f"mask of abnormality of {prepared.target}"),
        acquired=output(
            case.acquired.matched, np.float32, f"acquired {prepared.target} (aligned)", np.s_[:, :, :], blank
        ),
        healthy=healthy,
        synthesis=case.synthesis,
        scores=case.scores,
        warnings=(*case.synthesis.warnings, *case.acquired.warnings, *_warnings(case)),
    )


def _warnings(case: Case) -> list[str]:
    study, comparison, name, target = case.prepared.study, case.comparison, case.scan.name, case.prepared.target
    notes = []
    agreement = correlation(comparison.synthesized[comparison.region], comparison.matched[comparison.region])
    if agreement < _POOR_CORRELATION:
        notes.append(
            f"{name} hardly resembles the synthesized {target} (correlation {agreement:.2f}). Check that it is a "
            f"{target} of the same person, and its alignment, before you trust the map."
        )
    if study.brain is None and not study.stripped and case.prepared.mask is study.foreground:
        notes.append("The atlases have no brain masks, so the whole head was compared. Give a mask of the brain.")
    brain = case.prepared.mask if study.brain is None else case.prepared.mask & study.brain
    missing = np.isnan(case.acquired.matched[brain]).mean() if brain.any() else 0.0
    if missing > _MUCH_MISSING:
        notes.append(f"{name} has no data in {missing:.0%} of the anatomy. Nothing can be found there.")
    return notes
