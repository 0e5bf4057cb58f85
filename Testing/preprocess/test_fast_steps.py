"""Quick versions of library steps, each beside the library's."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from patchsynth.alignment import pose
from patchsynth.preprocess.foreground import pieces, reaching_edge
from patchsynth.preprocess.halves import narrowed, widened
from patchsynth.preprocess.masks import box_extreme, sparse_centres


def test_half_precision_is_numpys():
    random, box = np.random.default_rng(0), np.s_[1:4, 0:5, 3:40]
    array = (random.choice([-1, 1], (5, 6, 50)) * 10 ** random.uniform(-4, 4.7, (5, 6, 50))).astype(np.float32)
    array[2, 2, 5:8] = np.nan, 0, 1e-9
    np.testing.assert_allclose(narrowed(array), array, rtol=2**-11, atol=1e-8)
    np.testing.assert_array_equal(widened(narrowed(array), box), narrowed(array)[box].astype(np.float32))
    assert [narrowed(array * np.float32(gain)).dtype for gain in (1, 10, 1e-8)] == [np.float16, np.float32, np.float32]


def test_rotations_and_quarter_turns_are_scipys():
    vectors = np.vstack([np.zeros(3), np.random.default_rng(0).normal(size=(5, 3))])
    np.testing.assert_allclose(pose.rotations(vectors), Rotation.from_rotvec(vectors).as_matrix(), atol=1e-12)
    ours = [np.eye(3), *pose.rotations(np.radians(pose._QUARTER_TURNS))]
    found, expected = (sorted(np.rint(m).tolist()) for m in (ours, Rotation.create_group("O").as_matrix()))
    assert found == expected


def test_pairs_are_counted_at_the_nearest_voxels():
    random = np.random.default_rng(0)
    image, rows = random.integers(0, 4, (5, 6, 7), np.uint8), random.integers(0, 3, 200, np.uint8)
    matrices, points = random.normal(1, 1, (2, 3, 4)).astype(np.float32), random.normal(size=(3, 200)).astype("f")
    counts = np.zeros((2, 3, 4), np.int32)
    pose.count_pairs(image, matrices, points, rows, counts)
    for matrix, found in zip(matrices, counts, strict=True):
        columns = ndimage.map_coordinates(image, matrix[:, :3] @ points + matrix[:, 3:], order=0, mode="nearest")
        np.testing.assert_array_equal(found.ravel(), np.bincount(4 * rows + columns, minlength=12))


@pytest.mark.parametrize("one_in", [2, 3, 4])
def test_sparse_centres_cover_the_mask_and_do_not_depend_on_the_crop(one_in):
    mask, patch = np.zeros((14, 14, 20), bool), np.ones(3, int)
    mask[1:13, 1:13, 1:13] = mask[5, 6, 17] = True
    centres = sparse_centres(mask, (0, 0, 0), patch, one_in)
    assert ndimage.maximum_filter(centres, 3)[mask].all() and centres.sum() / mask.sum() == pytest.approx(
        1 / one_in, abs=0.01
    )
    np.testing.assert_array_equal(sparse_centres(mask[1:], (1, 0, 0), patch, one_in), centres[1:])


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2), (0, 2), (0, 1)])
@pytest.mark.parametrize("shape", [(9, 10, 11), (1, 12, 13), (12, 13, 1)])
def test_pieces_and_holes_are_scipys(rng, shape, axes):
    mask, joined = rng.random(shape) < 0.45, ndimage.generate_binary_structure(3, 1)
    for axis in {0, 1, 2} - set(axes):
        np.moveaxis(joined, axis, 0)[[0, 2]] = False
    np.testing.assert_array_equal(pieces(mask, axes), ndimage.label(mask, joined)[0])
    np.testing.assert_array_equal(~reaching_edge(mask, axes), ndimage.binary_fill_holes(~mask, joined))


def test_box_extremes_are_scipys(rng):
    image, radius = rng.normal(size=(6, 9, 14)), np.array([0, 2, 5])
    np.testing.assert_array_equal(box_extreme(image, radius), ndimage.maximum_filter(image, 2 * radius + 1))
    np.testing.assert_array_equal(box_extreme(image, radius, np.minimum), ndimage.minimum_filter(image, 2 * radius + 1))
