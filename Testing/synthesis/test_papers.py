"""The papers' methods against their equations, written out plainly."""

import itertools

import numpy as np
import pytest

from patchsynth import SynthesisOptions
from patchsynth.progress import Progress
from patchsynth.synthesis.engine.problem import Problem, Scale
from patchsynth.synthesis.methods import patch_average, propagation


def problem_of(source, atlases, mask):
    scale = Scale(np.ones(3), 1.0, mask.shape)
    return Problem(
        source=source.copy(), atlases=atlases.copy(), target=1, atlas_numbers=np.arange(len(atlases)),
        mask=mask, wanted=mask, brain=mask, scale=scale,
    )  # fmt: skip


def around(voxel):
    return tuple(slice(v - 1, v + 2) for v in voxel)


@pytest.fixture
def case():
    rng = np.random.default_rng(3)
    mask = np.zeros((10, 10, 11), bool)
    mask[3:7, 3:6, 3:8] = True
    return rng.random((1, *mask.shape), np.float32), rng.random((4, 2, *mask.shape), np.float32), mask


WINDOW = list(itertools.product((-1, 0, 1), repeat=3))


def test_propagation_follows_equations_1_and_2(case):
    source, atlases, mask = case
    cells = (np.indices(mask.shape) // 3).transpose(1, 2, 3, 0)
    estimate = np.zeros(mask.shape)
    for alpha in (0, 0.5, 1):
        before, estimate = estimate, np.full(mask.shape, np.nan)
        for x in np.argwhere(mask):
            cell = mask & (cells == x // 3).all(axis=-1)
            nearest = np.argsort(((atlases[:, 0] - source[0])[:, cell] ** 2).sum(axis=1))[:2]
            costs = {
                (n, *(x + s)): (1 - alpha) * ((source[0][around(x)] - atlases[n, 0][around(x + s)]) ** 2).sum()
                + alpha * np.nansum((before[around(x)] - atlases[n, 1][around(x + s)]) ** 2)
                for n in nearest
                for s in WINDOW
            }
            estimate[tuple(x)] = atlases[:, 1][min(costs, key=costs.get)]
    options = SynthesisOptions(search_radius=1, nearest_atlases=2)
    np.testing.assert_allclose(propagation.estimate(problem_of(*case), options, Progress()).value, estimate, rtol=1e-6)


def test_patch_average_follows_equations_2_and_3(case):
    source, atlases, mask = case
    total, count = np.zeros(mask.shape), np.zeros(mask.shape)
    for x in np.argwhere(mask):
        patches = [atlas[(slice(None), *around(x + s))] for atlas in atlases for s in WINDOW]
        total[around(x)] += min(patches, key=lambda patch, x=x: ((patch[0] - source[0][around(x)]) ** 2).sum())[1]
        count[around(x)] += 1
    found = patch_average.estimate(problem_of(*case), SynthesisOptions(search_radius=1), Progress())
    np.testing.assert_allclose(found.value[mask], total[mask] / count[mask], rtol=1e-5)


def test_the_pyramid_finds_a_match_far_outside_the_local_window():
    from scipy.ndimage import gaussian_filter

    images = gaussian_filter(np.random.default_rng(0).normal(size=(2, 64, 64, 64)), (0, 1.5, 1.5, 1.5)).astype(
        np.float32
    )
    atlases = np.roll(images, (11, -7, 13), (1, 2, 3))[None]
    mask = np.pad(np.ones((8, 8, 8), bool), 28)
    found = patch_average.estimate(problem_of(images[:1], atlases, mask), SynthesisOptions(), Progress())
    local = patch_average.estimate(problem_of(images[:1], atlases, mask), SynthesisOptions(search_radius=4), Progress())
    assert np.corrcoef(found.value[mask], images[1][mask])[0, 1] > 0.95
    assert np.corrcoef(local.value[mask], images[1][mask])[0, 1] < 0.6
