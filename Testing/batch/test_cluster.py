"""Batches on a real Dask scheduler and worker processes, all on loopback."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from patchsynth.batch import cluster
from Testing.batch.helpers import files_in, fill

distributed = pytest.importorskip("distributed")


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def test_a_worker_killed_in_the_middle_changes_no_file(cohort, tmp_path):
    assert fill(cohort, tmp_path / "here") == 0
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path / "dask")}
    with (
        ThreadPoolExecutor(1) as background,
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as local,
    ):
        batch = background.submit(fill, cohort, tmp_path / "there", "--scheduler", local.scheduler_address)
        busy = wait_for(lambda: [worker for worker in list(local.scheduler.workers.values()) if worker.processing])[0]
        victim = psutil.Process(busy.pid)
        assert victim in psutil.Process().children(recursive=True)
        victim.kill()
        assert batch.result(300) == 0
        removals = [
            event for _, event in local.scheduler.get_events(busy.address) if event["action"] == "remove-worker"
        ]
        assert removals[0]["processing-tasks"]
    assert files_in(tmp_path / "there") == files_in(tmp_path / "here")


def test_an_absent_scheduler_is_named(cohort, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert fill(cohort, tmp_path / "out", "--scheduler", address) == 1
    assert f"Cannot reach a Dask scheduler at {address}" in capsys.readouterr().err
