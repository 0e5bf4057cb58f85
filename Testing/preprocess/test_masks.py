"""Bringing a user's mask to another grid."""

import numpy as np
import pytest

from patchsynth import FusionOptions, Volume, fill_lesions, fuse
from patchsynth.demo.cohort import make_database, make_subject
from patchsynth.preprocess.masks import mask_on
from patchsynth.volume import Grid, grid_of


def lattice(spacing):
    """Voxels of this (i, j, k) size whose first corner is at the origin."""
    affine = np.diag([*spacing, 1.0])
    affine[:3, 3] = np.divide(spacing, 2)
    return affine


@pytest.mark.parametrize("k", range(6))
def test_a_thin_mask_marks_all_that_it_covers_in_a_thick_slice(k):
    mask, expected = np.zeros((6, 6, 6), np.uint8), np.zeros((2, 12, 12), bool)
    mask[k, 1:3, 2:5], expected[k // 3, 2:6, 4:10] = 1, True
    found = mask_on(Volume(mask, lattice((2, 2, 2))), Grid(expected.shape, lattice((1, 1, 6))))
    np.testing.assert_array_equal(found, expected)


def test_repair_and_filling_replace_the_same_voxels():
    scan, spoiled = make_subject(0, 6.0, aligned=True)["T1"], np.s_[14:16, 16:20, 12:15]
    image, fine = scan.array.astype(np.float32), np.zeros(np.multiply(scan.array.shape, (3, 1, 1)), np.uint8)
    image[spoiled], fine[44:46, 16:20, 12:15] = 1e5, 1  # Neither thin slice holds the centre of a thick one.
    affine = scan.affine @ np.diag([1, 1, 1 / 3, 1])
    affine[:3, 3] = grid_of(scan).to_world(np.array([-1 / 3, 0, 0]))
    scan, mask = Volume(image, scan.affine), Volume(fine, affine)
    options = FusionOptions(aligned=True, labels=False, intensities="T1")
    repaired = fuse({"T1": scan}, make_database(3, 6.0, aligned=True), options, repair=mask).intensities["T1"]
    for result in (repaired, fill_lesions(scan, mask).volumes[0]):
        np.testing.assert_array_equal(result.array != image, image == 1e5)
