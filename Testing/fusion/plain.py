"""Joint fusion written straight from its formulas, in float64, and small cases to try it on."""

import itertools

import numpy as np
from scipy import ndimage, optimize

from patchsynth import Atlas, Database, Volume


def make_case(shape=(9, 10, 11), count=4, seed=0, values=(0, 1, 2)):
    """A target and atlases, as dicts of T1, T2 and labels arrays: shifted, altered and noisy copies of one scene."""
    random = np.random.default_rng(seed)
    scene = ndimage.gaussian_filter(random.normal(size=[n + 2 for n in shape]), 1.2)
    scene /= scene.std()

    def subject():
        part = scene[
            tuple(slice(start, start + n) for n, start in zip(shape, random.integers(0, 3, len(shape)), strict=True))
        ]
        own = ndimage.gaussian_filter(random.normal(size=shape), 1.2)
        part = part + random.uniform(0.2, 0.7) * own / own.std()
        return {
            "T1": (100 + 20 * part + random.normal(0, 6, shape)).astype(np.float32),
            "T2": (300 - 40 * np.abs(part) + random.normal(0, 8, shape)).astype(np.float32),
            "labels": np.array(values)[np.digitize(part, np.linspace(-1.2, 1.2, len(values) + 1)[1:-1])],
        }

    return subject(), [subject() for _ in range(count)]


def volume(array, affine=None):
    return Volume(array, np.eye(4) if affine is None else affine)


def database(atlases, affine=None, **more):
    members = [Atlas(f"a{n}", {key: volume(a, affine) for key, a in atlas.items()}) for n, atlas in enumerate(atlases)]
    return Database(tuple(members), **more)


def interior(shape, margin):
    mask = np.zeros(shape, bool)
    mask[tuple(slice(m, n - m) for n, m in zip(shape, np.broadcast_to(margin, len(shape)), strict=True))] = True
    return mask


def plain_fusion(target, atlases, mask, patch, search, metric="pc", alpha=0.1, beta=2.0, nonnegative=False):
    """Posteriors by label, fused T2 and atlas weights. ``target`` holds the matched contrasts.

    ``search`` is a radius for each axis, or an array with one for each voxel. The mask must avoid the edge.
    """
    values = np.unique([atlas["labels"][mask] for atlas in atlases])
    votes, shares = {value: np.zeros(mask.shape) for value in values}, np.zeros((len(atlases), *mask.shape))
    fused = np.zeros(mask.shape)

    def around(centre):
        return tuple(slice(c - r, c + r + 1) for c, r in zip(centre, patch, strict=True))

    def patches(images, centre):
        return np.array([images[name][around(centre)].ravel() for name in target], float)

    def cost(own, other):
        """To the 13 bits that the search compares."""
        exact = (
            ((own - other) ** 2).sum() if metric == "msq" else 1 - (standard(own) @ standard(other)) / (own.size - 1)
        )
        return np.float32(exact).view(np.uint32) >> 10

    def standard(p):
        return ((p - p.mean(axis=1, keepdims=True)) / p.std(axis=1, ddof=1, keepdims=True)).ravel()

    for centre in np.argwhere(mask):
        radii = [search[tuple(centre)]] * mask.ndim if isinstance(search, np.ndarray) else search
        if isinstance(search, np.ndarray) and not radii[0]:
            continue
        own = patches(target, centre)
        candidates = centre + sorted(itertools.product(*[range(-r, r + 1) for r in radii]), key=np.linalg.norm)
        best = [candidates[np.argmin([cost(own, patches(atlas, at)) for at in candidates])] for atlas in atlases]
        errors = np.abs([standard(patches(atlas, at)) - standard(own) for atlas, at in zip(atlases, best, strict=True)])
        matrix = (errors @ errors.T / (own.size - len(own))) ** beta + alpha * np.eye(len(atlases))
        if nonnegative:
            factor = np.linalg.cholesky(matrix)
            weights = optimize.nnls(factor.T, np.linalg.solve(factor, np.ones(len(atlases))))[0]
        else:
            weights = np.linalg.solve(matrix, np.ones(len(atlases))).clip(0)
        for atlas, at, weight, share in zip(atlases, best, weights / weights.sum(), shares, strict=True):
            share[around(centre)] += weight
            fused[around(centre)] += weight * atlas["T2"][around(at)]
            for value in values:
                votes[value][around(centre)] += weight * (atlas["labels"][around(at)] == value)
    total = np.maximum(shares.sum(axis=0), 1e-30)
    return {value: vote / total * mask for value, vote in votes.items()}, fused / total * mask, shares / total * mask
