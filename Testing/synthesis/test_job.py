import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import patchsynth as ps
from patchsynth.atlas import place
from patchsynth.cli.main import main
from patchsynth.demo.cohort import make_database, make_subject, write_database
from patchsynth.metrics import correlation, dice
from patchsynth.synthesis.engine import workspace
from patchsynth.synthesis.engine.blocks import Blocks
from patchsynth.synthesis.engine.detail import detail_of, tone_curve
from patchsynth.synthesis.methods import joint
from patchsynth.volume import crop, grid_of, reorient

MM = 5.0
FAST = ps.SynthesisOptions(preset="fast")
LOCAL_METHODS = ("joint", "propagation", "patch-average")


@pytest.fixture(scope="module")
def database():
    return make_database(5, MM)


@pytest.fixture(scope="module")
def subject():
    return make_subject(0, MM)


@pytest.fixture(scope="module")
def usual(database, subject):
    return ps.synthesize({"T1": subject["T1"]}, database, "T2", FAST)


@pytest.fixture(scope="module")
def aligned():
    return make_subject(0, MM, aligned=True), make_database(5, MM, aligned=True)


def agreement(result, subject, contrast="T2"):
    brain = subject["mask"].array > 0
    return correlation(result.volume.array[brain], subject[contrast].array[brain])


def changed(database, change):
    return replace(
        database, atlases=tuple(ps.Atlas(a.name, change(n, dict(a.images))) for n, a in enumerate(database.atlases))
    )


def stripped(images):
    return {name: ps.Volume(v.array * (images["mask"].array > 0), v.affine, v.name) for name, v in images.items()}


def test_a_raw_scan_gives_a_labelled_result_on_its_own_grid(usual, subject):
    assert agreement(usual, subject) > 0.88
    assert dice(usual.brain_mask.array > 0, subject["mask"].array > 0) > 0.92
    np.testing.assert_array_equal(usual.volume.affine, subject["T1"].affine)
    assert usual.volume.name == usual.volume.metadata["PatchSynth.Content"] == "synthesized T2"
    brain = subject["mask"].array > 0
    assert set(np.unique(usual.sources.array[0][brain])) == set(range(5))
    assert (usual.uncertainty.array[brain] > 0).all()
    assert not [warning for warning in usual.warnings if "field of view" not in warning]


@pytest.mark.parametrize("seed", range(3))
def test_the_result_does_not_depend_on_axis_order_scale_or_threads(usual, database, subject, seed):
    rng = np.random.default_rng(seed)
    axes = np.eye(4)
    axes[:3, :3] = np.eye(3)[list(itertools.permutations(range(3)))[rng.integers(1, 6)], :] * rng.choice([-1, 1], 3)
    saved = reorient(subject["T1"], axes)
    saved = ps.Volume(saved.array.astype(np.float64) * 2.0 ** rng.integers(-12, 12), saved.affine)
    result = ps.synthesize({"t1w": saved}, database, "t2", replace(FAST, threads=1 + 2 * seed))
    assert result.volume.array.shape == saved.array.shape
    back = reorient(result.volume, subject["T1"].affine).array
    assert np.abs(back - usual.volume.array).mean() < 1e-3 * usual.volume.array.mean()


