"""`selection`, `unpaired`, `polynomial` and `joint-histogram`, as users call them."""

import numpy as np
import pytest

import patchsynth as ps
from patchsynth.cli.main import main
from patchsynth.database import atlases as database_module
from patchsynth.database import identity
from patchsynth.demo.cohort import make_database, make_subject, write_database
from patchsynth.metrics import correlation
from patchsynth.synthesis.options import CRITERIA
from patchsynth.volume import reorient

QUICK = {"aligned": True, "search_radius": 1, "dictionary_atoms": 40}
SUBJECT, DATABASE = make_subject(0, 8.0, aligned=True), make_database(5, 8.0, aligned=True)
BRAIN = SUBJECT["mask"].array > 0


def synthesize(method, sources=("T1",), database=DATABASE, region=None, **settings):
    options = ps.SynthesisOptions(method=method, **QUICK | settings)
    return ps.synthesize({name: SUBJECT[name] for name in sources}, database, "T2", options, region=region)


def score(array):
    return correlation(array[BRAIN], SUBJECT["T2"].array[BRAIN])


def changed(database, change):
    return ps.Database([ps.Atlas(atlas.name, change(dict(atlas.images))) for atlas in database.atlases])


@pytest.mark.parametrize("method", ["selection", "unpaired"])
def test_patch_methods_beat_the_atlases_and_say_where_values_came_from(method):
    result = synthesize(method, threads=1)
    assert score(result.volume.array) > max(score(atlas.images["T2"].array) for atlas in DATABASE.atlases)
    error, spread = np.abs(result.volume.array - SUBJECT["T2"].array)[BRAIN], result.uncertainty.array[BRAIN]
    assert error[spread > np.median(spread)].mean() > 1.3 * error[spread <= np.median(spread)].mean()
    assert set(np.unique(result.sources.array[0][BRAIN])) == set(range(5))
    np.testing.assert_array_equal(synthesize(method, threads=3).volume.array, result.volume.array)
    assert not np.array_equal(synthesize(method, seed=1).volume.array, result.volume.array)


@pytest.mark.parametrize("method", ["selection", "unpaired"])
def test_without_refinement_a_value_is_copied_from_the_atlas_named(method):
    images = []
    for criterion in CRITERIA:
        result = synthesize(method, criterion=criterion, refinement=False, search_radius=0)
        assert not any(np.array_equal(result.volume.array, image) for image in images)
        images.append(result.volume.array)
        given = np.array([atlas.images["T2"].array[BRAIN] for atlas in DATABASE.atlases])
        expected = given.mean(axis=0) if criterion == "mean" else np.choose(result.sources.array[0][BRAIN], given)
        np.testing.assert_allclose(result.volume.array[BRAIN], expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("method", ["selection", "unpaired", "polynomial", "joint-histogram"])
def test_two_inputs_missing_data_and_a_preview(method):
    def cut(images):
        array = images["T2"].array.copy()
        array[13:] = np.nan
        return images | {"T2": ps.Volume(array, images["T2"].affine)}

    database, region = changed(DATABASE, cut), np.zeros_like(BRAIN)
    result = synthesize(method, ("T1", "PD"), database)
    assert np.isfinite(result.volume.array).all()
    assert correlation(result.volume.array[:12][BRAIN[:12]], SUBJECT["T2"].array[:12][BRAIN[:12]]) > 0.5
    assert result.mask.array[15:].any() == (result.uncertainty is None)
    region[10] = True
    preview = synthesize(method, ("T1", "PD"), database, ps.Volume(region, SUBJECT["T1"].affine))
    np.testing.assert_array_equal(preview.volume.array[10], result.volume.array[10])


def with_t2(function):
    def change(images):
        t1 = images["T1"]
        return {"T1": t1, "T2": ps.Volume(np.where(t1.array > 0, function(t1.array), 0).astype(np.float32), t1.affine)}

    return changed(DATABASE, change)


def test_the_polynomial_finds_a_planted_one_of_its_degree():
    top = SUBJECT["T1"].array.max()

    def cubic(t1):
        return 100 + 400 * (t1 / top - 0.3) * (t1 / top - 0.6) * (t1 / top - 0.9)

    def error(degree):
        found = synthesize("polynomial", database=with_t2(cubic), polynomial_degree=degree).volume.array
        return np.percentile(np.abs(found - cubic(SUBJECT["T1"].array))[BRAIN], 98)

    assert max(error(3), error(9), error(20)) < 0.02 < 1 < error(2)


def test_the_joint_histogram_takes_the_peak_and_not_the_mean():
    random, top = np.random.default_rng(0), SUBJECT["T1"].array.max()
    database = with_t2(
        lambda t1: np.where(random.random(t1.shape) < 0.8, 100 - 50 * t1 / top, 300 * random.random(t1.shape))
    )
    found = synthesize("joint-histogram", database=database).volume.array
    assert np.percentile(np.abs(found - (100 - 50 * SUBJECT["T1"].array / top))[BRAIN], 90) < 2


def test_unpaired_never_opens_the_source_contrast_of_raw_atlases(tmp_path, monkeypatch):
    folder, subject, opened = write_database(tmp_path / "atlases", 3, 6.0), make_subject(0, 6.0), []
    ps.write_volume(subject["T1"], tmp_path / "T1.nii.gz")
    monkeypatch.setenv("PATCHSYNTH_CACHE", str(tmp_path / "cache"))
    real = ps.read_volume
    for module in (database_module, identity):
        monkeypatch.setattr(module, "read_volume", lambda path: opened.append(path.name) or real(path))
    flags = ["--method=unpaired", "--target=T2", "--search-radius=1", "--no-refinement", "--no-bias-correction"]
    paths = [
        "--database",
        str(folder),
        "--input",
        f"T1={tmp_path / 'T1.nii.gz'}",
        "--output",
        str(tmp_path / "T2.nrrd"),
    ]
    assert main(["synthesize", *flags, *paths]) == 0
    assert correlation(real(tmp_path / "T2.nrrd").array.ravel(), subject["T2"].array.ravel()) > 0.75
    assert {name.split(".")[0] for name in opened} & {"T1", "T2"} == {"T2"}


def test_unpaired_refuses_a_patch_of_one_voxel():
    with pytest.raises(ps.InputError, match="patch_radius of at least 1"):
        synthesize("unpaired", patch_radius=0)


def test_one_atlas_with_a_large_ventricle_hardly_shows_in_white_matter(data):
    """A case where the paper's search paints one: the occipital white matter of IXI136."""
    t1, t2 = (ps.read_volume(data / "ixi-aligned" / "IXI136" / f"{name}.nii.gz") for name in ("T1", "T2"))
    t1, t2 = reorient(t1), reorient(t2)
    mask = np.zeros(t1.array.shape, bool)
    mask[int(np.nonzero(t1.array)[0].mean()), 18:32] = True
    mask &= t1.array > np.percentile(t1.array[t1.array > 0], 70)
    fluid = np.percentile(t2.array[t2.array > 0], 90)

    def false_fluid(**settings):
        options = ps.SynthesisOptions(method="unpaired", aligned=True, exclude="IXI136", refinement=False, **settings)
        result = ps.synthesize({"T1": t1}, data / "ixi-aligned", "T2", options, mask=ps.Volume(mask, t1.affine))
        return np.mean(result.volume.array[mask] > fluid)

    ours, published = false_fluid(), false_fluid(candidates_per_atlas=10, search_levels=32)
    assert ours < min(0.05, published / 3)
