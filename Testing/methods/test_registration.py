"""Registration and segmentation through synthesis."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import patchsynth as ps
from patchsynth.alignment import fields, warping
from patchsynth.alignment.deform import Level, _BSpline
from patchsynth.alignment.similarity import local_correlation
from patchsynth.cli.main import main
from patchsynth.demo.cohort import make_database, make_subject, write_database
from patchsynth.preprocess.resample import coarser, resample
from patchsynth.volume import grid_of, reorient

LPS = np.array([-1.0, -1.0, 1.0])
FIXED, OTHER = make_subject(0, 4.0), make_subject(20, 4.0)
NO_N4 = ps.SynthesisOptions(bias_correction=False)


def smooth(random, *shape):
    image = ndimage.gaussian_filter(random.normal(size=shape), 2, axes=(-3, -2, -1))
    return (image / image.std()).astype(np.float32)


@pytest.mark.parametrize("shape, width", [((8, 9, 10), 14), ((3, 2, 37), 45), ((2, 3, 1), 14), ((5, 7, 3), 1)])
def test_warping_and_composing_are_trilinear(shape, width):
    random = np.random.default_rng(0)
    image, (field, step) = smooth(random, 12, 13, width), random.normal(size=(2, 3, *shape)).astype(np.float32)
    image[5, 5, width // 3], wanted = np.nan, random.random(shape) < 0.95
    matrix = np.array([[1, 0.1, 0, 1], [-0.1, 1.2, 0, 0], [0, 0.2, 0.9, 2 if width > 1 else -1]], np.float32)
    out, points = np.empty((4, *shape), np.float32), np.indices(shape)
    warping.warp(image, matrix, field, wanted, out)
    at = np.tensordot(matrix[:, :3], points + field, 1) + matrix[:, 3, None, None, None]
    inside = ((at > -0.5) & (np.array(image.shape) - 0.5 > at.T).T).all(axis=0)
    expected = np.where(inside & wanted, ndimage.map_coordinates(image, at, order=1, mode="nearest"), np.nan)
    np.testing.assert_allclose(out[0], expected, atol=1e-4)
    expected = step + [ndimage.map_coordinates(part, points + step, order=1, mode="nearest") for part in field]
    warping.compose(field, step)
    np.testing.assert_allclose(step, expected, atol=1e-4)
    linear = np.tensordot(matrix[:, :3] - np.eye(3), np.indices((3, 4, 5)), 1)
    np.testing.assert_allclose(fields.jacobian_determinant(linear), np.linalg.det(matrix[:, :3]), rtol=1e-5)


@pytest.mark.parametrize("metric", ["correlation", "mutual-information"])
def test_the_gradient_agrees_with_differences(metric):
    random, affine = np.random.default_rng(1), np.diag([2.0, 2.0, 3.0, 1.0])
    moving = smooth(random, 24, 28, 28)
    fixed, matrix = moving[4:20, 4:24, 4:24] + 0.3 * smooth(random, 16, 20, 20), np.eye(4)
    fixed[:3, :5], matrix[:3, 3] = np.nan, (9.1, 6.9, 13.3)
    level = Level(ps.Volume(fixed, affine), ps.Volume(moving, affine), matrix, 2.0, metric)
    spline = _BSpline(level.grid, ps.RegistrationOptions(control_spacing_mm=12))
    cost, at = spline.cost_on(level), 0.5 * random.normal(size=spline.controls_mm.size)
    gradient = cost(at)[1]
    step = 0.05 * gradient * random.uniform(0, 2, len(at)) / np.abs(gradient).max()
    assert gradient @ step == pytest.approx((cost(at + step)[0] - cost(at - step)[0]) / 2, rel=0.02)


def test_local_correlation_follows_its_formula_as_the_overlap_changes(rng):
    fixed, warped = rng.normal(size=(2, 7, 8, 9)).astype(np.float32)
    fixed[:2, :3], warped = np.nan, warped + fixed
    metric = local_correlation(fixed, np.ones(3))
    rows = [own[::2] for own in fields.gaussian(fixed.shape, np.ones(3))]
    windows = np.einsum("ak,bj,ci->abckji", *rows).reshape(-1, *fixed.shape)
    for missing in (0, 4, 2):
        moved = np.where(np.arange(9) < missing, np.float32(np.nan), warped)
        known, total = np.isfinite(fixed + moved), 0.0
        for weights in windows[:, known]:
            if weights.any():
                (f, both), (_, m) = np.cov(fixed[known], moved[known], aweights=weights, ddof=0)
                total += weights.sum() * both / np.sqrt((f + 0.01) * (m + 0.01))
        value, derivative = metric(moved)
        assert value == pytest.approx(total / windows[:, np.isfinite(fixed)].sum(), rel=1e-3)
        assert derivative[known].all() and not derivative[~known].any()


def bent(points):
    """A known map of RAS points, with an affine part."""
    centre = grid_of(FIXED["T1"]).corners().mean(axis=0)
    own = points - centre
    turned = own @ np.array([[1.03, -0.1, 0], [0.1, 0.97, 0], [0, 0, 1.02]]).T + (6, -9, 5)
    return centre + turned + 4 * np.sin(own[..., [1, 2, 0]] / 18)


def through(volume, function):
    grid = grid_of(volume)
    at = grid.to_index(function(grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1))))
    array = ndimage.map_coordinates(volume.array.astype(np.float32), np.moveaxis(at, -1, 0), order=3, mode="nearest")
    return ps.Volume(array, volume.affine)


@pytest.fixture(scope="module")
def known():
    """A fixed subject that is the moving one seen through `bent`, and some points of its brain."""
    fixed = {name: through(FIXED[name], bent) for name in ("T1", "T2", "mask")}
    return fixed, grid_of(fixed["T1"]).to_world(np.argwhere(fixed["mask"].array > 0.9)[::23])


def mapped(transform, points):
    return np.array([transform.TransformPoint(point) for point in (points * LPS).tolist()]) * LPS


def error_mm(transform, points):
    return np.linalg.norm(mapped(transform, points) - bent(points), axis=1).mean()


@pytest.mark.parametrize("model", ["bspline", "diffeomorphic"])
@pytest.mark.parametrize(("contrast", "metric"), [("T1", "correlation"), ("T2", "mutual-information")])
def test_a_known_deformation_is_found(known, model, contrast, metric):
    fixed, points = known
    options = ps.RegistrationOptions(model=model, metric=metric)
    result = ps.register({contrast: fixed[contrast]}, {"T1": FIXED["T1"]}, None, options, synthesis=NO_N4)
    affine_error = np.linalg.norm(points @ result.matrix[:3, :3].T + result.matrix[:3, 3] - bent(points), axis=1).mean()
    assert error_mm(result.transform, points) < 0.75 * affine_error
    assert result.synthesis is None and not result.warnings
    field = result.displacement.array
    assert not any(np.take(field, [0, -1], axis).any() for axis in (1, 2, 3))


@pytest.mark.parametrize("side", ["fixed", "moving"])
def test_what_lies_under_a_lesion_mask_does_not_steer(known, side):
    scans, points = {"fixed": known[0]["T1"], "moving": FIXED["T1"]}, known[1]
    scan = scans[side]
    hole = np.linalg.norm(np.moveaxis(np.indices(scan.array.shape), 0, -1) - (25, 25, 27), axis=-1) < 4
    results = []
    for value in (10, 3000):
        scans[side] = ps.Volume(np.where(hole, np.float32(value), scan.array), scan.affine)
        lesions = {f"{side}_lesions": ps.Volume(hole, scan.affine)}
        results.append(ps.register({"T1": scans["fixed"]}, {"T1": scans["moving"]}, **lesions))
    np.testing.assert_array_equal(results[0].displacement.array, results[1].displacement.array)
    assert error_mm(results[0].transform, points) < 0.6 * error_mm(
        replace(results[0], displacement=None).transform, points
    )


@pytest.mark.parametrize("shape", [(3, 4, 5), (9, 10, 11), (50, 60, 70)])
def test_filtering_along_axes_is_a_product_of_matrices(shape):
    random = np.random.default_rng(0)
    images = random.normal(size=(2, 6, 7, 8)).astype(np.float32)
    matrices = [np.tril(random.normal(size=size), 2).astype(np.float32) for size in zip(shape, (6, 7, 8), strict=True)]
    expected = np.einsum("ak,bj,ci,nkji->nabc", *matrices, images, optimize=True)
    np.testing.assert_allclose(fields.along_axes(images, matrices), expected, atol=1e-4)


def stripped(scan, mask):
    return ps.Volume(np.where(mask.array > 0.5, scan.array, 0), scan.affine)


@pytest.mark.parametrize("case", ["fixed stripped", "moving stripped", "both stripped", "thick slices", "mask"])
def test_a_known_deformation_is_found_in_clinical_scans(known, case):
    (subject, points), moving, mask = known, FIXED["T1"], None
    fixed = subject["T1"]
    if case in ("fixed stripped", "both stripped"):
        fixed = stripped(fixed, subject["mask"])
    if case in ("moving stripped", "both stripped"):
        moving = stripped(moving, FIXED["mask"])
    if case == "thick slices":
        grid = coarser(grid_of(fixed), np.array([2.0, 1, 1]))
        fixed = ps.Volume(resample(fixed, grid), grid.affine)
    if case == "mask":
        mask = ps.Volume((subject["mask"].array > 0.5) & (np.arange(fixed.array.shape[2]) < 18), fixed.affine)
        points = points[grid_of(fixed).to_index(points)[:, 2] < 17]
    result = ps.register({"T1": fixed}, {"T1": moving}, mask=mask)
    assert error_mm(result.transform, points) < 0.6 * error_mm(replace(result, displacement=None).transform, points)


def test_the_result_depends_on_neither_threads_nor_axis_order(known):
    fixed, points = known
    turned = np.array([[0, 0, -1.0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    first = ps.register({"T1": fixed["T1"]}, {"T1": FIXED["T1"]}, options=ps.RegistrationOptions(threads=1))
    scans = ({"T1": reorient(volume, turned)} for volume in (fixed["T1"], FIXED["T1"]))
    second = ps.register(*scans, options=ps.RegistrationOptions(threads=3))
    np.testing.assert_allclose(mapped(second.transform, points), mapped(first.transform, points), atol=0.05)
    np.testing.assert_allclose(second.volume.affine, reorient(fixed["T1"], turned).affine)


def dice(found, truth):
    return np.mean(
        [
            2 * np.sum((found == v) & (truth == v)) / (np.sum(found == v) + np.sum(truth == v))
            for v in np.unique(truth)[1:]
        ]
    )


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("régistration")
    write_database(folder / "pairs", 3, 4.0)
    ps.write_volume(FIXED["T2"], folder / "T2.nii.gz")
    ps.write_volume(OTHER["T1"], folder / "T1.nii.gz")
    return folder


def command(files, *flags):
    scans = ["--fixed", f"T2={files / 'T2.nii.gz'}", "--moving", f"T1={files / 'T1.nii.gz'}"]
    return main(["register", *scans, *map(str, flags)])


def test_the_command_writes_what_simpleitk_applies(files):
    flags = [
        "--database",
        files / "pairs",
        "--preset",
        "fast",
        "--no-bias-correction",
        "--output",
        files / "moved.nii.gz",
    ]
    assert command(files, *flags, "--transform", files / "map.h5") == 0
    (files.parent / "map.h5").write_bytes((files / "map.h5").read_bytes())
    transform, grid = sitk.ReadTransform(str(files.parent / "map.h5")), grid_of(FIXED["T2"])
    moved = ps.read_volume(files / "moved.nii.gz")
    np.testing.assert_allclose(moved.array, np.nan_to_num(resample(OTHER["T1"], grid, transform, "linear")), atol=0.5)
    assert moved.metadata["PatchSynth.Content"] == "registered T1"
    whole, affine = (
        dice(resample(OTHER["labels"], grid, part, "nearest"), FIXED["labels"].array)
        for part in (transform, sitk.CompositeTransform(transform).GetNthTransform(0))
    )
    assert whole > max(affine + 0.03, 0.6)


_SLICER_READS = """
import sys, numpy, slicer
points = numpy.load(sys.argv[1])
for path in sys.argv[2:]:
    node, storage = slicer.vtkMRMLTransformNode(), slicer.vtkMRMLTransformStorageNode()
    storage.SetFileName(path)
    assert storage.ReadData(node)
    numpy.save(path + ".npy", [node.GetTransformFromParent().TransformPoint(point) for point in points.tolist()])
