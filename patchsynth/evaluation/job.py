"""`evaluate`: synthesize or segment each subject of a database from the others, and score that against its own."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ..abnormality.acquired import place_acquired
from ..atlas.options import AtlasOptions
from ..database.atlases import Atlas, Database, load_image, select_atlases
from ..database.contrasts import LABELS, MASK, canonical_contrast
from ..database.identity import person_of
from ..database.layouts import open_database
from ..errors import AlignmentError, InputError
from ..fusion.job import fuse
from ..fusion.options import FusionOptions
from ..metrics import dice_by_label, image_scores
from ..options import ignored_options, options_or_default
from ..parallel import job_threads
from ..preprocess.masks import mask_on
from ..preprocess.resample import resample
from ..preprocess.series import whole_numbers
from ..progress import Progress, ProgressCallback
from ..synthesis.engine.run import estimate_study
from ..synthesis.job import Request, prepare_synthesis, result_of
from ..synthesis.options import METHODS, SynthesisOptions
from ..volume import grid_of, reorient
from .result import MEAN_DICE, EvaluationResult


def evaluate(
    database: Database | str | os.PathLike[str],
    sources: str | Sequence[str],
    target: str,
    options: SynthesisOptions | FusionOptions | None = None,
    *,
    methods: str | Sequence[str] = (),
    subjects: str | Sequence[str] = (),
    progress: ProgressCallback | None = None,
) -> EvaluationResult:
    """Learn how far synthesis or fusion can be trusted on a database, by leaving out one subject at a time.

    A subject is treated as a new one would be: its mask only says where to score, and neither it nor another session
    of the same person is among the atlases.

    Parameters
    ----------
    database
        The atlases, or the folder or manifest that holds them.
    sources, target
        The contrast or contrasts to synthesize from, and the one to make. The target "labels" scores fusion.
    options
        The settings of each synthesis; for labels, `FusionOptions`.
    methods
        The methods to compare. By default, that of ``options``.
    subjects
        The subjects to score. By default, all that have the contrasts.
    progress
        Called with the fraction done and the current step. Raise from it to cancel.

    Returns
    -------
    EvaluationResult
        The ``scores`` of each method and subject, and their ``means``.

    Raises
    ------
    InputError, AlignmentError
        With a message that names the cause. A subject that cannot be aligned is only left out, unless all are.

    Examples
    --------
    >>> result = ps.evaluate("ixi", "T1", "T2", ps.SynthesisOptions(preset="fast"))
    >>> result.means["joint"]["correlation"] > 0.8
    True
    """
    report, database = Progress(progress), open_database(database)
    contrasts, target = _listed([canonical_contrast(name) for name in _listed(sources)]), canonical_contrast(target)
    options = (
        options_or_default(options, FusionOptions)
        if target == LABELS
        else options_or_default(options, SynthesisOptions)
    )
    if not contrasts or target in contrasts:
        raise InputError(f"Give at least one source contrast, and do not give the target, {target}, as one.")
    variants: list[Any] = [replace(options, method=method) for method in _listed(methods) or [options.method]]
    chosen, left_out = _subjects(database, [*contrasts, target], options, _listed(subjects))

    scores: dict[str, dict[str, dict[str, float]]] = {variant.method: {} for variant in variants}
    noted: dict[str, list[str]] = {}
    failures = []
    with job_threads(options.threads):
        for n, atlas in enumerate(chosen):
            step = _named(report.part(n, len(chosen)), f"{atlas.name} ({n + 1} of {len(chosen)})")
            try:
                if target == LABELS:
                    found, notes = _score_fusion(database, atlas, contrasts, variants, step)
                else:
                    found, notes = _score_synthesis(database, atlas, contrasts, target, variants, step)
            except AlignmentError as error:
                failures.append(f"{atlas.name} was not scored: {error}")
                left_out[atlas.name] = str(error).rstrip(".")
                continue
            for method, own in found.items():
                scores[method][atlas.name] = own
            for note in notes:
                noted.setdefault(note, []).append(atlas.name)
    if len(failures) == len(chosen):
        raise AlignmentError(f"No subject could be scored. {failures[0]}")
    report(1.0)
    scored = len(chosen) - len(failures)
    warnings = [note if len(names) == scored else f"{', '.join(names)}: {note}" for note, names in noted.items()]
    return EvaluationResult(
        scores=scores, left_out=left_out, warnings=(*ignored_options(*variants), *failures, *warnings)
    )


def _listed(names: str | Sequence[str]) -> list[str]:
    if not isinstance(names, Iterable):
        raise InputError(f"Give a name or a list of names, not {type(names).__name__}.")
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _named(progress: Progress, name: str) -> Progress:
    return Progress(lambda fraction, _: progress(fraction, f"Scoring {name}"))


def _subjects(
    database: Database, contrasts: list[str], options: AtlasOptions, names: list[str]
) -> tuple[list[Atlas], dict[str, str]]:
    usable, left_out = select_atlases(database, contrasts, options.exclude)
    if len({person_of(atlas.name) for atlas in usable}) < 2:
        raise InputError(f"Leaving one out needs two people with {' and '.join(contrasts)}; {database.name} has one.")
    by_name = {atlas.name: atlas for atlas in usable}
    for name in names:
        if name not in by_name:
            raise InputError(f"Cannot score {name}: {left_out.get(name, f'{database.name} has no such subject')}.")
    return ([by_name[name] for name in names], {}) if names else (usable, left_out)


def _score_fusion(
    database: Database, atlas: Atlas, sources: list[str], variants: list[FusionOptions], progress: Progress
) -> tuple[dict[str, dict[str, float]], list[str]]:
    inputs, scores, notes = {name: load_image(atlas, name) for name in sources}, {}, list[str]()
    truth = resample(whole_numbers(load_image(atlas, LABELS)), grid_of(inputs[sources[0]]), None, "nearest")
    for n, variant in enumerate(variants):
        # A correction would have to be learned anew without each subject.
        options = replace(variant, exclude=(*variant.exclude, atlas.name), labels=True, correction=False)
        result = fuse(inputs, database, options, progress=progress.part(n, len(variants)))
        assert result.labels is not None
        overlaps = dice_by_label(result.labels.array, truth)
        scores[variant.method] = {MEAN_DICE: sum(overlaps.values()) / max(len(overlaps), 1)} | {
            f"{value} {database.labels[value].name}" if value in database.labels else f"Label {value}": overlap
            for value, overlap in overlaps.items()
        }
        notes += [note for note in result.warnings if note not in ignored_options(options)]
    return scores, list(dict.fromkeys(notes))


def _score_synthesis(
    database: Database,
    atlas: Atlas,
    sources: list[str],
    target: str,
    variants: list[SynthesisOptions],
    progress: Progress,
) -> tuple[dict[str, dict[str, float]], list[str]]:
    inputs, acquired = {name: load_image(atlas, name) for name in sources}, load_image(atlas, target)
    scores, notes, by_pairing = {}, [], {}
    for n, variant in enumerate(variants):
        step, paired = progress.part(n, len(variants)), METHODS[variant.method].paired
        options = replace(variant, exclude=(*variant.exclude, atlas.name))
        if paired not in by_pairing:
            prepared = prepare_synthesis(Request(inputs, database, target, options), step.span(0, 0.2), [acquired])
            by_pairing[paired] = prepared, place_acquired(prepared, acquired)
        prepared, truth = by_pairing[paired]
        study = prepared.study
        if MASK in atlas.images:
            region = mask_on(load_image(atlas, MASK), study.grid)
        else:
            region = study.foreground if study.brain is None else study.brain
        result = result_of(prepared, estimate_study(study, prepared.mask, options, region, step.span(0.2, 1)), region)
        # The result's voxels, with 0 where a method gave none: leaving a voxel out must not raise its score.
        scores[variant.method] = image_scores(reorient(result.volume, study.grid.affine).array, truth.matched, region)
        notes += [note for note in (*result.warnings, *truth.warnings) if note not in ignored_options(prepared.options)]
    return scores, list(dict.fromkeys(notes))
