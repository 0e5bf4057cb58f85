"""The frames of a DICOM file: where each lies, which image it belongs to, and its pixels."""

from __future__ import annotations

import io
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom.uid import UID, ImplicitVRLittleEndian, MultiFrameGrayscaleWordSecondaryCaptureImageStorage

from ..errors import InputError
from ..limits import require_image_fits
from .scratch import scratch_folder

_COMPONENTS = {
    "magnitude": ("M", "MAGNITUDE"),
    "phase": ("P", "PHASE"),
    "real": ("R", "REAL"),
    "imaginary": ("I", "IMAGINARY"),
}
_GE_COMPONENT, _PHILIPS_B_VALUE, _PHILIPS_GRADIENT = (0x43, 0x102F), (0x2005, 0x1412), (0x2005, 0x1413)
_PIXEL_MODULE = "SamplesPerPixel Rows Columns NumberOfFrames BitsAllocated BitsStored HighBit PixelRepresentation"


class Kind(NamedTuple):
    """What the frames of one stack share, beside their orientation. ``words`` are those of the image type."""

    series_uid: str
    series_number: str
    description: str
    echo: str
    echo_ms: float
    inversion_ms: float
    words: tuple[str, ...]
    stack_id: str
    shape: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Frame:
    """``position`` and ``axes``, the steps to the next column and the next row, are in LPS millimetres.

    ``position`` is None in a picture that has no place. ``time`` orders the frames that lie at one place.
    ``fault`` says why the frame cannot be used, and matters only if its stack is chosen.
    """

    file: Path
    number: int
    instance: str
    kind: Kind
    position: np.ndarray | None
    axes: np.ndarray
    thickness_mm: float
    rescale: tuple[float, float]
    time: tuple[float, ...]
    fault: str = ""


def _read(file: Path, pixels: bool) -> Any:
    try:
        dataset = pydicom.dcmread(file, stop_before_pixels=not pixels, force=True)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise _cut_short(file) from error
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    return dataset


def _cut_short(file: Path) -> InputError:
    return InputError(f"{file.name} is cut short, or is not a DICOM image.")


def frames_of(file: Path) -> list[Frame]:
    """None for what scanners export beside the images: directories, reports, spectra and private objects."""
    dataset = _read(file, pixels=False)
    sop_class = dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID") or ""
    name = UID(sop_class).name
    is_private = name == sop_class and "BitsAllocated" in dataset
    if len(sop_class) > 16 and not (is_private or "Image" in name or "Dose" in name):
        return []
    if not all(dataset.get(key) for key in ("Rows", "Columns", "BitsAllocated")):
        raise _cut_short(file)
    count = int(dataset.get("NumberOfFrames") or 1)
    require_image_fits((dataset.Columns, dataset.Rows, count), 4)
    shared = _functional_groups((dataset.get("SharedFunctionalGroupsSequence") or [()])[0])
    if per_frame := dataset.get("PerFrameFunctionalGroupsSequence"):
        if len(per_frame) != count:
            raise InputError(f"{file.name} has {count} frames, but describes {len(per_frame)}.")
        return [_frame(file, n, [*_functional_groups(own), *shared, dataset]) for n, own in enumerate(per_frame)]
    first = _frame(file, 0, [*shared, dataset])
    if first.position is None:
        return [replace(first, number=n) for n in range(count)]
    if "MOSAIC" in first.kind.words:
        return _tiles(first, dataset)
    normal = np.cross(*first.axes) / np.linalg.norm(np.cross(*first.axes))
    offsets = _numbers(dataset.get("GridFrameOffsetVector"))
    if len(offsets) != count:
        offsets = np.arange(count) * float(dataset.get("SpacingBetweenSlices") or 0)
    return [
        replace(first, number=n, position=first.position + (mm - offsets[0]) * normal) for n, mm in enumerate(offsets)
    ]


def _functional_groups(item: Any) -> list[Any]:
    """The standard's own. Philips repeats the position, half a pixel aside, in a private one."""
    return [group.value[0] for group in item if group.VR == "SQ" and not group.is_private and group.value]


def _numbers(value: Any) -> np.ndarray:
    return np.atleast_1d(np.array([] if value is None or value == "" else value, np.float64))


