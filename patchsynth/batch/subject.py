"""One subject of a batch: skip it if its files are up to date, or else make them."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import threading
from dataclasses import dataclass, field
from pathlib import Path

from .._version import __version__
from ..database.atlases import Atlas, database_files
from ..errors import InputError, PatchSynthError
from ..io.cache import file_digest, fingerprint
from ..io.read import read_volume
from ..io.write import check_outputs, write_outputs
from ..volume import Volume
from .jobs import Job, run_job
from .names import file_names

RECORD = "record.json"
REPORT = "report.html"

# A job sets ITK's and BLAS's threads for the whole process, so a Dask worker with several threads runs one at a time.
_ONE_JOB = threading.Lock()


@dataclass(frozen=True)
class SubjectJob:
    """``recipe`` is a digest of all that the subjects share: version, settings and the database's content."""

    job: Job
    recipe: str
    subject: Atlas
    folder: Path
    version: str


@dataclass(frozen=True)
class SubjectOutcome:
    """``files`` gives the SHA-256 of each file of the subject. ``kept`` means that an earlier run made them."""

    error: str = ""
    files: dict[str, str] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    kept: bool = False


def recipe_of(job: Job) -> str:
    settings = dataclasses.replace(job, options=dataclasses.replace(job.options, threads=None), database=None)
    parts: list[object] = [__version__, settings]
    if job.database is not None:
        parts += [job.database.name, job.database.labels]
        for atlas in job.database.atlases:
            parts += [atlas.name, sorted((key, fingerprint(image)) for key, image in atlas.images.items())]
    return _digest(parts)


def process(task: SubjectJob) -> SubjectOutcome:
    """Runs in a worker. Whatever goes wrong with one subject must not stop the others."""
    try:
        with _ONE_JOB:
            return _process(task)
    except (PatchSynthError, OSError) as error:
        return SubjectOutcome(str(error))
    except MemoryError:
        return SubjectOutcome("There is not enough memory.")
    except Exception as error:
        return SubjectOutcome(f"Unexpected {type(error).__name__}: {error}")


def _process(task: SubjectJob) -> SubjectOutcome:
    if task.version != __version__:
        raise PatchSynthError(
            f"The worker has PatchSynth {__version__}, but the batch was started with {task.version}."
        )
    if missing := [contrast for contrast in task.job.needs if contrast not in task.subject.images]:
        raise InputError(f"It has no {' or '.join(missing)}.")
    paths = {contrast: Path(str(task.subject.images[contrast])) for contrast in task.job.needs}
    key = _digest([task.recipe, task.subject.name, [(path.name, fingerprint(path)) for path in paths.values()]])
    if outcome := _earlier_outcome(task.folder, key):
        return outcome

    products = run_job(task.job, task.subject.name, {contrast: read_volume(path) for contrast, path in paths.items()})
    names = file_names(products.volumes)
    volumes = {task.folder / f"{names[role]}.nii.gz": volume for role, volume in products.volumes.items() if volume}
    outputs: dict[Path, Volume | bytes] = {**volumes, **{task.folder / n: text for n, text in products.tables.items()}}
    if products.report:
        outputs[task.folder / REPORT] = products.report.encode()
    task.folder.mkdir(exist_ok=True)
    own_files = [image for image in task.subject.images.values() if isinstance(image, Path)]
    check_outputs(volumes, own_files + (database_files(task.job.database) if task.job.database else []))
    write_outputs(outputs.items())
    files = {path.name: file_digest(path) for path in outputs}
    outcome = SubjectOutcome("", files, dict(products.figures), list(products.result.warnings))
    record = {"key": key, "files": files, "figures": outcome.figures, "warnings": outcome.warnings}
    write_outputs([(task.folder / RECORD, json.dumps(record, indent=1).encode())])
    return outcome


def _earlier_outcome(folder: Path, key: str) -> SubjectOutcome | None:
    """The record is written last, so it vouches only for a run that finished."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if record["key"] == key and all(file_digest(folder / name) == sha for name, sha in record["files"].items()):
            return SubjectOutcome("", record["files"], record["figures"], record["warnings"], kept=True)
    except (OSError, ValueError, LookupError, TypeError):
        pass
    return None


def _digest(parts: list[object]) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()