"""


def test_slicer_and_simpleitk_read_the_same_map(known, tmp_path):
    pytest.importorskip("vtk")
    fixed, points = known
    result = ps.register({"T1": fixed["T1"]}, {"T1": FIXED["T1"]}, options=ps.RegistrationOptions(model="bspline"))
    field, points = result.displacement, np.vstack([points, [500, 0, 0]])
    at = grid_of(field).to_index(points).T
    shifted = points + np.transpose([ndimage.map_coordinates(part, at, order=1) for part in field.array])
    files = {}
    for name, own, moved in (
        ("a.h5", result, shifted),
        ("b.tfm", result, shifted),
        ("c.txt", replace(result, displacement=None), points),
    ):
        own.write_transform(tmp_path / name)
        files[str(tmp_path / name)] = moved @ result.matrix[:3, :3].T + result.matrix[:3, 3]
    np.save(tmp_path / "points.npy", points)
    subprocess.run([sys.executable, "-c", _SLICER_READS, tmp_path / "points.npy", *files], check=True)
    for path, expected in files.items():
        np.testing.assert_allclose(mapped(sitk.ReadTransform(path), points), expected, atol=1e-3)
        np.testing.assert_allclose(np.load(path + ".npy"), expected, atol=0.3)  # Slicer interpolates cubically


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--transform", "map.nii.gz"], "must end in one of .h5"),
        (["--transform", "absent/map.h5"], "does not exist"),
        (["--transform", "new.h5", "--output", "T1.nii.gz"], "would overwrite the input"),
        (["--transform", "new.h5"], "needs a database that has both"),
        (["--transform", "new.h5", "--moving", "PD=T1.nii.gz"], "Only one scan can be moved"),
        (["--transform", "new.h5", "--fixed", "T1=T1.nii.gz"], "Give one fixed scan"),
    ],
)
def test_the_command_refuses_and_writes_nothing(files, flags, cause, capsys, monkeypatch):
    monkeypatch.chdir(files)
    before = set(files.iterdir())
    assert command(files, *flags) == 1
    assert cause in capsys.readouterr().err
    assert set(files.iterdir()) == before


def test_scans_that_cannot_be_registered_are_refused():
    scan = FIXED["T1"]
    with pytest.raises(ps.InputError, match="too thin"):
        ps.register({"T1": ps.Volume(scan.array[20], scan.affine)}, {"T1": scan})
    with pytest.raises(ps.InputError, match="is empty"):
        ps.register({"T1": scan}, {"T1": scan}, mask=ps.Volume(0 * scan.array, scan.affine))
    with pytest.raises(ps.AlignmentError):
        ps.register({"T1": scan}, {"T1": ps.Volume(np.random.default_rng(0).random(scan.array.shape), scan.affine)})


def test_a_t2_is_segmented_with_atlases_that_have_only_a_t1(files):
    atlases = [
        ps.Atlas(a.name + "x", {c: a.images[c] for c in ("T1", "labels", "mask")})
        for a in make_database(6, 4.0).atlases[3:]
    ]
    labelled, scan = ps.Database(atlases), {"T2": FIXED["T2"]}
    with pytest.raises(ps.InputError, match="has no T2"):
        ps.fuse(scan, labelled)
    options = ps.FusionOptions(exclude=atlases[0].name, bias_correction=False, deformable=False)
    found = ps.fuse(scan, labelled, options, paired_database=files / "pairs").labels.array
    real = ps.fuse({"T1": FIXED["T1"]}, labelled, options).labels.array
    assert dice(found, FIXED["labels"].array) > dice(real, FIXED["labels"].array) - 0.08 > 0.6
    unrelated = ps.Database([ps.Atlas("one", {name: OTHER[name] for name in ("T2", "PD")})])
    with pytest.raises(ps.InputError, match="must pair T2 with another contrast"):
        ps.fuse(scan, labelled, paired_database=unrelated)
