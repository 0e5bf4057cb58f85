"""The per-user cache of prepared data, keyed by content and settings.

An entry appears by an atomic rename and carries checksums, so runs need no lock: two that miss the same entry both
build it. An entry that cannot be read is built again, and a cache that cannot be written only costs time.
"""

from __future__ import annotations

import functools
import hashlib
import io
import logging
import os
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._version import __version__
from ..errors import InputError
from ..volume import Volume
from .atomic import DRAFTS, write_files
from .formats import files_of, split_choice, user_path
from .read import cause_of

Arrays = dict[str, np.ndarray]

_ENTRIES = "[0-9a-f]" * 64 + ".npz"
_CLOCK_TICK_SECONDS = 3
_failures: dict[Path, str | None] = {}


def cache_folder() -> Path:
    if chosen := os.environ.get("PATCHSYNTH_CACHE"):
        return user_path(chosen)
    import platformdirs

    return Path(platformdirs.user_cache_dir("patchsynth", appauthor=False))


def fingerprint(image: Path | Volume) -> str:
    """A digest of an image's content."""
    if isinstance(image, Volume):
        digest = hashlib.sha256(repr((image.array.shape, image.array.dtype.str)).encode() + image.affine.tobytes())
        digest.update(np.ascontiguousarray(image.array).data)
        return digest.hexdigest()
    try:
        return hashlib.sha256(
            "".join([*map(file_digest, files_of(image)), split_choice(image)[1]]).encode()
        ).hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {image}: {cause_of(error)}") from error


def file_digest(path: Path) -> str:
    """The file's SHA-256. A process reads a file again only if it has changed, or is too new for its times to tell."""
    status = path.stat()
    is_new = time.time() - max(status.st_mtime, status.st_ctime) < _CLOCK_TICK_SECONDS
    version = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return (_sha256.__wrapped__ if is_new else _sha256)(path, version)


@functools.lru_cache(maxsize=100_000)
def _sha256(path: Path, version: tuple[int, ...]) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()


def cached(kind: str, key: tuple[object, ...], build: Callable[[], Arrays]) -> Arrays:
    """What ``build`` returns, stored under the ``repr`` of ``key``: fingerprints, settings and a recipe number."""
    path = cache_folder() / kind / f"{hashlib.sha256(repr((__version__, key)).encode()).hexdigest()}.npz"
    if (arrays := _load(path)) is None:
        arrays = {name: np.asarray(array) for name, array in build().items()}
        try:
            _store(path, arrays)
        except OSError as error:
            _failures[cache_folder()] = error.strerror
            _warn_once(cache_folder(), error.strerror)
    return arrays


@contextmanager
def storing() -> Iterator[None]:
    """For work whose only purpose is to fill the cache, and which fails if an entry could not be stored."""
    _failures.clear()
    yield
    for folder, cause in _failures.items():
        raise InputError(f"The cache {folder} cannot be written ({cause}). Set PATCHSYNTH_CACHE to another folder.")


def cache_size() -> int:
    """The bytes that the cache takes."""
    return sum(file.stat().st_size for file in _cache_files())


def clear_cache() -> None:
    """Remove the entries, and nothing else that the folder may hold."""
    for file in _cache_files():
        file.unlink(missing_ok=True)


def _cache_files() -> list[Path]:
    return [file for pattern in (_ENTRIES, DRAFTS) for file in cache_folder().glob(f"*/{pattern}")]


def _load(path: Path) -> Arrays | None:
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                with archive.open(name) as member:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
                    if member.read(1):  # the checksum is checked only at the member's end
                        return None
            return arrays if int(archive.comment) == len(arrays) else None
    except Exception:  # absent, or damaged in any way
        return None


def _store(path: Path, arrays: Arrays) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.comment = str(len(arrays)).encode()
        for name, array in arrays.items():
            with archive.open(name + ".npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    write_files([(path, content.getbuffer())], durable=False)


@functools.cache
def _warn_once(folder: Path, cause: str | None) -> None:
    logging.getLogger("patchsynth").warning(
        "The cache %s cannot be written (%s), so every run prepares the atlases anew. "
        "Set PATCHSYNTH_CACHE to another folder.",
        folder,
        cause,
    )
