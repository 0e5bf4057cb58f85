"""`synthesize`: the job, from volumes to a result."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..atlas.align import align_atlases
from ..atlas.cache import fingerprint
from ..atlas.contrasts import LABELS, MASK, canonical_contrast
from ..atlas.database import Atlas, Database, select_atlases
from ..atlas.layouts import open_database
from ..atlas.settings import AtlasOptions, keeps_units
from ..atlas.study import Study
from ..errors import InputError
from ..options import options_or_default, specs_of
from ..parallel import job_threads
from ..preprocess.masks import mask_on
from ..preprocess.scan import background_for
from ..progress import Progress, ProgressCallback
from ..provenance import provenance
from ..volume import Volume, grid_of, reorient, require_3d
from .cautions import cautions
from .options import SynthesisOptions
from .pipeline import estimate_study
from .problem import Estimate
from .result import SynthesisResult

_previewed: dict[tuple[object, ...], Study] = {}
"""The study of the last preview, so that the next preview, or the full run, need not preprocess again."""


def synthesize(
    inputs: Mapping[str, Volume],
    database: Database | str | os.PathLike[str],
    target: str,
    options: SynthesisOptions | None = None,
    *,
    mask: Volume | None = None,
    region: Volume | None = None,
    acquired: Volume | None = None,
    progress: ProgressCallback | None = None,
) -> SynthesisResult:
    """Synthesize a contrast that the subject lacks, from atlases that have it.

    Parameters
    ----------
    inputs
        The subject's scans by contrast, such as ``{"T1": volume}``. Results lie on the first one's grid.
    database
        The atlases, or the folder or manifest that holds them. One that holds an input is left out.
    target
        The contrast to make.
    options
        The method and its settings.
    mask
        Where to synthesize, on any grid. By default the whole head; the brain, if the atlases have no skull.
    region
        For a preview: compute only this part of the mask. Its values are those of a full run.
    acquired
        The subject's real scan of the target contrast. The result then has an abnormality map.
    progress
        Called with the fraction done and the current step. Raise from it to cancel.

    Raises
    ------
    InputError, AlignmentError
        With a message that names the cause.

    References
    ----------
    Ye et al., MICCAI 2013; Iglesias et al., MICCAI 2013; Vemulapalli et al., ICCV 2015.
    """
    options = options_or_default(options, SynthesisOptions)
    if acquired is not None:
        if region is not None:
            raise InputError("A preview has no abnormality map: give either a region or an acquired scan.")
        from ..abnormality.job import detect_abnormality

        found = detect_abnormality(inputs, database, target, acquired, synthesis=options, mask=mask, progress=progress)
        warnings = tuple(dict.fromkeys((*found.synthesis.warnings, *found.warnings)))
        return replace(found.synthesis, abnormality=found, warnings=warnings)
    report = Progress(progress)
    with job_threads(options.threads):
        task = prepare_task(
            inputs, database, target, options, mask=mask, keep=region is not None, progress=report.span(0, 0.3)
        )
        wanted = None if region is None else mask_on(region, task.study.grid)
        step = report.span(0.3, 1, f"Synthesizing {task.target}")
        return result_of(task, estimate_study(task.study, task.mask, options, wanted, step), wanted)


@dataclass(frozen=True, eq=False)
class Task:
    """A checked and preprocessed request. ``mask`` lies on the study's grid."""

    inputs: Mapping[str, Volume]
    database_name: str
    target: str
    options: SynthesisOptions
    study: Study
    mask: np.ndarray
    left_out: Mapping[str, str]


