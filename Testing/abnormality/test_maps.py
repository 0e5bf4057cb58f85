from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import patchsynth as ps
from patchsynth.abnormality.calibration import Calibration
from patchsynth.abnormality.job import map_case, prepare_case
from patchsynth.cli.main import main
from patchsynth.demo.cohort import make_database, make_patient, write_database
from patchsynth.metrics import correlation
from patchsynth.preprocess.masks import dilated
from patchsynth.preprocess.resample import resample
from patchsynth.progress import Progress
from patchsynth.synthesis.job import Request, prepare_synthesis
from patchsynth.volume import Grid, grid_of, reorient
from Testing.benchmarks.detection import average_precision
from Testing.benchmarks.tumours import with_tumour

FAST = ps.SynthesisOptions(preset="fast")
NO_N4 = replace(FAST, bias_correction=False)
ALIGNED = replace(FAST, aligned=True)


@pytest.fixture(scope="module")
def database():
    return make_database(5, aligned=True)


@pytest.fixture(scope="module")
def patient():
    return make_patient(aligned=True)


@pytest.fixture(scope="module")
def detect(database, patient):
    def run(acquired=None, source=None, target="T2", mask=None, synthesis=ALIGNED, **settings):
        inputs, acquired = {"T1": source or patient.images["T1"]}, acquired or patient.images[target]
        options = ps.AbnormalityOptions(**settings)
        return ps.detect_abnormality(inputs, database, target, acquired, options, synthesis=synthesis, mask=mask)

    return run


def precision(result, lesion):
    inside = result.mask.array > 0
    return average_precision(result.map.array[inside], lesion[inside] > 0)


def ball(volume, centre, radius):
    return np.linalg.norm(np.moveaxis(np.indices(volume.array.shape), 0, -1) - centre, axis=-1) < radius


@pytest.mark.parametrize("method", ["robust", "subtraction", "atlas"])
def test_each_map_finds_lesions(detect, patient, method):
    result = detect(method=method)
    assert precision(result, patient.lesions.array) > (0.15 if method == "atlas" else 0.6)
    assert not result.map.array[result.mask.array == 0].any()
    assert result.map.metadata["PatchSynth.Method"] == method
    assert patient.images["T2"].name in result.map.metadata["PatchSynth.Inputs"]


def test_plain_subtraction_is_acquired_minus_synthesized(detect, patient):
    result = detect(method="subtraction", smoothing_mm=0)
    expected = (patient.images["T2"].array - result.synthesis.volume.array) * result.mask.array
    np.testing.assert_allclose(result.map.array, expected, atol=1e-3)


def test_the_default_threshold_marks_lesions_and_spares_the_same_head_without_them(detect, patient):
    ill, well = detect(), detect(patient.healthy["T2"], patient.healthy["T1"])
    assert np.mean(ill.map.array[patient.lesions.array > 0] > ill.threshold) > 0.7
    assert np.mean(well.map.array[well.mask.array > 0] > well.threshold) < 0.005


def test_directions(detect, patient):
    t2 = patient.images["T2"]
    dark_spot = ball(t2, (24, 14, 14), 2.5) & ~dilated(patient.lesions.array > 0, 2)
    acquired = replace(t2, array=np.where(dark_spot, 0.3 * t2.array, t2.array))
    for direction, expected in (("bright", [True, False]), ("dark", [False, True]), ("both", [True, True])):
        result = detect(acquired, direction=direction)
        parts = patient.lesions.array > 0, dark_spot
        assert [np.median(result.map.array[part]) > result.threshold for part in parts] == expected


def test_a_mask_about_a_lesion_does_not_make_it_normal(detect, patient):
    whole, near = detect(), dilated(patient.lesions.array > 0, 1)
    part = detect(mask=replace(patient.lesions, array=near))
    assert not part.mask.array[~near].any() and not part.synthesis.volume.array[~near].any()
    np.testing.assert_allclose(part.map.array[near], whole.map.array[near], atol=0.2)


