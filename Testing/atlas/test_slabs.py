"""A scan that shows too little to be aligned for sure gets a warning, in every job. An ordinary scan gets none."""

import re
from dataclasses import replace

import numpy as np
import pytest

import patchsynth as ps
from patchsynth.atlas.options import AtlasOptions
from patchsynth.atlas.place import place_atlases
from patchsynth.demo.cohort import make_database, make_patient
from patchsynth.parallel import job_threads
from patchsynth.volume import bounding_box, crop, grid_of, reorient
from Testing.benchmarks.synthesis import thickened_and_tilted

QUICK = {"bias_correction": False}


def shares(warnings, name="slab"):
    return [int(found[1]) / 100 for text in warnings if (found := re.match(rf"{name} shows only about (\d+)%", text))]


def aligned(volume, atlases, contrast="T1"):
    with job_threads(None):
        return place_atlases({contrast: replace(volume, name="slab")}, atlases, [contrast], AtlasOptions(**QUICK))


@pytest.fixture(scope="module")
def ixi(data):
    """Atlases, and another subject's scans."""
    atlases = [a for a in ps.open_database(data / "ixi-raw").atlases if a.name in ("IXI131", "IXI136", "IXI137")]
    folder = data / "ixi-raw" / "IXI161"
    return atlases, {name: reorient(ps.read_volume(folder / f"{name}.nii.gz")) for name in ("T1", "T2", "mask")}


@pytest.mark.parametrize("surroundings", ["cut off", "zeros"])
@pytest.mark.parametrize("thickness_mm", [28, 50])
def test_the_top_of_a_real_head(ixi, thickness_mm, surroundings):
    atlases, scans = ixi
    t1, top = scans["T1"], bounding_box(scans["mask"].array)[0].stop
    box = np.s_[top - round(thickness_mm / grid_of(t1).spacing[0]) : top, :, :]
    padded = np.zeros_like(t1.array)
    padded[box] = t1.array[box]
    slab = crop(t1, box) if surroundings == "cut off" else replace(t1, array=padded)
    true_share = np.count_nonzero(scans["mask"].array[box]) / np.count_nonzero(scans["mask"].array)
    assert shares(aligned(slab, atlases).warnings) == [pytest.approx(true_share, abs=0.12)]


def test_ordinary_heads(ixi):
    atlases, scans = ixi
    unmasked = [ps.Atlas(atlas.name, {"T1": atlas.images["T1"]}) for atlas in atlases]
    stripped = replace(scans["T1"], array=scans["T1"].array * (scans["mask"].array > 0))
    for volume in (scans["T1"], thickened_and_tilted(scans["T1"]), stripped):
        for database in (atlases, unmasked):
            assert not shares(aligned(volume, database).warnings)
    assert not shares(aligned(scans["T2"], atlases, "T2").warnings)


def test_a_crop_among_crops(data):
    atlases = ps.open_database(data / "hippocampus" / "atlases").atlases[:4]
    for target in ps.open_database(data / "hippocampus" / "targets").atlases[:3]:
        assert not shares(aligned(ps.read_volume(target.images["T1"]), atlases).warnings)


@pytest.mark.parametrize("role", ["input", "second input", "acquired", "fused", "fixed", "moving", "later visit"])
def test_every_scan_that_is_aligned_is_checked(role):
    patient, database = make_patient(), make_database(2)
    t1, t2 = patient.images["T1"], patient.images["T2"]
    synthesis, affine = ps.SynthesisOptions(method="polynomial", **QUICK), ps.RegistrationOptions(model="affine")
    job = {
        "input": lambda scan: ps.synthesize({"T2": scan}, database, "T1", synthesis),
        "second input": lambda scan: ps.synthesize({"T1": t1, "T2": scan}, database, "PD", synthesis),
        "acquired": lambda scan: ps.synthesize({"T1": t1}, database, "T2", synthesis, acquired=scan),
        "fused": lambda scan: ps.fuse({"T2": scan}, database, ps.FusionOptions(deformable=False, **QUICK)),
        "fixed": lambda scan: ps.register({"T2": scan}, {"T2": t2}, None, affine),
        "moving": lambda scan: ps.register({"T2": t2}, {"T2": scan}, None, affine),
        "later visit": lambda scan: ps.fill_lesions([t1, scan], patient.lesions, ps.FillOptions(align=True)),
    }[role]
    whole = replace(t2, name="slab")
    assert shares(job(crop(whole, np.s_[24:33, :, :])).warnings) == [pytest.approx(0.35, abs=0.12)]
    assert not shares(job(whole).warnings, ".*")
