"""Voxels from a file that may be compressed, cut short or corrupt."""

from __future__ import annotations

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from isal import isal_zlib
from isal.igzip import IGzipFile

from ..errors import InputError
from ..limits import require_image_fits
from .headers import CUT_SHORT

_BEST_DEFLATE_RATIO = 1040
_CHUNK_BYTES = 1 << 22


def _is_gzip(path: Path) -> bool:
    """By content, as browsers unpack files without renaming them."""
    with path.open("rb") as file:
        return path.suffix.lower() != ".img" and file.read(3) == b"\x1f\x8b\x08"


@contextmanager
def open_stream(path: Path) -> Iterator[io.BufferedIOBase]:
    """ISA-L inflates nearly twice as fast as zlib. Its errors leave here as the standard library's."""
    with IGzipFile(path) if _is_gzip(path) else path.open("rb") as stream:
        try:
            yield stream
        except isal_zlib.error as error:  # type: ignore[misc]  # its stub declares an instance
            raise zlib.error(str(error)) from error


def read_voxels(
    stream: io.BufferedIOBase, path: Path, shape: tuple[int, ...], dtype: np.dtype, offset: int
) -> np.ndarray:
    """The array of an open file whose shape is (i, j, ...), with its axes reversed."""
    if dtype.kind not in "iuf":
        raise InputError("it holds colours or complex numbers, and only real numbers can be used.")
    size_bytes = require_image_fits(shape, dtype.itemsize)
    if offset + size_bytes > path.stat().st_size * (_BEST_DEFLATE_RATIO if isinstance(stream, IGzipFile) else 1):
        raise InputError(CUT_SHORT)
    content = np.empty(size_bytes, np.uint8)
    stream.seek(offset)
    for start in range(0, size_bytes, _CHUNK_BYTES):
        chunk = content[start : start + _CHUNK_BYTES]
        if stream.readinto(chunk.data) < chunk.size:
            raise InputError(CUT_SHORT)
    while stream.read(io.DEFAULT_BUFFER_SIZE):  # gzip checks its checksum only at the end
        pass
    return content.view(dtype).reshape(shape[::-1])
