"""The kernels of `selection` and `unpaired` against plain versions, and their gradients against differences."""

import numpy as np
import pytest
from scipy import ndimage, stats

from patchsynth.patches.search import window_offsets
from patchsynth.progress import Progress
from patchsynth.synthesis.engine.problem import Problem, Scale
from patchsynth.synthesis.methods.selection import choice
from patchsynth.synthesis.methods.selection import paired as selection
from patchsynth.synthesis.methods.selection.candidates import STENCIL
from patchsynth.synthesis.methods.selection.information_kernel import _LOG_EXCESS
from patchsynth.synthesis.methods.selection.information_search import information_search
from patchsynth.synthesis.methods.selection.sparse import decoded, learn_dictionary, sparse_codes
from patchsynth.synthesis.options import SynthesisOptions
from Testing.methods import plain


def smooth_levels(random, shape, levels):
    image = ndimage.gaussian_filter(random.normal(size=shape), 1.2, axes=(-3, -2, -1))
    return np.clip((image / image.std() + 3) * levels / 6, 0, levels - 1).astype(np.uint8)


@pytest.mark.parametrize(
    ("radius", "bins", "per_atlas"),
    [((4, 4, 4), (32, 32), 5), ((0, 2, 3), (12, 32), 2), ((5, 5, 5), (2, 3), 5), ((1, 1, 0), (64, 7), 1)],
)
def test_the_information_search_is_the_direct_one(radius, bins, per_atlas):
    random, shape = np.random.default_rng(0), (15, 19, 40)
    source, atlases = smooth_levels(random, shape, bins[0]), smooth_levels(random, (3, *shape), bins[1])
    source[..., :20], atlases[0, :, :12] = 0, 0  # whole planes in one cell
    centres = np.zeros(shape, bool)
    centres[6:9, 6:13, 7:33] = random.random((3, 7, 26)) < 0.5
    centres[7, 9] = False
    problem = source, atlases, random.random(atlases.shape) < 0.9, centres, radius, window_offsets((1, 1, 2))
    chosen, scores = information_search(*problem[:4], problem[4:], (5, per_atlas))
    np.testing.assert_allclose(scores, plain.direct_information_search(*problem, 5, per_atlas)[1], atol=2e-5)
    names, every = plain.direct_information_search(*problem, 135, 135)
    for own, score, all_names, all_scores in zip(chosen, scores, names, every, strict=True):
        truth = dict(zip(all_names, all_scores, strict=True)) | {-1: -np.inf}
        np.testing.assert_allclose([truth[name] for name in own], score, atol=2e-5)
        assert np.bincount(own[own >= 0] // 45).max() <= per_atlas


def test_a_patch_shares_its_whole_entropy_with_its_negative():
    source, centres = smooth_levels(np.random.default_rng(1), (11, 11, 11), 32), np.zeros((11, 11, 11), bool)
    centres[5, 5, 5], offsets = True, window_offsets((1, 1, 1))
    atlas = np.roll(31 - source, 1, axis=2)[None]
    chosen, scores = information_search(source, atlas, atlas < 32, centres, ((4, 4, 4), offsets), (1, 1))
    assert offsets[chosen[0, 0]].tolist() == [0, 0, 1]
    assert scores[0, 0] == pytest.approx(stats.entropy(np.bincount(source[1:-1, 1:-1, 1:-1].ravel()), base=2), abs=1e-5)


def test_the_bound_on_the_logarithm_holds_for_every_count():
    counts = np.arange(1, 11**3 + 1, dtype=np.float32)
    assert (np.log2(counts) <= counts.view(np.int32) / 2**23 - 127 + _LOG_EXCESS - 1e-3).all()


def small_problem(scale=1.0):
    random, shape = np.random.default_rng(2), (8, 9, 10)
    mask = np.zeros(shape, bool)
    mask[2:-2, 2:-2, 2:-2] = random.random((4, 5, 6)) < 0.8
    atlases = random.normal(size=(3, 2, *shape)).astype(np.float32)
    atlases[:, 1] *= scale
    problem = Problem(
        source=random.normal(size=(1, *shape)).astype(np.float32),
        atlases=atlases,
        target=1,
        atlas_numbers=np.arange(3),
        mask=mask,
        wanted=mask,
        brain=mask,
        scale=Scale(np.ones(3), 1.0, shape),
    )
    return problem, selection.find_candidates(problem, SynthesisOptions(candidates=4, search_radius=1), Progress())


def test_candidates_are_the_nearest_patches_of_all_atlases():
    problem, candidates = small_problem()

    def patch(image, at):
        return image[tuple(slice(n - 1, n + 2) for n in at)]

    for voxel, at in enumerate(np.argwhere(problem.mask)[:20]):
        places = [(atlas, at + offset) for atlas in range(3) for offset in window_offsets((1, 1, 1))]
        places.sort(key=lambda p: ((patch(problem.atlases[p[0], 0], p[1]) - patch(problem.source[0], at)) ** 2).sum())
        expected = [problem.atlases[atlas, 1][tuple((place + STENCIL).T)] for atlas, place in places[:4]]
        np.testing.assert_array_equal(np.sort(candidates.values[voxel].T, axis=0), np.sort(expected, axis=0))
        assert sorted(candidates.atlas_numbers[voxel]) == sorted(atlas for atlas, _ in places[:4])


def test_both_gradients_agree_with_differences():
    _, candidates = small_problem()
    random = np.random.default_rng(3)
    weights = random.dirichlet(np.full(4, 5.0), len(candidates.values))
    own, theirs = random.integers(4, size=len(weights)), random.integers(4, size=weights.shape)
    value, gradient = choice.spatial_consistency(weights.astype(np.float32), candidates)
    assert value == pytest.approx(plain.consistency(weights, candidates), rel=1e-5)
    assert (gradient < 0).all()

    def information(weights):
        joint = np.zeros((4, 4))
        np.add.at(joint, (own[:, None], theirs), weights)
        return stats.entropy(joint.sum(axis=0)) - stats.entropy(joint.ravel())

    value, by_information = choice.mutual_information(weights, own, theirs, 4)
    assert value == pytest.approx(information(weights))
    for _ in range(3):
        step = random.normal(size=weights.shape) * 1e-4
        step -= step.mean(axis=1, keepdims=True)
        for function, found in ((information, by_information), (lambda w: plain.consistency(w, candidates), gradient)):
            difference = (function(weights + step) - function(weights - step)) / 2
            assert (found * step).sum() == pytest.approx(difference, rel=1e-3)


def test_a_step_follows_the_projected_gradient_until_a_weight_is_spent():
    weights = np.array([[0.2, 0.3, 0.5, 0], [0.25] * 4, [0, 1, 0, 0]], np.float32)
    choice.ascend(weights, np.array([[3, 2, 1, 9], [1] * 4, [5, 0, 0, 0]], np.float32))
    np.testing.assert_allclose(weights, [[0.7, 0.3, 0, 0], [0.5, 0.25, 0.25, 0], [0, 1, 0, 0]], atol=1e-6)


def test_each_criterion_raises_its_own_objective_at_any_intensity_scale():
    def chosen(criterion, scale=1.0):
        problem, candidates = small_problem(scale)
        return choice.choose(candidates, problem.source[:, problem.mask], criterion, 2.0, 6, Progress())

    problem, candidates = small_problem()
    first, by_information, by_consistency, both = map(chosen, ("first", "information", "consistency", "both"))
    consistency = [plain.consistency(w, candidates) for w in (first, by_information, both, by_consistency)]
    assert max(consistency[:2]) < consistency[2] < consistency[3]

    def information(weights):
        values = (weights * candidates.values[:, 0]).sum(axis=1)
        joint = np.histogram2d(problem.source[0, problem.mask], values, 6)[0]
        return stats.entropy(joint.sum(axis=0)) - stats.entropy(joint.ravel())

    assert information(by_information) > max(information(first), information(by_consistency))
    np.testing.assert_array_equal(chosen("both", 1024.0), both)


def test_sparse_codes_are_those_of_plain_matching_pursuit():
    random = np.random.default_rng(4)
    dictionary, signals = (random.normal(size=(n, 20)).astype(np.float32) for n in (67, 30))
    signals[0], signals[1] = 0, 3 * dictionary[5]
    atoms, coefficients = sparse_codes(signals, dictionary, 5)
    fits = decoded(atoms, coefficients, dictionary)
    np.testing.assert_allclose(fits[:2], signals[:2], atol=1e-4)
    for signal, own, fit in zip(signals[2:], atoms[2:], fits[2:], strict=True):
        expected_atoms, expected = plain.matching_pursuit(signal, dictionary, 5)
        assert own.tolist() == expected_atoms
        np.testing.assert_allclose(fit, expected, atol=1e-4)


def test_learning_finds_planted_atoms():
    random = np.random.default_rng(5)
    planted = random.normal(size=(12, 2, 15))
    planted = (planted / np.linalg.norm(planted, axis=2, keepdims=True)).reshape(12, 30)
    signals = decoded(random.integers(12, size=(1500, 2)), random.normal(size=(1500, 2)), planted).astype(np.float32)
    learned = learn_dictionary(signals, 2, 16, 2, random, Progress())
    np.testing.assert_allclose(np.linalg.norm(learned.reshape(16, 2, 15), axis=2), 1, atol=1e-5)
    assert np.count_nonzero(np.abs(planted @ learned.T).max(axis=1) / 2 > 0.98) >= 11
