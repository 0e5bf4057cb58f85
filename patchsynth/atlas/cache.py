"""The per-user cache of prepared data, keyed by content and settings."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import platformdirs

from ..volume import Volume

Arrays = dict[str, np.ndarray]


def cache_folder() -> Path:
    return Path(os.environ.get("PATCHSYNTH_CACHE") or platformdirs.user_cache_dir("patchsynth", appauthor=False))


def fingerprint(image: Path | Volume) -> str:
    """A digest of an image's content."""
    if isinstance(image, Volume):
        header = repr((image.array.shape, image.array.dtype.str)).encode() + image.affine.tobytes()
        return hashlib.sha256(header + image.array.tobytes()).hexdigest()
    return hashlib.sha256(image.read_bytes()).hexdigest()


def cached(kind: str, key: tuple[object, ...], build: Callable[[], Arrays]) -> Arrays:
    """What ``build`` returns, stored under the ``repr`` of ``key``: fingerprints, settings and a recipe number."""
    path = cache_folder() / kind / f"{hashlib.sha256(repr(key).encode()).hexdigest()}.npz"
    if path.exists():
        with np.load(path) as stored:
            return dict(stored)
    arrays = build()
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        np.savez(file, allow_pickle=False, **arrays)
    os.replace(file.name, path)
    return arrays
