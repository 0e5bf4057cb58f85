"""FreeSurfer's MGH and MGZ, through nibabel."""

from __future__ import annotations

import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.freesurfer.mghformat import MGHHeader

from ..errors import InputError
from ..limits import require_image_fits
from ..volume import Volume
from .storage import TIME_STEP, shape_metadata
from .streams import open_stream, read_voxels

_TYPES = (np.uint8, np.int16, np.int32, np.float32)


def read_mgh(path: Path) -> Volume:
    with open_stream(path) as stream:
        header = MGHHeader(stream.read(MGHHeader.template_dtype.itemsize), check=False)
        if header["version"] != 1:
            raise InputError("it has no MGH header.")
        shape = tuple(map(int, header.get_data_shape()))
        require_image_fits(shape, header.get_data_dtype().itemsize)
        time_step_ms = 0.0
        if len(shape) > 3:
            stream.seek(0)
            time_step_ms = float(MGHHeader.from_fileobj(stream, check=False)["tr"])
        array = read_voxels(stream, path, shape, header.get_data_dtype(), header.get_data_offset())
    return Volume(array, header.get_affine(), path.name, shape_metadata(shape, time_step_ms / 1000))


def encode_mgh(volume: Volume, compressed: bool) -> bytes:
    """The file's content. MGH has four data types and no metadata."""
    array = volume.array
    if array.ndim > 4:
        raise InputError("MGH holds at most four dimensions. Use NIfTI.")
    dtype = next((dtype for dtype in _TYPES if np.can_cast(array.dtype, dtype)), None)
    stored = array.astype(dtype or (np.float32 if array.dtype.kind == "f" else np.int32))
    if array.dtype.kind != "f" and not np.array_equal(stored, array):
        raise InputError("MGH cannot hold integers of more than 32 bits. Use NIfTI.")
    image = nib.MGHImage(stored.T, volume.affine)
    image.header["tr"] = 1000 * float(volume.metadata.get(TIME_STEP, 0))
    content: bytes = image.to_bytes()
    return gzip.compress(content, 1, mtime=0) if compressed else content
