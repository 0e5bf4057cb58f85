"""NIfTI-1 and NIfTI-2, through nibabel, with the geometry that ITK and Slicer take from the same header."""

from __future__ import annotations

import gzip
import io
import json
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from nibabel.quaternions import quat2mat

from ..errors import InputError
from ..provenance import PREFIX
from ..volume import Grid, Volume
from .formats import nifti_pair
from .scratch import scratch_folder
from .storage import TIME_STEP, Scaling, SpatialHeader, descriptive, file_array, shape_metadata
from .streams import open_stream, read_voxels

_COMMENT, _SCANNER, _SECONDS = 6, 1, 8
_SPATIAL_FIELDS = (
    *("qform_code", "sform_code", "pixdim", "xyzt_units"),
    *(f"quatern_{name}" for name in "bcd"),
    *(f"{field}_{axis}" for field in ("qoffset", "srow") for axis in "xyz"),
)
_SAME_PLACE_VOXELS = 0.25
"""A quaternion is coarse near a half turn, so two forms of one place can differ by nearly this much."""
_SIGNATURE = b'{"PatchSynth"'
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_SECONDS_PER_UNIT = {16: 1e-3, 24: 1e-6}


def read_nifti(path: Path) -> Volume:
    header_path, voxels_path = nifti_pair(path)
    with open_stream(header_path) as stream:
        header = _read_header(stream, header_path)
        shape, dtype, offset = header.get_data_shape(), header.get_data_dtype(), header.get_data_offset()
        if header_path == voxels_path:
            array = read_voxels(stream, voxels_path, shape, dtype, max(offset, header.single_vox_offset))
        else:
            with open_stream(voxels_path) as voxels:
                array = read_voxels(voxels, voxels_path, shape, dtype, offset)
    metadata: dict[str, str] = {}
    slope, intercept = float(header["scl_slope"]), float(np.nan_to_num(header["scl_inter"]))
    if np.isfinite(slope) and slope != 0 and (slope, intercept) != (1, 0):
        if array.dtype.kind in "iu":
            scaling = Scaling(array.dtype.name, slope, intercept)
            array, metadata = scaling.values(array), scaling.metadata()
        else:
            array = array * slope + intercept
    return placed_by(header, array, path.name, metadata)


def placed_by(header: Any, array: np.ndarray, name: str, metadata: dict[str, str]) -> Volume:
    """The volume of a NIfTI header and its scaled (k, j, i) voxels."""
    time_step = float(header["pixdim"][4]) * _SECONDS_PER_UNIT.get(int(header["xyzt_units"]) & 56, 1.0)
    metadata = _own_metadata(header) | shape_metadata(header.get_data_shape(), time_step) | metadata
    affine, other = _affines(header)
    codes, units = (header["qform_code"], header["sform_code"]), int(header["xyzt_units"]) & 7
    if codes != (_SCANNER, _SCANNER) or units in _MM_PER_UNIT or other is not None:
        fields = {field: header[field].tolist() for field in _SPATIAL_FIELDS}
        metadata |= SpatialHeader(affine.tolist(), None if other is None else other.tolist(), fields).metadata()
    return Volume(array, affine, name, metadata)


def encode_nifti(volume: Volume, compressed: bool) -> bytes:
    """The file's content. Scaled integers are kept only if they hold every voxel exactly."""
    array, scaling = volume.array, Scaling.of(volume.metadata)
    slope, intercept = 1.0, 0.0
    if scaling is not None and np.array_equal(scaling.values(stored := scaling.stored(array)), array):
        array, slope, intercept = stored, scaling.slope, scaling.intercept
    array = file_array(volume, array)
    fits_version_1 = max(array.shape) < 2**15 and all(float(np.float32(x)) == x for x in (slope, intercept))
    header = nib.Nifti1Header() if fits_version_1 else nib.Nifti2Header()
    header.set_data_dtype(array.dtype)
    header.set_data_shape(array.shape[::-1])
    header.set_slope_inter(slope, intercept)
    header.set_sform(volume.affine, _SCANNER)
    header.set_qform(volume.affine, _SCANNER if _is_orthogonal(volume.affine) else 0)  # a qform cannot hold shear
    header.set_xyzt_units("mm", "sec")
    if stored_header := SpatialHeader.of(volume):
        for name, value in stored_header.fields.items():
            header[name] = value
        header["xyzt_units"] = int(header["xyzt_units"]) & 7 | _SECONDS
    header["pixdim"][4] = float(volume.metadata.get(TIME_STEP, 1))
    if metadata := descriptive(volume.metadata):
        header["descrip"] = metadata.get(PREFIX + "Content", "").encode("ascii", "replace")[:79]
        header.extensions.append(nib.nifti1.Nifti1Extension(_COMMENT, json.dumps({"PatchSynth": metadata}).encode()))
    content = io.BytesIO()
    header.write_to(content)
    content.seek(header.get_data_offset())
    content.write(np.ascontiguousarray(array).data)
    return gzip.compress(content.getbuffer(), 1, mtime=0) if compressed else content.getvalue()


