"""The public functions that combine jobs."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from dataclasses import replace

from .atlas.options import AtlasOptions
from .atlas.prepare import align_population, prepared_landmarks
from .database.atlases import Database, select_atlases
from .database.contrasts import LABELS, LESIONS, by_contrast
from .database.layouts import DatabaseSource, open_database
from .errors import InputError
from .fusion.options import FusionOptions, settles_close_votes
from .io.cache import storing
from .io.read import Image, read_optional
from .options import options_or_default
from .parallel import job_threads, parallel_map
from .progress import Progress, ProgressCallback
from .synthesis.job import Request, run_synthesis
from .synthesis.options import SynthesisOptions
from .synthesis.result import SynthesisResult


def synthesize(
    inputs: Mapping[str, Image],
    database: Database | str | os.PathLike[str],
    target: str,
    options: SynthesisOptions | None = None,
    *,
    mask: Image | None = None,
    region: Image | None = None,
    acquired: Image | None = None,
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
        The defaults suit a scan as it comes from the scanner. Use ``preset="fast"`` for a first look, and ``exclude``
        if another scan of this person is in the database.
    mask
        Where to synthesize, on any grid. By default the whole head; the brain, if the atlases have no skull.
    region
        For a preview: compute only this part of the mask. Its values are those of a full run.
    acquired
        The subject's real scan of the target contrast. The result then has an abnormality map.
    progress
        Called with the fraction done and the current step. Raise from it to cancel.

    Returns
    -------
    SynthesisResult
        The scan is its ``volume``. Read its ``warnings`` before you trust it.

    Raises
    ------
    InputError, AlignmentError
        With a message that names the cause.

    References
    ----------
    Ye et al., MICCAI 2013; Iglesias et al., MICCAI 2013; Vemulapalli et al., ICCV 2015.

    Examples
    --------
    >>> result = ps.synthesize({"T1": "t1.nii.gz"}, "ixi", "T2", ps.SynthesisOptions(preset="fast"))
    >>> result.volume.name
    'synthesized T2'
    >>> ps.write_volume(result.volume, "synthetic-t2.nii.gz")
    """
    options = options_or_default(options, SynthesisOptions)
    scans, inside, part = by_contrast(inputs), read_optional(mask), read_optional(region)
    if acquired is None:
        return run_synthesis(Request(scans, database, target, options, inside), Progress(progress), part)
    if region is not None:
        raise InputError("A preview has no abnormality map: give either a region or an acquired scan.")
    from .abnormality.job import detect_abnormality

    found = detect_abnormality(scans, database, target, acquired, synthesis=options, mask=inside, progress=progress)
    warnings = tuple(dict.fromkeys((*found.synthesis.warnings, *found.warnings)))
    return replace(found.synthesis, abnormality=found, warnings=warnings)


def prepare_database(
    database: DatabaseSource, options: AtlasOptions | None = None, progress: ProgressCallback | None = None
) -> tuple[str, ...]:
    """Prepare a database's atlases now, so that the first job on it need not.

    Parameters
    ----------
    database
        The atlases, or their folder or manifest.
    options
        The `SynthesisOptions` or `FusionOptions` of the jobs to come, if they change how atlases are prepared.
        By default, and with `FusionOptions`, labelled atlases also learn the correction for their T1 or first contrast.
    progress
        Called with the fraction done and the current step.

    Returns
    -------
    tuple
        A message for each scan that could not be aligned.

    Examples
    --------
    >>> ps.prepare_database("atlases")
    ()
    """
    options = FusionOptions() if options is None else options_or_default(options, AtlasOptions)
    report, database = Progress(progress), open_database(database)
    failures: list[str] = []
    contrasts = [contrast for contrast in database.contrasts if contrast != LESIONS]
    fusion = options if isinstance(options, FusionOptions) else None
    learns = bool(fusion and fusion.correction and settles_close_votes(fusion))
    usable = select_atlases(database, [], options.exclude)[0]
    with storing(), job_threads(options.threads):
        for n, contrast in enumerate(contrasts):
            atlases = [a for a in usable if contrast in a.images]
            if atlases:
                step = report.part(n, len(contrasts) + learns, f"Preparing {contrast}")
                failed = align_population(atlases, contrast, options, step).failed
                parallel_map(functools.partial(prepared_landmarks, contrast=contrast, options=options), atlases)
                failures += [f"The {contrast} of {name} {why}." for name, why in failed.items()]
        if fusion and learns and contrasts:
            from .fusion.learning import learned_correction

            first = "T1" if "T1" in contrasts else contrasts[0]
            labelled = replace(database, atlases=tuple(a for a in usable if {first, LABELS} <= a.images.keys()))
            learned_correction(labelled, [first], fusion, report.part(len(contrasts), len(contrasts) + 1))
    return tuple(failures)
