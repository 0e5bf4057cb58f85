"""The two deformation models, each with either metric, from coarse to fine."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import AlignmentError
from ..preprocess.resample import coarser, cubic_spline, in_array_order, resample, thumbnail
from ..progress import Progress
from ..volume import Grid, Volume, grid_of
from .fields import Field, along_axes, gaussian, per_axis, positions, tents, transposed
from .options import RegistrationOptions
from .similarity import intensity_range, local_correlation, mutual_information
from .warping import compose, warp

_MOST_VOXELS = 5_000_000
"""A larger scan is registered at a coarser voxel size."""
_FEWEST_VOXELS = 1000
"""A coarse level with less anatomy than this is skipped."""
SHORTEST_AXIS = 4
_STEPS = {"diffeomorphic": (30, 60, 40, 12), "bspline": (50, 40, 8)}
_STEP_VOXELS = 1.2
_FIELD_SMOOTHING_VOXELS = 0.5
_SIGMA_PER_NODE = 0.9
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
    fixed: Volume,
    moving: Volume,
    matrix: np.ndarray,
    options: RegistrationOptions,
    progress: Progress,
    steps: tuple[int, ...] = (),
) -> Field:
    """The field u with which moving(matrix (p + u(p))) is most like fixed(p). NaN does not pull.

    ``steps`` are those of each level, from the coarsest. Each level has voxels half as large as the one before.
    """
    own, steps = grid_of(fixed), steps or _STEPS[options.model]
    finest_mm = max(own.spacing.min(), grid_of(moving).spacing.min())
    while np.prod(own.shape * np.minimum(own.spacing / finest_mm, 1)) > _MOST_VOXELS:
        finest_mm *= 1.25
    factors = 2 ** np.arange(len(steps))[::-1]
    ends = np.cumsum([0, *(steps / factors**3)]) / sum(steps / factors**3)
    model = _BSpline(own, options) if options.model == "bspline" else _Diffeomorphic(own, options)
    for n in range(len(steps)):
        level = Level(fixed, moving, matrix, finest_mm * factors[n], options.metric)
        if level.overlap >= (_FEWEST_VOXELS if factors[n] > 1 else 1):
            model.fit(level, steps[n], float(factors[n]), progress.span(ends[n], ends[n + 1]))
    if not level.overlap:
        raise AlignmentError("The scans do not both have data where the deformation was to be fitted.")
    return model.result(level.grid)


class _Diffeomorphic:
    """A chain of small smooth steps up the metric's gradient, each of them invertible.

    The steps are smooth, so they are kept and composed on a lattice that is coarser than the scans.
    """

    def __init__(self, grid: Grid, options: RegistrationOptions) -> None:
        self._smoothing_mm = options.smoothing_mm
        self._field = Field(np.zeros((3, 2, 2, 2), np.float32), Grid((2, 2, 2), grid.affine))

    def result(self, grid: Grid) -> Field:
        return self._field

    def fit(self, level: Level, steps: int, coarseness: float, progress: Progress) -> None:
        grid = level.grid
        sigma = np.maximum(self._smoothing_mm * coarseness, grid.spacing.min()) / grid.spacing
        lattice = coarser(
            grid, np.clip(sigma / _SIGMA_PER_NODE, 1, np.clip(np.array(grid.shape) / SHORTEST_AXIS, 1, 2))
        )
        field, spread = self._field.on(lattice), tents(grid, lattice)
        fluid = [a @ b for a, b in zip(tents(lattice, grid), gaussian(grid.shape, sigma), strict=True)]
        variance = (_FIELD_SMOOTHING_VOXELS * grid.spacing.min() / lattice.spacing) ** 2
        elastic = [_diffusion(count, own) for count, own in zip(lattice.shape, variance, strict=True)]
        ratio = per_axis(lattice.spacing / grid.spacing)
        for n in range(steps):
            progress(n / steps)
            step = along_axes(level.similarity(along_axes(field * ratio, spread))[1], fluid)
            step *= per_axis(grid.spacing**-2)
            longest = float(np.sqrt(np.einsum("nkji,nkji->kji", step, step).max()))
            if not longest > 0:
                break
            step *= _STEP_VOXELS / longest / ratio
            compose(field, step)
            field = along_axes(step, elastic)
        self._field = Field(field, lattice)


def _diffusion(count: int, variance: float) -> np.ndarray:
    """A smoothing of less than a voxel, which a sampled Gaussian would not give."""
    neighbours = variance / 2 * (np.eye(count, k=1) + np.eye(count, k=-1))
    return (neighbours + np.diag(1 - neighbours.sum(axis=1))).astype(np.float32)


class _BSpline:
    """Cubic B-splines on a lattice of control points, fitted by L-BFGS with a penalty on bending."""

    def __init__(self, grid: Grid, options: RegistrationOptions) -> None:
        self._grid, self._spacing_mm = grid, options.control_spacing_mm
        counts = np.ceil(np.array(grid.shape) * grid.spacing / self._spacing_mm).astype(int) + 3
        self.controls_mm = np.zeros((3, *counts))

    def _basis(self, grid: Grid) -> list[np.ndarray]:
        matrices = []
        for axis, at in enumerate(positions(grid, self._grid)):
            from_middle = (at - (self._grid.shape[axis] - 1) / 2) * self._grid.spacing[axis] / self._spacing_mm
            count = self.controls_mm.shape[1 + axis]
            apart = np.abs(from_middle[:, None] - np.arange(count) + (count - 1) / 2)
            matrices.append(cubic_spline(apart).astype(np.float32))
        return matrices

    def result(self, grid: Grid) -> Field:
        return Field(_spline_field(self.controls_mm, self._basis(grid), grid), grid)

    def cost_on(self, level: Level) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Of flat control points: bending less similarity, and its gradient."""
        basis, shape = self._basis(level.grid), self.controls_mm.shape

        def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
            controls = flat.reshape(shape)
            similarity, force = level.similarity(_spline_field(controls, basis, level.grid))
            gradient = -along_axes(force, transposed(basis)).astype(np.float64) / per_axis(level.grid.spacing)
            bending, stiffness = 0.0, _STIFFNESS / self._spacing_mm**2 / controls[0].size
            for axis in (1, 2, 3):
                curvature = np.diff(controls, 2, axis)
                bending += stiffness * float((curvature**2).sum())
                margins = [(2, 2) if other == axis else (0, 0) for other in range(4)]
                gradient += 2 * stiffness * np.diff(np.pad(curvature, margins), 2, axis)
            return bending - similarity, gradient.ravel()

        return cost

    def fit(self, level: Level, steps: int, coarseness: float, progress: Progress) -> None:
        from scipy.optimize import minimize  # It is slow to import, and only this model needs it.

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
    return along_axes(controls_mm.astype(np.float32) / per_axis(grid.spacing), basis)
