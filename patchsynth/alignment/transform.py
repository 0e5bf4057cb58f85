"""A registration as an ITK transform, and as a file. Slicer's process imports this, so it must not load Numba."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ..errors import InputError
from ..io.formats import PathLike
from ..io.scratch import scratch_folder
from ..itk import RAS_TO_LPS, to_field, to_transform
from ..volume import Volume, grid_of

_ENDINGS = (".h5", ".tfm", ".txt")


def itk_transform(matrix: np.ndarray, displacement: Volume | None) -> sitk.Transform:
    if displacement is None:
        return to_transform(matrix)
    field = to_field(np.moveaxis(displacement.array, 0, -1) * RAS_TO_LPS.diagonal()[:3], grid_of(displacement))
    return sitk.CompositeTransform([to_transform(matrix), sitk.DisplacementFieldTransform(field)])


def transform_ending(path: PathLike) -> str:
    if (ending := Path(path).suffix) not in _ENDINGS:
        raise InputError(f"Cannot write {path}: a transform's name must end in one of {', '.join(_ENDINGS)}.")
    return ending


def encode_transform(transform: sitk.Transform, path: PathLike) -> bytes:
    """The content of the file. ITK's text writer does not notice a full disk, so the draft is read back."""
    with scratch_folder() as folder:
        draft = Path(folder, "transform" + transform_ending(path))
        try:
            sitk.WriteTransform(transform, str(draft))
            whole = sitk.ReadTransform(str(draft)).GetFixedParameters() == transform.GetFixedParameters()
        except RuntimeError:
            whole = False
        if not whole:
            raise InputError(f"Cannot write {path}: its draft in {draft.parent.parent} failed. That disk may be full.")
        return draft.read_bytes()
