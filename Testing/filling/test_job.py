"""What `fill_lesions` promises."""

import itertools
import json

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from patchsynth import FillOptions, InputError, Volume, fill_lesions, read_volume
from patchsynth.demo.cohort import make_patient
from patchsynth.volume import grid_of, reorient
from Testing.benchmarks import filling as benchmark
from Testing.filling.cases import ball, blobs, rmse, tissue

SHAPE = (24, 40, 36)
HEALTHY = tissue(SHAPE)
LESION = ball(SHAPE, (12, 17, 10), 4.5)  # It crosses the wall of the dark slab.
both_methods = pytest.mark.parametrize("method", ["patch", "prados"])


def volume(array, spacing=(1, 1, 1), name="scan"):
    return Volume(array, np.diag([*spacing, 1.0]), name)


def fill(image, mask=LESION, **options):
    return fill_lesions(volume(image), volume(mask, name="mask"), FillOptions(**options))


def filled(image, mask=LESION, **options):
    return fill(image, mask, **options).volumes[0].array


@both_methods
@pytest.mark.parametrize(
    ("dtype", "value"), [(np.uint8, 255), (np.int16, -90), (np.float32, np.nan), (np.float64, 400)]
)
def test_lesions_are_filled_and_all_else_is_untouched(method, dtype, value):
    image = np.where(LESION, value, HEALTHY.astype(float) + 1e-9).astype(dtype)
    before, result = image.copy(), fill(image, method=method)
    output = result.volumes[0]
    assert output.array.dtype == dtype and output.name == "scan (filled)" and not result.warnings
    assert output.array[~LESION].tobytes() == image[~LESION].tobytes() and image.tobytes() == before.tobytes()
    assert rmse(output.array[LESION], HEALTHY[LESION]) < (6 if method == "patch" else 12)  # Noise alone gives 4.2.
    assert output.metadata["PatchSynth.Method"] == method
    assert json.loads(output.metadata["PatchSynth.Inputs"]) == {"image 1": "scan", "mask 1": "mask"}


def test_what_lies_under_the_masks_has_no_influence():
    other, results = ball(SHAPE, (12, 14, 14), 4), []
    for value in (0, 1e6, np.nan, -np.inf):
        images = [
            volume(np.where(LESION, value, HEALTHY)),
            volume(np.where(other, value, 300 - HEALTHY)[::2], (1, 1, 2)),
        ]
        results.append(fill_lesions(images, [volume(LESION), volume(other[::2], (1, 1, 2))]).volumes)
    for result in results[1:]:
        assert all(np.array_equal(a.array, b.array) for a, b in zip(results[0], result, strict=True))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_the_result_does_not_depend_on_how_the_files_were_saved(order):
    random = np.random.default_rng(order)
    image, mask = volume(blobs(SHAPE), (1, 1.2, 2)), volume(LESION, (1, 1.2, 2))
    axes = [np.eye(4)[:, [*which, 3]] * [*random.choice([-1, 1], 3), 1] for which in (order, order[::-1])]
    turned = fill_lesions(reorient(image, axes[0]), reorient(mask, axes[1])).volumes[0]
    assert np.array_equal(reorient(turned).array, fill_lesions(image, mask).volumes[0].array)


@both_methods
def test_the_result_does_not_depend_on_the_threads(method):
    mask = blobs(SHAPE, 5) > 660
    assert np.array_equal(*(filled(HEALTHY, mask, method=method, threads=threads) for threads in (1, 3)))


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e12, 0), (1, -1000)])
def test_the_intensity_scale_does_not_matter(scale, offset):
    np.testing.assert_allclose((filled(HEALTHY * scale + offset) - offset) / scale, filled(HEALTHY), atol=0.5)


@both_methods
@pytest.mark.parametrize("shape", [(12, 14, 13), (1, 30, 30), (3, 3, 3), (2, 40, 1)])
def test_the_edge_of_the_image_is_filled_and_nan_does_no_harm(method, shape):
    mask, image = ball(shape, (0, 0, 0), 1.5), blobs(shape)
    image[mask], image[-1, -1, -1] = 9000, np.nan
    result = fill(image, mask, method=method)
    output = result.volumes[0].array
    assert (output[mask] < 1000).all() and np.isnan(output).sum() == 1 and not result.unfilled[0].array.any()


@both_methods
def test_a_constant_image_is_filled_with_its_value(method):
    assert (filled(np.where(LESION, 9, 4), method=method) == 4).all()


@both_methods
def test_voxels_that_cannot_be_filled_are_reported(method):
    image = np.where(ball(SHAPE, (12, 17, 10), 9) & ~LESION, np.nan, HEALTHY)
    for mask in (LESION, np.ones(SHAPE, bool)):
        result = fill(image, mask, method=method)
        assert np.array_equal(result.unfilled[0].array, mask)
        assert np.array_equal(result.volumes[0].array, image, equal_nan=True)
        assert f"{mask.sum()} masked voxels were not filled" in result.warnings[-1]


