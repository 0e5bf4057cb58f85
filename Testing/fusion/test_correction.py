"""The correction that a database learns from its own atlases."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import patchsynth as ps
from patchsynth import limits
from patchsynth.demo.cohort import make_database, make_subject
from patchsynth.fusion import learning, network
from patchsynth.fusion.contests import PER_SHELL, Ballots, describe_shell
from Testing.fusion.real import dice

QUICK = ps.FusionOptions(deformable=False, bias_correction=False)


def test_the_gradients_are_those_of_the_cross_entropy():
    random = np.random.default_rng(0)
    layers = [random.normal(size=shape) for shape in ((4, 5), (6, 3), (4, 1))]
    features, odds, answers = random.normal(size=(20, 3)), random.normal(size=20), random.random(20) < 0.5

    def loss():
        total = odds + network.adjustment(layers, features)
        return np.mean(np.logaddexp(0, total) - answers * total)

    for layer, slopes in zip(layers, network.gradients(layers, features, odds, answers), strict=True):
        for at in np.ndindex(layer.shape):
            before = loss()
            layer[at] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(slopes[at], abs=1e-4)


def test_the_network_learns_what_no_straight_line_separates():
    features = np.random.default_rng(0).normal((50, 0), (10, 0.1), (30_000, 2)).astype(np.float32)
    answers = (features[:, 0] > 50) ^ (features[:, 1] > 0)
    layers = network.trained(features, np.zeros(len(answers), np.float32), answers)
    assert np.mean((network.adjustment(layers, features) > 0) == answers) > 0.95


def test_a_shell_is_described_by_its_formula():
    random = np.random.default_rng(0)
    labels, shares = random.integers(0, 3, (60, 2)).astype(np.uint16), random.random((60, 2), np.float32)
    scan, shell, voxels = random.random(60, np.float32), np.array([-7, -2, 1, 3, 9]), np.arange(10, 50, 2)
    shares[::7], scan[1::6] = 0, np.nan
    found = np.empty((len(voxels), PER_SHELL), np.float32)
    describe_shell(Ballots(labels, shares, scan), voxels, shell, found)
    for at, row in zip(voxels, found, strict=True):
        near = (at + shell)[shares[at + shell, 0] > 0]
        d, own = np.nan_to_num(scan[near] - scan[at]), [(shares * (labels == n))[near].sum(axis=1) for n in labels[at]]
        levels = [(s**2 * d).sum() / ((s**2).sum() + 0.1) for s in own]
        np.testing.assert_allclose(row, [*np.mean(own, axis=1), *levels, d.mean(), np.sqrt(np.mean(d**2))], atol=1e-5)


@pytest.fixture
def lessons(monkeypatch):
    """The names in each lesson: of the atlas that is segmented, and of those that segment it."""
    seen, real = [], learning._lesson
    monkeypatch.setattr(learning, "_SAMPLES", 8000)
    monkeypatch.setattr(
        learning, "_lesson", lambda *a: seen.append([x.name for x in (a[0], *a[1].atlases)]) or real(*a)
    )
    return seen


def test_a_correction_is_learned_once_without_the_subject_and_helps(lessons):
    database, subject = make_database(9, 5.0), make_subject(0, 5.0)
    left_out = database.atlases[3].name
    options, inputs, truth = replace(QUICK, exclude=left_out), {"T1": subject["T1"]}, subject["labels"].array
    plain = ps.fuse(inputs, database, replace(options, correction=False)).labels.array
    assert not lessons
    assert ps.prepare_database(database, options) == ()
    assert len(lessons) == 6 and all(len(set(names)) == 8 and left_out not in names for names in lessons)
    one, two = (ps.fuse(inputs, database, replace(options, threads=n)).labels.array for n in (1, 2))
    assert len(lessons) == 6 and np.array_equal(one, two)
    assert dice(one, truth) > dice(plain, truth)

    hole = ndimage.binary_erosion(truth == 2)
    hidden = [
        ps.fuse(inputs, database, replace(options, correction=own), lesions=ps.Volume(hole, subject["T1"].affine))
        for own in (True, False)
    ]
    assert ["corrected" in " ".join(result.notes) for result in hidden] == [True, False]
    assert hole.any() and np.array_equal(*(result.labels.array[hole] for result in hidden))


def test_few_atlases_and_small_scans_get_no_correction(lessons, monkeypatch):
    progress = learning.Progress()
    assert learning.learned_correction(make_database(7, 8.0), ["T1"], QUICK, progress) is None and not lessons
    monkeypatch.setattr(learning, "_SAMPLES", 10**6)
    assert learning.learned_correction(make_database(8, 8.0), ["T1"], QUICK, progress) is None and len(lessons) == 1


def test_a_lack_of_memory_is_not_remembered_as_no_correction(lessons, monkeypatch):
    database = make_database(8, 6.0)
    with monkeypatch.context() as small, pytest.raises(ps.InputError, match="memory"):
        small.setattr(limits, "memory_bytes", lambda: 1000)
        learning.learned_correction(database, ["T1"], QUICK, learning.Progress())
    assert learning.learned_correction(database, ["T1"], QUICK, learning.Progress())
