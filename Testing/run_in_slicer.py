"""Runs the self-tests of all three modules in a real Slicer, and exits with their status.

    python Testing/run_in_slicer.py /path/to/Slicer

Slicer then runs this same file. Missing packages are installed without asking, into PatchSynth's own folder.
"""

import importlib
import subprocess
import sys
import traceback
from pathlib import Path

MODULES = ("ModalitySynthesis", "LesionFilling", "JointFusion")


def run_self_tests():
    """Returns the number of failures."""
    failures = 0
    for name in MODULES:
        try:
            getattr(importlib.import_module(name), f"{name}Test")().runTest()
            print(f"{name}: passed")
        except Exception:
            traceback.print_exc()
            print(f"{name}: FAILED")
            failures += 1
    return failures


def launch(application):
    script = Path(__file__).resolve()
    folders = [script.parents[1] / name for name in MODULES]
    flags = ["--no-splash", "--testing", "--python-script", script, "--additional-module-paths", *folders]
    return subprocess.run([application, *flags]).returncode


if __name__ == "__main__":
    if "slicer" in sys.modules:
        sys.modules["slicer"].util.exit(run_self_tests())
    else:
        sys.exit(launch(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