@pytest.mark.parametrize("method", LOCAL_METHODS)
def test_threads_parts_and_previews_give_the_values_of_a_whole_run(aligned, method, monkeypatch):
    subject, database = aligned

    def run(threads, **more):
        options = ps.SynthesisOptions(method=method, aligned=True, threads=threads, search_radius=2)
        return ps.synthesize({"T1": subject["T1"]}, database, "T2", options, **more).volume.array

    whole = run(1)
    np.testing.assert_array_equal(run(3), whole)
    region = np.zeros(whole.shape, np.uint8)
    region[len(region) // 2] = 1
    np.testing.assert_allclose(
        run(2, region=ps.Volume(region, subject["T1"].affine)), whole * region, atol=1e-3 * whole.max()
    )
    monkeypatch.setattr(workspace, "_PART_BYTES", 1)
    monkeypatch.setattr(workspace, "_ALL_BYTES", 1)
    np.testing.assert_allclose(run(2), whole, atol=1e-3 * whole.max())


@pytest.mark.parametrize("axis", range(3))
def test_a_slice_along_any_axis_of_thick_voxels_previews_the_whole_run(database, subject, axis):
    t1 = crop(reorient(subject["T1"]), np.s_[::2, :, :])
    region = np.zeros(t1.array.shape, np.uint8)
    region.swapaxes(0, axis)[region.shape[axis] // 2 + 1] = 1
    job = {"T1": t1}, database, "T2", ps.SynthesisOptions(search_radius=2)
    preview, whole = ps.synthesize(*job, region=ps.Volume(region, t1.affine)), ps.synthesize(*job)
    for name in ("volume", "uncertainty"):
        expected = getattr(whole, name).array[region > 0]
        assert np.abs(getattr(preview, name).array[region > 0] - expected).mean() < 1e-4 * expected.mean()
    assert (preview.sources.array == whole.sources.array)[:, region > 0].mean() > 0.995
    assert not preview.volume.array[region == 0].any()


def test_what_stripping_erased_in_the_atlases_does_not_darken_the_rim():
    def ball(radius, value):
        inside = np.linalg.norm(np.indices((24, 24, 24)) - 11.5, axis=0) < radius
        return ps.Volume(inside * np.random.default_rng(int(9 * radius)).normal(value, 2, inside.shape), np.eye(4))

    atlases = tuple(ps.Atlas(f"a{n}", {"T1": ball(6 + n / 4, 100), "T2": ball(6 + n / 4, 300)}) for n in range(5))
    t1 = ball(8.2, 100)
    result = ps.synthesize({"T1": t1}, ps.Database(atlases), "T2", ps.SynthesisOptions(aligned=True))
    np.testing.assert_allclose(result.volume.array[t1.array > 0], 300, rtol=0.08)


def test_a_second_source_helps(aligned):
    subject, database = aligned
    gains = np.random.default_rng(0).normal(1, 0.4, subject["T1"].array.shape)  # A clean T1 tells nearly all.
    t1, options = ps.Volume(subject["T1"].array * gains, subject["T1"].affine), replace(FAST, aligned=True)
    one, two = (
        agreement(ps.synthesize({"T1": t1, **more}, database, "PD", options), subject, "PD")
        for more in ({}, {"T2": subject["T2"]})
    )
    assert 1 - two < 0.8 * (1 - one)


def test_a_second_source_may_have_moved(database, subject):
    shift = np.eye(4)
    shift[:3, 3] = 6, -4, 3
    still, moved = (
        agreement(ps.synthesize({"T1": subject["T1"], "T2": t2}, database, "PD", FAST), subject, "PD")
        for t2 in (subject["T2"], ps.Volume(subject["T2"].array, shift @ subject["T2"].affine))
    )
    assert still > 0.7 and moved > still - 0.015


def test_a_quantitative_contrast_keeps_its_units(database, subject):
    made = ps.synthesize({"T1": subject["T1"]}, database, "FA", FAST).volume.array
    white = np.isin(subject["labels"].array, (2, 41))
    assert made[white].mean() == pytest.approx(subject["FA"].array[white].mean(), rel=0.1)
    assert made.min() >= 0
    wrong_units = ps.Volume(subject["FA"].array * 1000, subject["FA"].affine, "FA in thousandths")
    result = ps.synthesize({"T1": subject["T1"], "FA": wrong_units}, database, "T2", FAST)
    assert any("FA in thousandths is not on the atlases' intensity scale" in w for w in result.warnings)


@pytest.mark.parametrize("method", LOCAL_METHODS)
def test_an_atlas_does_not_vote_outside_its_field_of_view(database, subject, method):
    def cut(n, images):
        t2 = reorient(images["T2"])
        t2 = ps.Volume(t2.array * (np.arange(len(t2.array)) >= len(t2.array) * 0.6)[:, None, None], t2.affine)
        return images | ({"T2": t2} if n < 4 else {})

    result = ps.synthesize({"T1": subject["T1"]}, changed(database, cut), "T2", replace(FAST, method=method))
    low = reorient(subject["mask"]).array > 0
    low[int(len(low) * 0.4) :] = False
    assert (reorient(result.sources).array[0][low] == 4).mean() > 0.99
    assert reorient(result.volume).array[low].min() > 0


@pytest.mark.parametrize("side", ["input", "atlases"])
def test_a_skull_on_one_side_only(database, subject, side):
    t1 = stripped(subject)["T1"] if side == "input" else subject["T1"]
    atlases = database if side == "input" else changed(database, lambda _, images: stripped(images))
    result = ps.synthesize({"T1": t1}, atlases, "T2", FAST)
    inside = (result.mask.array > 0) & (subject["mask"].array > 0)
    assert dice(result.mask.array > 0, subject["mask"].array > 0) > 0.93
    assert correlation(result.volume.array[inside], subject["T2"].array[inside]) > 0.75


def test_a_partial_view_and_a_finer_scan(database):
    fine = {name: reorient(volume) for name, volume in make_subject(0, MM / 2).items()}
    top = {name: crop(volume, np.s_[len(volume.array) // 2 :, :, :]) for name, volume in fine.items()}
    result = ps.synthesize({"T1": top["T1"]}, database, "T2", FAST)
    blocks, brain = Blocks(grid_of(top["T2"]), MM), top["mask"].array > 0
    at_the_atlases_resolution = blocks.interpolated(blocks.means(top["T2"].array))
    assert agreement(result, top) > 0.95 * correlation(at_the_atlases_resolution[brain], top["T2"].array[brain])
    assert any("2.5 mm voxels and the atlases 5 mm" in note for note in result.notes)


@pytest.mark.parametrize("position", [0, 2])
def test_an_atlas_that_cannot_be_aligned_is_reported_and_not_used(database, subject, position):
    def spoil(n, images):
        noise = (1 + np.random.default_rng(0).random(images["T1"].array.shape)) * images["mask"].array
        return images | ({"T1": ps.Volume(noise, images["T1"].affine)} if n == position else {})

    result = ps.synthesize({"T1": subject["T1"]}, changed(database, spoil), "T2", FAST)
    name = database.atlases[position].name
    assert list(result.left_out) == [name]
    assert name not in result.atlases
    assert any(warning.startswith(f"{name} was left out") for warning in result.warnings)
    assert agreement(result, subject) > 0.85


def test_the_subject_is_kept_out_of_its_database_and_a_look_alike_is_pointed_out(database):
    own = database.atlases[1]
    result = ps.synthesize({"T1": own.images["T1"]}, database, "T2", FAST)
    assert "own scan" in result.left_out[own.name]
    rescanned = crop(own.images["T1"], np.s_[1:, 1:, 1:])
    result = ps.synthesize({"T1": rescanned}, database, "T2", FAST)
    assert any(warning.startswith(f"{own.name} resembles") for warning in result.warnings)


def test_the_wrong_contrast_is_pointed_out(database, subject):
    result = ps.synthesize({"T1": subject["T2"]}, database, "T2", FAST)
    assert any("looks more like the atlases' T2" in warning for warning in result.warnings)


def test_only_the_most_similar_atlases_of_a_large_database_are_used(database, subject):
    result = ps.synthesize({"T1": subject["T1"]}, database, "T2", replace(FAST, max_atlases=3))
    assert len(result.atlases) == 3
    assert list(result.left_out.values()) == ["not among the 3 most similar"] * 2


def test_progress_rises_to_one_and_can_cancel(aligned):
    subject, database = aligned
    seen = []
    job = {"T1": subject["T1"]}, database, "T2", ps.SynthesisOptions(aligned=True)
    ps.synthesize(*job, progress=lambda fraction, _: seen.append(fraction))
    assert np.diff(seen).min() > -1e-9
    assert seen[-1] == pytest.approx(1)
    with pytest.raises(ZeroDivisionError):
        ps.synthesize(*job, progress=lambda fraction, _: 1 / (fraction < 0.5))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], None),
        (["--input", "PD=broken.nii.gz"], "broken.nii.gz"),
        (["--database", "empty"], "empty"),
        (["--target", "FLAIR"], "has no FLAIR"),
        (["--target", "T1"], "both an input and the target"),
        (["--mask", "nothing.nrrd"], "is empty"),
        (["--uncertainty", "T1.nrrd"], "T1.nrrd"),
        (["--search-radius", "99"], "from 0 to 32"),
    ],
)
def test_the_command_writes_its_outputs_or_names_the_cause(
    aligned, subject, tmp_path, monkeypatch, capsys, flags, cause
):
    monkeypatch.chdir(tmp_path)
    write_database(tmp_path / "atlases", 3, MM, aligned=True)
    t1 = aligned[0]["T1"]
    for name, volume in {"T1": t1, "nothing": ps.Volume(0 * t1.array, t1.affine)}.items():
        ps.write_volume(volume, f"{name}.nrrd")
    (tmp_path / "broken.nii.gz").write_text("not an image")
    (tmp_path / "empty").mkdir()
    usual = ["--database", "atlases", "--input", "T1=T1.nrrd", "--target", "T2", "--output", "out.mha", "--aligned"]
    status = main(["synthesize", *usual, "--uncertainty", "penalty.nii", *flags])
    assert (status == 0) == (tmp_path / "out.mha").exists() == (tmp_path / "penalty.nii").exists() == (cause is None)
    if cause:
        assert cause in capsys.readouterr().err.splitlines()[-1]
    else:
        expected = ps.synthesize({"T1": t1}, "atlases", "T2", ps.SynthesisOptions(aligned=True))
        np.testing.assert_allclose(ps.read_volume("out.mha").array, expected.volume.array, atol=0.01)


def test_detail_finer_than_the_blocks_follows_the_local_slope():
    source = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(30, 31, 32)), 1.0).astype(np.float32) * 20
    blocks = Blocks(grid_of(ps.Volume(source, np.eye(4))), 2.0)
    coarse = blocks.means(5 - 2 * source)
    lacking = 5 - 2 * source - blocks.interpolated(coarse)
    assert (lacking - detail_of(blocks, coarse, source, None)).std() < 0.5 * lacking.std()


