"""Chooses the command, and turns a refusal into one message and an exit status.

A command's file has ``main(arguments: list[str]) -> None``, and is imported only when the command is run.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from .._version import __version__
from ..errors import PatchSynthError

_OBJECTS_A_COLLECTION = 100_000
_COMMANDS = {
    "demo": ("demo", "run every job on a generated cohort"),
    "synthesize": ("synthesize", "synthesize a missing contrast, and map abnormality"),
    "suggest": ("suggest", "draft a lesion mask from a FLAIR"),
    "fill": ("fill", "fill lesions"),
    "fuse": ("fuse", "fuse the labels or intensities of atlases"),
    "register": ("register", "register across contrasts, through synthesis"),
    "database": ("database", "show, prepare or download an atlas database; manage the cache"),
    "evaluate": ("evaluate", "score synthesis or fusion on a database, leaving one subject out at a time"),
    "batch": ("batch", "run a job over a cohort"),
    "antsJointFusion": ("ants_joint_fusion", "fuse, with the flags of ANTs' program"),
    "seg_FillLesions": ("seg_fill_lesions", "fill, with the flags of NiftySeg's program"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        _tune_process()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may be in a script that the code page lacks
    parser = argparse.ArgumentParser(
        prog="patchsynth",
        description="Patch-based synthesis, lesion filling and joint fusion of medical images.",
        epilog="commands:\n"
        + "\n".join(f"  {name:17}{summary}" for name, (_, summary) in _COMMANDS.items())
        + "\n\nexample:\n  patchsynth demo",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"patchsynth {__version__}")
    parser.add_argument("command", choices=_COMMANDS, metavar="COMMAND", help="see 'patchsynth COMMAND --help'")
    command = parser.parse_args(arguments[:1]).command
    try:
        importlib.import_module(f".{_COMMANDS[command][0]}", __package__).main(arguments[1:])
    except PatchSynthError as error:
        return _refuse(str(error), 1)
    except OSError as error:
        return _refuse(f"Cannot use {error.filename}: {error.strerror}." if error.filename else str(error), 1)
    except MemoryError:
        return _refuse("There is not enough memory for this job.", 1)
    except KeyboardInterrupt:
        return _refuse("Interrupted.", 130)
    return 0


def _tune_process() -> None:
    """Settings for a process that is ours alone. Together they save over a second of every command.

    The libraries make a million lasting objects, which the garbage collector would go through again and again, and once
    more at exit. BLAS starts threads that spin, although every job keeps it to one. NiBabel imports pydicom, for header
    extensions that no job reads.
    """
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.argv[2:] and not {"-h", "--help"} & {*sys.argv} and "pydicom" not in sys.modules:
        sys.modules["pydicom"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("nibabel")
        finally:
            del sys.modules["pydicom"]


def _refuse(message: str, status: int) -> int:
    print(f"patchsynth: {message}", file=sys.stderr)
    return status