def test_a_mask_far_too_large_keeps_the_wall_and_the_noise():
    mask = ball(SHAPE, (12, 18, 10), 9)
    output = filled(HEALTHY, mask)
    errors = np.abs(output - HEALTHY)[mask]
    assert errors.mean() < 5 and np.mean(errors > 75) < 0.001  # The wall is a step of 150, so it has stayed in place.
    assert 0.75 < benchmark.texture(volume(output), volume(HEALTHY), mask) < 1.25
    assert benchmark.texture(volume(filled(HEALTHY, mask, texture=0)), volume(HEALTHY), mask) < 0.75


def test_the_rim_that_a_tight_mask_leaves_out_is_not_continued_inward():
    shape = (32, 32, 32)
    mask = ball(shape, (16, 16, 16), 7)
    glow = 150 * np.exp(-ndimage.distance_transform_edt(~mask))
    result = fill(np.random.default_rng(0).normal(200, 3, shape) + glow, mask)
    assert abs(result.volumes[0].array[mask].mean() - 200) < 12  # The rim is 55 too bright.
    assert "grow the mask" in result.warnings[0]


def test_a_ventricle_does_not_leak_into_a_real_lesion_on_its_wall(data):
    scan, mask = (read_volume(data / f"ms-longitudinal/visit1/{name}.nii.gz") for name in ("FLAIR", "lesions"))
    core = ndimage.minimum_filter(mask.array > 0, 3)
    for dilation_mm in (0, 2):
        values = fill_lesions(scan, mask, FillOptions(dilation_mm=dilation_mm)).volumes[0].array[core]
        assert np.mean(values < 150) < 0.001 and np.median(values) < 250  # Fluid is 80, tissue 210 and lesion 310.


def test_the_other_hemisphere_is_a_source():
    half = blobs((24, 24, 40))
    image, mask = np.concatenate([half, half[..., ::-1]], axis=2), ball((24, 24, 80), (12, 12, 12), 4)
    errors = [rmse(filled(image, mask, mirror=mirror)[mask], image[mask]) for mirror in (True, False)]
    assert errors[0] < errors[1] / 4


@both_methods
@pytest.mark.parametrize("step", [1, 2])
def test_a_visit_without_the_lesion_shows_what_was_there(method, step):
    image = blobs(SHAPE)
    earlier = volume(2 * image[::step], (1, 1, step))
    together = fill_lesions(
        [volume(image), earlier], [volume(LESION), volume(LESION & False)], FillOptions(method=method)
    )
    alone = filled(image, method=method)
    assert rmse(together.volumes[0].array[LESION], image[LESION]) < 0.75 * rmse(alone[LESION], image[LESION])
    assert np.array_equal(together.volumes[1].array, earlier.array)


@both_methods
def test_patches_come_only_from_the_search_mask(method):
    """The columns that may be used are odd, and brighter than the even one that holds the lesion."""
    columns = np.indices(SHAPE)[2]
    image, allowed = HEALTHY + 20 * (columns % 2), columns % 2 == 1
    mask, options = ball(SHAPE, (12, 8, 10), 2) & (columns == 10), FillOptions(method=method, smoothing=0.0)
    result = fill_lesions(volume(image), volume(mask), options, search_mask=volume(allowed))
    assert result.volumes[0].array[mask].mean() > 215 and len(result.warnings) == (method == "patch")
    assert filled(image, mask, method=method).mean(where=mask) < 205


@both_methods
def test_every_volume_of_a_5d_image_is_filled(method):
    levels = np.arange(1, 7).reshape(2, 3, 1, 1, 1)
    lesion = ball(SHAPE, (12, 10, 10), 2)
    own = np.array([np.roll(lesion, 3 * n, axis=2) for n in range(6)]).reshape(2, 3, *SHAPE)
    for mask in (lesion, own, own[0]):
        result = fill(np.where(mask, 9000, levels * HEALTHY), mask, method=method)
        assert np.abs(result.volumes[0].array / levels - HEALTHY).max() < 20
        assert np.array_equal(result.masks[0].array, np.broadcast_to(mask, own.shape))


def test_masks_may_be_labels_or_probabilities_and_be_dilated():
    labels = (LESION * np.where(np.indices(SHAPE)[0] < 12, 2, 700)).astype(np.float32)
    chances = np.where(LESION, 0.8, 0.01)

    def used(mask, **options):
        return fill(HEALTHY, mask, **options).masks[0].array

    assert np.array_equal(used(labels), LESION) and np.array_equal(used(chances), LESION)
    assert np.array_equal(used(labels, label=700), labels == 700)
    assert np.array_equal(used((255 * chances).astype(np.uint8), mask_threshold=128), LESION)
    assert np.array_equal(used(LESION, dilation_mm=1), ndimage.binary_dilation(LESION))


