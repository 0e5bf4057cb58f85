"""A DICOM series, through ITK. No tag is kept, so that no patient's identifier reaches an output."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ..errors import InputError
from ..limits import require_image_fits
from ..volume import Grid, Volume
from .formats import files_of, is_dicom
from .itk_files import itk_reader, read_with_itk

_SERIES_UID, _IMAGE_TYPE = "0020|000e", "0008|0008"
_PIXEL_DATA = re.compile(rb"\xe0\x7f\x10\x00(?:O[BW]\0\0)?(....)|\x7f\xe0\x00\x10O[BW]\0\0(....)", re.DOTALL)
_END_OF_FRAGMENTS = b"\xfe\xff\xdd\xe0\0\0\0\0"
_TRAILING_GROUPS = (b"\xfc\xff", b"\xfa\xff", b"\xe1\x7f")
_FRAME_POSITION = re.compile(rb"\x20\x00\x32\x00(?:DS..|..\0\0)([-+.\deE\\ ]{5,})", re.DOTALL)
# The SOP classes of what scanners export beside the slices: spectra, presentation states, raw data, reports,
# documents, radiotherapy structures and plans, and Philips' private objects.
_NOT_AN_IMAGE = re.compile(
    rb"1\.2\.840\.10008\.5\.1\.4\.1\.1\.(4\.2|11|66|88|104|481\.[35])(?!\d)|1\.3\.46\.670589\.11\.0\.0\.12\."
)
_META_HEADER_BYTES = 256
_SLICE_TOLERANCE = 0.1


def read_dicom(path: Path) -> Volume:
    """The one series of a folder, or the series that a file belongs to."""
    headers = {file: _header(file) for file in files_of(path) if is_dicom(file) and (file == path or _is_image(file))}
    if not headers:
        raise InputError("it is a folder that holds no DICOM files. Give an image file, or one series' own folder.")
    series: dict[str, list[Path]] = {}
    for file, header in headers.items():
        series.setdefault(_tag(header, _SERIES_UID), []).append(file)
    if path.is_dir() and len(series) > 1:
        examples = "; ".join(f"{files[0].name} and {len(files) - 1} more" for files in series.values())
        raise InputError(f"it holds {len(series)} DICOM series ({examples}). Give one file of the series to use.")
    chosen = headers[next(iter(headers))]
    if "MOSAIC" in _tag(chosen, _IMAGE_TYPE):
        raise InputError("it is a Siemens mosaic. Convert it to NIfTI first.")
    files = [path] if path.is_file() and chosen.GetSize()[2] > 1 else series[_tag(chosen, _SERIES_UID)]
    require_image_fits((*chosen.GetSize(), len(files)), 8)
    slices = [_read_slice(file) for file in files]
    array, affine = (slices[0].array, slices[0].affine) if len(slices) == 1 else _stack(slices)
    return Volume(array, affine, (path if path.is_dir() else path.parent).resolve().name)


def _is_image(file: Path) -> bool:
    with file.open("rb") as stream:
        return not _NOT_AN_IMAGE.search(stream.read(_META_HEADER_BYTES))


def _header(file: Path) -> sitk.ImageFileReader:
    _require_pixels(file)
    reader = itk_reader(file, "GDCMImageIO")
    try:
        reader.ReadImageInformation()
    except RuntimeError as error:
        raise InputError(f"{file.name} is corrupt, or is not a DICOM image.") from error
    return reader


def _tag(header: sitk.ImageFileReader, key: str) -> str:
    return str(header.GetMetaData(key)).strip() if header.HasMetaDataKey(key) else ""


def _require_pixels(file: Path) -> None:
    """GDCM fills a cut file with zeros, or aborts the process, so look at the pixel data's length first."""
    content = file.read_bytes()
    for match in _PIXEL_DATA.finditer(content):
        length = int.from_bytes(match[1], "little") if match[1] else int.from_bytes(match[2], "big")
        end = match.end() + length
        if length == 0xFFFFFFFF:
            end = content.rfind(_END_OF_FRAGMENTS, match.end()) + len(_END_OF_FRAGMENTS)
        # Only padding, a signature or private data may follow; anything else means that this was an icon's pixel data.
        if end == len(content) or (end > match.end() and content[end : end + 2] in _TRAILING_GROUPS):
            return
    raise InputError(f"{file.name} is cut short, or is not a DICOM image.")


def _read_slice(file: Path) -> Volume:
    """A slice, or a file of several frames, which ITK stacks wherever they lie."""
    try:
        volume = read_with_itk(file, "GDCMImageIO")
    except RuntimeError as error:
        raise InputError(f"the pixels of {file.name} cannot be decoded.") from error
    if (frames := len(volume.array)) > 1 and len(set(_FRAME_POSITION.findall(file.read_bytes()))) < frames:
        raise InputError(f"the frames of {file.name} are not the slices of one volume. Convert it to NIfTI first.")
    return volume


def _stack(slices: list[Volume]) -> tuple[np.ndarray, np.ndarray]:
    """Order the slices in space. The third axis follows their positions, so a tilted gantry gives a sheared grid."""
    first = slices[0]
    for other in slices:
        if other.array.shape != (1, *first.array.shape[1:]) or not np.allclose(
            other.affine[:3, :2], first.affine[:3, :2], atol=1e-3
        ):
            raise InputError(f"{other.name} and {first.name} are not parallel slices of the same size.")
    normal = np.cross(first.affine[:3, 0], first.affine[:3, 1])
    slices = sorted(slices, key=lambda volume: float(volume.affine[:3, 3] @ normal))
    positions = np.array([volume.affine[:3, 3] for volume in slices])
    gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    if gaps.min() < 1e-3:
        pair = " and ".join(volume.name for volume in slices[gaps.argmin() :][:2])
        raise InputError(f"{pair} lie at the same place: the series has several echoes or time points, or copies.")
    affine = slices[0].affine.copy()
    affine[:3, 2] = (positions[-1] - positions[0]) / (len(slices) - 1)
    expected = Grid((len(slices), 1, 1), affine).to_world(np.outer(np.arange(len(slices)), (1, 0, 0)))
    if np.linalg.norm(positions - expected, axis=1).max() > _SLICE_TOLERANCE * np.median(gaps):
        pair = " and ".join(volume.name for volume in slices[np.abs(gaps - np.median(gaps)).argmax() :][:2])
        raise InputError(f"its slices are not evenly spaced; one may be missing between {pair}.")
    return np.concatenate([volume.array for volume in slices]), affine
