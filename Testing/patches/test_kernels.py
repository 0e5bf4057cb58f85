import itertools

import numpy as np
import pytest
from scipy import ndimage

from patchsynth.patches.gather import gather_patches
from patchsynth.patches.interpolate import box_mean, sample_affine, sharpen
from patchsynth.patches.refine import refine
from patchsynth.patches.search import window_offsets
from patchsynth.patches.voting import add_by_atlas, keep_largest, vote
from patchsynth.patches.weights import Kriging, kriging_weights
from patchsynth.preprocess.resample import row_spans
from patchsynth.synthesis.engine.voting import largest_sources


def all_rows(array):
    return row_spans(np.ones(array.shape, bool))


def test_sampling_equals_scipy_and_is_nan_outside(rng):
    image = rng.random((9, 10, 11), np.float32)
    matrix = np.hstack([np.eye(3) + rng.normal(0, 0.1, (3, 3)), [[0.3], [-1.2], [0.8]]])
    taps, out = np.array([[-0.25, 0, 0], [0.25, 0, 0.1]]), np.empty((8, 9, 12), np.float32)
    sample_affine(image, matrix, taps, all_rows(out), out)
    expected = 0
    for tap in taps:
        at = matrix[:, :3] @ (np.indices(out.shape).reshape(3, -1) + tap[:, None]) + matrix[:, 3:]
        inside = ((at >= -0.5) & (at <= np.array(image.shape)[:, None] - 0.5)).all(axis=0)
        expected += np.where(inside, ndimage.map_coordinates(image, at, order=1, mode="nearest"), np.nan) / len(taps)
    assert 0.1 < np.isnan(expected).mean() < 0.9
    np.testing.assert_allclose(out.ravel(), expected, atol=2e-3)


def test_sampling_on_voxels_does_not_spread_missing_data(rng):
    image = rng.random((4, 4, 4), np.float32)
    image[2, 2, 2] = np.nan
    out = np.empty_like(image)
    sample_affine(image, np.eye(4)[:3] + 1e-9, np.zeros((1, 3)), all_rows(out), out)
    np.testing.assert_allclose(out, image, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 5, 40), (5, 1, 2), (4, 6, 1), (1, 1, 1)])
def test_sampling_handles_flat_images_and_their_last_voxels(rng, shape):
    image, out = rng.random(shape, np.float32), np.empty(tuple(2 * n - 1 for n in shape), np.float32)
    sample_affine(image, np.eye(4)[:3] / 2, np.zeros((1, 3)), all_rows(out), out)
    np.testing.assert_allclose(out, ndimage.map_coordinates(image, np.indices(out.shape) / 2, order=1), atol=1e-6)


@pytest.mark.parametrize("taps", [[0], [-9, -8, -7, 0, 1, 2], [-2, -1, 0, 1, 2, 7, 8], list(range(-4, 5))])
def test_gathered_patches_equal_indexing_up_to_the_end_of_the_array(rng, taps):
    image, taps = rng.random(100, np.float32), np.array(taps)
    for last in (50, 99 - taps.max()):
        places, rows = np.r_[rng.integers(9, 50, 15), last], np.zeros((len(taps) + 2, 16), np.float32)
        gather_patches(image, places, taps, rows.ravel(), 1)
        np.testing.assert_array_equal(rows, np.pad(image[taps[:, None] + places], [(1, 1), (0, 0)]))


def test_sampling_covers_each_row_of_a_mask_from_its_first_voxel_to_its_last(rng):
    image, mask = rng.random((3, 9, 50), np.float32), rng.random((3, 9, 50)) < 0.04
    out = np.empty_like(image)
    sample_affine(image, np.eye(4)[:3], np.zeros((1, 3)), row_spans(mask), out)
    between = (mask.cumsum(axis=2) > 0) & (mask[..., ::-1].cumsum(axis=2)[..., ::-1] > 0)
    np.testing.assert_array_equal(out, np.where(between, image, np.nan))


def test_box_mean_equals_scipy(rng):
    image = rng.random((5, 6, 7), np.float32)
    out = np.empty_like(image)
    box_mean(image, (1, 0, 2), out)
    np.testing.assert_allclose(out, ndimage.uniform_filter(image, (3, 1, 5), mode="nearest"), rtol=1e-5)


def test_joint_weights_equal_their_formula(rng):
    target, atlases = rng.normal(size=300).astype(np.float32), rng.normal(size=900).astype(np.float32)
    target[25], atlases[40::97] = np.nan, np.nan
    centres, taps = np.arange(20, 57), np.array([-3, -1, 0, 1, 2, 7, 11])
    candidates = rng.integers(20, 850, (len(centres), 6))
    candidates[3, 2] = candidates[5] = -1
    penalties, tap_weights = rng.random(candidates.shape, np.float32), rng.random(len(taps), np.float32) + 0.5
    model = Kriging(0.6, 0.2, 0.02, 0.01, 0.15)

    weights = kriging_weights(target, atlases, centres, candidates, penalties, (taps, tap_weights, 5), model)

    for centre, own, penalty, found in zip(centres, candidates, penalties, weights, strict=True):
        present = own >= 0
        assert not found[~present].any()
        if present.any():
            d = np.nan_to_num(atlases[own[present, None] + taps] - target[centre + taps]).astype(float)
            d[:, :5] -= model.mean_discount * d[:, :5].mean(axis=1, keepdims=True)
            d *= tap_weights
            norms, apart = np.linalg.norm(d, axis=1), np.linalg.norm(d[:, None] - d, axis=2)
            matrix = d @ d.T + model.roughness * np.sqrt(np.mean(norms**2)) * (norms[:, None] + norms - apart)
            matrix += np.diag((model.ridge + penalty[present]) * norms**2 + model.floor)
            solved = np.linalg.solve(matrix, np.ones(len(d)))
            solved /= solved.sum()
            np.testing.assert_allclose(found[present], solved + model.extrapolation * (solved - 1 / len(d)), atol=1e-4)


