import os
import subprocess
import sys

import numpy as np
import psutil
import pytest
import slicer

from patchsynth import PatchSynthError, warmup
from patchsynth.slicer_support.runner import JobRunner
from Testing.modules.scenarios import lacking_a_package
from Testing.slicer_host.application import qSlicerApplication

JOBS = "Testing.modules.jobs:"
WARM_UP = JobRunner.warmUp  # The host fixture switches it off.


@pytest.fixture
def runner(host):
    runner = JobRunner()
    runner.onError = lambda message, details: host.errors.append(f"{message}\n{details}")
    yield runner
    runner.close()


def echo(runner, value=None):
    runner.start(JOBS + "echo", [value])
    return runner.wait()


def start_endless(host, runner, job, **arguments):
    runner.start(JOBS + job, onResult=pytest.fail, **arguments)
    host.wait(lambda: runner.fraction == 0.5)
    return int(runner.message.split()[1])


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_worker_is_another_process_and_stays_alive(runner):
    array, first = echo(runner, np.arange(5))
    assert list(array) == [0, 1, 2, 3, 4]
    assert echo(runner)[1] == first != os.getpid()


@pytest.mark.skipif(sys.platform == "win32", reason="the launcher is a shell script")
def test_the_worker_starts_through_slicers_launcher(host, runner, monkeypatch, tmp_path):
    """Slicer enters its home module before it points sys.executable at its interpreter."""
    launcher = tmp_path / "PythonSlicer"
    launcher.write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n')
    launcher.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "Slicer"))
    worker = psutil.Process(start_endless(host, runner, "stuck"))
    assert worker.ppid() != os.getpid()
    runner.cancel()
    host.wait(lambda: has_ended(worker.pid))


def test_a_result_waits_while_a_scene_loads(host, runner):
    scene, results = slicer.mrmlScene, []
    scene.StartState(scene.ImportState)
    try:
        runner.start(JOBS + "echo", [1], onResult=results.append)
        host.wait(lambda: results or list(runner._client._folder.glob("*.result")))
        runner._timer.setInterval(0)
        slicer.app.processEvents()
        assert not results
    finally:
        scene.EndState(scene.ImportState)
    host.wait(lambda: results)


def test_a_newer_job_supersedes_without_a_new_worker(host, runner):
    pid, results = start_endless(host, runner, "polite"), []
    for value in range(5):
        runner.start(JOBS + "echo", [value], onResult=results.append)
    host.wait(lambda: not runner.busy)
    assert results == [(4, pid)]
    start_endless(host, runner, "polite")
    runner.abandon()
    assert not runner.busy
    assert echo(runner)[1] == pid


@pytest.mark.parametrize("cause", ["Cancelled.", "scene was closed", "deleted"])
def test_a_job_that_never_reports_is_stopped(host, runner, cause):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScalarVolumeNode")
    pid = start_endless(host, runner, "stuck", nodes=[node])
    if cause == "deleted":
        slicer.mrmlScene.RemoveNode(node)
        host.wait(lambda: not runner.busy)
    elif cause == "Cancelled.":
        runner.cancel()
    else:
        slicer.mrmlScene.Clear(False)
    assert not runner.busy and cause in runner.message
    assert not psutil.pid_exists(pid)
    assert echo(runner, 1)[0] == 1


@pytest.mark.parametrize(("job", "said"), [("crash", "stopped unexpectedly"), ("refuse", "the mask is empty")])
def test_a_failure_is_shown_and_the_next_job_runs(host, runner, job, said):
    runner.start(JOBS + job, onResult=pytest.fail)
    host.wait(lambda: not runner.busy)
    assert said in host.take_error()
    runner.start(JOBS + job)
    with pytest.raises(PatchSynthError, match=said):
        runner.wait()
    assert echo(runner, 1)[0] == 1


def test_compiling_in_the_background_says_so_and_gives_way_to_a_job(host, runner, caplog):
    runner.start(JOBS + "compile_for_ever")
    runner.wait()
    WARM_UP(runner, "json")
    host.wait(lambda: "Compiling" in runner.message)
    assert not runner.busy
    second = JobRunner()
    WARM_UP(second, "json")
    finished = []
    second.listeners.append(lambda: finished.append(second.message))
    host.wait(lambda: finished)
    second.close()
    assert finished == [""] and not caplog.records
    assert echo(runner, 1)[0] == 1


def test_a_job_that_has_to_compile_says_so(host, runner):
    runner.start("patchsynth.worker.process:warm_up", ["numba", False])
    runner.wait()
    runner.start(JOBS + "compile_and_stall")
    host.wait(lambda: runner.message == warmup.MESSAGE)


def test_the_worker_and_its_files_go_when_slicer_dies(host, tmp_path):
    script = (
        "import os, time; from patchsynth.slicer_support.client import WorkerClient; client = WorkerClient()\n"
        f"client.submit('{JOBS}stuck')\n"
        "while not client.progress[0]: client.poll(); time.sleep(0.01)\n"
        "print(client.progress[1], flush=True); os._exit(1)"
    )
    folder = tmp_path / "J\u00fcrgen \u8111"
    folder.mkdir()
    died = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, env={**os.environ, "TMPDIR": str(folder)}
    )
    pid = int(died.stdout.split()[1])
    host.wait(lambda: has_ended(pid))
    assert not list(folder.iterdir())


def test_packages_are_installed_only_after_asking(host, monkeypatch, tmp_path):
    with lacking_a_package(tmp_path):
        runner, host.answer = JobRunner(), False
        with pytest.raises(PatchSynthError, match="packages"):
            runner.start("lacking:answer")
        assert "lacking>=1" in host.questions[0] and not runner.busy
        monkeypatch.setattr(qSlicerApplication, "testingEnabled", lambda self: True)  # Nobody is there to ask.
        runner.start("lacking:answer")
        assert runner.busy and len(host.questions) == 1
        runner.close()
