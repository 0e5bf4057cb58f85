"""What fusion takes from how the atlases were labelled: their two sides, and borders drawn between slices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import patchsynth as ps
from patchsynth import limits
from patchsynth.database.labels import Label
from patchsynth.demo.cohort import make_database, make_subject
from patchsynth.fusion.planes import Plane, planes_in
from patchsynth.fusion.regional import RegionalFit
from patchsynth.fusion.sides import exchanged
from patchsynth.preprocess.foreground import foreground_mask
from patchsynth.volume import bounding_box, crop, reorient
from Testing.fusion.real import dice

QUICK = ps.FusionOptions(deformable=False, bias_correction=False)
SUBJECT = make_subject(0, 5.0)


def relabelled(database, change):
    def one(atlas):
        labels = reorient(atlas.images["labels"])
        return replace(atlas, images={**atlas.images, "labels": ps.Volume(change(labels.array), labels.affine)})

    return replace(database, atlases=tuple(map(one, database.atlases)))


def mirrors_used(result):
    return any("mirror" in note for note in result.notes)


def test_mirror_images_help_and_count_for_their_own_atlas():
    database, options = make_database(3, 5.0), replace(QUICK, atlas_weights=True)
    both, plain = (ps.fuse({"T1": SUBJECT["T1"]}, database, replace(options, mirrored=own)) for own in (True, False))
    assert mirrors_used(both) and not mirrors_used(plain) and both.atlases == tuple(both.atlas_weights) == plain.atlases
    truth = SUBJECT["labels"].array
    assert dice(both.labels.array, truth) > dice(plain.labels.array, truth)
    assert not ((both.labels.array == 10) & (truth == 49)).any()
    np.testing.assert_allclose(sum(own.array for own in both.atlas_weights.values())[truth > 0], 1, atol=1e-4)


def test_the_memory_check_counts_mirror_images(monkeypatch):
    database, scan = make_database(3, 5.0), SUBJECT["T1"]
    scan = crop(scan, bounding_box(foreground_mask(scan)))
    monkeypatch.setattr(limits, "memory_bytes", lambda: 1.5 * 4 * 3 * 2 * scan.array.size)
    assert ps.fuse({"T1": scan}, database, replace(QUICK, mirrored=False)).labels.array.any()
    with pytest.raises(ps.InputError, match="mirror images needs"):
        ps.fuse({"T1": scan}, database, QUICK)


@pytest.mark.parametrize("names", [{}, {10: "Left thalamus", 49: "Thalamus"}, {2: "Left a", 3: "Right a"}])
def test_labels_that_the_names_do_not_pair_up_are_never_mirrored(names):
    database = make_database(3, 5.0)
    kept = database.labels if 10 in names else {}
    database = replace(database, labels={**kept, **{value: Label(name) for value, name in names.items()}})
    assert not mirrors_used(ps.fuse({"T1": SUBJECT["T1"]}, database, QUICK))


@pytest.mark.parametrize("right", [300, 4_000_000_000])
def test_a_partner_may_need_a_larger_type(right):
    assert exchanged(np.array([0, 5, 7], np.uint8), {5: right, right: 5}).tolist() == [0, right, 7]


def test_only_flat_borders_that_are_not_sagittal_are_planes():
    labels = np.zeros((12, 12, 24), np.uint8)
    labels[:, :5, :6], labels[:, 5:, :6], labels[:, :, 7:9], labels[:, :, 9:11] = 2, 1, 3, 4
    labels[:, :, 12:] = 5 + np.tri(12, dtype=np.uint8)[..., np.newaxis]
    assert planes_in(labels) == [Plane(2, 1, 1)]


def test_a_border_between_slices_stays_one_unless_the_head_is_tilted():
    def halved(labels):
        front = np.arange(labels.shape[1])[:, np.newaxis] > ndimage.center_of_mass(labels == 2)[1]
        return np.where((labels == 2) & front, 99, labels)

    def slices_with_both(result):
        labels = reorient(result.labels).array
        return np.count_nonzero((labels == 2).any(axis=(0, 2)) & (labels == 99).any(axis=(0, 2)))

    database, scan = relabelled(make_database(5, 5.0), halved), SUBJECT["T1"]
    straight, ragged = (ps.fuse({"T1": scan}, database, replace(QUICK, correction=own)) for own in (True, False))
    assert slices_with_both(straight) == 0 < slices_with_both(ragged)
    assert 0.8 < straight.label_ml[99] / straight.label_ml[2] < 1.25
    assert np.array_equal(*(np.isin(result.labels.array, (2, 99)) for result in (straight, ragged)))
    barred = ps.Volume((straight.labels.array == 99).astype(np.uint8), scan.affine)
    assert 99 not in ps.fuse({"T1": scan}, database, QUICK, exclusions={99: barred}).labels.array[barred.array > 0]

    voxels = ndimage.rotate(reorient(scan).array, 28, (0, 1), order=1)
    assert slices_with_both(ps.fuse({"T1": ps.Volume(voxels, reorient(scan).affine)}, database, QUICK)) > 3


def test_the_regional_fit_follows_its_formula():
    subject, *atlases = np.random.default_rng(0).normal(size=(4, 1, 21, 21, 21)).astype(np.float32)
    atlases[0][0, :10] = subject[0, :10] + 0.7 * atlases[0][0, :10]
    atlases[1][0, :, :4] = np.nan
    voxels, sigma = 2 * np.argwhere(np.ones((11, 11, 11))), np.array([2.0, 2.0, 3.0])

    def mean(image):
        total, weight = (
            ndimage.gaussian_filter(own, sigma, mode="constant", truncate=3)
            for own in (np.nan_to_num(image), 1.0 * np.isfinite(image))
        )
        return (total / weight)[tuple(voxels.T)]

    errors = np.transpose([mean(np.abs(atlas - subject)[0]) for atlas in atlases])
    found = RegionalFit({"T1": subject}, {"T1": atlases}, sigma).at(voxels)
    np.testing.assert_allclose(found, (errors.min(axis=1, keepdims=True) / errors) ** 4, rtol=1e-3)
