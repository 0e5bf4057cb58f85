"""NRRD and MetaImage, and whatever else ITK reads."""

from __future__ import annotations

import os
import re
import shutil
import string
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
import SimpleITK as sitk

from ..errors import InputError
from ..itk import RAS_TO_LPS
from ..limits import require_image_fits
from ..provenance import PREFIX
from ..volume import Volume
from .formats import DETACHED, METAIMAGE, MINC, NRRD, ending_of
from .headers import read_header, require_whole
from .scratch import scratch_folder
from .segments import SEGMENT_FIELD, merge_layers, segment_metadata, segments_of
from .storage import TIME_STEP, descriptive, file_array, is_planar, shape_metadata

_OTHER_PREFIX = PREFIX + "Other."
_PLAIN_IN_VALUES = " " + string.punctuation.replace("%", "").replace("\\", "")
_FIELD_LENGTH = 4000
_DATA_FILE = re.compile(rb"(?m)^(data ?file:|ElementDataFile\s*=)[^\r\n]*")
_NOT_A_SERIES = re.compile("(?i)color|complex|matrix|quaternion|normal")
"""Kinds of a NRRD axis whose samples make up one value. Slicer and ITK write a series as "list" or "vector"."""


def read_with_itk(path: Path, image_io: str) -> Volume:
    """ITK cannot be relied on to open a path that is not ASCII, so it is given a copy under a plain name."""
    ending = ending_of(path)
    voxels = read_header(path).data_files if ending in DETACHED else ()
    if all(str(file).isascii() for file in (path, *voxels)):
        return _read(path, path, image_io)
    with scratch_folder() as folder:
        copy = Path(shutil.copyfile(path, folder / f"volume{ending or path.suffix}"))
        if voxels:
            require_whole(path, 0)
            shutil.copyfile(voxels[0], folder / "voxels")
            copy.write_bytes(_DATA_FILE.sub(rb"\1 voxels", path.read_bytes()))
        return _read(path, copy, image_io)


def _read(path: Path, plain_path: Path, image_io: str) -> Volume:
    reader = sitk.ImageFileReader()
    reader.SetImageIO(image_io)
    reader.SetFileName(str(plain_path))
    reader.ReadImageInformation()
    voxel_bytes = sitk.Image([1, 1], reader.GetPixelID(), 1).GetSizeOfPixelComponent()
    components = reader.GetNumberOfComponents()
    size_bytes = require_image_fits(reader.GetSize() + (components,) * (components > 1), voxel_bytes)
    fields: dict[str, str] = {}
    if ending_of(path) in (*NRRD, *METAIMAGE):
        require_whole(path, size_bytes)
        fields = read_header(path).fields
    # ITK gives MINC's time as channels. Three or four channels of bytes in a MetaImage are a colour.
    is_colour = components in (3, 4) and voxel_bytes == 1 and "ElementNumberOfChannels" in fields
    has_channels = components > 1 and ending_of(path) not in (*NRRD, *METAIMAGE, *MINC)
    if is_colour or has_channels or _NOT_A_SERIES.search(fields.get("kinds", "")):
        raise InputError("it holds colours or vectors, and only one number for each voxel can be used.")
    image = reader.Execute()
    array, dimension = sitk.GetArrayFromImage(image), image.GetDimension()
    if dimension == 2:
        array = array[np.newaxis]
    if components > 1:
        array = np.ascontiguousarray(np.moveaxis(array, -1, 0))
    metadata = _own_metadata(fields)
    if any(SEGMENT_FIELD.fullmatch(key) for key in fields):
        array, segments = merge_layers(array, fields)
        metadata |= segments
    elif components == 1:
        metadata |= shape_metadata(image.GetSize(), image.GetSpacing()[min(3, dimension - 1)])
    return Volume(array, affine_of(image), path.name, metadata)


