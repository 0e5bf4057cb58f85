"""A synthesis, from volumes to a result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..atlas.options import AtlasOptions, keeps_units
from ..atlas.place import place_atlases
from ..atlas.study import PlacedAtlas, Study
from ..database.atlases import Atlas, Database, select_atlases
from ..database.contrasts import LABELS, LESIONS, MASK, by_contrast, canonical_contrast
from ..database.layouts import DatabaseSource, open_database
from ..errors import InputError
from ..io.cache import fingerprint
from ..io.storage import header_warnings, on_grid_of
from ..options import ignored_options, specs_of
from ..parallel import job_threads, meanwhile, parallel_map
from ..preprocess.halves import widened
from ..preprocess.masks import fitted_to, mask_on
from ..preprocess.scan import background_for
from ..progress import Progress
from ..provenance import provenance
from ..volume import Volume, grid_of, reorient
from .engine.problem import Estimate
from .engine.rehearsal import rehearsing
from .engine.run import estimate_study
from .options import METHODS, SynthesisOptions, atlas_contrasts
from .result import SynthesisResult
from .warnings import synthesis_messages

_previewed: dict[tuple[object, ...], Study] = {}
"""The study of the last preview, so that the next preview, or the full run, need not preprocess again."""


class Request(NamedTuple):
    """The arguments of `synthesize` that have these names."""

    inputs: Mapping[str, Volume]
    database: DatabaseSource
    target: str
    options: SynthesisOptions
    mask: Volume | None = None


def run_synthesis(
    request: Request, progress: Progress, region: Volume | None = None, own_scans: Sequence[Volume] = ()
) -> SynthesisResult:
    with job_threads(request.options.threads):
        with rehearsing(request.options):
            prepared = prepare_synthesis(request, progress.span(0, 0.3), own_scans, keep=region is not None)
        wanted = None if region is None else mask_on(region, prepared.study.grid)
        step = progress.span(0.3, 1, f"Synthesizing {prepared.target}")
        with meanwhile(prepared.study.messages) as checked:
            estimate = estimate_study(prepared.study, prepared.mask, prepared.options, wanted, step)
            checked()  # The study remembers its score.
        return result_of(prepared, estimate, wanted)


@dataclass(frozen=True, eq=False)
class PreparedSynthesis:
    """A checked and preprocessed request. ``mask`` lies on the study's grid."""

    inputs: Mapping[str, Volume]
    database_name: str
    target: str
    options: SynthesisOptions
    study: Study
    mask: np.ndarray
    left_out: Mapping[str, str]
    warnings: tuple[str, ...]


def prepare_synthesis(
    request: Request, progress: Progress | None = None, own_scans: Sequence[Volume] = (), keep: bool = False
) -> PreparedSynthesis:
    """Check and preprocess a request.

    ``own_scans`` are the subject's further scans, which no atlas may hold. ``keep`` keeps the study for the next job.
    """
    inputs, target = by_contrast(request.inputs), canonical_contrast(request.target)
    database, options, mask = open_database(request.database), request.options, request.mask
    contrasts = atlas_contrasts(options.method, inputs, target)
    if reserved := {target, *inputs} & {LABELS, MASK}:
        raise InputError(f"{reserved.pop()} is not a contrast. Use joint fusion to carry labels over.")
    first, warnings = next(iter(inputs.values())), header_warnings([*inputs.values(), *own_scans])
    if mask is not None:
        mask, misfit = fitted_to(mask, first)
        warnings += misfit
        mask_on(mask, grid_of(first))  # refuse a bad mask before the work
    if not METHODS[options.method].paired:
        database = _without_sources(database, inputs)
    atlases, left_out = select_atlases(database, contrasts, options.exclude, [*inputs.values(), *own_scans])

    key: tuple[object, ...] = ()
    if keep or _previewed:
        key = (
            *((name, volume.name, fingerprint(volume)) for name, volume in inputs.items()),
            *(
                (a.name, c, fingerprint(a.images[c]))
                for a in atlases
                for c in (*contrasts, MASK, LESIONS)
                if c in a.images
            ),
            *(getattr(options, name) for name in specs_of(AtlasOptions) if name != "threads"),
        )
    study = _previewed.get(key)
    _previewed.clear()
    study = study or place_atlases(inputs, atlases, contrasts, options, progress)
    if keep:
        _previewed[key] = study

    if mask is not None:
        inside = mask_on(mask, study.grid)
    elif study.atlases_stripped and not study.stripped and study.brain is not None:
        inside = study.brain
    else:
        inside = study.foreground
    left_out = {**left_out, **study.failed, **study.unused}
    warnings += ignored_options(options)
    return PreparedSynthesis(inputs, database.name, target, options, study, inside, left_out, tuple(warnings))


