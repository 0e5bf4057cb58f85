"""The package does its main job away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from patchsynth import read_volume, write_volume
from patchsynth.demo.cohort import make_subject, write_database
from patchsynth.metrics import correlation

ROOT = Path(__file__).resolve().parents[2]


def run(*command, **settings):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def files_in(folder):
    return {
        p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file() and "__pycache__" not in p.parts
    }


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the files as they are now."""
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "patchsynth", folder / "patchsynth", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Add the package"]):
        run("git", *step, cwd=folder)
    return folder


def test_the_wheel_and_the_git_address_install_every_file_and_synthesize(source, tmp_path):
    pip = [sys.executable, "-m", "pip"]
    run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
    for name, address in (("wheel", next(tmp_path.glob("*.whl"))), ("git", f"git+{source.as_uri()}")):
        run(*pip, "install", "--no-deps", "--no-compile", "--target", tmp_path / name, address)
        assert files_in(tmp_path / name / "patchsynth") == files_in(source / "patchsynth")

    subject = make_subject(0, 6.0, aligned=True)
    write_volume(subject["T1"], tmp_path / "T1.nrrd")
    database = write_database(tmp_path / "atlases", 4, 6.0, aligned=True)
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "wheel")}}
    place = run(sys.executable, "-c", "import patchsynth; print(patchsynth.__file__)", **settings).stdout
    assert Path(place.strip()).is_relative_to(tmp_path)
    flags = ["--database", database, "--input", "T1=T1.nrrd", "--target", "T2", "--output", "T2.nrrd", "--aligned"]
    done = run(sys.executable, tmp_path / "wheel" / "bin" / "patchsynth", "synthesize", *flags, **settings)
    assert "once per installation" in done.stderr
    brain = subject["mask"].array > 0
    assert correlation(read_volume(tmp_path / "T2.nrrd").array[brain], subject["T2"].array[brain]) > 0.8
