"""The text headers of NRRD and MetaImage files: enough to find their voxels and to see that none is missing.

ITK reads the images, but it takes some cut or corrupt files for whole ones.
"""

from __future__ import annotations

import os
import zlib
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from .formats import NRRD, ending_of

CUT_SHORT = "the file is cut short."
_MAX_HEADER_BYTES = 1 << 24
_CHUNK_BYTES = 1 << 16


@dataclass(frozen=True)
class Header:
    """``encoding`` is "raw", "deflate" or "other". Voxels follow the header at ``end``, or lie in ``data_files``."""

    fields: dict[str, str]
    end: int
    encoding: str
    data_files: tuple[Path, ...]


def read_header(path: Path) -> Header:
    is_nrrd, fields = ending_of(path) in NRRD, {}
    with path.open("rb") as file:
        while file.tell() < _MAX_HEADER_BYTES and (raw := file.readline(_MAX_HEADER_BYTES)):
            line = raw.decode(errors="surrogateescape").strip()
            if is_nrrd and not line:
                break
            key, _, value = line.partition("=" if not is_nrrd else ":=" if ":=" in line else ":")
            fields[key.strip()] = value.strip()
            if key.strip() == "ElementDataFile":
                break
        end = file.tell()
    if is_nrrd:
        name = fields.get("data file") or fields.get("datafile", "")
        encoding = {"raw": "raw", "gz": "deflate", "gzip": "deflate"}.get(fields.get("encoding", "").lower(), "other")
    else:
        name = fields.get("ElementDataFile", "")
        encoding = "deflate" if fields.get("CompressedData", "").lower() == "true" else "raw"
        encoding = "other" if fields.get("BinaryData", "").lower() == "false" else encoding
    return Header(fields, end, encoding, () if name.upper() in ("", "LOCAL") else (path.parent / name,))


def require_whole(path: Path, size_bytes: int) -> None:
    """Refuse a file that does not hold ``size_bytes`` of voxels, or whose checksum is wrong."""
    header = read_header(path)
    source, start = (header.data_files[0], 0) if header.data_files else (path, header.end)
    if not source.is_file():
        raise InputError(f"its voxels should be in the one file {source}, which is missing.")
    with source.open("rb") as file:
        found = os.fstat(file.fileno()).st_size - start
        if header.encoding == "deflate":
            file.seek(start)
            found, stream = 0, zlib.decompressobj(32 + zlib.MAX_WBITS)
            while chunk := (stream.unused_data or file.read(_CHUNK_BYTES)):
                if stream.eof:
                    if found >= size_bytes:
                        break
                    stream = zlib.decompressobj(32 + zlib.MAX_WBITS)
                found += len(stream.decompress(chunk))
            found = found if stream.eof else 0
    if header.encoding != "other" and found < size_bytes:
        raise InputError(CUT_SHORT)
