"""Real files in unusual formats, and DICOM series."""

import shutil

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from scipy.io import netcdf_file

from patchsynth import InputError, read_volume, write_volume
from patchsynth.io.segments import segments_of
from patchsynth.itk import from_image
from patchsynth.volume import grid_of


@pytest.fixture
def odd(data):
    return data / "odd-files"


def write_series(folder, count=5, series="1.2.3", step=(0, 0, 3), compressed=False):
    """Slices whose names run against their positions, each filled with 100 times its index plus a ramp."""
    folder.mkdir(exist_ok=True)
    writer = sitk.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    writer.SetUseCompression(compressed)
    for index in range(count):
        image = sitk.GetImageFromArray(100 * index + np.arange(32 * 40, dtype=np.int16).reshape(32, 40))
        tags = {"0008|0060": "MR", "0008|0016": "1.2.840.10008.5.1.4.1.1.4", "0010|0010": "Private^Name"}
        tags |= {"0020|000e": series, "0020|0037": "1\\0\\0\\0\\1\\0"}
        tags["0020|0032"] = "\\".join(str(index * size) for size in step)
        for key, value in tags.items():
            image.SetMetaData(key, value)
        writer.SetFileName(str(folder / f"{series}-{count - index}.dcm"))
        writer.Execute(image)
    return folder


@pytest.mark.parametrize("name", ["anatomical.nii", "oblique-T1W.nii.gz", "Segmentation.seg.nrrd", "dicom-slab"])
def test_agrees_with_simpleitk(odd, name):
    path = odd / name
    expected = from_image(
        sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)) if path.is_dir() else path)
    )
    found = read_volume(path)
    np.testing.assert_array_equal(found.array, expected.array)
    assert grid_of(found).matches(grid_of(expected))


@pytest.mark.parametrize("name", ["example4d.nii.gz", "example_nifti2.nii.gz", "test.mgz"])
def test_agrees_with_nibabel(odd, name):
    expected, found = nib.load(odd / name), read_volume(odd / name)
    np.testing.assert_array_equal(found.array.T, expected.dataobj)
    np.testing.assert_allclose(found.affine, expected.affine, atol=1e-4)


def test_minc_2_is_in_ras(odd):
    """The file is the ICBM template, whose box starts 98 mm to the left, 134 mm behind and 72 mm below."""
    found = read_volume(odd / "small.mnc")
    np.testing.assert_allclose(found.affine, nib.affines.from_matvec(np.diag([7, 8, 9]), (-98, -134, -72)))
    assert found.array.shape == (18, 28, 29)


def test_minc_1(tmp_path):
    array = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
    with netcdf_file(tmp_path / "a.mnc", "w") as file:
        for name, size, step in zip(("zspace", "yspace", "xspace"), array.shape, (3.0, 2.0, -1.0), strict=True):
            file.createDimension(name, size)
            axis = file.createVariable(name, "d", ())
            axis.spacing, axis.step, axis.start = b"regular__", step, 10 * step
        file.createVariable("image", "f", ("zspace", "yspace", "xspace"))[:] = array
        for name in ("image-min", "image-max"):
            file.createVariable(name, "d", ())
    found = read_volume(tmp_path / "a.mnc")
    np.testing.assert_array_equal(found.array, array)
    np.testing.assert_allclose(found.affine, nib.affines.from_matvec(np.diag([-1, 2, 3]), (-10, 20, 30)))
    (tmp_path / "cut.mnc").write_bytes((tmp_path / "a.mnc").read_bytes()[:-40])
    with pytest.raises(InputError, match=r"cut\.mnc"):
        read_volume(tmp_path / "cut.mnc")


@pytest.mark.parametrize("share", [0.001, 0.3, 0.99])
def test_cut_minc_2_is_refused(odd, tmp_path, share):
    content = (odd / "small.mnc").read_bytes()
    (tmp_path / "cut.mnc").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"cut\.mnc"):
        read_volume(tmp_path / "cut.mnc")


