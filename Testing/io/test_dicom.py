"""DICOM as scanners write it: enhanced files, several images in one folder, and what lies beside them."""

import numpy as np
import pydicom
import pytest
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import EnhancedMRImageStorage, ExplicitVRLittleEndian, MRImageStorage, generate_uid

from patchsynth import InputError, open_database, read_volume
from patchsynth.io.cache import fingerprint

RAMP = np.arange(48, dtype="<u2").reshape(6, 8)
COS, SIN = np.cos(0.3), np.sin(0.3)


def item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def save(path, pixels=None, sop_class=MRImageStorage, **values):
    dataset = item(SOPClassUID=sop_class, SOPInstanceUID=generate_uid(), SeriesInstanceUID="1.2.3")
    if pixels is not None:
        dataset.set_pixel_data(np.asarray(pixels, "<u2"), "MONOCHROME2", 16)
    dataset.update(values)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    path.parent.mkdir(exist_ok=True)
    pydicom.dcmwrite(path, dataset, enforce_file_format=True)
    return path


def slices(folder, name, level, count=3, axes=(1, 0, 0, 0, 1, 0), **values):
    for k in range(count):
        place = {"ImagePositionPatient": [0, 0, 2 * k], "ImageOrientationPatient": list(axes), "PixelSpacing": [1, 1]}
        save(folder / f"{name}{k}", RAMP + level, **place, **values)


def enhanced(path, order, echoes=None):
    """Oblique, with positions rounded to 0.01 mm. The slice at place k has the slope k + 1."""
    frames = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[f"{x:.2f}" for x in (9, -3 * k * SIN, 3 * k * COS)])],
            PixelValueTransformationSequence=[item(RescaleSlope=k + 1, RescaleIntercept=-5)],
            MREchoSequence=[item(EffectiveEchoTime=echo)],
        )
        for k, echo in zip(order, echoes or [10] * len(order), strict=True)
    ]
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=[f"{x:.5f}" for x in (1, 0, 0, 0, COS, SIN)])],
        PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.25])],
    )
    groups = {"PerFrameFunctionalGroupsSequence": frames, "SharedFunctionalGroupsSequence": [shared]}
    return save(path, [RAMP + echo for echo in echoes or [0] * len(order)], EnhancedMRImageStorage, **groups)


def test_each_frame_has_its_own_place_and_scale(tmp_path):
    found = read_volume(enhanced(tmp_path / "a.dcm", [0, 2, 4, 1, 3]))
    np.testing.assert_array_equal(found.array, [RAMP.astype(int) * (k + 1) - 5 for k in range(5)])
    expected = [[-0.25, 0, 0, -9], [0, -0.5 * COS, 3 * SIN, 0], [0, 0.5 * SIN, 3 * COS, 0]]
    np.testing.assert_allclose(found.affine[:3], expected, atol=2e-3)
    with pytest.raises(InputError, match=r"missing between a.dcm \(frame 3\)"):
        read_volume(enhanced(tmp_path / "a.dcm", [0, 1, 2, 4, 5]))


def test_the_images_of_one_file_are_told_apart(tmp_path):
    path = enhanced(tmp_path / "a.dcm", [0, 0, 1, 1], [80, 10, 10, 80])
    with pytest.raises(InputError, match=r"(?s)2 images.*echo=1 \(10 ms\).*echo=2 \(80 ms\)"):
        read_volume(path)
    assert read_volume(f"{path}#echo=2").array[:, 0, 0].tolist() == [75, 155]


def test_an_image_is_named_by_series_type_or_volume(tmp_path):
    folder = tmp_path / "dicom"
    slices(folder, "m", 100, SeriesNumber=2, ImageType=["ORIGINAL", "PRIMARY", "M"])
    slices(folder, "p", 200, SeriesNumber=2, ImageType=["ORIGINAL", "PRIMARY", "P"])
    for time in (2, 1):
        slices(folder, f"t{time}", 300 + time, SeriesInstanceUID="1.2.4", SeriesDescription="Bold", InstanceNumber=time)
    for choice, level in {"series=2,type=magnitude": 100, "type=phase": 200, "series=bold,volume=2": 302}.items():
        assert read_volume(f"{folder}#{choice}").array[:, 0, 0].tolist() == [level] * 3
    assert read_volume(folder / "t10").array[:, 0, 0, 0].tolist() == [301, 302]
    for choice, cause in {"series=9": "no image fits", "colour=red": "does not choose"}.items():
        with pytest.raises(InputError, match=cause):
            read_volume(f"{folder}#{choice}")
    (tmp_path / "list.csv").write_text('subject,T1,T2\na,"dicom#series=2,type=m",dicom#type=p\n')
    images = open_database(tmp_path / "list.csv").atlases[0].images
    assert fingerprint(images["T1"]) != fingerprint(images["T2"])


def test_what_is_no_part_of_the_scan_is_passed_over_and_no_other_name_is_kept(tmp_path):
    folder = tmp_path / "Doe Jane"
    slices(folder, "a", 0)
    slices(folder, "scout", 7, count=1, axes=(0, 1, 0, 0, 0, -1))
    save(folder / "DIRFILE", sop_class="1.2.840.10008.1.3.10")
    save(folder / "screenshot", RAMP, "1.2.840.10008.5.1.4.1.1.7")
    (tmp_path / "sub-01").symlink_to(folder)
    found = read_volume(tmp_path / "sub-01")
    assert (found.array.shape, found.name) == ((3, 6, 8), "sub-01")


@pytest.mark.parametrize(("rows", "cause"), [(4000, "cut short"), (3, "more pixels")])
def test_the_pixels_must_be_as_many_as_the_header_says(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_volume(save(tmp_path / "a.dcm", RAMP, Rows=rows))