def encode_with_itk(volume: Volume, path: Path) -> dict[Path, bytes]:
    """The content of each file. ITK writes under a plain name elsewhere, as it cannot be trusted with every name."""
    ending = ending_of(path)
    image = image_of(volume)
    metadata = descriptive(volume.metadata)
    metadata |= segment_metadata(segments_of(metadata), volume.array.shape)  # the grid may have changed since reading
    for key, value in _fields(metadata, ending in NRRD).items():
        image.SetMetaData(key, value)
    with scratch_folder() as folder:
        draft = Path(folder, "volume" + ending)
        try:
            sitk.WriteImage(image, str(draft), ending not in DETACHED, 1)
            require_whole(draft, image.GetNumberOfPixels() * image.GetSizeOfPixelComponent())
        except (RuntimeError, InputError) as error:
            raise InputError(f"its draft in {draft.parent.parent} is incomplete. That disk may be full.") from error
        content = draft.read_bytes()
        if ending not in DETACHED:
            return {path: content}
        start, _, end = content.rpartition(b"volume.raw")
        voxels = path.with_suffix(".raw")
        return {voxels: draft.with_suffix(".raw").read_bytes(), path: start + os.fsencode(voxels.name) + end}


def affine_of(image: sitk.Image) -> np.ndarray:
    dimension = image.GetDimension()
    axes = np.reshape(image.GetDirection(), (dimension, dimension)) * image.GetSpacing()
    lps, spatial = np.eye(4), min(dimension, 3)
    lps[:spatial, :spatial] = axes[:spatial, :spatial]
    lps[:spatial, 3] = image.GetOrigin()[:spatial]
    return RAS_TO_LPS @ lps


def image_of(volume: Volume) -> sitk.Image:
    array = file_array(volume, volume.array)
    if array.ndim > 5:
        raise InputError("this format holds at most five dimensions. Use NIfTI.")
    if array.ndim == 2 and not is_planar(volume):
        array = array[np.newaxis]
    lps, spatial = RAS_TO_LPS @ volume.affine, min(array.ndim, 3)
    axes, origin = np.eye(array.ndim), np.zeros(array.ndim)
    axes[:spatial, :spatial], origin[:spatial] = lps[:spatial, :spatial], lps[:spatial, 3]
    if array.ndim > 3:
        axes[3, 3] = abs(float(volume.metadata.get(TIME_STEP, 1))) or 1
    spacing = np.linalg.norm(axes, axis=0)
    image = sitk.GetImageFromArray(array, isVector=False)
    image.SetOrigin(origin.tolist())
    image.SetSpacing(spacing.tolist())
    image.SetDirection((axes / spacing).ravel().tolist())
    return image


def _fields(metadata: Mapping[str, str], with_segments: bool) -> dict[str, str]:
    """Header fields under our prefix, in percent-encoded ASCII. A long value goes on in ``key+1``, ``key+2``..."""
    fields = {}
    for key, value in metadata.items():
        if with_segments and SEGMENT_FIELD.fullmatch(key):
            fields[key] = " ".join(value.split())
            continue
        name = quote(key if key.startswith(PREFIX) else _OTHER_PREFIX + key, safe="", errors="surrogatepass")
        text = quote(value, safe=_PLAIN_IN_VALUES, errors="surrogatepass")
        for index, start in enumerate(range(0, len(text) or 1, _FIELD_LENGTH)):
            piece = text[start : start + _FIELD_LENGTH] or "%"  # MetaImage drops empty fields
            fields[f"{name}+{index}" if index else name] = re.sub("^[ :=]| $", lambda edge: quote(edge[0]), piece)
    return fields


def _own_metadata(fields: Mapping[str, str]) -> dict[str, str]:
    """The inverse of `_fields`. Other programs' fields are left behind: they may name the patient."""
    metadata = {}
    for name, text in fields.items():
        if name.startswith(PREFIX) and "+" not in name:
            pieces = [text]
            while f"{name}+{len(pieces)}" in fields:
                pieces.append(fields[f"{name}+{len(pieces)}"])
            key = unquote(name, errors="surrogatepass").removeprefix(_OTHER_PREFIX)
            metadata[key] = "" if text == "%" else unquote("".join(pieces), errors="surrogatepass")
    return descriptive(metadata)