def _without_sources(database: Database, inputs: Mapping[str, Volume]) -> Database:
    """Those files are then not read at all, not even to recognise the subject."""
    kept = [Atlas(a.name, {c: image for c, image in a.images.items() if c not in inputs}) for a in database.atlases]
    return replace(database, atlases=tuple(kept))


def result_of(prepared: PreparedSynthesis, estimate: Estimate, wanted: np.ndarray | None = None) -> SynthesisResult:
    study, first, covered = prepared.study, next(iter(prepared.inputs.values())), np.isfinite(estimate.value)
    if not covered.any():
        raise InputError(f"No atlas has {prepared.target} data where {first.name} was to be synthesized.")
    names = tuple(placed.atlas.name for placed in study.atlases)

    def output(array: np.ndarray, dtype: type, content: str) -> Volume:
        record = provenance(
            content, prepared.options.method, prepared.options, prepared.inputs, prepared.database_name, names
        )
        if array.dtype.kind == "f":
            array = np.where(np.isnan(array), 0, array)
        volume = reorient(Volume(array.astype(dtype), study.grid.affine), first.affine)
        return on_grid_of(first, volume.array, content, record)

    content = f"synthesized {prepared.target}" + ("" if wanted is None else " (preview)")
    low, high = study.remembered(f"range of {prepared.target}", lambda: _value_range(study, prepared.target))
    background = background_for(low, keeps_units(prepared.target, prepared.options))
    spread, sources, shares = estimate.spread, estimate.sources, estimate.shares
    shown = prepared.mask if wanted is None else prepared.mask & wanted
    warnings, notes = synthesis_messages(study, shown, estimate, prepared.left_out)
    return SynthesisResult(
        volume=output(np.where(covered, np.clip(estimate.value, low, high), background), np.float32, content),
        mask=output(covered, np.uint8, f"mask of {content}"),
        brain_mask=None if study.brain is None else output(study.brain, np.uint8, "brain mask"),
        uncertainty=None if spread is None else output(spread, np.float32, f"uncertainty of {content}"),
        atlases=names,
        alignment={placed.atlas.name: placed.score for placed in study.atlases},
        left_out=prepared.left_out,
        sources=None if sources is None else output(sources, np.int16, f"sources of {content}"),
        source_shares=None if shares is None else output(np.rint(100 * shares), np.uint8, f"shares in {content}"),
        warnings=(*prepared.warnings, *warnings),
        notes=tuple(notes),
        rebuild_score=study.rebuild,
    )


def _value_range(study: Study, target: str) -> tuple[float, float]:
    """Negative weights can overshoot; a result stays within what the atlases hold, such as an FA of 0 to 1."""

    def ends_of(placed: PlacedAtlas) -> tuple[float, float]:
        array = widened(placed.scans[target].array)
        return np.fmin.reduce(array, axis=None), np.fmax.reduce(array, axis=None)

    ends = parallel_map(ends_of, study.atlases)
    return float(np.min(ends)), float(np.max(ends))
