"""`detect_abnormality`: the job, from volumes to a result."""

from __future__ import annotations

import os
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from ..atlas.database import Database
from ..errors import InputError
from ..parallel import job_threads
from ..progress import Progress, ProgressCallback
from ..provenance import provenance
from ..quality.scores import image_scores
from ..synthesis.job import prepare_task, result_of
from ..synthesis.options import SynthesisOptions
from ..synthesis.pipeline import estimate_study
from ..volume import Volume, reorient, require_3d
from .acquired import place_acquired
from .options import AbnormalityOptions
from .result import AbnormalityResult

_DIRECTIONS = dict.fromkeys(("T2", "FLAIR", "PD", "T1CE"), "bright") | dict.fromkeys(("T1", "FA"), "dark")


def detect_abnormality(
    inputs: Mapping[str, Volume],
    database: Database | str | os.PathLike[str],
    target: str,
    acquired: Volume,
    options: AbnormalityOptions | None = None,
    *,
    synthesis: SynthesisOptions | None = None,
    mask: Volume | None = None,
    progress: ProgressCallback | None = None,
) -> AbnormalityResult:
    """Map where an acquired scan differs from the healthy one that the atlases predict."""
    options, synthesis, report = options or AbnormalityOptions(), synthesis or SynthesisOptions(), Progress(progress)
    if not isinstance(acquired, Volume):
        raise InputError("The acquired scan must be a volume, such as read_volume(path).")
    require_3d(acquired)
    with job_threads(options.threads or synthesis.threads):
        task = prepare_task(
            inputs, database, target, synthesis, mask=mask, own_scans=[acquired], progress=report.span(0, 0.25)
        )
        report(0.25, "Aligning the acquired scan")
        study, placed = task.study, place_acquired(task, acquired)
        step = report.span(0.3, 0.95, f"Synthesizing {task.target}")
        estimate = estimate_study(study, task.mask, synthesis, None, step)
        made = result_of(task, estimate)
        region = task.mask & np.isfinite(estimate.value) & np.isfinite(placed.matched)
        if mask is None and study.brain is not None and not study.stripped:
            region &= study.brain
        scores = image_scores(estimate.value, placed.matched, region)
        sigma = options.smoothing_mm / study.grid.spacing
        change = ndimage.gaussian_filter(np.where(region, placed.matched - estimate.value, 0), sigma)
        direction = _DIRECTIONS.get(task.target, "both") if options.direction == "auto" else options.direction
        change = {"bright": change, "dark": -change, "both": np.abs(change)}[direction]
    first = next(iter(task.inputs.values()))

    def output(array: np.ndarray, dtype: type, content: str) -> Volume:
        given = {**task.inputs, task.target: acquired}
        record = provenance(content, options.method, options, given, task.database_name, made.atlases)
        volume = reorient(Volume(np.nan_to_num(array).astype(dtype), study.grid.affine), first.affine)
        return Volume(volume.array, first.affine, content, record)

    report(1.0)
    return AbnormalityResult(
        map=output(np.where(region, change, 0), np.float32, f"abnormality of {task.target}"),
        units=f"{task.target} intensity",
        threshold=float(7 * np.median(np.abs(change[region]))),
        mask=output(region, np.uint8, f"mask of abnormality of {task.target}"),
        acquired=output(placed.matched, np.float32, f"acquired {task.target} (aligned)"),
        healthy=made.volume,
        synthesis=made,
        scores=scores,
        warnings=(*made.warnings, *placed.warnings),
    )
