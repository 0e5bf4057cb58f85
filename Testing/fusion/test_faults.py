"""What goes wrong in other fusion programs must not go wrong here."""

import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest

from patchsynth import FusionOptions, InputError, Volume, fuse
from patchsynth.database.labels import Label
from patchsynth.fusion import weights as ballots
from patchsynth.volume import reorient
from Testing.fusion.plain import database, interior, make_case, volume

EVERYTHING = FusionOptions(aligned=True, intensities=("T1", "T2"), posteriors=True, atlas_weights=True)
LABELS_ONLY = FusionOptions(aligned=True, patch_radius=1, search_radius=1)


def run(target, atlases, options=EVERYTHING, contrasts=("T1",), extra=None, **changes):
    inputs = {name: volume(target[name]) for name in contrasts}
    return fuse(inputs, database(atlases), dataclasses.replace(options, **changes), **(extra or {}))


def twin(target, seed):
    """The target with enough noise in its T1 not to be taken for the subject's own scan."""
    return {**target, "T1": target["T1"] + np.random.default_rng(seed).normal(0, 1, target["T1"].shape)}


def arrays(result):
    volumes = [result.labels, result.confidence, *result.intensities.values(), *result.posteriors.values()]
    return [*volumes, *result.atlas_weights.values()]


@pytest.mark.parametrize("metric", ["pc", "msq"])
def test_borders_do_not_darken(metric):
    target, _ = make_case()
    result = run(target, [twin(target, n) for n in (1, 2, 3)], metric=metric)
    np.testing.assert_allclose(result.intensities["T2"].array, target["T2"], rtol=1e-5)
    np.testing.assert_array_equal(result.labels.array, target["labels"])


@pytest.mark.parametrize("metric", ["pc", "msq"])
@pytest.mark.parametrize("blank", [0.0, 77.7, np.nan, np.inf])
def test_a_blank_or_missing_atlas_gets_no_vote(blank, metric):
    target, atlases = make_case(count=2)
    empty = {name: np.full_like(array, 1 if name == "labels" else blank) for name, array in target.items()}
    with_it, without = run(target, [*atlases, empty], metric=metric), run(target, atlases, metric=metric)
    assert not with_it.atlas_weights["a2"].array.any()
    np.testing.assert_allclose(with_it.intensities["T2"].array, without.intensities["T2"].array, rtol=1e-5)


def test_the_edge_of_an_atlas_field_of_view_does_not_darken():
    target, atlases = make_case((12, 12, 24), count=2)
    for atlas in atlases:
        atlas["T2"][:] = 200
    atlases[0]["T1"][..., :12] = atlases[0]["T2"][..., :12] = 0
    np.testing.assert_allclose(run(target, atlases).intensities["T2"].array, 200, rtol=1e-5)


def test_a_poor_atlas_is_outweighed_at_the_border_too():
    target, _ = make_case()
    _, (stranger,) = make_case(count=1, seed=5)
    weight = run(target, [twin(target, 1), stranger]).atlas_weights["a0"].array
    assert weight[~interior(weight.shape, 1)].mean() > 0.8


def test_a_flat_target_prefers_the_atlas_that_is_flat_at_its_level():
    target, atlases = make_case((12, 12, 30), count=3)
    target["T1"][..., :20], atlases[0]["T1"][..., :20], atlases[1]["T1"][..., :20] = 100, 100, 0
    weights = run(target, atlases).atlas_weights
    assert weights["a0"].array[..., :8].min() > 0.8
    assert weights["a1"].array[..., :8].max() < 0.01


def test_voxels_that_no_atlas_covers_are_reported():
    target, atlases = make_case()
    for atlas in atlases:
        atlas["T1"][:2] = np.nan
    result = run(target, atlases)
    assert "220 voxels" in result.warnings[0]
    assert not any(output.array[:2].any() for output in arrays(result)[:-4])
    assert result.intensities["T2"].array[2:].min() > 150


def test_nothing_spills_outside_the_mask_and_weights_need_no_labels():
    target, atlases = make_case()
    mask = interior(target["T1"].shape, 3)
    assert not any(output.array[~mask].any() for output in arrays(run(target, atlases, extra={"mask": volume(mask)})))
    weights = run(target, atlases, labels=False, posteriors=False).atlas_weights
    np.testing.assert_allclose(sum(weight.array for weight in weights.values()), 1, atol=1e-5)


def test_correlation_ignores_the_scale_of_each_contrast_and_image():
    target, atlases = make_case()
    before = run(target, atlases, contrasts=("T1", "T2")).posteriors[1].array
    target["T2"] = 1000 * target["T2"] + 5000
    atlases[0]["T1"] *= 0.001
    assert np.abs(run(target, atlases, contrasts=("T1", "T2")).posteriors[1].array - before).max() < 0.01