def test_a_thin_lesion_is_not_lost_between_thick_slices():
    thick, mask = volume(np.array(HEALTHY[::5]), (1, 1, 5)), LESION & (np.indices(SHAPE)[0] == 12)
    thick.array[2][mask[12]] = 9000
    result = fill_lesions(thick, volume(mask))
    assert np.abs(result.volumes[0].array - HEALTHY[::5]).max() < 20
    assert result.masks[0].array.sum() == mask.sum()


def test_a_visit_that_moved_is_aligned_and_stays_on_its_grid():
    patient, motion = make_patient(voxel_mm=4.0), np.eye(4)
    motion[:3, :3], motion[:3, 3] = Rotation.from_euler("xz", [8, -6], degrees=True).as_matrix(), (9, -12, 7)
    moved = Volume(patient.images["T2"].array, motion @ patient.images["T2"].affine)
    result = fill_lesions([patient.images["T1"], moved], patient.lesions, FillOptions(align=True))
    assert np.array_equal(result.masks[1].array, patient.lesions.array > 0)
    assert np.array_equal(result.volumes[1].affine, moved.affine)


def test_masks_that_do_not_fit_are_named():
    scan, far = volume(HEALTHY), np.eye(4)
    assert "marks no voxel" in fill(HEALTHY, LESION & False).warnings[0]
    far[0, 3] = -10
    assert "lie outside scan" in fill_lesions(scan, Volume(LESION, far)).warnings[1]
    far[0, 3] = 500
    for images, masks, cause in (
        (scan, Volume(LESION, far), "wholly outside"),
        ([scan] * 3, [volume(LESION)] * 2, "3 images and 2 masks"),
        (scan, volume(np.array([LESION] * 2)), "holds 2 masks"),
        ([], [], "at least one"),
        ("scan.nii", scan, "no such file"),
    ):
        with pytest.raises(InputError, match=cause):
            fill_lesions(images, masks)


def test_progress_rises_to_one():
    fractions = []
    fill_lesions([volume(HEALTHY)] * 2, volume(LESION), progress=lambda fraction, message: fractions.append(fraction))
    assert fractions[-1] == 1 and len(set(fractions)) > 2 and np.diff(fractions).min() > -1e-9


def test_oblique_thick_slices_on_two_grids_share_one_mask(data):
    scans = [read_volume(data / f"odd-files/oblique-{name}.nii.gz") for name in ("FLAIR", "T1W")]
    grid = grid_of(scans[0])
    centre = np.array(grid.shape) * (0.5, 0.5, 0.35)
    lesion = np.linalg.norm((np.moveaxis(np.indices(grid.shape), 0, -1) - centre) * grid.spacing, axis=-1) < 6
    result = fill_lesions(scans, Volume(lesion, grid.affine))
    for scan, output, mask in zip(scans, result.volumes, result.masks, strict=True):
        inside = mask.array > 0
        assert inside.sum() * grid_of(scan).voxel_ml == pytest.approx(0.9, rel=0.5)
        assert np.array_equal(output.array[~inside], scan.array[~inside])
        assert 0 < rmse(output.array[inside], scan.array[inside]) < 0.25 * scan.array[inside].mean()


def test_real_scans_against_niftyseg(data):
    scan, mask, theirs = (
        read_volume(data / f"ms-transplant/{n}.nii.gz") for n in ("T1", "mask-small", "niftyseg-T1-small")
    )
    inside = mask.array > 0
    patch, prados = (fill_lesions(scan, mask, FillOptions(method=m)).volumes[0] for m in ("patch", "prados"))
    assert np.mean(np.abs(prados.array[inside] - theirs.array[inside]) < 0.01) > 0.99
    assert benchmark.rmse(patch, scan, inside) < 0.9 * benchmark.rmse(theirs, scan, inside)
    assert 0.75 < benchmark.texture(patch, scan, inside) < 1.25


def test_a_heavy_lesion_load_becomes_as_bright_as_the_tissue_around_it(data):
    scan, mask = (read_volume(data / f"ms-heavy/{name}.nii.gz") for name in ("T1", "lesions"))
    result, inside = fill_lesions(scan, mask), mask.array > 0
    around = ndimage.maximum_filter(inside, 7) & ~ndimage.maximum_filter(inside, 3)
    assert not result.unfilled[0].array.any()
    assert np.median(scan.array[inside]) < 0.85 * np.median(scan.array[around])
    assert np.median(result.volumes[0].array[inside]) == pytest.approx(np.median(scan.array[around]), rel=0.06)


def test_a_brain_mask_given_as_the_lesions_is_pointed_out():
    patient = make_patient(voxel_mm=8.0)
    brain, lesions = (fill_lesions(patient.images["T1"], mask) for mask in (patient.images["mask"], patient.lesions))
    assert any("not a brain mask" in warning for warning in brain.warnings)
    assert not any("not a brain mask" in warning for warning in lesions.warnings)
