"""Reading volumes."""

from __future__ import annotations

import os
from pathlib import Path

import SimpleITK as sitk

from ..errors import InputError
from ..itk import from_image
from ..volume import Volume


def read_volume(path: str | os.PathLike[str]) -> Volume:
    """Read an image file."""
    try:
        return from_image(sitk.ReadImage(str(path)), Path(path).name)
    except RuntimeError as error:
        raise InputError(f"Cannot read {path}: {error}") from error
