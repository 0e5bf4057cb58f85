import itertools

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

from patchsynth import AlignmentError, InputError, Volume, read_volume
from patchsynth.alignment import affine
from patchsynth.alignment.affine import register_scans
from patchsynth.demo.cohort import make_subject
from patchsynth.metrics import dice
from patchsynth.preprocess.bias import correct_bias, n4_field
from patchsynth.preprocess.intensity import gently_matched, landmarks, match_histogram
from patchsynth.preprocess.masks import dilated, mask_on
from patchsynth.preprocess.resample import resample
from patchsynth.preprocess.scan import separate_background
from patchsynth.volume import grid_of, reorient


def register_volumes(fixed, moving, model="rigid"):
    return register_scans(separate_background(fixed), separate_background(moving), model)


@pytest.fixture(scope="module")
def subject():
    return {name: reorient(volume) for name, volume in make_subject(0, 3.0).items()}


def moved(volume, degrees, shift, stretch=1.0):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * stretch
    matrix[:3, 3] = shift
    return Volume(volume.array, matrix @ volume.affine, "moved"), matrix


@pytest.mark.parametrize(
    ("contrast", "model", "degrees", "shift", "stretch"),
    [
        ("T2", "rigid", (3, -2, 4), (2, -3, 1), 1.0),
        ("T2", "affine", (25, 0, -10), (400, 0, -300), (1.08, 0.95, 1.0)),
        ("T1", "affine", (0, 0, 180), (0, 0, 0), 1.0),
    ],
)
def test_registration_recovers_a_known_move(subject, contrast, model, degrees, shift, stretch):
    moving, truth = moved(subject[contrast], degrees, shift, np.array(stretch))
    found = register_volumes(subject["T1"], moving, model).matrix
    points = grid_of(subject["T1"]).to_world(np.argwhere(subject["mask"].array))
    errors = np.linalg.norm(points @ (found - truth)[:3, :3].T + (found - truth)[:3, 3], axis=1)
    assert errors.mean() < (0.6 if model == "rigid" else 2.0)


def test_scans_that_did_not_move_stay_exactly_in_place(subject):
    np.testing.assert_array_equal(register_volumes(subject["T1"], subject["T2"]).matrix, np.eye(4))


def test_noise_in_the_shape_of_a_brain_is_not_aligned(subject):
    noise = (1 + np.random.default_rng(0).random(subject["T1"].array.shape)) * subject["mask"].array
    with pytest.raises(AlignmentError, match="noise could not be aligned"):
        register_volumes(Volume(noise, subject["T1"].affine, "noise"), subject["T1"], "affine")


@pytest.mark.parametrize("fit", [0, 2])
def test_a_fit_that_loses_its_overlap_names_the_scans(subject, monkeypatch, fit):
    """The third fit of a rigid alignment is the fine one."""
    numbers, descend = itertools.count(), affine.descend

    def failing(fixed, moving, region, *others):
        return descend(fixed, moving, region & (next(numbers) % (fit + 1) != fit), *others)

    monkeypatch.setattr(affine, "descend", failing)
    with pytest.raises(AlignmentError, match=r"moved could not be aligned with .*: they hardly overlap"):
        register_volumes(moved(subject["T1"], (0, 0, 3), (1, 0, 0))[0], subject["T1"])


@pytest.mark.parametrize("contrast", ["T1", "T2"])
def test_the_foreground_holds_the_whole_brain_and_no_corner(subject, contrast):
    scan = separate_background(subject[contrast])
    assert scan.foreground[subject["mask"].array > 0].all()
    assert not scan.foreground[np.ix_([0, -1], [0, -1], [0, -1])].any()
    assert not scan.stripped


def test_a_short_field_of_view_is_missing_data_but_a_stripped_skull_is_not(subject):
    short = subject["T2"].array.copy()
    short[:20] = 0
    assert np.isnan(separate_background(Volume(short, subject["T2"].affine)).volume.array[:20]).all()
    for offset in (0, -7):
        stripped = separate_background(
            Volume(subject["T2"].array * subject["mask"].array + offset, subject["T2"].affine)
        )
        assert stripped.stripped
        assert stripped.volume.array[0, 0, 0] == 0
        assert np.isfinite(stripped.volume.array).all()


@pytest.mark.parametrize("value", [0, 5, np.nan])
def test_a_blank_scan_is_refused(value):
    with pytest.raises(InputError, match="flat is blank"):
        separate_background(Volume(np.full((9, 9, 9), value), np.eye(4), "flat"))


