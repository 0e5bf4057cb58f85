"""Set PatchSynth up in .venv, with nothing but Python 3.10 to 3.13, and run the demo or the tests.

python3 bootstrap.py demo [flags of patchsynth demo]
python3 bootstrap.py test [flags of pytest]
"""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
DEBIAN_PACKAGES = (
    "libegl1", "libgl1", "libegl-mesa0", "libgl1-mesa-dri", "libglib2.0-0", "libdbus-1-3", "libfontconfig1",
    "libxkbcommon0", "fonts-dejavu-core", "git",
)  # fmt: skip
"""For the tests: Qt and VTK off screen, and installing from a git address."""


def run(*command: str | Path, folder: Path | None = None) -> None:
    if status := subprocess.call(command, cwd=folder):
        raise SystemExit(status)


def install(extras: str) -> None:
    """Install the package, unless this pyproject.toml has been installed with these extras."""
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    done = VENV / (
        "installed-" + hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode()).hexdigest()[:16]
    )
    if not done.exists():
        print(f"Installing into {VENV} ...", flush=True)
        run(PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".{extras}", folder=ROOT)
        done.touch()


def install_system_libraries() -> None:
    if not sys.platform.startswith("linux"):
        return
    if not shutil.which("apt-get"):
        print(f"The tests need your system's equivalents of: {' '.join(DEBIAN_PACKAGES)}", flush=True)
        return

    def installed(name: str) -> bool:
        # Newer releases add "t64" to some of the names.
        query = subprocess.run(["dpkg-query", "-W", "-f=${Status}", name, f"{name}t64"], capture_output=True)
        return b"ok installed" in query.stdout

    if missing := [name for name in DEBIAN_PACKAGES if not installed(name)]:
        print(f"Installing system libraries for the tests: {' '.join(missing)}", flush=True)
        apt = [*([] if os.geteuid() == 0 else ["sudo"]), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        run(*apt, "update")
        run(*apt, "install", "--yes", "--no-install-recommends", *missing)


def main(arguments: list[str]) -> None:
    if not (3, 10) <= sys.version_info[:2] <= (3, 13):
        raise SystemExit(f"PatchSynth needs Python 3.10 to 3.13, and this is {sys.version.split()[0]}.")
    if arguments[:1] == ["demo"]:
        install("")
        run(PYTHON, "-m", "patchsynth", *arguments)
    elif arguments[:1] == ["test"]:
        install_system_libraries()
        install("[test]")
        run(PYTHON, "-c", "from patchsynth.warmup import compile_kernels; compile_kernels()")
        run(
            PYTHON,
            "-m",
            "pytest",
            "-q",
            "--numprocesses=auto",
            "--maxprocesses=4",
            "--dist=loadfile",
            *arguments[1:],
            folder=ROOT,
        )
    else:
        raise SystemExit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
