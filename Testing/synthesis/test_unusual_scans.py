"""Scans unlike the atlases': other scales, strong bias fields, small heads, single slices, and spoiled ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import patchsynth as ps
from patchsynth.atlas.checks import Probe
from patchsynth.atlas.rebuild import rebuild_messages, rebuild_score
from patchsynth.atlas.study import PlacedAtlas
from patchsynth.atlas.t1 import with_even_white_matter, with_fluid_matched
from patchsynth.demo.cohort import make_database, make_subject
from patchsynth.metrics import correlation
from patchsynth.preprocess.scan import separate_background
from patchsynth.volume import crop, grid_of

FAST = ps.SynthesisOptions(preset="fast")


@pytest.fixture(scope="module")
def head():
    subject, database = make_subject(0, 4.0), make_database(5, 4.0)
    t1, brain = subject["T1"], subject["mask"].array > 0

    def run(array, scale=1.0):
        result = ps.synthesize({"T1": ps.Volume(array, np.diag([*[scale] * 3, 1]) @ t1.affine)}, database, "T2", FAST)
        return correlation(result.volume.array[brain], subject["T2"].array[brain]), result

    array = t1.array.astype(np.float32)
    return array, brain, run, run(array)


def test_a_sound_scan_gets_a_score_and_no_warning(head):
    _, result = head[3]
    assert not result.warnings and f"{result.rebuild_score:.2f}" in result.notes[0]


def test_a_z_scored_brain_is_as_good_as_the_plain_one(head):
    t1, brain, run, _ = head
    assert run(np.where(brain, (t1 - t1[brain].mean()) / t1[brain].std(), 0))[0] > run(t1 * brain)[0] - 0.02


def test_a_stripped_brain_whose_fluid_is_black_is_as_good_as_the_plain_one(head):
    t1, brain, run, _ = head
    black = np.maximum(t1 - np.percentile(t1[brain], 3), 1e-3)
    assert run(black * brain)[0] > run(t1 * brain)[0] - 0.02


@pytest.mark.parametrize(("fluid", "blur", "expected"), [(5, 0, 120), (250, 0, 120), (120, 0.8, None)])
def test_fluid_gets_the_atlases_level_unless_it_is_grey_from_blur(fluid, blur, expected):
    tissues = (
        np.random.default_rng(0).choice(3, (12, 12, 12), p=(0.04, 0.36, 0.6)).repeat(2, 0).repeat(2, 1).repeat(2, 2)
    )
    own, theirs = (np.float32([level, 300, 500])[tissues] for level in (fluid, 120))
    t1, images = ps.Volume(ndimage.gaussian_filter(own, blur), np.eye(4)), {"T1": ps.Volume(theirs, np.eye(4))}
    atlases = [PlacedAtlas(ps.Atlas("one", images), images, np.eye(4), None)]
    np.testing.assert_allclose(with_fluid_matched(t1, atlases, own > 0, 1.0), theirs if expected else t1.array, atol=20)


def test_a_brain_is_seen_to_be_stripped_beyond_a_rim_of_black_fluid():
    radius_mm = 2 * np.linalg.norm(np.indices((70, 70, 70)) - 35, axis=0)
    brain = np.select([radius_mm < 50, radius_mm < 55], [100.0, 1.0])
    scan = separate_background(ps.Volume(brain, np.diag([2, 2, 2, 1])))
    assert scan.stripped and np.array_equal(scan.foreground, brain > 0)


@pytest.mark.parametrize("fault", ["ghost", "ripple"])
def test_faults_that_small_patches_can_copy_lower_the_score(fault):
    subject, database = make_subject(0, 2.3, aligned=True), make_database(8, 2.3, aligned=True)
    atlases, t1 = [(atlas.images["T1"], np.eye(4)) for atlas in database.atlases], subject["T1"]
    brain, image = subject["mask"].array > 0, t1.array.astype(np.float32)
    waves = np.median(image[brain]) * np.sin(0.6 * np.indices(image.shape).sum(axis=0))
    spoiled = image + (0.4 * np.roll(image, image.shape[1] // 2, 1) if fault == "ghost" else 0.15 * waves)
    sound, poor = (rebuild_score(replace(t1, array=own), brain, atlases, 2.3) for own in (image, spoiled))
    assert not rebuild_messages(sound)[0] and rebuild_messages(poor)[0]


def test_white_matter_is_evened_as_in_the_atlases():
    subject, database = make_subject(0, 3.0, aligned=True), make_database(3, 3.0, aligned=True)
    t1, white = subject["T1"], np.isin(subject["labels"].array, (2, 41))
    waves = np.broadcast_to(np.exp(0.06 * np.sin(np.arange(white.shape[2]) / 5)), white.shape)
    atlases = [PlacedAtlas(atlas, atlas.images, np.eye(4), None) for atlas in database.atlases]
    probe = Probe(grid_of(t1), subject["mask"].array > 0, 3.0)
    clean, evened = (with_even_white_matter(replace(t1, array=t1.array * w), atlases, probe) for w in (1, waves))
    assert np.log(evened.array[white] / clean.array[white]).std() < 0.5 * np.log(waves[white]).std()


def test_a_small_head_aligns(head):
    t1, _, run, (clean, _) = head
    assert run(t1, 0.65)[0] > clean - 0.05


@pytest.mark.parametrize("fault", ["noise", "blur"])
def test_a_spoiled_scan_is_warned_of(head, fault):
    t1, brain, run, _ = head
    noise = np.random.default_rng(0).normal(0, 0.25 * np.median(t1[brain]), t1.shape) * brain
    _, result = run(np.abs(t1 + noise) if fault == "noise" else ndimage.gaussian_filter(t1, 1.2))
    assert any("rebuild" in warning for warning in result.warnings)


def test_single_slices_are_aligned_in_their_plane():
    def middle(volume):
        return crop(volume, np.s_[len(volume.array) // 2 : len(volume.array) // 2 + 1, :, :])

    subject, whole = make_subject(0, 4.0, aligned=True), make_database(5, 4.0, aligned=True)
    database = ps.Database([ps.Atlas(a.name, {c: middle(a.images[c]) for c in ("T1", "T2")}) for a in whole.atlases])
    t1, t2 = middle(subject["T1"]), middle(subject["T2"]).array
    moved = np.array([[0.96, -0.28, 0, 30], [0.28, 0.96, 0, -10], [0, 0, 1, 50], [0, 0, 0, 1]]) @ t1.affine
    result = ps.synthesize({"T1": replace(t1, affine=moved)}, database, "T2", FAST)
    assert correlation(result.volume.array[t1.array > 0], t2[t1.array > 0]) > 0.85
    with pytest.raises(ps.AlignmentError, match="single slice"):
        ps.synthesize({"T1": t1}, whole, "T2", FAST)


@pytest.mark.parametrize("aligned", [True, False])
def test_an_atlass_lesions_do_not_reach_the_result(aligned):
    subject, healthy = make_subject(0, 6.0, aligned=True), make_database(4, 6.0, aligned=True).atlases
    spot = np.zeros(subject["T1"].array.shape, bool)
    spot[tuple(slice(n // 2 + 1, n // 2 + 4) for n in spot.shape)] = True

    def brightness(sick, masked):
        atlases = list(healthy)
        for n in range(sick):
            t2 = atlases[n].images["T2"]
            images = {"T2": replace(t2, array=np.where(spot, 3.0 * t2.array.max(), t2.array))}
            images |= {"lesions": ps.Volume(spot, t2.affine)} if masked else {}
            atlases[n] = ps.Atlas(atlases[n].name, {**atlases[n].images, **images})
        options = replace(FAST, aligned=aligned)
        return ps.synthesize({"T1": subject["T1"]}, ps.Database(atlases), "T2", options).volume.array[spot].mean()

    assert brightness(2, True) < 1.15 * brightness(0, False) < brightness(2, False)
