"""Input that would otherwise give a wrong image without a word."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import patchsynth as ps
from patchsynth.atlas.place import place_atlases
from patchsynth.demo.cohort import make_database, make_subject
from patchsynth.preprocess.foreground import foreground_mask
from patchsynth.preprocess.masks import mask_on
from patchsynth.preprocess.scan import separate_background
from patchsynth.volume import crop, grid_of, reorient

MM = 7.0
FAST = ps.SynthesisOptions(preset="fast")


@pytest.fixture(scope="module")
def subject():
    return {name: reorient(volume) for name, volume in make_subject(0, MM).items()}


def database_with(more):
    database = make_database(3, MM)
    return replace(database, atlases=[ps.Atlas(a.name, {**a.images, **more(a)}) for a in database.atlases])


def ct_of(images, noise=0.0):
    brain = images["mask"].array > 0
    tissue = np.where(ndimage.binary_dilation(brain) & ~brain, 900.0, 30.0)
    array = np.where(foreground_mask(images["T1"]), tissue, -1000.0)
    return ps.Volume(array + noise * np.random.default_rng(0).normal(size=array.shape), images["T1"].affine)


def test_the_even_air_of_a_ct_stays_air(subject):
    ct = ct_of(subject)
    scan = separate_background(ct, quantitative=True)
    np.testing.assert_array_equal(scan.volume.array, ct.array)
    assert not scan.stripped


def test_the_padding_of_a_round_field_of_view_is_not_the_outline(subject):
    ct = ct_of(subject, noise=5)
    j, i = np.indices(ct.array.shape[1:])
    padding = np.hypot(j / j.max() - 0.5, i / i.max() - 0.5) > 0.53
    scan = separate_background(ps.Volume(np.where(padding, -3024, ct.array), ct.affine), quantitative=True)
    assert not scan.stripped
    assert np.nanmin(scan.volume.array) > -1030
    assert scan.foreground.sum() == pytest.approx(separate_background(ct, quantitative=True).foreground.sum(), rel=0.02)


def test_a_synthesized_ct_has_air_around_the_head(subject):
    result = ps.synthesize({"T1": subject["T1"]}, database_with(lambda a: {"CT": ct_of(a.images)}), "CT", FAST)
    assert set(result.volume.array[result.mask.array == 0]) == {-1000}
    assert np.median(result.volume.array[subject["mask"].array > 0]) == pytest.approx(30, abs=10)


def test_an_atlas_whose_scans_are_out_of_register_is_named(subject):
    def shifted(atlas):
        affine = atlas.images["T2"].affine.copy()
        affine[1, 3] += 15 * (atlas.name == "generated02")
        return {"T2": ps.Volume(atlas.images["T2"].array, affine)}

    warnings = ps.synthesize({"T1": subject["T1"]}, database_with(shifted), "T2", FAST).warnings
    assert [text.partition(" fits")[0] for text in warnings if "registered" in text] == ["The T2 of generated02"]


@pytest.mark.parametrize("name", ["IXI148", "IXI176"])
def test_sound_atlases_are_not_doubted_on_a_whole_head(data, name):
    atlases = {atlas.name: atlas for atlas in ps.open_database(data / "ixi-raw").atlases}
    t1 = ps.read_volume(atlases.pop(name).images["T1"])
    assert place_atlases({"T1": t1}, list(atlases.values()), ["T1", "T2"], FAST).warnings == ()


def test_sound_atlases_are_not_doubted_on_a_thin_slab(data):
    atlases = ps.open_database(data / "ixi-raw").atlases
    t1, brain = (reorient(ps.read_volume(atlases[-1].images[name])) for name in ("T1", "mask"))
    low = int(np.argwhere(brain.array)[:, 0].mean()) - 15
    study = place_atlases({"T1": crop(t1, np.s_[low : low + 3, :, :])}, atlases[:3], ["T1", "T2"], FAST)
    assert [text for text in study.warnings if "shows only" not in text] == []


def test_a_mask_beside_the_head_and_a_misspelt_contrast_are_pointed_out(subject):
    corner = np.zeros(subject["T1"].array.shape, bool)
    corner[:2, :2, :2] = True
    mask, options = ps.Volume(corner, subject["T1"].affine), replace(FAST, quantitative=("QSN", "pd"))
    warnings = " ".join(ps.synthesize({"T1": subject["T1"]}, make_database(3, MM), "T2", options, mask=mask).warnings)
    assert "wholly outside the head" in warnings
    assert "QSN was named as quantitative" in warnings
    assert "pd was named" not in warnings


def test_probabilities_that_overshoot_are_still_cut_at_a_half():
    mask = ps.Volume(np.array([[[0, 0.01, 0.4, 0.6, 1.02]]]), np.eye(4))
    assert mask_on(mask, grid_of(mask)).ravel().tolist() == [False, False, False, True, True]


def test_a_file_name_is_no_mask(subject):
    with pytest.raises(ps.InputError, match=r"no such file|by contrast"):
        ps.synthesize({"T1": subject["T1"]}, make_database(3, MM), "T2", mask="mask.nii")


def test_lesion_masks_are_not_prepared_as_scans():
    def without_lesions(atlas):
        t1 = atlas.images["T1"]
        return ps.Atlas(atlas.name, {"T1": t1, "lesions": ps.Volume(np.zeros_like(t1.array), t1.affine)})

    assert ps.prepare_database(ps.Database([without_lesions(a) for a in make_database(2, MM).atlases])) == ()
