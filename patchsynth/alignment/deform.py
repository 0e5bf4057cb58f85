"""The two deformation models, each with either metric, from coarse to fine."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from ..errors import AlignmentError
from ..preprocess.resample import coarser, in_array_order, resample, thumbnail
from ..progress import Progress
from ..volume import Grid, Volume, grid_of
from .fields import along_axes, compose, gaussian, transposed, warp
from .options import RegistrationOptions
from .similarity import intensity_range, local_correlation, mutual_information

_MOST_VOXELS = 2_000_000
"""A larger scan is registered at a coarser voxel size."""
_FEWEST_VOXELS = 1000
"""A coarse level with less anatomy than this is skipped."""
SHORTEST_AXIS = 4
_STEPS = {"diffeomorphic": (40, 40, 15), "bspline": (50, 40, 8)}
_STEP_VOXELS = 0.75
_FIELD_SMOOTHING_VOXELS = 0.55
_STIFFNESS = 0.01


class Level:
    """The two scans at one voxel size."""

    def __init__(self, fixed: Volume, moving: Volume, matrix: np.ndarray, voxel_mm: float, metric: str) -> None:
        own = grid_of(fixed)
        factor = np.clip(voxel_mm / own.spacing, 1, np.array(own.shape) / SHORTEST_AXIS)
        self.grid = coarser(own, np.where(factor < 1.2, 1, factor))
        image = resample(fixed, self.grid)
        if voxel_mm > 1.4 * grid_of(moving).spacing.min():
            moving = thumbnail(moving, voxel_mm)
        moved = resample(moving, self.grid, matrix)
        self.wanted = np.isfinite(image)
        both = self.wanted & np.isfinite(moved)
        self.overlap = int(np.count_nonzero(both))
        if not self.overlap:
            return
        image, self._moving = _standardised(image, image[both]), _standardised(moving.array, moved[both])
        to_index = np.linalg.inv(moving.affine) @ matrix @ self.grid.affine
        self._to_index = in_array_order(to_index).astype(np.float32)
        if metric == "correlation":
            self._metric = local_correlation(image, self.grid.spacing)
        else:
            self._metric = mutual_information(image, intensity_range(_standardised(moved[both], moved[both])))

    def similarity(self, field: np.ndarray) -> tuple[float, np.ndarray]:
        """The metric under a field, and its derivative by the field."""
        warped = np.empty((4, *self.grid.shape), np.float32)
        warp(self._moving, self._to_index, field, self.wanted, warped)
        value, derivative = self._metric(warped[0])
        warped[1:] *= derivative
        return value, warped[1:]


def _standardised(image: np.ndarray, values: np.ndarray) -> np.ndarray:
    mean, spread = values.mean(dtype=np.float64), values.std(dtype=np.float64) or 1.0
    return np.ascontiguousarray((image - mean) / spread, np.float32)


def deform(
    fixed: Volume, moving: Volume, matrix: np.ndarray, options: RegistrationOptions, progress: Progress
) -> tuple[np.ndarray, Grid]:
    """The field u, and its grid, with which moving(matrix (p + u(p))) is most like fixed(p). NaN does not pull."""
    own, steps = grid_of(fixed), _STEPS[options.model]
    finest_mm = max(own.spacing.min(), grid_of(moving).spacing.min())
    while np.prod(own.shape * np.minimum(own.spacing / finest_mm, 1)) > _MOST_VOXELS:
        finest_mm *= 1.25
    factors = 2 ** np.arange(len(steps))[::-1]
    ends = np.cumsum([0, *(steps / factors**3)]) / sum(steps / factors**3)
    model = _BSpline(own, options) if options.model == "bspline" else _Diffeomorphic(own, options)
    for n, (factor, count) in enumerate(zip(factors, steps, strict=True)):
        level = Level(fixed, moving, matrix, finest_mm * factor, options.metric)
        if level.overlap >= (_FEWEST_VOXELS if factor > 1 else 1):
            model.fit(level, count, float(factor), progress.span(ends[n], ends[n + 1]))
    if not level.overlap:
        raise AlignmentError("The scans do not both have data where the deformation was to be fitted.")
    return model.field_on(level.grid), level.grid


def _positions(grid: Grid, other: Grid) -> list[np.ndarray]:
    """Along each axis, where the voxels of a grid lie among those of another with the same directions."""
    first, step = other.to_index(grid.to_world(np.zeros(3))), grid.spacing / other.spacing
    return [first[axis] + step[axis] * np.arange(count) for axis, count in enumerate(grid.shape)]


def _per_axis(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)[:, None, None, None]


class _Diffeomorphic:
    """A chain of small smooth steps up the metric's gradient, each of them invertible."""

    def __init__(self, grid: Grid, options: RegistrationOptions) -> None:
        self._grid, self._smoothing_mm = grid, options.smoothing_mm
        self._field: np.ndarray | None = None

    def field_on(self, grid: Grid) -> np.ndarray:
        if self._field is None:
            return np.zeros((3, *grid.shape), np.float32)
        tents = [
            np.maximum(1 - np.abs(np.clip(at, 0, count - 1)[:, None] - np.arange(count)), 0).astype(np.float32)
            for at, count in zip(_positions(grid, self._grid), self._grid.shape, strict=True)
        ]
        return along_axes(self._field, tents) * _per_axis(self._grid.spacing / grid.spacing)

    def fit(self, level: Level, steps: int, coarseness: float, progress: Progress) -> None:
        grid, field = level.grid, self.field_on(level.grid)
        sigma = np.maximum(self._smoothing_mm * coarseness, grid.spacing.min()) / grid.spacing
        fluid = gaussian(grid.shape, sigma)
        elastic = gaussian(grid.shape, _FIELD_SMOOTHING_VOXELS * grid.spacing.min() / grid.spacing)
        for n in range(steps):
            progress(n / steps)
            step = along_axes(level.similarity(field)[1], fluid)
            step *= _per_axis(grid.spacing**-2)
            longest = float(np.sqrt(np.einsum("nkji,nkji->kji", step, step).max()))
            if not longest > 0:
                break
            step *= _STEP_VOXELS / longest
            compose(field, step)
            field = along_axes(step, elastic)
        self._grid, self._field = grid, field


