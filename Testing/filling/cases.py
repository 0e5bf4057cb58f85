"""Small scans whose healthy state is known."""

import numpy as np
from scipy import ndimage


def ball(shape, centre, radius):
    return np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - centre, axis=-1) <= radius


def tissue(shape, seed=0, noise=3.0):
    """White matter of 200 with a dark slab, like a ventricle, where j is from 20 to 25."""
    clean = np.full(shape, 200.0)
    clean[:, 20:26] = 50
    return (ndimage.gaussian_filter(clean, 0.6) + np.random.default_rng(seed).normal(0, noise, shape)).astype(
        np.float32
    )


def blobs(shape, seed=0):
    """A smooth random pattern, which cannot be guessed from afar."""
    pattern = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.5)
    return (500 + 100 * pattern / pattern.std()).astype(np.float32)


def rmse(first, second):
    return float(np.sqrt(np.mean((np.asarray(first, float) - second) ** 2)))