@pytest.mark.parametrize("width", [1, 3, 9])
def test_votes_equal_their_formula_up_to_the_end_of_the_array(rng, width):
    atlases = rng.normal(size=197 + width).astype(np.float32)
    sources, atlases[100] = rng.integers(0, 4, len(atlases) + 4).astype(np.float32), np.nan
    centres, rows = np.arange(11, 31), np.array([-11, -1, 9])
    candidates, weights = rng.integers(11, 188, (20, 4)), rng.normal(0.25, 0.3, (20, 4)).astype(np.float32)
    candidates[0, 0], candidates[1, 0], weights[2], candidates[3, 1], weights[3, 1] = 188, 100, 0, -1, 0
    sums, expected = np.zeros((50, 4), np.float32), np.zeros((50, 4))
    vote((atlases, sources, 2.0), centres, candidates, weights, rows, width, sums)
    for n, row, x in itertools.product(range(20), rows, range(width)):
        w = weights[n][weights[n] != 0]
        at = candidates[n][weights[n] != 0] + row + x
        values = atlases[at]
        if len(w) and np.isfinite(values).all():
            mean = w @ values
            square = mean**2 + abs(w) @ (values - mean) ** 2 / abs(w).sum()
            expected[centres[n] + row + x] += 1, mean, square, w @ (sources[at] == 2)
    np.testing.assert_allclose(sums, expected, atol=1e-4)


def test_shares_and_largest_sources(rng):
    shares = np.zeros((2, 2), np.float32)
    add_by_atlas(np.array([[0.5, 1.0, -1.0, 0.5], [0, 0, 0, 0]], np.float32), np.array([0, 1, 1, 0]), shares)
    assert shares.tolist() == [[0.5, 0.5], [0, 0]]
    values = rng.random((6, 30), np.float32)
    largest, atlas_numbers = np.zeros((3, 30), np.float32), np.full((3, 30), -1, np.int16)
    for owner, own in enumerate(values):
        keep_largest(own, owner, largest, atlas_numbers)
    np.testing.assert_array_equal(atlas_numbers, np.argsort(-values, axis=0)[:3])


def test_sources_are_the_atlases_with_most_say_in_the_patches_around_a_voxel(rng):
    mask, shares = rng.random((7, 8, 9)) < 0.3, np.zeros((7, 8, 9, 32), np.float32)
    mask &= np.pad(np.ones((5, 6, 5), bool), [(1, 1), (1, 1), (2, 2)])
    shares[mask, :19] = rng.random((mask.sum(), 19))
    sources, largest = largest_sources(shares[mask], mask, (1, 1, 2))
    sums = np.moveaxis(ndimage.correlate(shares, np.ones((3, 3, 5, 1)), mode="constant"), -1, 0)
    covered = sums.any(axis=0)
    np.testing.assert_array_equal(sources, np.where(covered, np.argsort(-sums, axis=0)[:3], -1))
    np.testing.assert_allclose(largest, -np.sort(-sums, axis=0)[:3] / sums.sum(axis=0).clip(1e-9), atol=1e-6)


def test_refine_finds_the_best_step_within_the_limit(rng):
    target, atlases = rng.random((2, 12, 12, 12), np.float32), rng.random((2, 3, 12, 12, 12), np.float32)
    centres, steps = rng.integers(4, 8, (20, 3)), window_offsets((1, 1, 1))
    starts = np.column_stack([rng.integers(0, 2, 20), rng.integers(-2, 3, (20, 3))])
    best, costs = np.full((20, 4), -1), np.full(20, np.inf, np.float32)
    refine(target, atlases, centres, starts, ((1, 1, 1), steps, (2, 2, 2)), best, costs)

    def patch(image, at):
        return image[(slice(2), *(slice(a - 1, a + 2) for a in at))]

    for centre, start, found, cost in zip(centres, starts, best, costs, strict=True):
        offsets = [offset for offset in start[1:] + steps if abs(offset).max() <= 2]
        plain = [((patch(target, centre) - patch(atlases[start[0]], centre + o)) ** 2).sum() for o in offsets]
        assert found.tolist() == [start[0], *offsets[np.argmin(plain)]]
        assert cost == pytest.approx(min(plain), rel=1e-5)


def test_sharpening_equals_its_formula_and_spares_blanks(rng):
    padded, amounts = rng.random((6, 7, 8), np.float32), np.array([0.1, 0, 0.3], np.float32)
    padded[2, 2, 2], padded[4, 4, 4] = np.nan, 0
    out = np.empty((4, 5, 6), np.float32)
    sharpen(padded, amounts, np.float32(2), out)
    blur = sum(amount * ndimage.convolve1d(padded, [1, -2, 1], axis) for axis, amount in enumerate(amounts))
    np.testing.assert_allclose(out, 2 * (padded - np.nan_to_num(blur) * (padded != 0))[1:-1, 1:-1, 1:-1], atol=1e-6)
