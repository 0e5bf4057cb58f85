"""Reading volumes. Each format's library loads only when a file needs it."""

from __future__ import annotations

import gzip
import os
import re
import textwrap
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ..errors import InputError
from ..volume import Volume
from .foreign import from_foreign
from .formats import METAIMAGE, MGH, MINC, NIFTI, NRRD, READABLE, PathLike, ending_of, is_dicom, split_choice, user_path
from .headers import CUT_SHORT

if TYPE_CHECKING:
    import SimpleITK as sitk
    from nibabel.spatialimages import SpatialImage

Image: TypeAlias = "Volume | PathLike | sitk.Image | SpatialImage"
"""What a public function takes as a scan or a mask."""
_PICTURES = {".png": "PNGImageIO", ".tif": "TIFFImageIO", ".tiff": "TIFFImageIO"}


def read_volume(path: Image) -> Volume:
    """Read a NIfTI, NRRD, MetaImage, MGH or MINC file, or a DICOM series.

    Parameters
    ----------
    path
        The file. For DICOM, the series' folder or any one of its files. Where that holds several
        images, name one after it, as in ``folder#series=5,echo=2``. A nibabel image, a SimpleITK image or a `Volume`
        is accepted too, as it is wherever a function takes a scan or a mask.

    Returns
    -------
    Volume
        The voxels, indexed (k, j, i), and their place in the patient.

    Raises
    ------
    InputError
        If the file is missing, cut short, corrupt or too large. The message names it.

    Examples
    --------
    >>> scan = ps.read_volume("t1.nii.gz")
    >>> scan.array.ndim, scan.name
    (3, 't1.nii.gz')
    """
    if not isinstance(path, (str, os.PathLike)):
        if volume := path if isinstance(path, Volume) else from_foreign(path):
            return volume
        kinds = "a path, a Volume, a nibabel image or a SimpleITK image"
        hint = " Give an array its geometry with Volume(array, affine)." if hasattr(path, "shape") else ""
        raise InputError(f"A scan or a mask must be {kinds}, not {type(path).__name__}.{hint}")
    file = user_path(path)
    try:
        return _read(*split_choice(file))
    except MemoryError:
        raise
    except Exception as error:  # the libraries raise a dozen kinds of error on a damaged header
        raise InputError(f"Cannot read {file}: {cause_of(error)}") from error


def read_optional(image: Image | None) -> Volume | None:
    return None if image is None else read_volume(image)


def cause_of(error: Exception) -> str:
    """A library's error as the end of a sentence."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, EOFError):
        return CUT_SHORT
    if isinstance(error, (zlib.error, gzip.BadGzipFile)):
        return f"its compressed data is corrupt ({error})."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror.lower()}{f' ({Path(error.filename).name})' if error.filename else ''}."
    # ITK's last line is its most specific, but for "Reason:", which gives whichever system error came last.
    lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith("Reason:")]
    detail = re.sub(r"^.*(ERROR: (\w+\(\w+\): )?|\[nrrd\] \w+: )", "", lines[-1] if lines else repr(error))
    return f"it is damaged, or is not what its name says ({textwrap.shorten(detail, 160)})."


def _read(path: Path, choice: str) -> Volume:
    if not path.exists():
        raise InputError("there is no such file.")
    if not path.is_dir() and path.stat().st_size == 0:
        raise InputError("the file is empty.")
    ending = "" if path.is_dir() else ending_of(path)
    if path.is_dir() or (ending in ("", ".dcm") and is_dicom(path)):
        from .dicom import read_dicom

        return read_dicom(path, choice)
    if choice:
        raise InputError("it is not DICOM, so it has no series, echo or type to choose.")
    if ending in NIFTI:
        from .nifti import read_nifti

        return read_nifti(path)
    if ending in MGH:
        from .mgh import read_mgh

        return read_mgh(path)
    if ending in MINC:
        from .minc import read_minc

        return read_minc(path)

    from .itk_files import read_with_itk

    if ending in NRRD or ending in METAIMAGE:
        return read_with_itk(path, "NrrdImageIO" if ending in NRRD else "MetaImageIO")
    if path.suffix.lower() in _PICTURES:
        return read_with_itk(path, _PICTURES[path.suffix.lower()])
    raise InputError(f"its name has none of the endings {', '.join((*READABLE, *_PICTURES))}.")
