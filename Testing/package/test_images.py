"""Public functions take paths, nibabel images and SimpleITK images, and give them back."""

import io

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image
from scipy.spatial.transform import Rotation

import patchsynth as ps
from patchsynth.demo.cohort import make_database, make_patient
from patchsynth.volume import grid_of

AFFINE = np.eye(4)
AFFINE[:3] = np.column_stack([Rotation.from_euler("xz", (0.3, 0.2)).as_matrix() * (-1, 2, 3), (5, -6, 7)])


@pytest.mark.parametrize("shape", [(4, 5, 6), (2, 4, 5, 6)])
def test_each_library_sees_the_same_voxel_in_the_same_place(shape):
    volume = ps.Volume(np.arange(np.prod(shape), dtype=np.int16).reshape(shape), AFFINE)
    theirs, image, more = volume.to_nibabel(), volume.to_sitk(), (0,) * (len(shape) - 3)
    assert volume.spacing == pytest.approx((1, 2, 3)) == image.GetSpacing()[:3]
    assert theirs.dataobj[(3, 2, 1, *more)] == image[(3, 2, 1, *more)] == volume.array[(*more, 1, 2, 3)]
    np.testing.assert_allclose(theirs.affine, AFFINE, atol=1e-5)
    lps = image.TransformIndexToPhysicalPoint((3, 2, 1, *more))[:3]
    np.testing.assert_allclose(np.multiply(lps, (-1, -1, 1)), (AFFINE @ (3, 2, 1, 1))[:3], atol=1e-5)
    for foreign in (theirs, image, nib.Nifti1Image(volume.array.T, AFFINE), nib.MGHImage(volume.array.T, AFFINE)):
        back = ps.read_volume(foreign)
        assert np.array_equal(back.array, volume.array) and grid_of(back).matches(grid_of(volume))


def test_a_loaded_image_is_read_as_its_file_is(data):
    for path in sorted((data / "odd-files").rglob("*.m[gn][zc]")) + sorted((data / "odd-files").rglob("*.nii*")):
        if path.read_bytes()[:4] != b"\x89HDF":  # nibabel needs h5py for MINC 2
            loaded, read = ps.read_volume(nib.load(path)), ps.read_volume(path)
            assert grid_of(loaded).matches(grid_of(read)) and loaded.name == read.name
            np.testing.assert_allclose(loaded.array, read.array, rtol=1e-5)


def test_an_image_without_one_number_and_one_place_for_each_voxel_is_refused():
    voxels = np.zeros((4, 4, 4), np.uint8)
    for image in (
        sitk.Image([4, 4, 4], sitk.sitkVectorUInt8, 3),
        nib.AnalyzeImage(voxels, AFFINE),
        nib.Nifti1Image(voxels, None),
    ):
        with pytest.raises(ps.InputError, match=r"colours or vectors|which side is left"):
            ps.read_volume(image)


@pytest.mark.parametrize("convert", [ps.Volume.to_nibabel, ps.Volume.to_sitk])
def test_every_job_takes_foreign_images_and_shows_a_picture(convert):
    patient, cohort = make_patient(voxel_mm=8.0, aligned=True), make_database(3, 8.0, aligned=True)
    t1, t2, brain, lesions = map(convert, (*map(patient.images.get, ("T1", "T2", "mask")), patient.lesions))
    atlases = ps.Database([ps.Atlas(a.name, {c: convert(v) for c, v in a.images.items()}) for a in cohort.atlases])
    aligned = ps.SynthesisOptions(aligned=True)
    results = [
        ps.synthesize({"T1": t1}, atlases, "T2", aligned, mask=brain, region=lesions),
        ps.detect_abnormality({"T1": t1}, atlases, "T2", t2, synthesis=aligned, mask=brain),
        ps.fill_lesions([t1, t2], lesions, search_mask=brain),
        ps.fuse(
            {"T1": t1}, atlases, ps.FusionOptions(aligned=True), mask=brain, lesions=lesions, exclusions={2: lesions}
        ),
        ps.register({"T1": t1}, {"T1": t1}, mask=brain, fixed_lesions=lesions),
        ps.evaluate(atlases, "T1", "T2", aligned, subjects="generated01"),
    ]
    native = ps.synthesize(
        {"T1": patient.images["T1"]}, cohort, "T2", aligned, mask=patient.images["mask"], region=patient.lesions
    )
    np.testing.assert_array_equal(results[0].volume.array, native.volume.array)
    for shown in (*results, patient.lesions):
        picture = np.array(Image.open(io.BytesIO(shown._repr_png_())))
        assert picture[30:].std() > 5
