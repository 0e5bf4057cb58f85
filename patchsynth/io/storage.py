"""How a volume was stored, kept in its metadata so that it can be written back in the same way."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..volume import Grid, Volume, grid_of

STORAGE_PREFIX = "File."
TIME_STEP = "File.TimeStepSeconds"
DIMENSIONS = "File.Dimensions"
SCALING = "File.Scaling"
SPATIAL_HEADER = "File.SpatialHeader"


@dataclass(frozen=True)
class Scaling:
    """value = slope * stored + intercept, where ``stored`` is an integer of the type ``dtype``."""

    dtype: str
    slope: float
    intercept: float

    @staticmethod
    def of(metadata: Mapping[str, str]) -> Scaling | None:
        return Scaling(*json.loads(metadata[SCALING])) if SCALING in metadata else None

    def metadata(self) -> dict[str, str]:
        return {SCALING: json.dumps([self.dtype, self.slope, self.intercept])}

    def values(self, stored: np.ndarray) -> np.ndarray:
        """As float32, unless that would merge neighbouring integers."""
        steps = 256 ** np.dtype(self.dtype).itemsize + abs(self.intercept / self.slope)
        values = np.empty(stored.shape, np.float32 if steps < 2**21 else np.float64)
        for plane, source in zip(values, stored, strict=True):
            plane[...] = source.astype(np.float64) * self.slope + self.intercept
        return values

    def stored(self, values: np.ndarray) -> np.ndarray:
        """The nearest integers."""
        limits = np.iinfo(self.dtype)
        steps = np.nan_to_num((values.astype(np.float64) - self.intercept) / self.slope, copy=False)
        return np.asarray(np.clip(np.rint(steps), limits.min, limits.max), self.dtype)


@dataclass(frozen=True)
class SpatialHeader:
    """A NIfTI file's two forms and their codes, as its ``fields``.

    ``affine`` is what they were read as, and ``other`` the form that was not taken, if the two disagree.
    """

    affine: list[list[float]]
    other: list[list[float]] | None
    fields: dict[str, Any]

    @staticmethod
    def of(volume: Volume) -> SpatialHeader | None:
        """None once the volume has been moved or cut, since the header no longer describes it."""
        header = SpatialHeader(*json.loads(text)) if (text := volume.metadata.get(SPATIAL_HEADER)) else None
        return header if header and np.allclose(header.affine, volume.affine, rtol=0, atol=1e-6) else None

    def metadata(self) -> dict[str, str]:
        return {SPATIAL_HEADER: json.dumps([self.affine, self.other, self.fields])}


def on_grid_of(scan: Volume, array: np.ndarray, name: str, metadata: Mapping[str, str]) -> Volume:
    """An output on a scan's grid, which is written with that scan's whole spatial header."""
    kept = {key: value for key, value in scan.metadata.items() if key == SPATIAL_HEADER}
    return Volume(array, scan.affine, name, {**metadata, **kept})


def header_warnings(volumes: Iterable[Volume]) -> list[str]:
    """A warning for each volume whose file gives it two different places."""
    warnings = []
    for volume in volumes:
        if (header := SpatialHeader.of(volume)) and header.other:
            grid = grid_of(volume)
            gap_mm = np.linalg.norm(grid.corners() - Grid(grid.shape, np.array(header.other)).corners(), axis=1).max()
            warnings.append(
                f"The header of {volume.name} gives it two positions, its qform and its sform, up to {gap_mm:.0f} mm "
                "apart. The one that Slicer shows was used. Other programs may show the scan elsewhere, or mirrored."
            )
    return warnings


def round_to_storage(volume: Volume) -> Volume:
    """Round to the values that the volume's scaled integers can hold, so that it is written with its own data type.

    Voxels that came from the file do not change. A volume from any other file is returned as it is.
    """
    if (scaling := Scaling.of(volume.metadata)) is None:
        return volume
    return Volume(scaling.values(scaling.stored(volume.array)), volume.affine, volume.name, volume.metadata)


def descriptive(metadata: Mapping[str, str]) -> dict[str, str]:
    """The metadata that a header has no field for."""
    return {str(key): str(value) for key, value in metadata.items() if not str(key).startswith(STORAGE_PREFIX)}


def shape_metadata(shape: tuple[int, ...], time_step_seconds: float) -> dict[str, str]:
    """What a `Volume` would forget of a file whose shape is (i, j, ...)."""
    metadata = {DIMENSIONS: str(len(shape))} if len(shape) == 2 or shape[-1] == 1 else {}
    return metadata | ({TIME_STEP: repr(float(time_step_seconds))} if len(shape) > 3 else {})


def is_planar(volume: Volume) -> bool:
    """Whether a 2D file would say all there is to say of the volume's geometry."""
    flat = np.array_equal(volume.affine[2], [0, 0, 1, 0]) and not volume.affine[:2, 2].any()
    return flat and volume.array.shape[:-2] == (1,)


def file_array(volume: Volume, array: np.ndarray) -> np.ndarray:
    """``array``, which has the volume's shape, with as many axes as its file had, and in a type that files hold."""
    wanted = int(volume.metadata.get(DIMENSIONS, 2 if is_planar(volume) else array.ndim))
    array = array.astype({"bool": np.uint8, "float16": np.float32}.get(array.dtype.name, array.dtype), copy=False)
    if wanted == 2 and array.shape[:-2] == (1,):
        return np.asarray(array[0])
    return array.reshape((1,) * (wanted - array.ndim) + array.shape)
