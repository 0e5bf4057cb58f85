"""Runs the self-tests and plays the tutorials and known faults in a real Slicer. Fails on any traceback.

    python Testing/run_in_slicer.py /path/to/Slicer [--pointer] [--screenshots] [--only NAME]

Slicer then runs this same file. Missing packages are installed without asking, into PatchSynth's own folder.
"""

import argparse
import importlib
import json
import os
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

MODULES = ("ModalitySynthesis", "LesionFilling", "JointFusion")
_SETTINGS = "PATCHSYNTH_RUN_IN_SLICER"


def passes(name, action):
    try:
        action()
    except Exception:
        print(f"{traceback.format_exc()}{name}: FAILED", flush=True)
        return False
    print(f"{name}: passed", flush=True)
    return True


def run_self_tests():
    """Returns the number of failures."""
    return sum(not passes(name, getattr(importlib.import_module(name), f"{name}Test")().runTest) for name in MODULES)


def play(pointer, screenshots, only):
    """Returns the number of failures."""
    from Testing.desktop.screenshots import PICTURES
    from Testing.desktop.user import User
    from Testing.modules.scenarios import SCENARIOS

    failures, user = 0 if only or screenshots else run_self_tests(), User(pointer)

    def attempt(scenario):
        with tempfile.TemporaryDirectory() as folder:
            user.reset()
            scenario(user, Path(folder))
            assert not user.errors, user.errors

    for scenario in PICTURES if screenshots else SCENARIOS:
        if only in scenario.__name__:
            failures += not passes(scenario.__name__, lambda scenario=scenario: attempt(scenario))
    user.reset()
    return failures


def launch():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("application")
    parser.add_argument("--pointer", action="store_true", help="move the real mouse, with xdotool")
    parser.add_argument("--screenshots", action="store_true", help="retake the docs' pictures instead")
    parser.add_argument("--only", default="", help="play the scenarios whose name holds this")
    settings, script = vars(parser.parse_args()), Path(__file__).resolve()
    folders = [script.parents[1] / name for name in MODULES]
    flags = ["--no-splash", "--testing", "--python-script", script, "--additional-module-paths", *folders]
    command, tracebacks = [settings.pop("application"), *flags], 0
    environment = {**os.environ, _SETTINGS: json.dumps(settings)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as slicer:
        for line in slicer.stdout:
            print(line.decode(errors="replace"), end="", flush=True)
            tracebacks += b"Traceback (most recent call last)" in line
    return slicer.returncode or tracebacks


if __name__ == "__main__":
    if "slicer" in sys.modules:
        sys.modules["slicer"].util.exit(play(**json.loads(os.environ[_SETTINGS])))
    else:
        sys.exit(launch())
