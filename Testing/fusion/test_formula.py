"""The compiled fusion against the plain formulas."""

import numpy as np
import pytest

from patchsynth import FusionOptions, fuse
from Testing.fusion.plain import database, interior, make_case, plain_fusion, volume

CASES = {
    "pc": ((10, 11, 12), (2, 2, 2), (1, 1, 1), ["T1"], {}),
    "msq of two contrasts": ((8, 9, 9), (1, 1, 1), (1, 1, 1), ["T1", "T2"], {"metric": "msq"}),
    "radii per axis": ((7, 10, 11), (0, 1, 2), (2, 1, 0), ["T1"], {"beta": 1.5}),
    "ill-conditioned": ((8, 8, 9), (1, 1, 1), (1, 1, 1), ["T1"], {"alpha": 0.001, "beta": 4.0}),
    "tiny alpha": ((8, 8, 9), (1, 1, 1), (1, 1, 1), ["T1"], {"alpha": 0.0001}),
    "long rows": ((6, 7, 45), (1, 1, 2), (1, 1, 1), ["T1"], {}),
    "non-negative": ((8, 8, 9), (1, 1, 1), (0, 0, 0), ["T1"], {"alpha": 0.01, "nonnegative": True}),
    "2D": ((16, 17), (2, 2), (2, 2), ["T1"], {}),
    "4D": ((6, 6, 6, 8), (1, 1, 1, 1), (1, 1, 0, 1), ["T1"], {"metric": "msq"}),
}


def fused(target, atlases, mask, patch, search, **settings):
    radii = {"search_radii": volume(search)} if isinstance(search, np.ndarray) else {}
    options = FusionOptions(
        aligned=True,
        intensities="T2",
        posteriors=True,
        atlas_weights=True,
        patch_radius=patch[::-1],
        search_radius=0 if radii else search[::-1],
        **settings,
    )
    inputs = {name: volume(array) for name, array in target.items()}
    return fuse(inputs, database(atlases), options, mask=volume(mask), **radii)


def assert_same(result, posteriors, intensity, weights):
    shape = intensity.shape
    np.testing.assert_allclose([w.array.reshape(shape) for w in result.atlas_weights.values()], weights, atol=2e-4)
    np.testing.assert_allclose(result.intensities["T2"].array.reshape(shape), intensity, atol=0.02)
    assert list(result.posteriors) == list(posteriors)[1:]
    for value, share in result.posteriors.items():
        np.testing.assert_allclose(share.array.reshape(shape), posteriors[value], atol=2e-4)
    stacked = np.array(list(posteriors.values()))
    np.testing.assert_allclose(result.confidence.array.reshape(shape), stacked.max(axis=0), atol=2e-4)
    np.testing.assert_array_equal(
        result.labels.array.reshape(shape), np.array(list(posteriors))[stacked.argmax(axis=0)]
    )


@pytest.mark.parametrize("name", CASES)
def test_fusion_follows_the_formulas(name):
    shape, patch, search, matched, settings = CASES[name]
    target, atlases = make_case(shape, count=7)
    target, mask = {key: target[key] for key in matched}, interior(shape, np.add(patch, search))
    result = fused(target, atlases, mask, patch, search, **settings)
    assert_same(result, *plain_fusion(target, atlases, mask, patch, search, **settings))


def test_a_radius_map_gives_each_voxel_its_window():
    target, atlases = make_case((9, 10, 11))
    target, mask = {"T1": target["T1"]}, interior((9, 10, 11), 3)
    radii = np.random.default_rng(0).integers(0, 3, mask.shape)
    assert_same(fused(target, atlases, mask, (1, 1, 1), radii), *plain_fusion(target, atlases, mask, (1, 1, 1), radii))


def test_the_non_negative_optimum_is_not_the_clipped_solution():
    target, atlases = make_case((8, 8, 9), count=7)
    clipped, best = (
        fused({"T1": target["T1"]}, atlases, interior((8, 8, 9), 1), (1, 1, 1), (0, 0, 0), alpha=0.01, nonnegative=flag)
        for flag in (False, True)
    )
    assert np.abs(clipped.atlas_weights["a0"].array - best.atlas_weights["a0"].array).max() > 0.02


def test_majority_voting_counts_atlases():
    target, atlases = make_case(count=5)
    result = fuse({"T1": volume(target["T1"])}, database(atlases), FusionOptions(aligned=True, method="majority"))
    counts = np.array([sum(atlas["labels"] == value for atlas in atlases) for value in range(3)])
    np.testing.assert_array_equal(result.labels.array, counts.argmax(axis=0))
    np.testing.assert_allclose(result.confidence.array, counts.max(axis=0) / 5, atol=1e-6)
