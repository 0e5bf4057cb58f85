"""Temporary folders for ITK, which on Windows can open only paths in ASCII."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """The usual temporary folder lies under the user's name, which may not be ASCII, so others are tried too."""
    places = [os.environ.get(name, "") for name in ("PROGRAMDATA", "PATCHSYNTH_CACHE")]
    with suppress(OSError):
        places.insert(0, tempfile.gettempdir())
    for place in sorted(filter(os.path.isdir, places), key=lambda place: not place.isascii()):
        with tempfile.TemporaryDirectory(prefix="patchsynth-", dir=place) as folder:
            yield Path(folder)
        return
    raise InputError("this format needs a temporary folder, and none can be written. Set TMPDIR, or use NIfTI.")
