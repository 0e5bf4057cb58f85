"""NIfTI's two forms: kept on outputs, and never settled in silence."""

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk

import patchsynth as ps
from patchsynth.demo.cohort import make_database, make_subject
from patchsynth.itk import from_image
from patchsynth.volume import crop

SHIFT = nib.affines.from_matvec(np.eye(3), (8, 16, 0))


def two_forms(path, volume, sform):
    image = nib.Nifti1Image(volume.array.T, None)
    image.set_qform(volume.affine, "scanner")
    image.set_sform(sform, "mni")
    image.to_filename(path)
    return ps.read_volume(path)


def test_every_output_on_the_inputs_grid_has_its_forms_and_codes(tmp_path):
    subject, database = make_subject(0, 8.0, aligned=True), make_database(3, 8.0, aligned=True)
    scan = two_forms(tmp_path / "in.nii", subject["T1"], SHIFT @ subject["T1"].affine)
    mask = np.zeros(scan.array.shape, np.uint8)
    mask[10:12, 12:14, 8:10] = 1
    filled = ps.fill_lesions(scan, ps.Volume(mask, SHIFT @ scan.affine))
    np.testing.assert_array_equal(filled.masks[0].array, mask)
    found = ps.synthesize({"T1": scan}, database, "T2", ps.SynthesisOptions(aligned=True), acquired=subject["T2"])
    fused = ps.fuse({"T1": scan}, database, ps.FusionOptions(aligned=True))
    assert all(any("two positions" in text for text in result.warnings) for result in (filled, found, fused))
    assert float(found.abnormality.map.metadata["PatchSynth.Threshold"]) == pytest.approx(found.abnormality.threshold)
    given = nib.load(tmp_path / "in.nii").header
    for output in (*filled.volumes, *filled.masks, found.volume, found.abnormality.map, fused.labels):
        ps.write_volume(output, tmp_path / "out.nii")
        header = nib.load(tmp_path / "out.nii").header
        np.testing.assert_equal(header.get_sform(coded=True), given.get_sform(coded=True))
        np.testing.assert_equal(header.get_qform(coded=True), given.get_qform(coded=True))
    part = crop(scan, np.s_[2:, 2:, 2:])
    ps.write_volume(part, tmp_path / "out.nii")
    np.testing.assert_allclose(nib.load(tmp_path / "out.nii").affine, part.affine, atol=1e-4)


def test_a_mask_of_the_same_size_in_another_place_is_warned_of():
    scan, mask = np.random.default_rng(0).normal(100, 5, (30, 30, 30)), np.zeros((30, 30, 30), np.uint8)
    mask[5:7, 5:7, 5:7] = 1
    result = ps.fill_lesions(ps.Volume(scan, np.eye(4)), ps.Volume(mask, SHIFT))
    assert any("17.9 mm apart" in text for text in result.warnings)


@pytest.mark.parametrize("signs", [(-1, 1, 1), (1, -1, 1), (-1, -1, 1), (1, 1, -1)])
def test_forms_that_differ_by_a_flip_are_read_as_itk_does(tmp_path, signs):
    volume = ps.Volume(np.ones((4, 5, 6), np.float32), np.diag([1.0, 2, 3, 1]))
    found = two_forms(tmp_path / "a.nii", volume, volume.affine * (*signs, 1))
    np.testing.assert_allclose(found.affine, from_image(sitk.ReadImage(tmp_path / "a.nii")).affine)


def test_colours_are_not_taken_for_time_points(tmp_path):
    header = b"NRRD0004\ntype: uchar\ndimension: 4\nsizes: 3 4 5 6\nkinds: RGB-color domain domain domain\n"
    (tmp_path / "c.nrrd").write_bytes(header + b"encoding: raw\n\n" + bytes(360))
    with pytest.raises(ps.InputError, match="colours"):
        ps.read_volume(tmp_path / "c.nrrd")
