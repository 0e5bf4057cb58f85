"""The images of nibabel and SimpleITK, to and from volumes."""

from __future__ import annotations

import os
import sys
from typing import Any

import numpy as np

from ..errors import InputError
from ..volume import Volume

_IN_MEMORY = "image"


def from_foreign(image: Any) -> Volume | None:
    """None if it is neither library's. A library that is not loaded cannot have made it."""
    sitk, nib = sys.modules.get("SimpleITK"), sys.modules.get("nibabel")
    if sitk and isinstance(image, sitk.Image):
        from .itk_files import affine_of

        if image.GetNumberOfComponentsPerPixel() > 1:
            raise InputError("The image holds colours or vectors, and only one number for each voxel can be used.")
        return Volume(sitk.GetArrayFromImage(image), affine_of(image), _IN_MEMORY)
    if not (nib and isinstance(image, nib.spatialimages.SpatialImage)):
        return None
    name, array = os.path.basename(image.get_filename() or _IN_MEMORY), np.asarray(image.dataobj).copy(order="K")
    if isinstance(image, (nib.Minc1Image, nib.Minc2Image)):  # Time comes first there.
        array = np.moveaxis(array, range(array.ndim - 3), range(3, array.ndim))
    array = np.ascontiguousarray(array.T)
    if isinstance(image, nib.Nifti1Pair) and image.affine is not None:
        from .nifti import placed_by

        header = type(image)(image.dataobj, image.affine, image.header).header
        return placed_by(header, array, name, {})
    if image.affine is None or isinstance(image, nib.AnalyzeImage):
        raise InputError(
            f"{name} does not say where it lies, or which side is left. Give a NIfTI image with an affine."
        )
    return Volume(array, image.affine, name)


def to_nibabel(volume: Volume) -> Any:
    import nibabel as nib

    from .nifti import encode_nifti

    content = encode_nifti(volume, compressed=False)
    return (nib.Nifti1Image if content[344:347] == b"n+1" else nib.Nifti2Image).from_bytes(content)


def to_sitk(volume: Volume) -> Any:
    from .itk_files import image_of

    return image_of(volume)
