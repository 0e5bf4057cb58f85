"""The cache gives what would be built, whatever happened to it."""

import os
import subprocess
import sys

import numpy as np
import pytest

from patchsynth import Volume, synthesize, write_volume
from patchsynth.cli.main import main
from patchsynth.demo.cohort import make_subject, write_database
from patchsynth.io import cache

ARRAYS = {"image": np.arange(12, dtype=np.float32).reshape(3, 4), "name": np.array("脳")}
SCRIPT = """
import os, numpy as np
from patchsynth.io.cache import cached
{}
for key in range(30):
    assert (cached("test", (key,), lambda: dict(a=np.full(50_000, key)))["a"] == key).all()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PATCHSYNTH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_an_entry_is_built_once():
    builds = []
    for key in ("a", "a", "b"):
        np.testing.assert_equal(cache.cached("test", (key,), lambda: builds.append(1) or ARRAYS), ARRAYS)
    assert len(builds) == 2


def test_no_damaged_byte_gives_a_wrong_entry(folder):
    cache.cached("test", (), lambda: ARRAYS)
    [entry] = folder.glob("test/*")
    whole = entry.read_bytes()
    flipped = [whole[:n] + bytes([whole[n] ^ 1]) + whole[n + 1 :] for n in range(len(whole))]
    for content in [b"", whole[:-30], *flipped]:
        entry.write_bytes(content)
        np.testing.assert_equal(cache.cached("test", (), lambda: ARRAYS), ARRAYS)


def test_two_runs_at_once_after_a_kill(folder):
    killed = SCRIPT.format("os.replace = lambda *_: os._exit(9)")
    assert subprocess.run([sys.executable, "-c", killed]).returncode == 9
    runs = [subprocess.Popen([sys.executable, "-c", SCRIPT.format("")], stderr=subprocess.PIPE) for _ in range(2)]
    assert [(run.communicate()[1], run.returncode) for run in runs] == [(b"", 0)] * 2
    assert len(list(folder.glob("test/*.npz"))) == 30
    cache.clear_cache()
    assert not list(folder.glob("test/*"))


def test_an_unwritable_cache_warns_once(folder, caplog):
    folder.write_text("a file is in the way")
    for key in "ab":
        np.testing.assert_equal(cache.cached("test", (key,), lambda: ARRAYS), ARRAYS)
    assert caplog.text.count("cannot be written") == 1


@pytest.mark.parametrize("name", ["a.nii", "a.mhd"])
def test_a_changed_file_is_noticed_despite_its_size_and_date(tmp_path, name):
    prints = set()
    for value in (1, 2, 1):
        write_volume(Volume(np.full((2, 2, 2), value), np.eye(4)), tmp_path / name)
        for path in tmp_path.glob("a.*"):
            os.utime(path, (0, 0))
        prints.add(cache.fingerprint(tmp_path / name))
    assert len(prints) == 2


def test_the_command_measures_and_clears_only_entries(folder, capsys):
    cache.cached("test", (), lambda: {"a": np.zeros(250_000)})
    (folder / "test/mine.npz").write_text("the user's")
    for flags, size in (([], "2.0 MB"), (["--clear"], "0.0 MB")):
        assert main(["database", "cache", *flags]) == 0
        assert capsys.readouterr().out.strip() == f"{folder}: {size}"
    assert [path.name for path in folder.glob("test/*")] == ["mine.npz"]


def test_prepare_leaves_nothing_for_a_job_to_prepare(folder, tmp_path):
    database = write_database(tmp_path / "atlases", 2, 8.0)
    for path in (*database.glob("*/PD.*"), *database.glob("*/FA.*")):
        path.unlink()
    assert main(["database", "prepare", str(database)]) == 0
    prepared = set(folder.glob("*/*"))
    synthesize({"T1": make_subject(0, 8.0)["T1"]}, database, "T2")
    assert {path.parent.name for path in set(folder.glob("*/*")) - prepared} <= {"sketches"}
    assert prepared
