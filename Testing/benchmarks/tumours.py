"""Generated tumours in real healthy scans, so that the abnormality map is designed without any patient's labels."""

import numpy as np
from scipy import ndimage

from patchsynth import Volume
from patchsynth.volume import grid_of


def with_tumour(t1, t2, brain, seed, radii_mm=(20, 34)):
    """T1, T2 and the tumour's mask, skull-stripped and as if from another scanner. All three inputs share a grid.

    The tumour pushes the brain aside, and has oedema about a core. Its T1 runs from nearly normal to nearly fluid.
    """
    rng, grid = np.random.default_rng(seed), grid_of(t1)
    spacing = grid.spacing.reshape(3, 1, 1, 1)

    def noise(sigma_mm):
        field = ndimage.gaussian_filter(rng.standard_normal(grid.shape, np.float32), sigma_mm / grid.spacing)
        return field / field[brain].std()

    depth_mm = ndimage.distance_transform_edt(brain, grid.spacing)
    centre = rng.choice(np.argwhere((depth_mm > 14) & (depth_mm < 30))).reshape(3, 1, 1, 1)
    voxels, radius_mm = np.indices(grid.shape, np.float32), rng.uniform(*radii_mm)
    distance = np.linalg.norm((voxels - centre) * spacing, axis=0) / radius_mm
    shrink = rng.uniform(0.2, 0.6) * np.exp(-(distance**2) / 1.3) * np.minimum(depth_mm / 14, 1)
    x, y = (ndimage.map_coordinates(v.array, voxels - shrink * (voxels - centre), float, 1) for v in (t1, t2))
    smooth_x = ndimage.gaussian_filter(x, 1 / grid.spacing)
    white = brain & (smooth_x > np.percentile(smooth_x[brain], 75))
    fluid = (depth_mm > 10) & (y > np.percentile(y[depth_mm > 10], 98))
    (white_x, white_y), (fluid_x, fluid_y) = ((np.median(x[part]), np.median(y[part])) for part in (white, fluid))

    tissue = np.clip(2.5 * (x - fluid_x) / (white_x - fluid_x) - 0.4, 0, 1)
    shape = distance + 0.16 * noise(6)
    oedema = np.clip((1 - shape + 0.25 * (x / white_x - 0.85)) / 0.2 + 0.5, 0, 1) * tissue * brain
    core = np.clip((rng.uniform(0.3, 0.8) - shape) / 0.15 + 0.5, 0, 1) * brain
    for share, water in ((oedema, rng.uniform(0.3, 0.6)), (core, rng.uniform(0.35, 0.9))):
        water = np.clip(water + 0.1 * noise(3), 0.1, 1)  # 0 is white matter, and 1 is fluid
        x += share * (white_x + (fluid_x - white_x) * water * rng.uniform(0.6, 1.1) - x)
        y += share * (white_y + (fluid_y - white_y) * water - y)

    kept = ndimage.binary_dilation(brain, iterations=int(rng.integers(1, 3)))
    y = ndimage.gaussian_filter1d(y, rng.uniform(0.3, 2) / grid.spacing[0], 0)
    scans = []
    for name, image, powers in (("T1", x / white_x, (0.5, 1.1)), ("T2", y / white_y, (0.7, 1.4))):
        bias = np.exp(np.tensordot(rng.normal(0, 0.002, 3), (voxels - centre) * spacing, 1) + 0.04 * noise(35))
        image = (np.maximum(image, 0) ** rng.uniform(*powers) + rng.normal(0, 0.015, grid.shape)) * bias
        scans.append(Volume(np.where(kept, np.maximum(image, 1e-3), 0).astype(np.float32), t1.affine, name))
    return *scans, Volume((np.maximum(oedema, core) > 0.5).astype(np.uint8), t1.affine, "tumour")
