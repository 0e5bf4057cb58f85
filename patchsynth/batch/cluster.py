"""Workers of a Dask cluster. They must see the cohort, the database and the output folder under the same paths."""

from __future__ import annotations

from collections.abc import Generator, Sequence

from ..errors import InputError, PatchSynthError
from .local import WORKER_DIED
from .subject import SubjectJob, SubjectOutcome, process

_CONNECT_SECONDS = 20


def run_on_cluster(
    tasks: Sequence[SubjectJob], address: str
) -> Generator[tuple[SubjectJob, SubjectOutcome], None, None]:
    """Each task with its outcome, as they finish. The scheduler gives a dead worker's tasks to the others."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install 'patchsynth[cluster]'.") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        futures = {client.submit(process, task, pure=False): task for task in tasks}
        for future in as_completed(list(futures), loop=client.loop):
            if future.cancelled():
                raise PatchSynthError(f"The scheduler at {address} dropped the batch. Run it again to resume.")
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = SubjectOutcome(WORKER_DIED)
            except Exception as error:
                outcome = SubjectOutcome(f"The cluster could not run it: {type(error).__name__}: {error}")
            future.release()
            yield futures[future], outcome
