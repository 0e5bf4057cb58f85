"""`run_batch`: from a user's arguments to a checked batch."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..abnormality.options import AbnormalityOptions
from ..database.atlases import Database
from ..database.contrasts import LESIONS, canonical_contrast
from ..database.layouts import DatabaseSource, open_database
from ..errors import InputError
from ..filling.options import FillOptions
from ..io.formats import PathLike, user_path
from ..io.write import check_outputs
from ..lesions.options import SuggestOptions
from ..options import options_or_default
from ..progress import ProgressCallback
from ..synthesis.options import SynthesisOptions
from .jobs import Job, JobOptions
from .run import check_job, run_subjects
from .subject import SubjectOutcome
from .summary import INDEX, TABLE

MAX_WORKERS = 1024


def run_batch(
    cohort: DatabaseSource,
    output: PathLike,
    options: JobOptions,
    *,
    inputs: str | Sequence[str] = (),
    database: DatabaseSource | None = None,
    target: str | None = None,
    mask: str | None = None,
    abnormality: AbnormalityOptions | None = None,
    reports: bool = True,
    workers: int = 1,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
) -> dict[str, SubjectOutcome]:
    """Run one job on each subject of a cohort, and write the results with a summary. Call it again to resume.

    Parameters
    ----------
    cohort
        The subjects' files: a manifest, a BIDS folder or any other layout of a database.
    output
        The folder for the results.
    options
        Their class chooses the job: `SynthesisOptions`, `SuggestOptions`, `FillOptions` or `FusionOptions`.
    inputs
        The contrasts that each subject gives the job. By default T1, or FLAIR for a suggestion.
    database
        The atlases. Filling takes none.
    target
        The contrast to synthesize.
    mask
        The name of each subject's mask. For filling, "lesions" by default.
    abnormality
        With these, a synthesis is compared with the subject's acquired scan of the target.
    reports
        Whether to write an HTML page for each subject.
    workers
        Subjects at a time. Each takes a job's memory. With more than one, a script must call this under
        ``if __name__ == "__main__":``.
    scheduler
        The address of a Dask scheduler, to run on its cluster.
    progress
        Called with the fraction done and the current step.

    Returns
    -------
    dict
        For each subject an outcome, with its ``error`` (empty if there was none), ``warnings``, ``figures`` and
        ``files``. A subject that fails does not stop the others, and raises nothing.

    Raises
    ------
    InputError
        If the job would fail for every subject.

    Examples
    --------
    >>> outcomes = ps.run_batch("patients.csv", "filled", ps.FillOptions(), inputs=["T1", "FLAIR"])
    >>> [name for name, outcome in outcomes.items() if outcome.error]
    []
    """
    if not isinstance(options, JobOptions):
        raise InputError(f"A batch needs the options of the job to run, not {type(options).__name__}.")
    fills, suggests, synthesizes = (
        isinstance(options, kind) for kind in (FillOptions, SuggestOptions, SynthesisOptions)
    )
    if not suggests and (database is None) != fills:
        raise InputError("Filling takes no database." if fills else "This job needs a database.")
    if (target is None) == synthesizes or (abnormality and not synthesizes):
        raise InputError("A synthesis needs a target, and no other job takes a target or an abnormality map.")
    if not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}.")
    subjects, folder = open_database(cohort), user_path(output)
    if any(not isinstance(image, Path) for subject in subjects.atlases for image in subject.images.values()):
        raise InputError("The scans of a cohort must be files.")
    names = [inputs] if isinstance(inputs, str) else inputs or ["FLAIR" if suggests else "T1"]
    job = Job(
        options,
        tuple(dict.fromkeys(map(canonical_contrast, names))),
        canonical_contrast(mask) if mask else LESIONS if fills else None,
        None if database is None else open_database(database),
        target and canonical_contrast(target),
        abnormality and options_or_default(abnormality, AbnormalityOptions, "abnormality"),
        reports,
    )
    check_job(job, subjects)
    sources = [user_path(path) for path in (cohort, database) if not (path is None or isinstance(path, Database))]
    if folder.exists() and any(map(folder.samefile, sources)):
        raise InputError(f"The output folder {folder} is the cohort's or the database's own. Choose another.")
    folder.mkdir(parents=True, exist_ok=True)
    check_outputs([], sources, [folder / TABLE, folder / INDEX])
    return run_subjects(job, subjects, folder, workers, scheduler, progress)