def _read_header(stream: io.BufferedIOBase, path: Path) -> Any:
    start = stream.read(348)
    stream.seek(0)
    for magic, kind in (
        (start[344:347], {b"n+1": nib.Nifti1Header, b"ni1": nib.nifti1.Nifti1PairHeader}),
        (start[4:7], {b"n+2": nib.Nifti2Header, b"ni2": nib.nifti2.Nifti2PairHeader}),
    ):
        if magic in kind:
            return kind[magic].from_fileobj(stream, check=False)
    if path.suffix.lower() == ".hdr" and len(start) == 348:
        raise InputError("it is in the Analyze format, which does not say which side is left. Convert it to NIfTI.")
    raise InputError("it has no whole NIfTI header.")


def _own_metadata(header: Any) -> dict[str, str]:
    """Other programs' extensions and descriptions are left behind: they may name the patient."""
    comments = [extension.get_content() for extension in header.extensions if extension.get_code() == _COMMENT]
    own = [json.loads(text.rstrip(b"\0"))["PatchSynth"] for text in comments if text.startswith(_SIGNATURE)]
    return descriptive(own[0]) if own else {}


def _is_orthogonal(affine: np.ndarray) -> bool:
    lengths = np.linalg.norm(affine[:3, :3], axis=0)
    if not (np.isfinite(affine).all() and lengths.all()):
        return False
    axes = affine[:3, :3] / lengths
    return bool(np.abs(axes @ axes.T - np.eye(3)).max() <= 1e-4)


def _affines(header: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """The form that ITK takes, and the other one if it puts the image somewhere else. Spacing is pixdim's."""
    spacing = np.abs(header["pixdim"][1:4].astype(np.float64))
    spacing[~(spacing > 0)] = 1
    sform = header.get_sform() if header["sform_code"] > 0 else None
    qform = _qform(header, spacing) if header["qform_code"] > 0 else None
    usable, other = sform is not None and _is_orthogonal(sform), None
    if sform is None or qform is None:
        takes_sform = sform is not None
    else:
        takes_sform = usable and (header["sform_code"] == _SCANNER or np.allclose(sform, qform, rtol=0, atol=1e-4))
        shape = (*header.get_data_shape(), 1, 1)[2::-1]
        if (
            np.abs(Grid(shape, sform).corners() - Grid(shape, qform).corners()).max()
            > _SAME_PLACE_VOXELS * spacing.min()
        ):
            takes_sform = takes_sform or (usable and _itk_takes_sform(header, sform, qform))
            other = qform if takes_sform else sform
    affine = sform if takes_sform else qform
    if affine is None:
        affine = np.diag([*(spacing * (-1, -1, 1)), 1.0])
    elif takes_sform and usable:
        affine[:3, :3] *= spacing / np.linalg.norm(affine[:3, :3], axis=0)
    to_mm = np.diag([*[_MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)] * 3, 1.0])
    return to_mm @ affine, None if other is None else to_mm @ other


def _itk_takes_sform(header: Any, sform: np.ndarray, qform: np.ndarray) -> bool:
    """ITK takes some forms with one origin for the same, by a rule that depends on its SVD's signs. So ask it."""
    if not np.allclose(sform[:3, 3], qform[:3, 3], rtol=0, atol=1e-3):
        return False
    import SimpleITK as sitk

    from ..itk import from_image

    probe = nib.Nifti1Image(np.zeros((2, 2, 2), np.uint8), None)
    for name in _SPATIAL_FIELDS:
        probe.header[name] = header[name]
    probe.header.set_xyzt_units("mm")
    with scratch_folder() as folder:
        probe.to_filename(folder / "probe.nii")
        found = from_image(sitk.ReadImage(str(folder / "probe.nii"))).affine
    return bool(np.abs(found - sform).max() < np.abs(found - qform).max())


def _qform(header: Any, spacing: np.ndarray) -> np.ndarray:
    """As the NIfTI library computes it, which accepts the rounding errors that nibabel refuses."""
    vector = np.array([header[f"quatern_{name}"] for name in "bcd"], np.float64)
    remainder = 1 - vector @ vector
    rotation = quat2mat([np.sqrt(remainder) if remainder >= 1e-7 else 0.0, *vector])
    axes = rotation * spacing * (1, 1, -1 if header["pixdim"][0] < 0 else 1)
    return np.asarray(from_matvec(axes, [float(header[f"qoffset_{name}"]) for name in "xyz"]))
