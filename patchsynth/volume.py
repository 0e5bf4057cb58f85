"""Voxels plus geometry: the one type that crosses every boundary."""

from __future__ import annotations

import functools
import importlib
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import InputError

if TYPE_CHECKING:
    import SimpleITK as sitk
    from nibabel import Nifti1Image

Box = tuple[Any, ...]
"""A slice for each axis."""

_MATCH_TOLERANCE_VOXELS = 0.01


@dataclass(frozen=True, eq=False)
class Grid:
    """A voxel lattice in space. Private.

    ``shape``, ``spacing`` and boxes are in array order (k, j, i); ``affine`` takes (i, j, k, 1) to RAS millimetres.
    """

    shape: tuple[int, ...]
    affine: np.ndarray

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)[::-1]

    @property
    def voxel_ml(self) -> float:
        return abs(float(np.linalg.det(self.affine[:3, :3]))) / 1000

    def to_world(self, kji: np.ndarray) -> np.ndarray:
        """RAS positions of array indices, given as (..., 3)."""
        return np.asarray(kji)[..., ::-1] @ self.affine[:3, :3].T + self.affine[:3, 3]

    def to_index(self, ras: np.ndarray) -> np.ndarray:
        """Continuous array indices of RAS positions, given as (..., 3)."""
        inverse = np.linalg.inv(self.affine)
        return (np.asarray(ras) @ inverse[:3, :3].T + inverse[:3, 3])[..., ::-1]

    def corners(self) -> np.ndarray:
        """RAS positions of the eight corner voxels."""
        return self.to_world(np.array(list(itertools.product(*[(0, n - 1) for n in self.shape]))))

    def matches(self, other: Grid) -> bool:
        """Whether equal indices mean the same place, to a hundredth of a voxel."""
        if self.shape != other.shape:
            return False
        if np.array_equal(self.affine, other.affine):
            return True
        gap_mm = np.linalg.norm(self.corners() - other.corners(), axis=1).max()
        return bool(gap_mm <= _MATCH_TOLERANCE_VOXELS * self.spacing.min())

    def padded(self, voxels: int | np.ndarray) -> Grid:
        """The lattice with a border on every side."""
        affine, border = self.affine.copy(), np.broadcast_to(voxels, 3)
        affine[:3, 3] = self.to_world(-border)
        return Grid(tuple((2 * border + self.shape).tolist()), affine)

    def crop(self, box: Box) -> Grid:
        """The lattice of ``array[box]``."""
        ranges = [range(*part.indices(n)) for part, n in zip(box, self.shape, strict=True)]
        affine = self.affine.copy()
        affine[:3, 3] = self.to_world(np.array([r.start for r in ranges]))
        affine[:3, :3] *= [r.step for r in reversed(ranges)]
        return Grid(tuple(len(r) for r in ranges), affine)


def _part(name: str) -> Any:
    """A higher part of the package, loaded only when a user calls for it."""
    return importlib.import_module(name, __package__)


class Pictured:
    """Shows itself as a picture in a notebook."""

    def _repr_png_(self) -> bytes:
        return bytes(_part(".report.notebook").picture_of(self))


