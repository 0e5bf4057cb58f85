"""Bringing a prepared database to a subject: one affine registration, and one intensity scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..alignment.affine import register_scans
from ..alignment.checks import pose_warnings, slab_warnings
from ..database.atlases import Atlas
from ..database.contrasts import canonical_contrast
from ..errors import InputError
from ..metrics import known_mean, similarity
from ..parallel import meanwhile, parallel_map
from ..preprocess.bias import correct_bias
from ..preprocess.halves import narrowed
from ..preprocess.intensity import gently_matched, landmarks, match_histogram
from ..preprocess.resample import resample
from ..preprocess.scan import Scan, separate_background
from ..progress import Progress
from ..volume import Volume, grid_of
from .aligned import take_as_aligned, without_lesions
from .checks import Probe, least_similar, scale_warnings, screen_atlases
from .options import AtlasOptions, keeps_units
from .prepare import Member, Population, align_population, prepared_landmarks, prepared_scan
from .shading import Shading
from .study import PlacedAtlas, Study, voxel_size_of
from .t1 import with_even_white_matter, with_fluid_matched

_GUIDING_ATLASES, _RIM_MM, _LEAST_BRAIN_ML = 10, 4.0, 200.0
_MOST_BYTES = 500e6
"""Scans of a contrast that would take more are held in half precision, which is still finer than their noise."""


class _Aligned(NamedTuple):
    """The subject, fitted to the template. ``region`` is the brain, or else the foreground; see also `_corrected`."""

    to_template: np.ndarray
    brain: np.ndarray | None
    region: np.ndarray
    corrected: list[tuple[Volume, np.ndarray]]
    warnings: list[str]


def place_atlases(
    inputs: Mapping[str, Volume],
    atlases: Sequence[Atlas],
    contrasts: Sequence[str],
    options: AtlasOptions,
    progress: Progress | None = None,
    even_t1: bool = True,
) -> Study:
    """Preprocess the inputs, and place the atlases on them.

    ``contrasts`` are the atlases' contrasts that the job needs; no other is read. The first input is registered to the
    atlases' mean of the first of them, which need not be the same contrast. ``even_t1`` also gives a T1's white matter
    and fluid the atlases' levels. Fusion has a match of its own, tissue by tissue.
    """
    report = progress or Progress()
    if options.aligned:
        return take_as_aligned(inputs, atlases, contrasts, options, report)
    for last in (False, False, True):
        found = _place(inputs, atlases, contrasts, options, report, options.bias_correction and not last, even_t1)
        if isinstance(found, Study):
            break
        inputs, report = found, report.span(0.98, 1)
    assert isinstance(found, Study)
    return found


def _place(
    inputs: Mapping[str, Volume],
    atlases: Sequence[Atlas],
    contrasts: Sequence[str],
    options: AtlasOptions,
    report: Progress,
    flatten: bool,
    even_t1: bool,
) -> Study | dict[str, Volume]:
    """With ``flatten``, inputs under a strong bias field are returned without it, to be placed anew."""
    report(0.0, "Finding the head")
    scans = {name: separate_background(volume, keeps_units(name, options)) for name, volume in inputs.items()}
    first = next(iter(scans.values()))
    population = align_population(atlases, contrasts[0], options, report.span(0.02, 0.5, "Preparing the atlases"))

    grid, members, left_out = grid_of(first.volume), population.members, dict[str, str]()
    with meanwhile(lambda: _aligned(scans, population, options)) as aligned:
        if len(members) > options.max_atlases:
            report(0.5, "Aligning the input")
            members, left_out = _most_similar(population, first.volume, aligned(), options.max_atlases)
        step = report.span(0.5, 0.8)
        loaded = {
            name: _on_one_scale(members, name, options, step.part(n, len(contrasts), f"Preparing the atlases' {name}"))
            for n, name in enumerate(contrasts)
        }
        report(0.8, "Aligning the input")
        to_template, brain, region, corrected, warnings = aligned()
    subject = {name: volume for name, (volume, _) in zip(scans, corrected, strict=True)}
    mirrored = population.mirror @ to_template if np.isfinite(population.mirror).all() else None
    placed = [
        PlacedAtlas(
            member.atlas,
            {name: volumes[n] for name, volumes in loaded.items()},
            member.matrix @ to_template,
            None if mirrored is None else member.matrix @ mirrored,
        )
        for n, member in enumerate(members)
    ]
    voxel_mm = voxel_size_of(placed)
    probe = Probe(grid, region, voxel_mm)
    flattened = {}
    for (name, scan), (volume, matrix) in zip(scans.items(), corrected, strict=True):
        if flatten and name in contrasts and not keeps_units(name, options):
            usual = known_mean(probe.pooled(placed[:_GUIDING_ATLASES], name))
            if Shading(probe.points(), probe.values(volume), usual).is_strong:
                shading = Shading(probe.points(), probe.values(scan.volume, matrix), usual)
                flattened[name] = shading.removed_from(scan.volume, matrix)
    if flattened:
        return {**inputs, **flattened}
    known = {*inputs, *(name for atlas in atlases for name in atlas.images)}
    warnings += [
        f"{name} was named as quantitative, but neither the inputs nor the atlases have it. Check its spelling."
        for name in options.quantitative
        if canonical_contrast(name) not in known
    ]
    # Skull stripping takes the fluid at the rim, which would pass for a difference between scanners.
    core = Probe.within(grid, region, voxel_mm, _RIM_MM)
    even_t1 &= brain is not None and int(brain.sum()) * grid.voxel_ml > _LEAST_BRAIN_ML
    for name, volume in subject.items():
        if name in contrasts and keeps_units(name, options):
            warnings += scale_warnings(name, volume, placed, probe)
        elif name in contrasts:
            if name == "T1" and even_t1 and options.bias_correction:
                volume = with_even_white_matter(volume, placed[:_GUIDING_ATLASES], core)
            alike = core if first.stripped != population.template.stripped else probe
            subject[name] = volume = matched_to_atlases(name, volume, placed, alike)
            if name == "T1" and even_t1 and not population.template.stripped:
                matched = with_fluid_matched(volume, placed, region, voxel_mm)
                np.copyto(volume.array, matched, where=first.foreground if first.stripped else region)
    placed, misfits, notes = screen_atlases(subject, placed, probe)
    report(1.0)
    return Study(
        inputs=subject,
        foreground=first.foreground,
        stripped=first.stripped,
        brain=brain,
        atlases=placed,
        atlases_stripped=population.template.stripped,
        voxel_mm=voxel_mm,
        failed=population.failed | misfits,
        unused=left_out,
        warnings=(*warnings, *notes),
    )


def _aligned(scans: Mapping[str, Scan], population: Population, options: AtlasOptions) -> _Aligned:
    first = next(iter(scans.values()))
    template_brain = None if population.brain is None else population.brain.array > 0.5
    to_template, brain = register_scans(first, population.template, "affine", template_brain).matrix, None
    if population.brain is not None:
        brain = (resample(population.brain, grid_of(first.volume), to_template) > 0.5) & first.foreground
    region = first.foreground if brain is None else brain
    if not region.any():
        raise InputError(f"{first.volume.name} shows none of the anatomy that the atlases' masks cover.")
    warnings = pose_warnings(first, population.template, template_brain, to_template)
    corrected = parallel_map(lambda name: _corrected(name, scans[name], first, region, options), scans)
    for scan, (_, matrix) in zip(scans.values(), corrected, strict=True):
        if scan is not first:
            warnings += slab_warnings(scan, first, brain, np.linalg.inv(matrix))
    return _Aligned(to_template, brain, region, corrected, warnings)


def matched_to_atlases(contrast: str, volume: Volume, atlases: Sequence[PlacedAtlas], probe: Probe) -> Volume:
    """A scan on the atlases' intensity scale, judged where both have data."""
    values, theirs = probe.values(volume), probe.pooled(atlases, contrast)
    shared = np.isfinite(values) & np.isfinite(theirs).any(axis=0)
    if not shared.any():
        raise InputError(f"No atlas has {contrast} data where {volume.name} has.")
    own, theirs = landmarks(values[shared]), theirs[:, shared]
    each = np.array([landmarks(row) for row in theirs if np.isfinite(row).any()])
    matched = match_histogram(volume.array, own, gently_matched(own, each, landmarks(theirs)))
    return Volume(matched, volume.affine, volume.name)


