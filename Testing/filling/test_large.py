"""Large lesions, the outline of a stripped brain, and masks that grow over a rim."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import patchsynth as ps
from patchsynth.demo.cohort import make_subject
from patchsynth.filling.extent import large_lesions
from patchsynth.metrics import correlation
from patchsynth.volume import grid_of, reorient


@pytest.fixture(scope="module")
def brain():
    """Symmetric, so that the other side holds the answer."""
    t1 = reorient(make_subject(0, 2.0, aligned=True)["T1"])
    middle = int(np.nonzero(t1.array)[2].mean())
    half = t1.array[..., :middle].astype(np.float32)
    return replace(t1, array=np.pad(np.concatenate([half, half[..., ::-1]], axis=2), 6))


def ball(scan, share, radius_mm):
    """Centred this share of the way from the middle to the brain's right surface."""
    k, j, i = np.argwhere(scan.array).mean(axis=0).astype(int)
    centre = k, j, i + share * (np.flatnonzero(scan.array[k, j])[-1] - i)
    offsets = np.moveaxis(np.indices(scan.array.shape), 0, -1) - centre
    return np.linalg.norm(offsets * grid_of(scan).spacing, axis=-1) <= radius_mm


def fill(scan, array, mask, **settings):
    return ps.fill_lesions(replace(scan, array=array), ps.Volume(mask, scan.affine), ps.FillOptions(**settings))


@pytest.mark.parametrize("degrees", [0, 15])
def test_a_large_lesion_gets_the_other_sides_anatomy_and_keeps_the_outline(brain, degrees):
    mask = ndimage.rotate(ball(brain, 0.8, 22), degrees, (1, 2), reshape=False, order=0)
    truth = ndimage.rotate(brain.array, degrees, (1, 2), reshape=False, order=0)
    tissue = mask & (truth > 0)
    results = [fill(brain, np.where(tissue, np.float32(value), truth), mask) for value in (5, 999, 0)]
    dark, bright, zeroed = (result.volumes[0].array for result in results)
    np.testing.assert_array_equal(dark, bright)
    assert not dark[truth == 0].any() and dark[tissue].min() > 0
    assert correlation(dark[tissue], truth[tissue]) > 0.7
    assert np.mean(zeroed[tissue] > 0) > 0.99
    assert ndimage.distance_transform_edt(truth == 0)[zeroed > 0].max() <= 3
    assert results[0].lesions[0][0].source == "other hemisphere" and "other hemisphere" in results[0].notes[0]


def test_a_large_lesion_on_both_sides_is_called_a_guess(brain):
    result = fill(brain, brain.array, ball(brain, 0, 20))
    assert result.lesions[0][0].source == "guess" and any("guess" in warning for warning in result.warnings)


def test_a_small_lesion_at_the_surface_takes_no_background(brain):
    mask = ball(brain, 0.97, 5)
    result = fill(brain, brain.array, mask)
    np.testing.assert_array_equal(result.volumes[0].array[mask] > 0, brain.array[mask] > 0)
    assert result.lesions[0][0].source == "surrounding tissue"


def test_a_mask_grows_as_far_as_each_rim_reaches():
    k, j, i = np.indices((30, 30, 60))
    wide, sharp = (np.sqrt((k - 15) ** 2 + (j - 15) ** 2 + (i - at) ** 2) for at in (15, 45))
    image = np.random.default_rng(0).normal(100, 1, k.shape) + 50 * np.clip((7 - wide) / 4, 0, 1) + 50 * (sharp <= 4)
    result = fill(ps.Volume(image, np.eye(4)), image, (wide <= 4) | (sharp <= 4), grow_mask=True)
    grown = result.masks[0].array > 0
    assert grown[wide <= 6.5].all() and grown[(sharp > 4) & (sharp < 8)].mean() < 0.2
    assert abs(result.volumes[0].array[wide <= 7].mean() - 100) < 1


@pytest.mark.parametrize("spacing", [(1.0, 1.0, 1.0), (5.0, 0.9, 0.9), (8.0, 1.1, 1.3)])
@pytest.mark.parametrize("slices", [1, 24])
def test_a_lesion_is_large_if_a_voxel_lies_7_mm_within_it(rng, spacing, slices):
    noise, verdicts = ndimage.gaussian_filter(rng.normal(size=(slices, 40, 40)), 4 / np.array(spacing)), set()
    for percent in range(4, 100, 4):
        mask = noise > np.percentile(noise, percent)
        depth = ndimage.distance_transform_edt(np.pad(mask, [(int(slices > 1),) * 2, (1, 1), (1, 1)]), spacing)
        verdicts.add(is_large := bool(large_lesions(mask, np.array(spacing))))
        assert is_large == (depth.max() >= 7)
    assert verdicts == {False, True}
