"""Schedulers, containers and caches that cannot be used."""

import os
import subprocess
import sys

import pytest

from patchsynth import limits
from patchsynth.cli.main import main
from patchsynth.demo.cohort import write_database
from patchsynth.synthesis.engine import rehearsal

KERNEL = "from patchsynth.kernels import kernel\n@kernel()\ndef twice(x): return 2 * x\nprint(twice(21))"


def test_a_schedulers_grant_is_obeyed(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert limits.usable_cores() == 1


def test_the_tightest_quota_of_a_container_counts(tmp_path):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "member").write_text("0::/job/step\n")
    for folder, quota in {"": "max", "job": "250000", "job/step": "800000"}.items():
        (tmp_path / folder / "cpu.max").write_text(f"{quota} 100000\n")
    assert limits._cpu_quota(tmp_path, tmp_path / "member") == 3


def test_kernels_survive_a_damaged_cache_and_none_at_all(tmp_path):
    (tmp_path / "job.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()  # A file in the way stops even root from writing there.
    blocked = str(tmp_path / "__pycache__/home")

    def run(cache):
        settings = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": "", "PATCHSYNTH_CACHE": str(cache)}
        return subprocess.check_output([sys.executable, tmp_path / "job.py"], env=os.environ | settings).strip()

    assert run(blocked) == run(tmp_path / "cache") == b"42"
    (index,) = (tmp_path / "cache").rglob("*.nbi")
    index.write_bytes(b"")
    assert run(tmp_path / "cache") == b"42" and index.stat().st_size


def test_preparing_fails_if_nothing_can_be_stored(tmp_path, monkeypatch, capsys):
    database = write_database(tmp_path / "atlases", 1, 10.0)
    (tmp_path / "file").touch()
    monkeypatch.setenv("PATCHSYNTH_CACHE", str(tmp_path / "file/cache"))
    assert main(["database", "prepare", str(database)]) == 1
    assert "cannot be written" in capsys.readouterr().err


def test_a_kernel_awaits_caching_until_any_process_has_compiled_it(tmp_path):
    (tmp_path / "job.py").write_text(
        "from patchsynth.kernels import awaits_caching, kernel\n"
        "@kernel()\ndef double(x): return 2 * x\n"
        "print(awaits_caching(double), double(21), awaits_caching(double))"
    )
    runs = [subprocess.check_output([sys.executable, tmp_path / "job.py"], text=True).strip() for _ in range(2)]
    assert runs == ["True 42 False", "False 42 False"]


def test_the_process_that_compiles_ahead_finishes_or_ends_with_the_job(monkeypatch):
    children, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: children.append(start(*a, **k)) or children[-1])
    with rehearsal._in_another_process():
        pass
    with pytest.raises(KeyboardInterrupt), rehearsal._in_another_process():
        raise KeyboardInterrupt
    for program in ("Slicer", "missing/python", None):
        monkeypatch.setattr(sys, "executable", program)
        with rehearsal._in_another_process():
            pass
    finished, ended = (child.returncode for child in children)
    assert finished == 0 and ended