@dataclass(frozen=True, eq=False)
class Volume(Pictured):
    """An image and its place in the patient.

    Parameters
    ----------
    array
        Voxels indexed (k, j, i), as in Slicer and SimpleITK. Further axes, such as time, come first.
        A 2D image is stored as one slice.
    affine
        The 4x4 matrix that takes (i, j, k, 1) to RAS millimetres, as in Slicer and nibabel.
    name
        What messages and reports call the volume.
    metadata
        Text that is saved with the volume.

    Examples
    --------
    >>> import numpy as np
    >>> volume = ps.Volume(np.zeros((20, 30, 40)), np.diag([1, 1, 3, 1]))
    >>> volume.spacing, volume.to_nibabel().shape, volume.to_sitk().GetSize()
    ((1.0, 1.0, 3.0), (40, 30, 20), (40, 30, 20))
    """

    array: np.ndarray
    affine: np.ndarray
    name: str = "volume"
    metadata: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        array, affine = np.asarray(self.array), np.array(self.affine, dtype=np.float64)
        if array.dtype.kind not in "biuf":
            raise InputError(f"{self.name} holds {array.dtype} voxels; only real numbers can be used.")
        if array.ndim < 2 or array.size == 0:
            raise InputError(f"{self.name} is not an image: its shape is {array.shape}.")
        if affine.shape != (4, 4) or not np.isfinite(affine).all() or not _is_invertible(affine[:3, :3].tobytes()):
            raise InputError(f"{self.name} has no valid geometry: its affine must be a finite, invertible 4x4 matrix.")
        while array.ndim > 3 and array.shape[0] == 1:
            array = array[0]
        if array.ndim == 2:
            array = array[np.newaxis]
        object.__setattr__(self, "array", array.astype(array.dtype.newbyteorder("="), copy=False))
        object.__setattr__(self, "affine", affine)

    @property
    def spacing(self) -> tuple[float, float, float]:
        """The voxel size in millimetres along i, j and k, as in nibabel: the reverse of the array's order."""
        i, j, k = np.linalg.norm(self.affine[:3, :3], axis=0).tolist()
        return i, j, k

    def to_nibabel(self) -> Nifti1Image:
        """A copy as a NIfTI image, with the header that `write_volume` would write."""
        return _part(".io.foreign").to_nibabel(self)

    def to_sitk(self) -> sitk.Image:
        """A copy as a SimpleITK image."""
        return _part(".io.foreign").to_sitk(self)


@functools.lru_cache(maxsize=256)
def _is_invertible(axes: bytes) -> bool:
    """A job makes hundreds of volumes on a few grids."""
    return bool(np.linalg.matrix_rank(np.frombuffer(axes).reshape(3, 3)) == 3)


def grid_of(volume: Volume) -> Grid:
    return Grid(volume.array.shape[-3:], volume.affine)


def require_3d(volume: Volume) -> Volume:
    if volume.array.ndim != 3:
        count = int(np.prod(volume.array.shape[:-3]))
        raise InputError(f"{volume.name} holds {count} volumes, but a single 3D volume is needed here.")
    return volume


def first_frame(volume: Volume) -> np.ndarray:
    """The voxels of a 3D volume, or of the first in a series."""
    return volume.array[(0,) * (volume.array.ndim - 3)]


def millilitres(mask: Volume) -> float:
    """The size of a mask; of a series, that of its largest."""
    grid = grid_of(mask)
    return max(int(np.count_nonzero(frame)) for frame in mask.array.reshape(-1, *grid.shape)) * grid.voxel_ml


def crop(volume: Volume, box: Box) -> Volume:
    return Volume(volume.array[(..., *box)], grid_of(volume).crop(box).affine, volume.name, volume.metadata)


def bounding_box(mask: np.ndarray, margin: int | np.ndarray = 0) -> Box:
    """The smallest box that holds a non-empty mask, grown by ``margin`` voxels and cut at the edge."""
    parts = []
    for axis, extra in enumerate(np.broadcast_to(margin, mask.ndim)):
        used = np.flatnonzero(mask.any(axis=tuple(a for a in range(mask.ndim) if a != axis)))
        parts.append(slice(max(int(used[0] - extra), 0), min(int(used[-1] + extra) + 1, mask.shape[axis])))
    return tuple(parts)


def reorient(volume: Volume, like: np.ndarray | None = None) -> Volume:
    """The same voxels, with the axes permuted and flipped to run closest to those of the affine ``like``.

    The default is RAS. Jobs work in that order, so that a result does not depend on how the file was saved,
    and return with ``reorient(result, original.affine)``.
    """
    wanted = np.eye(3) if like is None else like[:3, :3] / np.linalg.norm(like[:3, :3], axis=0)
    axes = volume.affine[:3, :3]
    cosines = np.linalg.solve(wanted, axes / np.linalg.norm(axes, axis=0))
    order = max(itertools.permutations(range(3)), key=lambda p: np.abs(cosines[range(3), p]).sum())
    lead = volume.array.ndim - 3
    array = volume.array.transpose(*range(lead), *(lead + 2 - old for old in reversed(order)))
    affine = volume.affine[:, [*order, 3]]
    for new, old in enumerate(order):
        if cosines[new, old] < 0:
            array = np.flip(array, -1 - new)
            affine[:, 3] += affine[:, new] * (array.shape[-1 - new] - 1)
            affine[:, new] *= -1
    return Volume(np.ascontiguousarray(array), affine, volume.name, volume.metadata)