def test_overlapping_segments_become_one_label_map(odd, tmp_path):
    layers = sitk.GetArrayFromImage(sitk.ReadImage(odd / "SegmentationOverlapping.seg.nrrd"))
    found = read_volume(odd / "SegmentationOverlapping.seg.nrrd")
    segments = segments_of(found.metadata)
    np.testing.assert_array_equal(found.array > 0, layers.any(axis=-1))
    np.testing.assert_array_equal(found.array == segments[-1].value, layers[..., 1] > 0)
    assert [segment.value for segment in segments] == np.unique(found.array)[1:].tolist()
    assert (segments[0].name, segments[0].colour) == ("ribs", (253, 232, 158))
    write_volume(found, tmp_path / "again.seg.nrrd")
    assert segments_of(read_volume(tmp_path / "again.seg.nrrd").metadata) == segments


@pytest.mark.parametrize("compressed", [False, True])
def test_dicom_is_ordered_in_space_and_follows_a_tilted_gantry(tmp_path, compressed):
    found = read_volume(write_series(tmp_path / "série 脳", step=(0, 1, 3), compressed=compressed))
    assert found.array[:, 0, 0].tolist() == [0, 100, 200, 300, 400]
    np.testing.assert_allclose(found.affine[:3, 2], (0, -1, 3))


def test_identifiers_do_not_reach_an_output(tmp_path):
    folder = write_series(tmp_path / "series")
    sitk.WriteImage(sitk.ReadImage(folder / "1.2.3-1.dcm"), tmp_path / "converted.nrrd")
    assert b"Private" in (tmp_path / "converted.nrrd").read_bytes()
    for source in (folder, tmp_path / "converted.nrrd"):
        write_volume(read_volume(source), tmp_path / "out.nii")
        assert b"Private" not in (tmp_path / "out.nii").read_bytes()


def test_one_of_several_series_is_chosen_by_a_file(tmp_path):
    write_series(write_series(tmp_path), count=3, series="1.2.4")
    with pytest.raises(InputError, match="2 DICOM series"):
        read_volume(tmp_path)
    assert read_volume(tmp_path / "1.2.4-2.dcm").array.shape == (3, 32, 40)


def test_missing_and_repeated_slices_are_refused(tmp_path):
    shutil.copy(write_series(tmp_path) / "1.2.3-2.dcm", tmp_path / "copy.dcm")
    assert read_volume(tmp_path).array.shape == (5, 32, 40)
    other = pydicom.dcmread(tmp_path / "copy.dcm")
    other.SOPInstanceUID = "1.2.99"
    other.save_as(tmp_path / "copy.dcm")
    with pytest.raises(InputError, match="same place"):
        read_volume(tmp_path)
    for name in ("copy.dcm", "1.2.3-2.dcm"):
        (tmp_path / name).unlink()
    with pytest.raises(InputError, match=r"missing between 1\.2\.3-3\.dcm and 1\.2\.3-1\.dcm"):
        read_volume(tmp_path)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("keep", [0, 100, 400, -100, -9])
def test_a_cut_slice_at_the_end_of_a_series_is_refused(tmp_path, keep, compressed):
    last = write_series(tmp_path, compressed=compressed) / "1.2.3-1.dcm"
    last.write_bytes(last.read_bytes()[:keep])
    with pytest.raises(InputError, match=r"1\.2\.3-1\.dcm is cut short"):
        read_volume(tmp_path)


def test_a_report_beside_the_slices_is_ignored(tmp_path):
    sop_class = b"1.2.840.10008.5.1.4.1.1.88.11\0"
    (write_series(tmp_path) / "SR1").write_bytes(bytes(128) + b"DICM\x02\0\x02\0UI\x1e\0" + sop_class)
    assert read_volume(tmp_path).array.shape == (5, 32, 40)


def test_the_frames_of_one_file_must_be_one_volume(tmp_path):
    image = sitk.GetImageFromArray(np.arange(60, dtype=np.uint16).reshape(3, 4, 5))
    image.SetSpacing((1, 1, 2))
    sitk.WriteImage(image, tmp_path / "frames.dcm")
    assert grid_of(read_volume(tmp_path / "frames.dcm")).matches(grid_of(from_image(image)))
    (tmp_path / "frames.dcm").write_bytes((tmp_path / "frames.dcm").read_bytes().replace(b"0\\0\\4", b"0\\0\\0"))
    with pytest.raises(InputError, match="not the slices of one volume"):
        read_volume(tmp_path / "frames.dcm")
