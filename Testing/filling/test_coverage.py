"""The warning for a lesion that continues beyond its mask."""

import numpy as np
import pytest

from patchsynth import Volume, fill_lesions, read_volume
from patchsynth.volume import grid_of
from Testing.filling.cases import ball

SHAPE, CENTRE = (30, 30, 30), (15, 15, 15)
K, J, I = np.indices(SHAPE)  # noqa: E741


def warnings_of(image, mask):
    return [text for text in fill_lesions(image, Volume(mask, image.affine)).warnings if "beyond its mask" in text]


@pytest.mark.parametrize("contrast", [70, -70])
@pytest.mark.parametrize(
    ("kept", "sides"),
    [(K == 15, "top, bottom"), (J <= 15, "front"), (I >= 15, "right"), (I == 15, "left, right"), (K >= 0, None)],
)
def test_each_open_side_is_named_as_the_patients(kept, sides, contrast):
    lesion = ball(SHAPE, CENTRE, 4)
    image = Volume(np.random.default_rng(0).normal(230, 4, SHAPE) + contrast * lesion, np.diag([-1.0, 1, 1, 1]))
    found = warnings_of(image, lesion & kept)
    assert f"({sides})" in found[0] if sides else not found


def test_a_real_lesion_painted_on_one_slice_is_warned_of_and_a_sphere_fills_it(data):
    image = read_volume(data / "ms-longitudinal/visit1/FLAIR.nii.gz")
    centre = np.rint(grid_of(image).to_index(np.array([16.0, -15.0, 33.0]))).astype(int)
    sphere = ball(image.array.shape, tuple(centre), 7)
    assert "top" in warnings_of(image, sphere & (np.arange(len(sphere)) == centre[0])[:, None, None])[0]
    assert abs(fill_lesions(image, Volume(sphere, image.affine)).volumes[0].array[tuple(centre)] - 230) < 25