def _most_similar(
    population: Population, volume: Volume, aligned: _Aligned, count: int
) -> tuple[list[Member], dict[str, str]]:
    """The ``count`` members whose thumbnails are most like the subject, and a reason for each of the rest."""
    members = population.members
    grid, to_subject = grid_of(population.template.volume), np.linalg.inv(aligned.to_template)
    inside = resample(Volume(aligned.region, volume.affine), grid, to_subject) > 0.5
    values = resample(volume, grid, to_subject)[inside]
    scores = [similarity(values, member.thumbnail[inside]) for member in members]
    rest = least_similar([member.atlas.name for member in members], scores, count)
    return [member for member in members if member.atlas.name not in rest], rest


def _corrected(
    name: str, scan: Scan, first: Scan, region: np.ndarray, options: AtlasOptions
) -> tuple[Volume, np.ndarray]:
    """An input on the first one's grid, where the patient lay for that scan, and free of bias; and the map to it."""
    volume, grid, matrix = scan.volume, grid_of(first.volume), np.eye(4)
    if scan is not first:
        matrix = register_scans(first, scan, "rigid").matrix
        volume = Volume(resample(volume, grid, matrix), grid.affine, volume.name)
    if options.bias_correction and not keeps_units(name, options):
        volume = correct_bias(volume, region)
    return volume, matrix


def _on_one_scale(members: Sequence[Member], contrast: str, options: AtlasOptions, progress: Progress) -> list[Volume]:
    """The members' scans of a contrast, each matched to the median of their histograms."""

    population = np.array(
        parallel_map(lambda member: prepared_landmarks(member.atlas, contrast, options), members, progress.span(0, 0.8))
    )

    def load(member: Member) -> Volume:
        own = prepared_scan(member.atlas, contrast, options)
        array, volume = own.scan.volume.array, own.scan.volume
        if not keeps_units(contrast, options):
            array = match_histogram(array, own.landmarks, gently_matched(own.landmarks, population))
        array = without_lesions(member.atlas, Volume(array, volume.affine)).array
        if 4 * array.size * len(members) > _MOST_BYTES:
            array = narrowed(array)
        return Volume(array, volume.affine, volume.name)

    return parallel_map(load, members, progress.span(0.8, 1))