def _frame(file: Path, number: int, sources: list[Any]) -> Frame:
    """``sources`` are searched in order for each attribute; the last is the file's own data set."""
    dataset = sources[-1]

    def value(*keywords: str, default: Any = "") -> Any:
        found = (source.get(keyword) for source in sources for keyword in keywords)
        return next((item for item in found if item is not None and item != ""), default)

    def private(tag: tuple[int, int], maker: str) -> int:
        found = dataset.get(tag) if maker in str(dataset.get("Manufacturer", "")).upper() else None
        raw = found.value if found is not None and found.value else 0
        return int.from_bytes(raw, "little") if isinstance(raw, bytes) and maker == "GE" else int(raw)

    words = [str(word).upper() for word in np.atleast_1d(value("FrameType", "ImageType"))]
    words.append(value("ComplexImageComponent"))
    if 0 < (component := private(_GE_COMPONENT, "GE")) < len(_COMPONENTS):
        words.append(list(_COMPONENTS)[component].upper())
    named = [name for name, spellings in _COMPONENTS.items() if set(spellings) & set(words)]
    words += [name.upper() for name in named or ["magnitude"]]
    position, cosines = _numbers(value("ImagePositionPatient")), _numbers(value("ImageOrientationPatient"))
    spacing = _numbers(value("PixelSpacing", "ImagerPixelSpacing"))
    placed = len(position) == 3 and len(cosines) == 6 and cosines[:3].any() and cosines[3:].any()
    across, down = cosines.reshape(2, 3) if placed else np.eye(3)[:2]
    across = across / np.linalg.norm(across)
    down = down - (down @ across) * across  # Rounding in the file leaves them a little off a right angle.
    fault = ""
    if int(value("SamplesPerPixel", default=1)) > 1 or value("PhotometricInterpretation") == "PALETTE COLOR":
        fault = "it holds colours, and only one number for each voxel can be used."
    elif "VFRAME" in words:
        fault = "it holds its slices as tiles of one picture, as United Imaging does. Convert it to NIfTI first."
    elif placed and len(spacing) != 2:
        fault = f"{file.name} does not give the size of its pixels."
    spacing = spacing if len(spacing) == 2 else np.ones(2)
    kind = Kind(
        str(value("SeriesInstanceUID")),
        str(value("SeriesNumber")),
        str(value("SeriesDescription")),
        str(value("EchoNumbers")),
        round(float(value("EffectiveEchoTime", "EchoTime", default=0)), 2),
        round(float(_numbers(value("InversionTimes", "InversionTime", default=0))[0]), 1),
        tuple(dict.fromkeys(filter(None, words))),
        str(value("StackID")),
        (dataset.Rows, dataset.Columns),
    )
    time = (
        float(value("TemporalPositionIndex", "TemporalPositionIdentifier", default=0)),
        private(_PHILIPS_B_VALUE, "PHILIPS"),
        private(_PHILIPS_GRADIENT, "PHILIPS"),
        float(value("InstanceNumber", default=0)),
        *_numbers(value("DimensionIndexValues")),
        number,
    )
    return Frame(
        file=file,
        number=number,
        instance=str(value("SOPInstanceUID", default=file)),
        kind=kind,
        position=position if placed else None,
        axes=np.array([across * spacing[1], down / np.linalg.norm(down) * spacing[0]]),
        thickness_mm=abs(float(value("SpacingBetweenSlices", "SliceThickness", default=1))) or 1.0,
        rescale=(float(value("RescaleSlope", default=1)) or 1.0, float(value("RescaleIntercept", default=0))),
        time=time,
        fault=fault,
    )


def _tiles(mosaic: Frame, dataset: Any) -> list[Frame]:
    """Siemens lays the slices of a volume side by side in one picture, and describes them in a private header."""
    from nibabel.nicom import csareader

    header = csareader.get_csa_header(dataset)
    count = header and csareader.get_n_mosaic(header)
    if not count or mosaic.position is None:
        return [replace(mosaic, fault="it is a Siemens mosaic that does not say how many slices it holds.")]
    whole = np.array(mosaic.kind.shape)
    rows, columns = (whole // math.ceil(math.sqrt(count))).tolist()
    corner = mosaic.position + (whole - (rows, columns))[::-1] / 2 @ mosaic.axes
    step, kind = csareader.get_slice_normal(header) * mosaic.thickness_mm, mosaic.kind._replace(shape=(rows, columns))
    return [replace(mosaic, number=n, kind=kind, position=corner + n * step) for n in range(count)]


def stored_pixels(frame: Frame) -> np.ndarray:
    """All the frames of this frame's file, as (frame, row, column), before rescaling."""
    dataset = _read(frame.file, pixels=True)
    content = dataset.get("PixelData") or dataset.get("FloatPixelData") or dataset.get("DoubleFloatPixelData")
    shape = (int(dataset.get("NumberOfFrames") or 1), dataset.get("Rows", 0), dataset.get("Columns", 0))
    compressed = dataset.file_meta.TransferSyntaxUID.is_compressed
    size = math.prod(shape) * dataset.get("BitsAllocated", 0) // 8
    if not content or (not compressed and len(content) < size):
        raise _cut_short(frame.file)
    if not compressed and len(content) > size + 1 and content[size:].strip(b"\0"):
        raise InputError(f"{frame.file.name} holds more pixels than its {shape[1]} rows and {shape[2]} columns.")
    try:
        pixels = (_decompressed(dataset) if compressed else dataset.pixel_array).reshape(shape)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"the pixels of {frame.file.name} cannot be decoded.") from error
    if frame.kind.shape != shape[1:]:  # a mosaic
        (rows, columns), side = frame.kind.shape, shape[1] // frame.kind.shape[0]
        tiles = pixels[0, : side * rows, : side * columns].reshape(side, rows, side, columns)
        return np.asarray(tiles.swapaxes(1, 2).reshape(-1, rows, columns))
    return np.asarray(pixels)


def _decompressed(dataset: Any) -> np.ndarray:
    """Through ITK, which has the JPEG decoders that pydicom lacks. It is given the pixels and nothing else."""
    import SimpleITK as sitk

    bare = pydicom.Dataset()
    for keyword in (*_PIXEL_MODULE.split(), "PixelData"):
        if keyword in dataset:
            bare[keyword] = dataset[keyword]
    bare.PhotometricInterpretation, bare.SOPInstanceUID = "MONOCHROME2", "1.2"
    bare.SOPClassUID = MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    bare.file_meta, content = pydicom.dataset.FileMetaDataset(), io.BytesIO()
    bare.file_meta.TransferSyntaxUID = dataset.file_meta.TransferSyntaxUID
    pydicom.dcmwrite(content, bare, enforce_file_format=True)
    with scratch_folder() as folder:
        (folder / "pixels.dcm").write_bytes(content.getbuffer())
        return np.asarray(sitk.GetArrayFromImage(sitk.ReadImage(str(folder / "pixels.dcm"), imageIO="GDCMImageIO")))
