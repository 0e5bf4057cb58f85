import ast
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import cmake
import pytest
from packaging.requirements import Requirement

from patchsynth.worker.packages import REQUIREMENTS, installed_versions, to_install, unmet
from Testing.run_in_slicer import MODULES
from Testing.slicer_host.application import REPOSITORY

SLICER_5_12 = {"numpy": "2.4.6", "scipy": "1.17.1", "simpleitk": "2.5.5", "pillow": "11.2.1"}
SLICER_5_10 = {"numpy": "2.0.2", "scipy": "1.13.1", "simpleitk": "2.5.2", "pillow": "11.2.1"}
INTEL_MAC = {"sys_platform": "darwin", "platform_machine": "x86_64"}
WINDOWS = {"sys_platform": "win32", "platform_machine": "AMD64"}


def test_the_worker_requires_what_the_package_does():
    listed = re.search(r"^dependencies = (\[.*?^\])", (REPOSITORY / "pyproject.toml").read_text(), re.S | re.M)
    assert set(ast.literal_eval(listed[1])) == set(REQUIREMENTS)
    assert unmet(installed_versions(sys.path)) == []


@pytest.mark.parametrize(
    ("bundled", "platform", "numpy", "newest_numba"),
    [
        (SLICER_5_12, WINDOWS, "==2.4.6", True),
        (SLICER_5_12, INTEL_MAC, "<2.4", False),
        (SLICER_5_10, INTEL_MAC, "==2.0.2", False),
    ],
)
def test_what_is_installed_suits_slicers_own_packages(bundled, platform, numpy, newest_numba):
    wanted = {item.name.lower(): item.specifier for item in map(Requirement, to_install(bundled, platform))}
    assert wanted.keys() & bundled.keys() == {"numpy"}
    assert wanted["numpy"] == numpy
    assert "0.62.1" in wanted["numba"] and ("0.68.1" in wanted["numba"]) == newest_numba


@pytest.mark.parametrize("name", MODULES)
def test_slicer_would_discover_the_module(name):
    """Slicer takes every script in the folder for a module, and its wizard reads them in the locale's encoding."""
    folder = REPOSITORY / name
    assert [path.name for path in folder.glob("*.py")] == [f"{name}.py"]
    assert f"class {name}(ScriptedLoadableModule):" in (folder / f"{name}.py").read_text(encoding="ascii")
    assert list(folder.glob(f"Resources/Icons/{name}.*"))


def test_the_catalog_entry_names_the_project():
    project = re.search(r"^project\((\w+)\)", (REPOSITORY / "CMakeLists.txt").read_text(), re.M)[1]
    assert {"$schema", "category", "scm_url"} <= json.loads((REPOSITORY / f"{project}.json").read_text()).keys()


def test_the_installed_extension_is_complete_and_passes_its_self_tests(tmp_path):
    program, build = Path(cmake.CMAKE_BIN_DIR) / "cmake", tmp_path / "build"
    prefix = tmp_path / "Erweiterung f\u00fcr Slicer"
    package = REPOSITORY / "Testing" / "slicer_host" / "cmake"
    stand_in = [f"-DSlicer_DIR={package}", "--toolchain", package / "NoCompiler.cmake"]
    subprocess.run([program, "-S", REPOSITORY, "-B", build, *stand_in], check=True)
    subprocess.run([program, "--install", build, "--prefix", prefix], check=True, stdout=subprocess.DEVNULL)
    tree = prefix / "qt-scripted-modules"

    for folder, base in [(REPOSITORY / "patchsynth", REPOSITORY), *((REPOSITORY / name,) * 2 for name in MODULES)]:
        for path in folder.rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts and path.name not in ("CMakeLists.txt", "py.typed"):
                assert (tree / path.relative_to(base)).is_file(), f"{path} is not installed"
                shutil.copystat(path, tree / path.relative_to(base))
    # With the sources' times and Numba's files, the kernels need not be compiled a second time.
    for compiled in (REPOSITORY / "patchsynth").rglob("*.nb[ic]"):
        copy = tree / compiled.relative_to(REPOSITORY)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(compiled, copy)

    subprocess.run([sys.executable, "-m", "Testing.modules.installed", tree], check=True, cwd=REPOSITORY)