def test_n4_removes_most_of_a_known_field():
    clean = make_subject(0, 3.0, aligned=True)
    white = np.isin(clean["labels"].array, (2, 41))
    field = np.exp(np.linspace(-0.35, 0.35, white.shape[1]))[None, :, None].astype(np.float32)
    corrected = correct_bias(Volume(clean["T1"].array * field, clean["T1"].affine), clean["mask"].array > 0)
    left = np.log(corrected.array[white] / clean["T1"].array[white]).std()
    assert left < 0.3 * np.log(np.broadcast_to(field, white.shape)[white]).std()


def test_n4_finds_the_field_that_itk_finds(subject):
    image, mask = (
        subject["T1"].array[::2, ::2, ::3].clip(1).astype(np.float32),
        subject["mask"].array[::2, ::2, ::3] > 0,
    )
    itk, scan = sitk.N4BiasFieldCorrectionImageFilter(), sitk.GetImageFromArray(image)
    itk.SetMaximumNumberOfIterations((20, 20, 10))
    itk.Execute(scan, sitk.GetImageFromArray(mask.astype(np.uint8)))
    expected = sitk.GetArrayFromImage(itk.GetLogBiasFieldAsImage(scan))
    assert expected[mask].std() > 0.02
    np.testing.assert_allclose(n4_field(np.log(image), mask)[mask], expected[mask], atol=1e-3)


def test_histogram_matching_equals_linear_interpolation_and_keeps_nan():
    values = np.random.default_rng(0).gamma(4, 50, 5000).astype(np.float32)
    own, wanted = landmarks(values), landmarks(np.sqrt(values))
    values[0] = np.nan
    expected = np.where(values > own[-1], values * wanted[-1] / own[-1], np.interp(values, [0, *own], [0, *wanted]))
    np.testing.assert_allclose(match_histogram(values, own, wanted), expected, rtol=1e-4)


def test_masks_may_be_probabilities_on_another_grid_but_not_empty_or_elsewhere(subject):
    mask, grid = subject["mask"], grid_of(subject["mask"])
    soft = reorient(Volume(mask.array * 0.6 + 0.2, mask.affine), np.diag([-1.0, 1, -1, 1]))
    np.testing.assert_array_equal(mask_on(soft, grid), mask.array > 0)
    with pytest.raises(InputError, match="is empty"):
        mask_on(Volume(0 * mask.array, mask.affine), grid)
    with pytest.raises(InputError, match="does not overlap"):
        mask_on(moved(mask, (0, 0, 0), (900, 0, 0))[0], grid)


def test_only_a_difference_beyond_the_populations_bends_the_map():
    typical = np.array([20.0, 60, 80, 100, 120])
    population = np.array([gain * typical * [fluid, 1, 1, 1, 1] for gain, fluid in ((1, 0.8), (1, 1), (1, 1.25))])
    atrophied, other_scanner = 3 * typical * [0.7, 1, 1, 1, 1], 3 * typical * [1, 1, 1, 1, 1.5]
    np.testing.assert_allclose(gently_matched(atrophied, population), atrophied / 3)
    np.testing.assert_allclose(gently_matched(other_scanner, population), typical)


@pytest.mark.parametrize("moving", ["ixi-raw/IXI136/T2", "ixi-aligned/IXI131/T1"], ids=["short view", "stripped"])
def test_a_whole_head_aligns_with_another_person_who_shows_less(data, moving):
    t1, brain = (read_volume(data / "ixi-raw" / "IXI173" / f"{name}.nii.gz") for name in ("T1", "mask"))
    other, other_brain = read_volume(data / f"{moving}.nii.gz"), read_volume((data / moving).with_name("mask.nii.gz"))
    matrix = register_scans(
        separate_background(t1), separate_background(other), "affine", reorient(other_brain).array > 0
    ).matrix
    assert dice(resample(other_brain, grid_of(brain), matrix) > 0.5, brain.array > 0) > 0.88


@pytest.mark.parametrize("radius", [0, 1, 6, 40, (3, 0, 7, 2)])
def test_dilation_equals_the_maximum_filter(radius):
    mask = np.random.default_rng(0).random((9, 2, 30, 21)) < 0.001
    mask[0, 0, 0, -1] = True
    expected = ndimage.maximum_filter(mask, 2 * np.broadcast_to(radius, 4) + 1)
    np.testing.assert_array_equal(dilated(mask, np.array(radius)), expected)
