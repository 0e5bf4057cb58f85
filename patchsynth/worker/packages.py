"""The packages that the worker needs and Slicer lacks. Private.

They go in a folder of their own that only the worker puts on its path, so Slicer's packages are never replaced.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from ..errors import PatchSynthError
from ..progress import Progress, ProgressCallback

REQUIREMENTS = (
    "numpy>=1.26",
    "scipy>=1.13",
    "SimpleITK>=2.3",
    "nibabel>=5.2",
    "isal>=1.6",
    "pillow>=10.1",
    "platformdirs>=4",
    "pooch>=1.8.2",
    "pydicom>=3",
    "threadpoolctl>=3.5",
    "tqdm>=4.66",
    "numba>=0.61; sys_platform != 'darwin' or platform_machine != 'x86_64'",
    "numba>=0.61,<0.63; sys_platform == 'darwin' and platform_machine == 'x86_64'",
)
_ABANDONED_SECONDS = 3600
_INTEL_MAC = Requirement("numpy<2.4; sys_platform == 'darwin' and platform_machine == 'x86_64'")
"""The last Numba built for Intel Macs refuses a newer NumPy."""


def installed_versions(paths: Sequence[str]) -> dict[str, str]:
    """The version of each package that an interpreter with these paths would import."""
    found = reversed(list(metadata.distributions(path=list(paths))))
    return {canonicalize_name(name): item.version for item in found if (name := item.metadata["Name"])}


def unmet(versions: Mapping[str, str], platform: dict[str, str] | None = None) -> list[str]:
    """The requirements that these packages do not satisfy. ``platform`` overrides the environment markers."""
    lacking = []
    for requirement in map(Requirement, REQUIREMENTS):
        if requirement.marker and not requirement.marker.evaluate(platform):
            continue
        version = versions.get(canonicalize_name(requirement.name))
        if version is None or not requirement.specifier.contains(version, prereleases=True):
            lacking.append(f"{requirement.name}{requirement.specifier}")
    return lacking


def to_install(versions: Mapping[str, str], platform: dict[str, str] | None = None) -> list[str]:
    """What the worker's folder must hold, given Slicer's packages. Its NumPy must suit Slicer's SciPy."""
    numpy = Version(versions["numpy"])
    if _INTEL_MAC.marker and _INTEL_MAC.marker.evaluate(platform) and numpy not in _INTEL_MAC.specifier:
        return [*unmet(versions, platform), f"numpy{_INTEL_MAC.specifier}"]
    return [*unmet(versions, platform), f"numpy=={numpy.public}"]


def install(requirements: Sequence[str], folder: Path, progress: ProgressCallback | None = None) -> None:
    """Fill ``folder`` with pip. It appears whole or not at all."""
    report, log = Progress(progress), []
    folder.parent.mkdir(parents=True, exist_ok=True)
    for partial in folder.parent.glob("partial-*"):
        if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:  # a newer one may be another module's
            shutil.rmtree(partial, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix="partial-", dir=folder.parent) as staging:
        target = Path(staging) / "packages"
        command = [sys.executable, "-m", "pip", "install", "--only-binary=:all:", "--target", str(target)]
        with subprocess.Popen(
            [*command, "--no-input", "--no-warn-conflicts", "--disable-pip-version-check", *requirements],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, "PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
            errors="replace",
        ) as pip:
            for line in pip.stdout or ():
                log.append(line.strip())
                if line.startswith(("Collecting", "Installing")):
                    report(0.0, line.partition(" (")[0].strip())
        if pip.returncode:
            cause = "\n".join(log[-4:])
            raise PatchSynthError(f"The packages could not be installed. Check the internet connection.\n\n{cause}")
        if installed_versions([str(folder)]) != installed_versions([str(target)]):
            shutil.rmtree(folder, ignore_errors=True)
            target.replace(folder)
