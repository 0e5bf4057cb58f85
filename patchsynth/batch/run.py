"""Running a batch."""

from __future__ import annotations

import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from .._version import __version__
from ..database.atlases import Database, select_atlases
from ..database.contrasts import LABELS
from ..errors import InputError
from ..filling.options import FillOptions
from ..fusion.options import FusionOptions
from ..io.write import write_outputs
from ..lesions.options import SuggestOptions
from ..parallel import thread_count
from ..progress import Progress, ProgressCallback
from ..synthesis.options import atlas_contrasts
from .cluster import run_on_cluster
from .jobs import Job
from .local import run_locally
from .names import file_names
from .subject import SubjectJob, SubjectOutcome, recipe_of
from .summary import INDEX, TABLE, index_page, status_of, summary_table


def run_subjects(
    job: Job,
    cohort: Database,
    folder: Path,
    workers: int = 1,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
) -> dict[str, SubjectOutcome]:
    """Each subject's outcome, in the cohort's order. The summary is written even if the batch is interrupted."""
    report, folder = Progress(progress), Path(os.path.abspath(folder))
    report(0.0, "Starting")
    if scheduler is None and job.options.threads is None:
        job = replace(job, options=replace(job.options, threads=max(1, thread_count() // workers)))
    recipe, names = recipe_of(job), file_names([subject.name for subject in cohort.atlases])
    tasks = [SubjectJob(job, recipe, subject, folder / names[subject.name], __version__) for subject in cohort.atlases]
    outcomes: dict[str, SubjectOutcome] = {}
    try:
        with closing(run_on_cluster(tasks, scheduler) if scheduler else run_locally(tasks, workers)) as finished:
            for task, outcome in finished:
                outcomes[task.subject.name] = outcome
                status = "up to date" if outcome.kept else status_of(outcome)
                report(len(outcomes) / len(tasks), f"{task.subject.name}: {status}")
    finally:
        if outcomes:
            table, index = summary_table(tasks, outcomes), index_page(tasks, outcomes, cohort.problems)
            write_outputs([(folder / TABLE, table), (folder / INDEX, index)])
    return {name: outcomes[name] for name in names}


def check_job(job: Job, cohort: Database) -> None:
    """Refuse at once what would fail for every subject."""
    present = sorted({contrast for subject in cohort.atlases for contrast in subject.images})
    if unknown := [contrast for contrast in job.needs if contrast not in present]:
        raise InputError(f"The cohort {cohort.name} has no {' or '.join(unknown)}. It has: {', '.join(present)}.")
    if job.database is not None and not isinstance(job.options, FillOptions):
        if isinstance(job.options, FusionOptions):
            needed = [*job.inputs, *job.options.intensities, *[LABELS] * job.options.labels]
        elif isinstance(job.options, SuggestOptions):
            needed = ["T1"]
        else:
            needed = atlas_contrasts(job.options.method, job.inputs, str(job.target))
        select_atlases(job.database, needed, job.options.exclude)
