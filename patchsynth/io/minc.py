"""MINC 1 through nibabel, and MINC 2 through ITK."""

from __future__ import annotations

import io
from pathlib import Path

import nibabel as nib
import numpy as np

from ..errors import InputError
from ..itk import RAS_TO_LPS
from ..limits import require_image_fits
from ..volume import Volume
from .headers import CUT_SHORT
from .itk_files import read_with_itk
from .streams import open_stream

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_minc(path: Path) -> Volume:
    with open_stream(path) as stream:
        start = stream.read(48)
        if start.startswith(b"CDF"):
            return _read_version_1(start + stream.read(), path.name)
    if not start.startswith(_HDF5) or len(start) < 48:
        raise InputError("it has no whole MINC header.")
    if path.suffix.lower() == ".gz":
        raise InputError("MINC 2 must be unpacked first.")
    end_field = {0: 40, 2: 28, 3: 28}.get(start[8])  # where each version of HDF5's superblock says the file ends
    if end_field and path.stat().st_size < int.from_bytes(start[end_field : end_field + 8], "little"):
        raise InputError(CUT_SHORT)
    volume = read_with_itk(path, "MINCImageIO")
    # MINC's coordinates are RAS, and ITK passes them on as if they were its own LPS.
    return Volume(volume.array, RAS_TO_LPS @ volume.affine, volume.name, volume.metadata)


def _read_version_1(content: bytes, name: str) -> Volume:
    image = nib.Minc1Image.from_file_map({"image": nib.FileHolder(fileobj=io.BytesIO(content))})
    require_image_fits(image.shape, 8)
    return Volume(image.get_fdata(dtype=np.float32), image.affine[:, [2, 1, 0, 3]], name)