class _BSpline:
    """Cubic B-splines on a lattice of control points, fitted by L-BFGS with a penalty on bending."""

    def __init__(self, grid: Grid, options: RegistrationOptions) -> None:
        self._grid, self._spacing_mm = grid, options.control_spacing_mm
        counts = np.ceil(np.array(grid.shape) * grid.spacing / self._spacing_mm).astype(int) + 3
        self.controls_mm = np.zeros((3, *counts))

    def _basis(self, grid: Grid) -> list[np.ndarray]:
        matrices = []
        for axis, at in enumerate(_positions(grid, self._grid)):
            from_middle = (at - (self._grid.shape[axis] - 1) / 2) * self._grid.spacing[axis] / self._spacing_mm
            count = self.controls_mm.shape[1 + axis]
            apart = np.abs(from_middle[:, None] - np.arange(count) + (count - 1) / 2)
            cubic = (np.maximum(2 - apart, 0) ** 3 - 4 * np.maximum(1 - apart, 0) ** 3) / 6
            matrices.append(cubic.astype(np.float32))
        return matrices

    def field_on(self, grid: Grid) -> np.ndarray:
        return _spline_field(self.controls_mm, self._basis(grid), grid)

    def cost_on(self, level: Level) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Of flat control points: bending less similarity, and its gradient."""
        basis, shape = self._basis(level.grid), self.controls_mm.shape

        def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
            controls = flat.reshape(shape)
            similarity, force = level.similarity(_spline_field(controls, basis, level.grid))
            gradient = -along_axes(force, transposed(basis)).astype(np.float64) / _per_axis(level.grid.spacing)
            bending, stiffness = 0.0, _STIFFNESS / self._spacing_mm**2 / controls[0].size
            for axis in (1, 2, 3):
                curvature = np.diff(controls, 2, axis)
                bending += stiffness * float((curvature**2).sum())
                margins = [(2, 2) if other == axis else (0, 0) for other in range(4)]
                gradient += 2 * stiffness * np.diff(np.pad(curvature, margins), 2, axis)
            return bending - similarity, gradient.ravel()

        return cost

    def fit(self, level: Level, steps: int, coarseness: float, progress: Progress) -> None:
        done = iter(range(1, steps + 1))
        found = minimize(
            self.cost_on(level),
            self.controls_mm.ravel(),
            jac=True,
            method="L-BFGS-B",
            callback=lambda _: progress(next(done, steps) / steps),
            options={"maxiter": steps, "maxfun": 2 * steps, "gtol": 0, "ftol": 1e-6},
        )
        self.controls_mm = found.x.reshape(self.controls_mm.shape)


def _spline_field(controls_mm: np.ndarray, basis: Sequence[np.ndarray], grid: Grid) -> np.ndarray:
    return along_axes(controls_mm.astype(np.float32) / _per_axis(grid.spacing), basis)