def test_the_map_depends_on_neither_axis_order_nor_threads(detect, patient):
    turned = np.array([[0, 0, -1, 0], [1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])
    plain, other = detect(threads=1), detect(source=reorient(patient.images["T1"], turned), threads=3)
    assert np.array_equal(reorient(other.map, plain.map.affine).array, plain.map.array)


def test_a_wrong_or_partial_scan_gets_a_warning(detect, patient):
    wrong = replace(patient.healthy["T1"], name="mistake")
    assert any("mistake hardly resembles the synthesized T2" in note for note in detect(wrong).warnings)
    array = patient.images["T2"].array.copy()
    array[:16] = np.nan
    result = detect(replace(patient.images["T2"], array=array))
    assert any("has no data in" in note for note in result.warnings)
    assert not result.mask.array[:16].any() and np.isfinite(result.map.array).all()


def test_refusals_name_the_cause(detect, patient):
    t2 = patient.images["T2"]
    for settings, cause in (
        ({"acquired": "t2.nii"}, "no such file"),
        ({"acquired": replace(t2, array=np.stack([t2.array] * 2))}, "holds 2 volumes"),
        ({"acquired": replace(t2, array=0 * t2.array)}, "blank"),
        ({"method": "atlas", "synthesis": replace(ALIGNED, method="unpaired")}, "unpaired"),
    ):
        with pytest.raises(ps.InputError, match=cause):
            detect(**settings)
    assert any("resampled but not aligned" in w for w in detect(acquired=replace(t2, array=t2.array[:-1])).warnings)


def test_calibration_recovers_a_bias_field_beside_a_large_lesion():
    rng, grid = np.random.default_rng(0), Grid((30, 30, 30), np.diag([4.0, 4, 4, 1]))
    healthy, (k, j, i) = rng.uniform(50, 150, grid.shape), np.indices(grid.shape) / 30
    field, lesion = np.exp(0.4 * i - 0.3 * j * k), ball(ps.Volume(healthy, grid.affine), (12, 12, 18), 8)
    acquired = healthy**1.3 * field * np.where(lesion, 1.6, 1) * rng.normal(1, 0.03, grid.shape)
    found, _, _ = Calibration(grid, np.ones(grid.shape, bool), bias=True).scanner(acquired, healthy)
    assert np.ptp(np.log(found / field)) < 0.03


def test_a_scan_that_moved_and_has_another_scale_is_brought_back():
    patient, database = make_patient(), make_database(4)
    inputs, t2, move = {"T1": patient.images["T1"]}, patient.images["T2"], np.eye(4)
    move[:3, :3], move[:3, 3] = Rotation.from_euler("xz", (7, -5), degrees=True).as_matrix(), (9, -6, 4)
    result = ps.detect_abnormality(inputs, database, "T2", ps.Volume(37 * t2.array, move @ t2.affine), synthesis=FAST)
    brain = result.mask.array > 0
    assert correlation(result.acquired.array[brain], t2.array[brain]) > 0.95
    assert result.scores["SNR (dB)"] > 17 and precision(result, patient.lesions.array) > 0.6

    fa = ps.detect_abnormality(inputs, database, "FA", patient.images["FA"], synthesis=NO_N4)
    assert fa.acquired.array[brain].mean() == pytest.approx(patient.images["FA"].array[brain].mean(), rel=0.02)
    assert precision(fa, patient.lesions.array) > 0.25


def test_an_atlas_that_holds_the_acquired_scan_is_left_out(detect, database):
    own = database.atlases[0]
    assert own.name in detect(own.images["T2"]).synthesis.left_out


def test_a_finer_input_gives_a_map_on_its_own_grid(database):
    fine = make_patient(voxel_mm=2.0, aligned=True)
    result = ps.detect_abnormality({"T1": fine.images["T1"]}, database, "T2", fine.images["T2"], synthesis=NO_N4)
    assert grid_of(result.map).matches(grid_of(fine.lesions)) and precision(result, fine.lesions.array) > 0.6


def test_the_command_writes_the_map_and_a_report(tmp_path, detect, patient):
    for name in ("T1", "T2"):
        ps.write_volume(patient.images[name], tmp_path / f"{name}.nrrd")
    files = {"--acquired": "T2.nrrd", "--output": "made.nrrd", "--abnormality": "map.nrrd", "--report": "report.html"}
    command = ["synthesize", "--database", str(write_database(tmp_path / "db", aligned=True)), "--target", "T2"]
    command += ["--input", f"T1={tmp_path / 'T1.nrrd'}", "--aligned", "--preset=fast", "--abnormality-direction=both"]
    assert main([*command, *(f"{flag}={tmp_path / name}" for flag, name in files.items())]) == 0
    written = resample(ps.read_volume(tmp_path / "map.nrrd"), grid_of(patient.lesions))
    np.testing.assert_allclose(written, detect(direction="both").map.array, atol=0.01)
    assert "Peak at R, A, S" in (tmp_path / "report.html").read_text("utf-8")


def test_a_tumour_that_the_input_shows_too_does_not_cancel_in_a_real_scan(data):
    t1, t2, mask = (ps.read_volume(data / "ixi-aligned" / "IXI159" / f"{n}.nii.gz") for n in ("T1", "T2", "mask"))
    t1, t2, tumour = with_tumour(t1, t2, mask.array > 0, seed=6)
    database = ps.Database(ps.open_database(data / "ixi-aligned").atlases[:6])
    case = prepare_case(prepare_synthesis(Request({"T1": t1}, database, "T2", NO_N4)), t2, False, Progress())
    robust, plain = (map_case(case, ps.AbnormalityOptions(method=method)) for method in ("robust", "subtraction"))
    assert precision(robust, tumour.array) > max(0.75, precision(plain, tumour.array) + 0.05)
