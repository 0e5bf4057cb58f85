"""What is written is what is read, by us and by SimpleITK."""

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from patchsynth import Volume, read_volume, write_volume
from patchsynth.io.formats import WRITABLE
from patchsynth.io.storage import TIME_STEP, round_to_storage
from patchsynth.itk import from_image
from patchsynth.volume import grid_of, reorient

WITH_METADATA = [ending for ending in WRITABLE if not ending.startswith(".mg")]
TYPES = ["uint8", "int8", "uint16", "int16", "uint32", "int32", "int64", "float32", "float64"]
seeded = settings(max_examples=20, derandomize=True, deadline=None, database=None)


@st.composite
def volumes(draw, extra_axes=0):
    """Any axis order and handedness, straight or oblique, near or far from the origin."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    axes = np.eye(3)[:, draw(st.permutations(range(3)))] * rng.choice([-1, 1], 3) * rng.uniform(0.3, 6, 3)
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec(rng.normal(size=3) * draw(st.sampled_from([0, 0.1, 2]))).as_matrix() @ axes
    affine[:3, 3] = rng.uniform(-1, 1, 3) * draw(st.sampled_from([0, 100, 2000]))
    shape = (*rng.integers(2, 4, extra_axes), *rng.integers(1, 7, 3))
    return Volume((rng.integers(0, 400, shape) / 4).astype(draw(st.sampled_from(TYPES))), affine)


def saved(volume, path):
    write_volume(volume, path)
    return read_volume(path)


def assert_same(found, expected):
    np.testing.assert_array_equal(found.array, expected.array)
    np.testing.assert_allclose(found.affine, expected.affine, atol=1e-3)


@pytest.mark.parametrize("ending", WRITABLE)
@seeded
@given(volume=volumes())
def test_geometry_and_voxels_survive(tmp_path_factory, ending, volume):
    path = tmp_path_factory.getbasetemp() / f"round trip 脳 é{ending}"
    found = saved(volume, path)
    assert_same(found, volume)
    if ending in WITH_METADATA:
        assert found.array.dtype == volume.array.dtype
        assert_same(from_image(sitk.ReadImage(str(path))), volume)


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd", ".mha", ".mgz"])
@seeded
@given(volume=volumes(), other=volumes())
def test_the_saved_axis_order_does_not_matter(tmp_path_factory, ending, volume, other):
    found = saved(reorient(volume, other.affine), tmp_path_factory.getbasetemp() / f"turned{ending}")
    assert_same(reorient(found, volume.affine), volume)


@pytest.mark.parametrize(
    ("ending", "extra_axes"), [(e, n) for e in (".nii", ".nrrd", ".mha") for n in (1, 2)] + [(".mgz", 1)]
)
@seeded
@given(data=st.data())
def test_series_keep_their_shape_and_time_step(tmp_path_factory, ending, extra_axes, data):
    volume = data.draw(volumes(extra_axes))
    series = Volume(volume.array, volume.affine, metadata={TIME_STEP: "2.5"})
    found = saved(series, tmp_path_factory.getbasetemp() / f"series{ending}")
    assert_same(found, series)
    assert float(found.metadata[TIME_STEP]) == 2.5


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd", ".mha"])
def test_a_2d_image_stays_2d(tmp_path, ending):
    image = sitk.GetImageFromArray(np.arange(12, dtype=np.int16).reshape(3, 4))
    image.SetSpacing((0.5, 2))
    image.SetOrigin((3, -7))
    image.SetDirection((0.6, -0.8, 0.8, 0.6))
    sitk.WriteImage(image, str(tmp_path / f"in{ending}"))
    volume = read_volume(tmp_path / f"in{ending}")
    np.testing.assert_allclose(volume.affine @ (1, 2, 0, 1), (-0.1, 4.2, 0, 1), atol=1e-5)
    write_volume(Volume(volume.array, volume.affine), tmp_path / f"out{ending}")
    found = sitk.ReadImage(str(tmp_path / f"out{ending}"))
    assert found.GetSize() == (4, 3)
    np.testing.assert_allclose(found.TransformIndexToPhysicalPoint((1, 2)), (0.1, -4.2), atol=1e-5)


@pytest.mark.parametrize("shape", [(4, 3, 1), (4, 3, 2, 1), (4, 3, 2, 1, 3), (4, 3, 2, 3, 1)])
def test_axes_of_length_one_are_written_back(tmp_path, shape):
    nib.Nifti1Image(np.ones(shape, np.int16), np.eye(4)).to_filename(tmp_path / "in.nii")
    write_volume(read_volume(tmp_path / "in.nii"), tmp_path / "out.nii")
    assert nib.load(tmp_path / "out.nii").shape == shape


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha", ".mgz"])
def test_shear_survives(tmp_path, ending):
    volume = Volume(np.ones((3, 4, 5), np.uint8), [[1, 0, 0, 5], [0, 1, 0.8, 6], [0, 0, 3, 7], [0, 0, 0, 1]])
    assert_same(saved(volume, tmp_path / f"tilted{ending}"), volume)


@pytest.mark.parametrize("ending", WITH_METADATA)
def test_metadata_survives_whatever_it_holds(tmp_path, ending):
    metadata = {
        "PatchSynth.Content": "synthesized T2",
        "PatchSynth.Atlases": '["' + 'Müller 脳 100% \\ ", "' * 3000 + '"]',
        "NDims": "two\nlines:= = ",
        "odd key = +1": "= starts oddly",
        "empty": "",
    }
    volume = Volume(np.ones((2, 3, 4), np.float32), np.eye(4), metadata=metadata)
    assert saved(volume, tmp_path / f"a{ending}").metadata == metadata
    assert sitk.ReadImage(str(tmp_path / f"a{ending}")).GetSize() == (4, 3, 2)


@pytest.mark.parametrize("ending", WRITABLE)
def test_the_same_volume_gives_the_same_bytes_and_keeps_nan(tmp_path, ending):
    volume = Volume(np.array([[[1, np.nan], [np.inf, -0.0]]] * 2, np.float32), np.eye(4))
    for folder in "ab":
        (tmp_path / folder).mkdir()
        assert saved(volume, tmp_path / folder / f"x{ending.upper()}").array.tobytes() == volume.array.tobytes()
    assert len({path.read_bytes() for path in tmp_path.glob(f"*/x{ending.upper()}")}) == 1


def scaled_file(path, dtype, slope, intercept):
    limits = np.iinfo(dtype)
    stored = np.random.default_rng(0).integers(limits.min, limits.max, (6, 5, 4), dtype, endpoint=True)
    image = nib.Nifti1Image(stored, np.eye(4))
    image.header.set_slope_inter(slope, intercept)
    image.to_filename(path)
    return stored.T


@pytest.mark.parametrize(
    ("dtype", "slope", "intercept"),
    [("uint8", 6.7098, 0), ("int16", -0.013, 7.7), ("int16", 1e-4, 5e3), ("int32", 0.1, 1)],
)
def test_scaled_integers_survive_an_edit(tmp_path, dtype, slope, intercept):
    stored = scaled_file(tmp_path / "in.nii", dtype, slope, intercept)
    volume = read_volume(tmp_path / "in.nii")
    np.testing.assert_allclose(volume.array, nib.load(tmp_path / "in.nii").get_fdata().T, rtol=1e-6)
    volume.array[0, 0, 0] = intercept + 20.3 * slope
    write_volume(round_to_storage(volume), tmp_path / "out.nii")
    stored[0, 0, 0] = 20
    before, after = (nib.load(tmp_path / name).dataobj for name in ("in.nii", "out.nii"))
    assert (after.dtype, after.slope, after.inter) == (before.dtype, before.slope, before.inter)
    np.testing.assert_array_equal(after.get_unscaled().T, stored)


def test_values_that_the_old_scaling_cannot_hold_are_written_exactly(tmp_path):
    scaled_file(tmp_path / "in.nii", "uint8", 6.7, 0)
    volume = read_volume(tmp_path / "in.nii")
    derived = Volume(volume.array / 1000, volume.affine, metadata=volume.metadata)
    assert_same(saved(derived, tmp_path / "out.nii"), derived)


@pytest.mark.parametrize("units", ["mm", "meter", "micron", "unknown"])
@pytest.mark.parametrize("sform_kind", ["other", "sheared", "rescaled"])
def test_nifti_geometry_is_simpleitks(tmp_path, units, sform_kind):
    qform = nib.affines.from_matvec(Rotation.from_rotvec([0.2, -1, 0.4]).as_matrix() * (-1, 2, 3), (10, 20, 30))
    sform = nib.affines.from_matvec(Rotation.from_rotvec([1, 0.3, 0]).as_matrix() * (1, 2, 3), (-5, 0, 8))
    sform[0, 1] += 0.5 * (sform_kind == "sheared")
    sform[:3, :3] *= 2 if sform_kind == "rescaled" else 1
    for qform_code in (1, 2) if sform_kind == "sheared" else (0, 1, 2):
        for sform_code in (0, 1, 2, 4):
            image = nib.Nifti1Image(np.ones((4, 5, 6), np.uint8), None)
            image.header.set_qform(qform, qform_code)
            image.header.set_sform(sform, sform_code)
            image.header.set_xyzt_units(units)
            image.to_filename(tmp_path / "a.nii")
            expected = from_image(sitk.ReadImage(str(tmp_path / "a.nii")))
            assert grid_of(read_volume(tmp_path / "a.nii")).matches(grid_of(expected)), (qform_code, sform_code)


@pytest.mark.parametrize(
    ("kind", "name"), [(nib.Nifti2Image, "a.nii.gz"), (nib.Nifti1Pair, "a.img"), (nib.Nifti1Pair, "a.hdr")]
)
def test_other_kinds_of_nifti(tmp_path, kind, name):
    volume = Volume(np.arange(24, dtype=np.int16).reshape(2, 3, 4), np.diag([2.0, -3, 4, 1]))
    kind(volume.array.T, volume.affine).to_filename(tmp_path / name)
    assert_same(read_volume(tmp_path / name), volume)


def test_compression_is_found_from_the_content(tmp_path):
    volume = Volume(np.ones((2, 3, 4), np.int16), np.eye(4))
    write_volume(volume, tmp_path / "a.nii")
    assert_same(read_volume((tmp_path / "a.nii").rename(tmp_path / "a.nii.gz")), volume)
