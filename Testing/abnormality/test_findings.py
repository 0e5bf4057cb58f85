import numpy as np
import pytest

from patchsynth import InputError, Volume
from patchsynth.abnormality.findings import findings

AFFINE = np.array([[0, -2.0, 0, 10], [1, 0, 0, 20], [0, 0, 5, 30], [0, 0, 0, 1]])


def test_regions_come_largest_first_with_their_volume_peak_and_position():
    array = np.zeros((8, 9, 10), np.float32)
    array[1, 1, 1], array[4:6, 4:6, 4:7], array[6, 6, 7], array[0, 8, 8], array[7, 0, 0] = 9, 3, 4, 2, np.nan
    found = findings(Volume(array, AFFINE), 2)
    assert found.regions == ((1, pytest.approx(0.13), 4, (-2, 27, 60)), (2, pytest.approx(0.01), 9, (8, 21, 35)))
    assert np.array_equal(found.labels.array, np.select([array == 9, array > 2], [2, 1]))
    large = findings(Volume(array, AFFINE), 2, smallest_ml=0.1)
    assert large.regions == found.regions[:1] and np.array_equal(large.labels.array, found.labels.array == 1)


def test_nothing_above_the_threshold_is_no_finding_and_a_bad_threshold_is_refused():
    volume = Volume(np.ones((3, 3, 3)), AFFINE)
    assert findings(volume, 1).regions == () and not findings(volume, 1).labels.array.any()
    for threshold in (-1, np.nan):
        with pytest.raises(InputError, match="threshold"):
            findings(volume, threshold)
