"""Suggested masks, and lesions from one click."""

import numpy as np
import pytest
from scipy import ndimage

import patchsynth as ps
from patchsynth.cli.main import main
from patchsynth.demo.cohort import make_database
from patchsynth.lesions.click import lesion_at
from patchsynth.lesions.spots import _peaks
from patchsynth.metrics import dice
from patchsynth.volume import reorient
from Testing.lesions.cases import make_flair


@pytest.fixture(scope="module")
def patient():
    return make_flair()


def test_lesions_are_found_in_any_axis_order_and_scale(patient):
    flair, t1, lesions = patient
    result = ps.suggest_lesions({"FLAIR": flair, "T1": t1})
    assert dice(result.mask.array > 0, lesions) > 0.7 and len(result.lesions) == 4
    turned = reorient(ps.Volume(flair.array * 512, flair.affine), np.diag([-1.0, 1, -1, 1])[:, [2, 0, 1, 3]])
    other = ps.suggest_lesions({"t1w": t1, "flair": turned}).mask
    assert other.array.shape == turned.array.shape and dice(reorient(other).array > 0, result.mask.array > 0) > 0.99


def test_a_healthy_scan_gives_an_empty_mask_and_says_so():
    flair, t1, _ = make_flair(lesions=False)
    result = ps.suggest_lesions({"FLAIR": flair, "T1": t1})
    assert not result.mask.array.any() and "No lesion was found" in result.notes[0]


def test_a_head_needs_a_database_to_find_the_brain():
    flair, t1, lesions = make_flair(aligned=False)
    with pytest.raises(ps.InputError, match="shows the skull"):
        ps.suggest_lesions({"FLAIR": flair})
    assert dice(ps.suggest_lesions({"FLAIR": flair, "T1": t1}, make_database(3, 5.0)).mask.array > 0, lesions) > 0.6


def test_other_contrasts_are_refused_by_name_and_by_look(data):
    for name, cause in (("T1", "white matter is bright"), ("T2", "sulci are bright")):
        scan = ps.read_volume(data / "ms-transplant" / f"{name}.nii.gz")
        with pytest.raises(ps.InputError, match="from a FLAIR"):
            ps.suggest_lesions({name: scan})
        with pytest.raises(ps.InputError, match=cause):
            ps.suggest_lesions({"FLAIR": scan})


def test_real_thick_slices(data):
    flair, truth = (ps.read_volume(data / "wmh" / "a" / f"{name}.nii.gz") for name in ("FLAIR", "lesions"))
    assert dice(ps.suggest_lesions({"FLAIR": flair}).mask.array > 0, truth.array > 0) > 0.78


def test_the_command_and_the_batch_write_the_same_mask_and_table(patient, tmp_path):
    (folder := tmp_path / "cohort" / "p1").mkdir(parents=True)
    ps.write_volume(patient[0], folder / "FLAIR.nii")
    files = {"output": "mask.nii", "probability": "p.nii", "table": "lesions.csv", "report": "report.html"}
    flags = [f"--{flag}={tmp_path / name}" for flag, name in files.items()]
    assert main(["suggest", f"--input=FLAIR={folder / 'FLAIR.nii'}", *flags]) == 0
    assert main(["batch", "suggest", f"--cohort={folder.parent}", f"--output={tmp_path / 'out'}"]) == 0
    mask = ps.read_volume(tmp_path / "mask.nii").array
    assert mask.any() and np.array_equal(mask, ps.read_volume(tmp_path / "out/p1/lesions.nii.gz").array)
    assert ps.read_volume(tmp_path / "p.nii").array[mask > 0].min() > 0.25
    assert (tmp_path / "lesions.csv").read_bytes() == (tmp_path / "out/p1/lesions.csv").read_bytes()
    assert "not a diagnosis" in (tmp_path / "report.html").read_text("utf-8")


def test_every_voxel_climbs_to_a_peak_of_its_own_hill():
    image = np.array([[[1.0, 3, 2, 1.5, 4, 5, 0]]])
    assert _peaks(image, image > 0, np.ones(3)).tolist() == [1, 1, 1, 5, 5, 5]


@pytest.mark.parametrize(("contrast", "radius"), [(60, 4), (-60, 4), (60, 20)])
def test_a_click_takes_the_whole_lesion_and_not_the_bright_sheet_beside_it(contrast, radius):
    lesion = np.linalg.norm(np.indices((70, 70, 70)) - 35, axis=0) <= radius
    image = np.random.default_rng(0).normal(200, 5, lesion.shape) + contrast * ndimage.gaussian_filter(
        1.0 * lesion, 0.5
    )
    image[35 + radius + 3 :][:2] += contrast
    box, found = lesion_at(image, np.ones(3), (35, 35, 33 + radius))
    assert 2 * lesion[box][found].sum() / (found.sum() + lesion.sum()) > 0.85


def test_a_click_in_plain_tissue_adds_little():
    image = np.random.default_rng(0).normal(200, 5, (60, 60, 60))
    assert 0 < lesion_at(image, np.ones(3), (30, 30, 30))[1].sum() < 300
