"""Fusion of unregistered atlases, and the uses that the manuscript names."""

import dataclasses

import numpy as np
import pytest
from scipy import ndimage

from patchsynth import Atlas, Database, FusionOptions, InputError, Volume, fuse, open_database, read_volume
from patchsynth.alignment.deformation import Deformation
from patchsynth.alignment.fields import Field
from patchsynth.cli.main import main
from patchsynth.database.labels import Label, paired_labels
from patchsynth.demo.cohort import make_database, make_patient, make_subject, write_database
from patchsynth.fusion.table import structures
from patchsynth.fusion.tissues import on_atlases_tissues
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


def test_images_and_labels_are_carried_through_a_field():
    random = np.random.default_rng(0)
    image, labels = random.normal(size=(12, 13, 14)).astype(np.float32), random.integers(1, 9, (12, 13, 14))
    vectors, matrix = random.uniform(-1, 1, (3, 8, 9, 10)).astype(np.float32), np.eye(4)
    matrix[:3, 3] = 2, 2, 2
    grid = grid_of(Volume(vectors, np.eye(4)))
    deformation, at = Deformation(grid, matrix, Field(vectors, grid)), np.indices(grid.shape) + vectors + 2
    expected = ndimage.map_coordinates(image, at, order=1)
    np.testing.assert_allclose(deformation.image(Volume(image, np.eye(4))), expected, atol=1e-4)
    assert (deformation.labels(Volume(labels, np.eye(4))) == ndimage.map_coordinates(labels, at, order=0)).all()
    matrix[0, 3] = 50
    assert not deformation.labels(Volume(labels, np.eye(4))).any()


def test_tissues_get_the_atlases_intensities_whatever_their_shares():
    random, tissue = np.random.default_rng(0), np.repeat(np.arange(5), 4000)
    usual, own = np.array([100, 300, 500, 700, 900.0]), np.array([100, 350, 620, 760, 880.0])
    atlases = [(usual[tissue] + random.normal(0, 5, tissue.shape)).astype(np.float32) for _ in range(6)]
    scan = np.where(random.random(tissue.shape) < 0.3, own[0], own[tissue])  # much more fluid
    matched = on_atlases_tissues(scan, atlases, tissue >= 0)
    np.testing.assert_allclose([matched[scan == value][0] for value in own[2:]], usual[2:], rtol=0.01)


def test_labels_do_not_depend_on_what_lies_under_a_lesion_mask(subject, atlases):
    scan, hole = subject["T1"], make_patient().lesions.array > 0
    dark, bright = (
        fuse({"T1": Volume(np.where(hole, value, scan.array), scan.affine)}, atlases, lesions=Volume(hole, scan.affine))
        for value in (np.float32(1), np.float32(5000))
    )
    np.testing.assert_array_equal(dark.labels.array, bright.labels.array)
    assert np.mean(dark.labels.array[hole] == subject["labels"].array[hole]) > 0.7


def test_the_table_has_confidence_and_asymmetry(result):
    rows, labels = {row.label: row for row in structures(result)}, result.labels.array
    left, right = (labels == 17).sum(), (labels == 53).sum()
    assert rows[17].asymmetry_percent == rows[53].asymmetry_percent == round(200 * (left - right) / (left + right), 1)
    assert rows[16].asymmetry_percent is None
    assert rows[17].confidence == pytest.approx(result.confidence.array[labels == 17].mean(), abs=0.006)
    unsure = dataclasses.replace(result, label_confidence={17: 0.5})
    assert [row.label for row in structures(unsure) if row.low_confidence] == [17]


def test_sides_are_paired_by_name():
    names = "Left-Amygdala Right-Amygdala Caudate_L Caudate_R ctx-lh-insula ctx-rh-insula PutamenLeft PutamenRight"
    table = {value: Label(name) for value, name in enumerate([*names.split(), "Left alone", "Lateral"], 1)}
    assert paired_labels(table) == {1: 2, 3: 4, 5: 6, 7: 8}


def test_evaluate_scores_each_structure(tmp_path, capsys):
    database = write_database(tmp_path / "atlases", count=3, voxel_mm=5.0)
    command = ["evaluate", f"--database={database}", "--source=T1", "--target=labels", "--subject=generated02"]
    assert main([*command, "--method=joint", "--method=majority", f"--plot={tmp_path / 'plot.png'}"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if "2 Left white matter" in line]
    assert [row[0] for row in rows] == ["joint", "majority"] and all(0.7 < float(row[-1]) < 0.99 for row in rows)
    with pytest.raises(SystemExit):
        main([*command, "--preset=fast"])


def test_each_step_improves_the_segmentation(subject, atlases, result):
    affine, deformed, weighed = (
        dice(fuse({"T1": subject["T1"]}, atlases, options).labels.array, subject["labels"].array)
        for options in (
            FusionOptions(method="majority", deformable=False),
            FusionOptions(method="majority"),
            FusionOptions(deformable=False),
        )
    )
    assert affine + 0.01 < min(deformed, weighed)
    assert dice(result.labels.array, subject["labels"].array) > 0.8
    assert not result.warnings and min(result.alignment.values()) > 0.3
    assert result.mask.array[subject["mask"].array > 0].all()


def test_orientation_and_threads_change_nothing(subject, atlases, result):
    again = fuse({"T1": subject["T1"]}, atlases, FusionOptions(threads=1))
    np.testing.assert_array_equal(again.confidence.array, result.confidence.array)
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
