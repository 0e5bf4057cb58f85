"""The public functions that combine jobs."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace

from .database.atlases import Database
from .errors import InputError
from .options import options_or_default
from .progress import Progress, ProgressCallback
from .synthesis.job import Request, run_synthesis
from .synthesis.options import SynthesisOptions
from .synthesis.result import SynthesisResult
from .volume import Volume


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
    if acquired is None:
        return run_synthesis(Request(inputs, database, target, options, mask), Progress(progress), region)
    if region is not None:
        raise InputError("A preview has no abnormality map: give either a region or an acquired scan.")
    from .abnormality.job import detect_abnormality

    found = detect_abnormality(inputs, database, target, acquired, synthesis=options, mask=mask, progress=progress)
    warnings = tuple(dict.fromkeys((*found.synthesis.warnings, *found.warnings)))
    return replace(found.synthesis, abnormality=found, warnings=warnings)