def test_repeating_a_contrast_changes_no_weight():
    target, atlases = make_case()
    for subject in (target, *atlases):
        subject["T2"] = subject["T1"]
    once, twice = (run(target, atlases, contrasts=c).atlas_weights["a0"].array for c in (["T1"], ["T1", "T2"]))
    assert np.abs(once - twice).max() < 0.005


def test_identical_atlases_share_the_vote_without_alpha():
    target, atlases = make_case(count=1)
    result = run(target, atlases * 3, alpha=0.0)
    np.testing.assert_allclose(result.posteriors[1].array, run(target, atlases).posteriors[1].array, atol=1e-4)


def test_label_values_names_and_colours_are_kept():
    values = (0, 7, 4_000_000_000)
    target, atlases = make_case(values=values)
    table = {7: Label("Thalamus", (1, 2, 3))}
    result = fuse(
        {"T1": volume(target["T1"], affine := np.diag([2.0, 2, 2, 1]))},
        database(atlases, affine, labels=table),
        LABELS_ONLY,
    )
    np.testing.assert_array_equal(result.labels.array, np.array(values)[run(*make_case(), LABELS_ONLY).labels.array])
    assert result.label_table == {7: table[7], values[2]: Label("Label 4000000000")}
    assert result.label_ml[7] == pytest.approx(0.008 * np.count_nonzero(result.labels.array == 7))


def test_an_excluded_label_yields_to_the_next():
    target, atlases = make_case()
    where = np.zeros(target["T1"].shape, bool)
    where[:5] = True
    free, barred = run(target, atlases), run(target, atlases, extra={"exclusions": {1: volume(where)}})
    np.testing.assert_array_equal(barred.labels.array[5:], free.labels.array[5:])
    first, second = free.posteriors[1].array[:5], free.posteriors[2].array[:5]
    clear = np.abs(second - (1 - first - second)) > 1e-4
    np.testing.assert_array_equal(barred.labels.array[:5][clear], 2 * (second > 1 - first - second)[clear])


def test_settled_voxels_are_skipped_and_nothing_changes(monkeypatch):
    target, atlases = make_case((12, 12, 60))
    for atlas in atlases:
        atlas["labels"][..., 10:], atlas["labels"][..., 40:] = 0, 2
    centres, weigh = [], ballots.fusion_weights
    monkeypatch.setattr(ballots, "fusion_weights", lambda *given: (centres.append(len(given[3])), weigh(*given)))
    skipping = run(target, atlases, LABELS_ONLY, posteriors=True)
    assert sum(centres) <= 12 * 12 * (12 + 4)
    complete = run(target, atlases, LABELS_ONLY, posteriors=True, atlas_weights=True)
    for ours, theirs in zip(arrays(skipping), arrays(complete), strict=False):
        np.testing.assert_allclose(ours.array, theirs.array, atol=1e-6)


