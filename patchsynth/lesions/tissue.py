"""What a patient's own healthy tissue says: how bright it is on this scanner, and what surrounds each voxel."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..alignment.fields import along_axes, blurred, gaussian
from ..filling.mirror import reflection_of
from ..parallel import together
from ..preprocess.masks import box_extreme, dilated, voxels_in
from ..preprocess.resample import resample, thumbnail
from ..volume import Grid, Volume, grid_of

_SHADING_MM, _ROUNDS, _NOISE_MM = 15.0, 4, 0.5
_FLUID = 0.7
"""On a FLAIR, fluid is darker than this share of the tissue's level."""
_WHITE, _HEALTHY = 0.3, 2.5
"""The `Tissue.brightness` that white matter, and any healthy tissue, stays below."""
_VENTRICLE_DEPTH_MM, _SEPTUM_MM, _MIDLINE_MM, _AROUND_MM = 18.0, 4.0, 8.0, 1.5


def local_mean(values: np.ndarray, known: np.ndarray, grid: Grid, sigma_mm: float, default: float) -> np.ndarray:
    """The mean of the known voxels nearby, which goes over into ``default`` far from any."""
    total, weight = along_axes([values * known, known], gaussian(grid.shape, sigma_mm / grid.spacing))
    return (total + 0.01 * default) / (weight + 0.01)


def levelled(image: np.ndarray, brain: np.ndarray, grid: Grid, usual: tuple[float, float]) -> np.ndarray:
    """The image over the local level of its ordinary tissue: of the voxels that come out within ``usual``.

    N4 would take confluent lesions for a bias field.
    """
    image = image / np.median(image[brain])
    small = thumbnail(Volume(np.where(brain, image, np.float32(np.nan)), grid.affine), _SHADING_MM / 4)
    values = np.nan_to_num(small.array)
    level = np.ones_like(values)
    for _ in range(_ROUNDS):
        ordinary = (values > usual[0] * level) & (values < usual[1] * level)
        level = local_mean(values, ordinary, grid_of(small), _SHADING_MM, 1.0)
    field = resample(Volume(np.pad(level, 1, "edge"), grid_of(small).padded(1).affine), grid)
    return np.where(brain, image / field, 0).astype(np.float32)


class Tissue:
    """A FLAIR in RAS order. ``brightness`` is 0 at the median of its tissue, and 1 at the upper quartile."""

    def __init__(self, flair: np.ndarray, brain: np.ndarray, grid: Grid) -> None:
        self.brain, self.grid = brain, grid
        self.level = blurred(levelled(flair, brain, grid, (0.8, 1.25)), grid, _NOISE_MM)
        self._fluid = self.level < _FLUID
        median, quartile = np.percentile(self.level[brain & ~self._fluid][::5], (50, 75)).tolist()
        self.brightness = (self.level - median) / max(quartile - median, 0.01)
        coarse = thumbnail(Volume(brain, grid.affine), 2.0)
        # The brain goes on beyond the first and last slice of a slab.
        depth_mm = ndimage.distance_transform_edt(np.pad(coarse.array > 0.5, 1, "edge"), grid_of(coarse).spacing)
        self.depth_mm = resample(Volume(depth_mm, grid_of(coarse).padded(1).affine), grid)
        self._ventricles = self._fluid & (self.depth_mm > _VENTRICLE_DEPTH_MM)

    def clues(self, voxels: np.ndarray) -> dict[str, np.ndarray]:
        """What tells a lesion from bright healthy tissue, at the voxels of a mask."""
        grid, brightness, fluid = self.grid, self.brightness, self._fluid
        healthy, across = brightness < _HEALTHY, voxels_in(_SEPTUM_MM, grid) * (0, 0, 1)
        # The septum and the choroid plexus are bright, but have fluid to their left and their right.
        enclosed = ~dilated(~dilated(self._ventricles, across), across)
        white, radius = (brightness < _WHITE) & ~fluid, voxels_in(3.0, grid)

        def wide() -> np.ndarray:
            return box_extreme(box_extreme(blurred(brightness * ~fluid, grid, 0.7), radius, np.minimum), radius)

        steps = {
            "from the midline": lambda: self._from_midline_mm(voxels),
            "thin": lambda: (brightness - wide())[voxels],
            "near sulci": lambda: blurred(fluid & ~self._ventricles, grid, 4.0)[voxels],
            "in a ventricle": lambda: blurred(enclosed, grid, 1.0)[voxels],
            "cortex nearby": lambda: local_mean(brightness, healthy & (brightness > 0), grid, 8.0, 1.0)[voxels],
            "white around": lambda: local_mean(white, healthy & ~self._ventricles, grid, _AROUND_MM, 0.5)[voxels],
        }
        return dict(zip(steps, together(*steps.values()), strict=True))

    def white_around(self, t1: np.ndarray) -> np.ndarray:
        """By a T1: the share of white matter in the healthy tissue near each voxel. A lesion is as dark as cortex."""
        healthy = self.brain & (self.brightness < _HEALTHY) & np.isfinite(t1)
        values = levelled(t1, healthy, self.grid, (0.95, 1.4))
        sample = values[healthy][::11]
        cut = float(np.median(sample))
        for _ in range(5):
            cut = float(np.median(sample[sample >= cut]) + np.median(sample[sample <= cut])) / 2
        return local_mean(values > cut, healthy & ~self._ventricles, self.grid, _AROUND_MM, 1.0)

    def _from_midline_mm(self, voxels: np.ndarray) -> np.ndarray:
        points, mirror = self.grid.to_world(np.argwhere(voxels)), reflection_of(Volume(self.level, self.grid.affine))
        if mirror is None:
            return np.full(len(points), _MIDLINE_MM)
        return np.minimum(np.linalg.norm(points @ mirror[:3, :3].T + mirror[:3, 3] - points, axis=1) / 2, _MIDLINE_MM)