def prepare_task(
    inputs: Mapping[str, Volume],
    database: Database | str | os.PathLike[str],
    target: str,
    options: SynthesisOptions,
    *,
    mask: Volume | None = None,
    own_scans: Sequence[Volume] = (),
    keep: bool = False,
    progress: Progress | None = None,
) -> Task:
    """Check and preprocess a request.

    ``own_scans`` are the subject's further scans, which no atlas may hold. ``keep`` keeps the study for the next job.
    """
    inputs, target, database = by_contrast(inputs), canonical_contrast(target), open_database(database)
    if target in inputs:
        raise InputError(f"{target} is both an input and the target. Choose a contrast that is not an input.")
    if reserved := {target, *inputs} & {LABELS, MASK}:
        raise InputError(f"{reserved.pop()} is not a contrast. Use joint fusion to carry labels over.")
    if mask is not None:
        mask_on(mask, grid_of(next(iter(inputs.values()))))  # refuse a bad mask before the work
    contrasts = [target] if options.method == "unpaired" else [*inputs, target]
    if options.method == "unpaired":
        database = _without_sources(database, inputs)
    atlases, left_out = select_atlases(database, contrasts, options.exclude, [*inputs.values(), *own_scans])

    key: tuple[object, ...] = ()
    if keep or _previewed:
        key = (
            *((name, volume.name, fingerprint(volume)) for name, volume in inputs.items()),
            *((a.name, c, fingerprint(a.images[c])) for a in atlases for c in (*contrasts, MASK) if c in a.images),
            *(getattr(options, name) for name in specs_of(AtlasOptions) if name != "threads"),
        )
    study = _previewed.get(key)
    _previewed.clear()
    study = study or align_atlases(inputs, atlases, contrasts, options, progress)
    if keep:
        _previewed[key] = study

    if mask is not None:
        inside = mask_on(mask, study.grid)
    elif study.atlases_stripped and not study.stripped and study.brain is not None:
        inside = study.brain
    else:
        inside = study.foreground
    return Task(inputs, database.name, target, options, study, inside, {**left_out, **study.failed, **study.unused})


def _without_sources(database: Database, inputs: Mapping[str, Volume]) -> Database:
    """Those files are then not read at all, not even to recognise the subject."""
    kept = [Atlas(a.name, {c: image for c, image in a.images.items() if c not in inputs}) for a in database.atlases]
    return replace(database, atlases=tuple(kept))


def by_contrast(inputs: Mapping[str, Volume]) -> dict[str, Volume]:
    if not isinstance(inputs, Mapping) or not inputs or not all(isinstance(v, Volume) for v in inputs.values()):
        raise InputError('The inputs must be volumes by contrast, such as {"T1": read_volume(path)}.')
    named = {canonical_contrast(name): require_3d(volume) for name, volume in inputs.items()}
    if len(named) < len(inputs):
        raise InputError(f"Two of the inputs are the same contrast: {', '.join(inputs)}.")
    return named


def result_of(task: Task, estimate: Estimate, wanted: np.ndarray | None = None) -> SynthesisResult:
    study, first, covered = task.study, next(iter(task.inputs.values())), np.isfinite(estimate.value)
    if not covered.any():
        raise InputError(f"No atlas has {task.target} data where {first.name} was to be synthesized.")
    names = tuple(placed.atlas.name for placed in study.atlases)

    def output(array: np.ndarray, dtype: type, content: str) -> Volume:
        record = provenance(content, task.options.method, task.options, task.inputs, task.database_name, names)
        if array.dtype.kind == "f":
            array = np.where(np.isnan(array), 0, array)
        volume = reorient(Volume(array.astype(dtype), study.grid.affine), first.affine)
        return Volume(volume.array, first.affine, content, record)

    content = f"synthesized {task.target}" + ("" if wanted is None else " (preview)")
    low, high = study.remembered(f"range of {task.target}", lambda: _value_range(study, task.target))
    background = background_for(low, keeps_units(task.target, task.options))
    spread, sources, shares = estimate.spread, estimate.sources, estimate.shares
    return SynthesisResult(
        volume=output(np.where(covered, np.clip(estimate.value, low, high), background), np.float32, content),
        mask=output(covered, np.uint8, f"mask of {content}"),
        brain_mask=None if study.brain is None else output(study.brain, np.uint8, "brain mask"),
        uncertainty=None if spread is None else output(spread, np.float32, f"uncertainty of {content}"),
        atlases=names,
        alignment={placed.atlas.name: placed.score for placed in study.atlases},
        left_out=task.left_out,
        sources=None if sources is None else output(sources, np.int16, f"sources of {content}"),
        source_shares=None if shares is None else output(np.rint(100 * shares), np.uint8, f"shares in {content}"),
        warnings=cautions(study, task.mask if wanted is None else task.mask & wanted, estimate, task.left_out),
    )


def _value_range(study: Study, target: str) -> tuple[float, float]:
    """Negative weights can overshoot; a result stays within what the atlases hold, such as an FA of 0 to 1."""
    arrays = [placed.scans[target].array for placed in study.atlases]
    low = min(float(np.fmin.reduce(array, axis=None)) for array in arrays)
    return low, max(float(np.fmax.reduce(array, axis=None)) for array in arrays)