def test_the_tone_curve_keeps_noise_out_of_the_tissue_beside_fluid():
    def t2_of(t1):
        return np.interp(t1, (1, 3, 6), (6, 2, 2)).astype(np.float32)

    clean = np.broadcast_to(np.where(np.arange(32) < 16, 1.0, 4.5), (32, 32, 32))
    t1 = (clean + np.random.default_rng(0).normal(0, 0.3, clean.shape)).astype(np.float32)
    blocks, levels = Blocks(grid_of(ps.Volume(t1, np.eye(4))), 2.0), np.linspace(0, 6, 5000)
    by_curve, by_slope = (
        detail_of(blocks, blocks.means(t2_of(clean)), t1, curve)[..., 17].std()
        for curve in (tone_curve(levels, t2_of(levels)), None)
    )
    assert by_curve < 0.3 * by_slope


def test_anatomy_that_no_atlas_has_is_pointed_out(aligned):
    subject, database = aligned
    t1 = subject["T1"].array.copy()
    t1[tuple(slice(n // 2 - 4, n // 2 + 4) for n in t1.shape)] = 2 * t1.max()
    result = ps.synthesize({"T1": ps.Volume(t1, subject["T1"].affine)}, database, "T2", replace(FAST, aligned=True))
    assert any("rebuild" in warning for warning in result.warnings)


def test_atlases_held_in_half_precision_give_nearly_the_same(database, subject, usual, monkeypatch):
    monkeypatch.setattr(place, "_MOST_BYTES", 0)
    compact = ps.synthesize({"T1": subject["T1"]}, database, "T2", FAST)
    assert np.array_equal(compact.mask.array, usual.mask.array)
    assert 0.999 < correlation(compact.volume.array, usual.volume.array) < 1


def test_the_scalp_is_synthesized_too_but_from_fewer_atlases(database, subject, monkeypatch):
    monkeypatch.setattr(joint, "_ATLASES_OUTSIDE", 2)
    result = ps.synthesize({"T1": subject["T1"]}, database, "T2")
    scalp = (result.mask.array > 0) & ~ndimage.maximum_filter(result.brain_mask.array > 0, 5)
    assert correlation(result.volume.array[scalp], subject["T2"].array[scalp]) > 0.7
    best = sorted(range(5), key=lambda number: -result.alignment[result.atlases[number]])[:2]
    assert set(result.sources.array[0][scalp].tolist()) == set(best)


def test_beyond_the_limit_only_the_nearest_candidates_are_weighed(aligned, monkeypatch):
    subject, database = aligned
    job = {"T1": subject["T1"]}, database, "T2"
    monkeypatch.setitem(joint._PRESETS, "fast", (joint._Pass(2, candidates=1),))
    one = ps.synthesize(*job, replace(FAST, aligned=True))
    monkeypatch.setitem(joint._PRESETS, "fast", (joint._Pass(2, candidates=4),))
    assert agreement(ps.synthesize(*job, replace(FAST, aligned=True)), subject) > agreement(one, subject) > 0.85
