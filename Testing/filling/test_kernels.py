"""Each fast part against a plain version of its formula."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

from patchsynth import FillOptions, Volume, fill_lesions
from patchsynth.filling import patch_kernels
from patchsynth.filling.canvas import Canvas
from patchsynth.filling.edits import TOUCHING, touched_lesions
from patchsynth.filling.masks import dilate
from patchsynth.filling.prados import depth_at
from patchsynth.filling.prados_kernels import non_local_mean
from Testing.filling.cases import ball, blobs

FACES = [step * sign for step in np.eye(3, dtype=int) for sign in (1, -1)]


def patches_of(volumes, radius):
    """[v, k, j, i] is the patch around a voxel, with NaN beyond the image."""
    padded = np.pad(np.asarray(volumes, float), [(0, 0), *[(radius, radius)] * 3], constant_values=np.nan)
    return np.lib.stride_tricks.sliding_window_view(padded, (2 * radius + 1,) * 3, axis=(1, 2, 3))


def plain_prados(images, lesions, radius, reach, exponent, overlap, smoothing):
    low, high = (extreme(images, axis=(1, 2, 3), keepdims=True).astype(float) for extreme in (np.min, np.max))
    state, grid = np.where(lesions, np.nan, (images - low) / (high - low)), np.indices(images.shape[1:])
    tolerance = 0.1 * np.ptp(np.nanmean(patches_of(state, radius), axis=(4, 5, 6)), axis=(1, 2, 3))
    while np.isnan(state).any():
        patches, copied = patches_of(state, radius), state.copy()
        means = np.nanmean(patches, axis=(4, 5, 6))
        for p in np.argwhere(np.isnan(state).any(axis=0)):
            waiting = np.isnan(state[(slice(None), *p)])
            first = waiting.argmax()
            if all(np.isnan(state[(first, *(p + face))]) for face in FACES):
                continue
            squares = (patches - patches[(slice(None), *p)][:, None, None, None]) ** 2
            terms = np.isfinite(squares).sum(axis=(0, 4, 5, 6))
            valid = (np.abs(grid - p[:, None, None, None]).max(axis=0) <= reach) & ~lesions.any(axis=0)
            valid &= terms >= np.floor(overlap * np.isfinite(patches[(slice(None), *p)]).sum() + 0.5)
            valid &= np.abs(means[first] - means[(first, *p)]) < tolerance[first]
            costs = np.where(valid, np.nansum(squares, axis=(0, 4, 5, 6)) / np.maximum(terms, 1) ** exponent, np.inf)
            if valid.any():
                copied[(waiting, *p)] = state[(waiting, *np.unravel_index(costs.argmin(), costs.shape))]
        fresh, state = np.argwhere(np.isnan(state) & ~np.isnan(copied)), copied.copy()
        assert len(fresh)
        for v, *p in fresh:
            around = np.array([copied[(v, *(p + face))] for face in FACES])
            state[(v, *p)] = (copied[(v, *p)] + smoothing * np.nansum(around)) / (
                1 + smoothing * np.isfinite(around).sum()
            )
    return state * (high - low) + low


@pytest.mark.parametrize(("exponent", "overlap", "smoothing"), [(2.0, 0.5, 0.1), (1.0, 0.8, 0.0)])
def test_prados_is_its_definition_on_two_volumes_with_their_own_masks(exponent, overlap, smoothing):
    shape = (10, 11, 21)
    images = np.array([blobs(shape, 1), 3 * blobs(shape, 2)])
    lesions = np.array([ball(shape, (4, 5, 9), 1.8), ball(shape, (5, 5, 10), 1.5)])
    options = FillOptions(
        method="prados",
        patch_radius=2,
        search_radius=9,
        overlap_exponent=exponent,
        min_overlap=overlap,
        smoothing=smoothing,
    )
    filled = fill_lesions(Volume(images, np.eye(4)), Volume(lesions, np.eye(4)), options).volumes[0].array
    np.testing.assert_allclose(filled, plain_prados(images, lesions, 2, 9, exponent, overlap, smoothing), rtol=1e-5)


def test_depth_is_half_a_voxel_on_the_rim_and_close_to_the_distance_inside():
    region = ball((21, 21, 21), (10, 10, 10), 8)
    depth, distance = depth_at(region, region), ndimage.distance_transform_edt(region)[region]
    assert (depth[distance == 1] == 0.5).all()
    assert np.abs(depth - (distance - 0.5)).max() < 0.8


def test_the_non_local_mean_is_its_definition():
    images, point, h2 = np.array([blobs((8, 9, 20), seed) / 1000 for seed in (1, 2)]), np.array([2, 4, 9]), 0.1
    patches = patches_of(images, 1)
    squares = (patches - patches[(slice(None), *point)][:, None, None, None]) ** 2
    weights = np.exp(-np.nanmean(squares, axis=(0, 4, 5, 6)) * 54 / h2)
    weights[np.abs(np.moveaxis(np.indices(weights.shape), 0, -1) - point).max(axis=-1) > 3] = weights[tuple(point)] = 0
    canvas, means = Canvas(list(images), [1, 1, 1]), np.empty(2)
    non_local_mean(canvas.voxels.ravel(), canvas.bounds, point + 1, 1, 3, h2, means)
    np.testing.assert_allclose(means, (images * weights).sum(axis=(1, 2, 3)) / weights.sum(), rtol=1e-5)


@pytest.mark.parametrize("reach", [(1, 1, 8), (3, 4, 8)])
def test_a_patch_is_predicted_from_its_best_candidates_in_both_windows(reach):
    shape, centre, across = (12, 14, 44), np.array([6, 7, 11]), np.array([6, 6, 32])
    image = np.where(ball(shape, centre, 1), np.nan, blobs(shape) / 1000).astype(np.float32)
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    target, falloff = image[tuple((centre + steps).T)], np.linspace(1, 0.2, 27, dtype=np.float32)
    known, candidates = np.isfinite(target), []
    for middle, mirror in ((centre, (1, 1, 1)), (across, (1, 1, -1))):
        for shift in itertools.product(range(-reach[0], reach[0] + 1), range(-reach[1], reach[1] + 1), range(-8, 8)):
            patch = image[tuple((middle + shift + steps * mirror).T)].astype(float)
            terms = np.isfinite(patch[known]).sum()
            if np.isfinite(patch[~known]).all() and terms >= 0.7 * known.sum():
                candidates.append((np.nansum((patch - target) ** 2) / terms**2, patch))
    chosen = np.array([patch for _, patch in sorted(candidates, key=lambda pair: pair[0])[:64]])
    chosen = np.where(np.isnan(chosen), np.nanmean(chosen, axis=0), chosen)
    deviations = ((chosen - target) * np.sqrt(falloff))[:, known]
    gram = deviations @ deviations.T
    weights = np.linalg.solve(gram + np.diag(0.03 * np.diag(gram) + 1e-8 * falloff[known].sum()), np.ones(64))
    expected = np.clip(weights @ chosen / weights.sum(), chosen.min(axis=0), chosen.max(axis=0))

    canvas, predicted = Canvas([image], [1, 1, 1]), np.full((1, 27), np.nan, np.float32)
    row, offsets = canvas.voxels[0], np.array([steps @ canvas.strides, steps * (1, 1, -1) @ canvas.strides])
    windows, misfit = np.array([[centre + 1, across + 1]]), np.ones(1, np.float32)
    arguments = windows[:, 0] @ canvas.strides, windows, np.array(reach), offsets, falloff
    patch_kernels.predict_patches(
        patch_kernels.Images(row, row, row, canvas.bounds),
        *arguments[:3],
        tuple(arguments[3:]),
        (predicted, misfit, np.full((1, 2), -1)),
    )
    np.testing.assert_allclose(predicted[0], np.where(known, np.nan, expected), rtol=1e-4)
    assert misfit[0] == pytest.approx(1 / weights.sum() / falloff[known].sum(), rel=1e-3)


@pytest.mark.parametrize(("share", "distance"), [(0.002, 2.0), (0.002, 3.3), (0.3, 2.0)])
def test_dilation_is_by_distance(share, distance):
    lesion, spacing = np.random.default_rng(0).random((12, 30, 30)) < share, np.array([3.0, 1.0, 0.8])
    expected = ndimage.distance_transform_edt(~lesion, sampling=spacing) <= distance * 1.001
    assert np.array_equal(dilate(lesion, spacing, distance), expected)


@pytest.mark.parametrize("seed", range(4))
def test_touched_lesions_are_whole_however_far_they_reach(seed):
    lesions, changed = blobs((20, 60, 60), seed) > 600, ball((20, 60, 60), (10, 15 * seed, 30), 3)
    labels = ndimage.label(lesions, TOUCHING)[0]
    box, touched = touched_lesions(lesions, changed)
    found = np.zeros_like(lesions)
    found[box] = touched
    assert np.array_equal(found, lesions & np.isin(labels, labels[ndimage.binary_dilation(changed, TOUCHING)]))
