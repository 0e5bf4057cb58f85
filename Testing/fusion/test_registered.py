"""Fusion of unregistered atlases, and the uses that the manuscript names."""

import dataclasses

import numpy as np
import pytest
from scipy import ndimage

from patchsynth import Atlas, Database, FusionOptions, InputError, Volume, fuse, open_database, read_volume
from patchsynth.alignment.demons import register_deformable
from patchsynth.demo.cohort import make_database, make_patient, make_subject
from patchsynth.fusion import registered
from patchsynth.preprocess.resample import resample
from patchsynth.volume import grid_of, reorient
from Testing.fusion.real import dice


@pytest.fixture(scope="module")
def atlases():
    return make_database(3)


@pytest.fixture(scope="module")
def subject():
    return make_subject(0)


@pytest.fixture(scope="module")
def result(subject, atlases):
    return fuse({"T1": subject["T1"]}, atlases, FusionOptions(intensities="T2", threads=2))


def test_a_known_deformation_is_recovered():
    scene = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(24, 26, 28)), 1.5).astype(np.float32)
    k, j, i = np.indices(scene.shape)
    bend = 1.5 * np.sin(np.pi * j / 25)
    affine, matrix = np.diag([-2.0, 2, 2, 1]), np.eye(4)
    matrix[:3, 3] = 40, -7, 3
    fixed = Volume(100 + 300 * ndimage.map_coordinates(scene, [k, j, i + bend], mode="nearest"), affine)
    moving = Volume(1 + 3 * scene, matrix @ affine)
    found = register_deformable(fixed, moving, matrix, voxel_mm=2, iterations=(20, 20))
    columns = resample(Volume(i.astype(np.float32), moving.affine), grid_of(fixed), found.transform(), "linear")
    assert np.abs(columns - i - bend)[4:-4, 4:-4, 4:-4].mean() < 0.15


def test_each_step_improves_the_segmentation(subject, atlases, result):
    affine, voted = (
        dice(
            fuse({"T1": subject["T1"]}, atlases, FusionOptions(method="majority", deformable=flag)).labels.array,
            subject["labels"].array,
        )
        for flag in (False, True)
    )
    assert affine + 0.01 < voted < dice(result.labels.array, subject["labels"].array) - 0.01
    assert dice(result.labels.array, subject["labels"].array) > 0.8
    assert not result.warnings and min(result.alignment.values()) > 0.3
    assert result.mask.array[subject["mask"].array > 0].all()


def test_deformations_are_cached_and_orientation_and_threads_change_nothing(subject, atlases, result, monkeypatch):
    monkeypatch.setattr(registered, "register_deformable", lambda *args, **kwargs: pytest.fail("registered again"))
    again = fuse({"T1": subject["T1"]}, atlases, FusionOptions(threads=1))
    np.testing.assert_array_equal(again.confidence.array, result.confidence.array)
    monkeypatch.undo()
    turned = reorient(subject["T1"], np.diag([1.0, -1, -1, 1])[:, [2, 0, 1, 3]])
    labels = fuse({"T1": turned}, atlases).labels
    assert np.mean(reorient(labels, result.labels.affine).array != result.labels.array) < 1e-4


def test_a_mask_limits_the_work_and_the_most_similar_atlases_are_chosen(subject, atlases):
    mask = Volume(ndimage.binary_dilation(subject["labels"].array == 10, iterations=2), subject["T1"].affine)
    part = fuse({"T1": subject["T1"]}, atlases, FusionOptions(max_atlases=2), mask=mask)
    assert (len(part.atlases), len(part.left_out)) == (2, 1) and not part.labels.array[~mask.array].any()
    assert dice(part.labels.array, subject["labels"].array, [10]) > 0.7


@pytest.mark.parametrize("stripped", ["input", "atlases"])
def test_the_skull_may_be_on_one_side_only(subject, atlases, stripped):
    def strip(images):
        return {**images, "T1": dataclasses.replace(images["T1"], array=images["T1"].array * images["mask"].array)}

    if stripped == "atlases":
        atlases = Database(tuple(Atlas(atlas.name, strip(atlas.images)) for atlas in atlases.atlases))
    labels = fuse({"T1": (strip(subject) if stripped == "input" else subject)["T1"]}, atlases).labels
    assert dice(labels.array, subject["labels"].array) > 0.78


def test_labels_that_lie_beside_their_scan_are_noticed(subject, atlases):
    def with_labels_moved(distance_mm):
        first, affine = atlases.atlases[0], atlases.atlases[0].images["labels"].affine.copy()
        affine[0, 3] += distance_mm
        moved = Atlas(first.name, {**first.images, "labels": Volume(first.images["labels"].array, affine)})
        return fuse({"T1": subject["T1"]}, Database((moved, *atlases.atlases[1:])), FusionOptions(deformable=False))

    assert "generated01 lie on its scan" in with_labels_moved(70).warnings[0]
    with pytest.raises(InputError, match="Only 0% of the labelled voxels of generated01"):
        with_labels_moved(500)


def test_a_slice_needs_aligned_atlases(subject, atlases):
    with pytest.raises(InputError, match="only in 3D"):
        fuse({"T1": Volume(subject["T1"].array[20], subject["T1"].affine)}, atlases)


def test_a_missing_contrast_is_imputed(subject, result):
    brain = subject["mask"].array > 0
    assert np.corrcoef(result.intensities["T2"].array[brain], subject["T2"].array[brain])[0, 1] > 0.85


def test_a_lesion_is_removed_whatever_lies_under_the_mask(atlases):
    patient = make_patient()
    scan, healthy, hole = patient.images["T1"], patient.healthy["T1"].array, patient.lesions.array > 0
    options = FusionOptions(labels=False, intensities="T1")
    repaired, from_artefact = (
        fuse({"T1": Volume(array, scan.affine)}, atlases, options, repair=patient.lesions).intensities["T1"]
        for array in (scan.array, np.where(hole, 1e5, scan.array).astype(np.float32))
    )
    assert repaired.name == "repaired T1"
    np.testing.assert_array_equal(repaired.array, from_artefact.array)
    np.testing.assert_array_equal(repaired.array[~hole], scan.array[~hole])
    assert np.abs(repaired.array - healthy)[hole].mean() < 0.4 * np.abs(scan.array - healthy)[hole].mean()


def test_a_template_is_sharpened():
    cohort = make_database(8, aligned=True)
    scans = [atlas.images["T1"] for atlas in cohort.atlases]
    mean = Volume(np.mean([scan.array for scan in scans], axis=0), scans[0].affine)
    options = FusionOptions(labels=False, intensities="T1", aligned=True)
    sharp = fuse({"T1": mean}, cohort, options).intensities["T1"].array
    assert np.corrcoef(sharp.ravel(), mean.array.ravel())[0, 1] > 0.99
    assert np.abs(ndimage.laplace(sharp)).mean() > 1.1 * np.abs(ndimage.laplace(mean.array)).mean()


def test_a_raw_hippocampus_is_segmented(data):
    folder = data / "hippocampus" / "atlases"
    scan, truth = (read_volume(folder / "hippocampus_087" / f"{name}.nii.gz") for name in ("T1", "labels"))
    found = fuse({"T1": scan}, Database(open_database(folder).atlases[:6]))
    assert found.warnings == ("hippocampus_087 was left out: its T1 is the subject's own scan.",)
    assert dice(found.labels.array, truth.array) > 0.87
