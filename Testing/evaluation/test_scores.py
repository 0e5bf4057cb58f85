import numpy as np
import pytest

from patchsynth import InputError
from patchsynth.metrics import correlation, dice, image_scores, known_mean, ssim
from Testing.benchmarks.detection import average_precision, best_dice


def test_scores_of_a_known_error_ignore_what_lies_outside_the_mask():
    truth = np.tile([10.0, 20.0], (4, 4, 2))
    estimate, mask = truth + 2, np.ones(truth.shape, bool)
    mask[0], estimate[0], estimate[1] = False, 999, np.nan
    scores = image_scores(estimate, truth, mask)
    assert scores["correlation"] == pytest.approx(1)
    assert scores["SNR (dB)"] == pytest.approx(10 * np.log10(250 / 4))
    assert scores["PSNR (dB)"] == pytest.approx(20)
    assert 0.98 < scores["SSIM"] < 1
    with pytest.raises(InputError, match="no voxel in common"):
        image_scores(estimate, truth, np.zeros_like(mask))


def test_statistics_skip_missing_data():
    first, second = np.array([[1, 2, np.nan, 4, np.nan], [-2, -4, 7, -8, np.nan]])
    np.testing.assert_array_equal(known_mean([first, second]), [-0.5, -1, 7, -2, np.nan])
    assert correlation(first, second) == pytest.approx(-1)
    assert correlation(first, np.ones(5)) == correlation(first, np.full(5, np.nan)) == 0


def test_ssim_equals_its_formula():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, 100, (5, 6, 4))
    estimate, mask = 0.7 * truth + rng.normal(0, 15, truth.shape), rng.random(truth.shape) < 0.7
    points, x, y = np.argwhere(mask), estimate[mask], truth[mask]
    c1, c2, values = (0.01 * y.max()) ** 2, (0.03 * y.max()) ** 2, []
    for point in points:
        weights = np.exp(-((points - point) ** 2).sum(axis=1) / (2 * 1.5**2))
        mx, my = np.average([x, y], 1, weights)
        (vx, cxy), (_, vy) = np.cov(x, y, aweights=weights, ddof=0)
        values.append((2 * mx * my + c1) * (2 * cxy + c2) / ((mx**2 + my**2 + c1) * (vx + vy + c2)))
    assert ssim(estimate, truth, mask) == pytest.approx(np.mean(values), abs=1e-4)


def test_detection_scores_equal_a_loop_over_thresholds_even_with_ties():
    rng = np.random.default_rng(1)
    lesion = rng.random(300) < 0.2
    values = rng.integers(0, 6, 300) + 2 * lesion
    levels = np.unique(values)
    precision = sum(lesion[values >= v].mean() * np.mean(values[lesion] == v) for v in levels)
    assert average_precision(values, lesion) == pytest.approx(precision)
    assert best_dice(values, lesion) == pytest.approx(max(dice(values >= v, lesion) for v in levels))
    assert average_precision(np.zeros(300), lesion) == pytest.approx(lesion.mean())
    assert dice(np.array([1, 1, 0, 0]), np.array([0, 1, 1, 1])) == pytest.approx(0.4)