def test_memory_does_not_grow_with_the_number_of_labels():
    def peak(count):
        target, atlases = make_case((32, 32, 32), values=np.arange(count))
        tracemalloc.start()
        result = run(target, atlases, LABELS_ONLY, threads=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(result.label_ml) > 0.9 * count - 1
        return size

    peak(3)
    assert peak(3000) < peak(300) + 1e6  # a volume for each label would take 350 MB more


def test_posteriors_travel_without_a_volume_each():
    target, atlases = make_case((16, 16, 64), values=(0, 1))
    for atlas in atlases:
        atlas["labels"] = atlas["labels"] + np.arange(16 * 16 * 64).reshape(64, 16, 16).T // 64
    result = run(target, atlases, LABELS_ONLY, posteriors=True)
    assert len(pickle.dumps(result)) < 0.2 * len(result.posteriors) * target["T1"].nbytes


def test_rounded_geometry_is_accepted_and_a_real_difference_is_resampled():
    target, atlases = make_case()
    expected, affine = run(target, atlases, LABELS_ONLY), np.eye(4)
    affine[0, 3] = 4e-5
    close = fuse({"T1": volume(target["T1"])}, database(atlases, affine), LABELS_ONLY)
    np.testing.assert_array_equal(close.confidence.array, expected.confidence.array)
    assert not close.warnings
    affine[0, 3] = -2
    wider = [{name: np.pad(array, ((0, 0), (0, 0), (2, 0))) for name, array in atlas.items()} for atlas in atlases]
    moved = fuse({"T1": volume(target["T1"])}, database(wider, affine), LABELS_ONLY)
    np.testing.assert_array_equal(moved.labels.array, expected.labels.array)
    assert "resampled" in moved.warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_results_depend_on_neither_file_orientation_nor_threads(seed):
    random = np.random.default_rng(seed)
    target, atlases = make_case((14, 15, 16), seed=seed)
    affine, order, saved = np.diag([1.0, 1.2, 2.0, 1.0]), random.permutation(3), np.eye(4)
    saved[:3, :3] = np.eye(3)[:, order] * random.choice([-1, 1], 3)
    radii = np.array([2, 1, 0])
    options = dataclasses.replace(EVERYTHING, search_radius=tuple(radii), threads=1)
    scan = volume(target["T1"], affine)
    expected = fuse({"T1": scan}, database(atlases, affine), options)
    options = dataclasses.replace(options, search_radius=tuple(radii[order]), threads=3)
    result = fuse({"T1": (turned := reorient(scan, saved))}, database(atlases, affine), options)
    for ours, theirs in zip(arrays(result), arrays(expected), strict=True):
        np.testing.assert_array_equal(ours.affine, turned.affine)
        np.testing.assert_array_equal(reorient(ours).array, theirs.array)


def test_one_radius_shrinks_along_thick_slices():
    target, atlases = make_case()
    affine = np.diag([1.0, 1.0, 4.0, 1.0])
    single, per_axis = (
        fuse({"T1": volume(target["T1"], affine)}, database(atlases, affine), dataclasses.replace(EVERYTHING, **radii))
        for radii in ({"patch_radius": 1, "search_radius": 3}, {"patch_radius": (1, 1, 0), "search_radius": (3, 3, 1)})
    )
    np.testing.assert_array_equal(single.confidence.array, per_axis.confidence.array)


def test_the_most_similar_atlases_are_chosen():
    target, _ = make_case()
    alike = [twin(target, n) for n in (1, 2)]
    result = run(target, [*make_case(count=2, seed=9)[1], *alike], max_atlases=2)
    assert result.atlases == ("a2", "a3")
    assert "most similar" in result.left_out["a0"]


def test_an_atlas_without_labels_is_left_out_and_named():
    target, atlases = make_case()
    del atlases[1]["labels"]
    assert run(target, atlases, LABELS_ONLY).warnings == ("a1 was left out: has no labels.",)


@pytest.mark.parametrize("highest", [0.7, 1.02])
def test_a_mask_may_hold_probabilities_that_interpolation_overshot(highest):
    target, atlases = make_case()
    inside = interior(target["T1"].shape, 2)
    result = run(target, atlases, LABELS_ONLY, extra={"mask": volume(np.where(inside, highest, 0.2))})
    np.testing.assert_array_equal(result.mask.array, inside)


def test_a_fused_ct_is_air_outside_the_mask():
    target, atlases = make_case()
    for atlas in atlases:
        atlas["CT"] = np.where(interior((9, 10, 11), (0, 0, 4)), atlas["T2"], np.float32(-1000))
    mask = interior((9, 10, 11), 1)
    fused = run(target, atlases, LABELS_ONLY, extra={"mask": volume(mask)}, intensities="CT").intensities["CT"].array
    assert (fused[~mask] == -1000).all() and fused[mask].max() > 0


def test_an_empty_segmentation_is_reported():
    target, atlases = make_case(values=(0,))
    assert "segmentation is empty" in run(target, atlases, LABELS_ONLY).warnings[0]


def test_outputs_record_how_they_were_made():
    result = run(*make_case())
    assert result.intensities["T2"].name == "synthesized T2"
    assert all('"a3"' in output.metadata["PatchSynth.Atlases"] for output in arrays(result))


@pytest.mark.parametrize(
    ("changes", "extra", "message"),
    [
        ({}, {"mask": volume(np.zeros((9, 10, 11)))}, "empty"),
        ({}, {"search_radii": volume(np.full((9, 10, 11), 99))}, "search radius"),
        ({}, {"mask": Volume(np.ones((2, 9, 10, 11)), np.eye(4))}, "time points"),
        ({}, {"mask": "mask.nii"}, "no such file"),
        ({"patch_radius": (1, 1)}, {}, "3 axes"),
        ({"intensities": "FLAIR"}, {}, "FLAIR"),
        ({"intensities": "labels"}, {}, "reserved"),
        ({"labels": False, "intensities": ()}, {}, "nothing to fuse"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, extra, message):
    with pytest.raises(InputError, match=message):
        run(*make_case(), extra=extra, **changes)


def test_interpolated_labels_are_refused():
    target, atlases = make_case()
    atlases[2]["labels"] = atlases[2]["labels"] * 0.75
    with pytest.raises(InputError, match=r"a2.*whole numbers"):
        run(target, atlases)
