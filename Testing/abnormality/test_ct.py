"""Where a CT is blank it is air. 0 would be water."""

import numpy as np

import patchsynth as ps
from patchsynth.demo.cohort import make_subject
from patchsynth.volume import crop
from Testing.synthesis.test_pitfalls import FAST, MM, ct_of, database_with

SUBJECT = make_subject(0, MM)


def test_the_warped_atlas_and_the_acquired_scan():
    database, ct = database_with(lambda atlas: {"CT": ct_of(atlas.images)}), ct_of(SUBJECT)
    options, short = ps.AbnormalityOptions(method="atlas"), crop(ct, np.s_[3:, :, :])
    result = ps.detect_abnormality({"T1": SUBJECT["T1"]}, database, "CT", short, options, synthesis=FAST)
    assert set(result.healthy.array[result.mask.array == 0]) == {-1000}
    assert 0 < np.median(result.healthy.array[result.mask.array > 0]) < 100
    assert set(result.acquired.array[0].ravel()) == {-1000}


def test_a_registered_scan():
    for contrast, scan, blank in (("CT", ct_of(SUBJECT), -1000), ("T1", SUBJECT["T1"], 0)):
        short = crop(ps.Volume(scan.array.copy(), scan.affine), np.s_[3:, :, :])
        short.array[:, :2] = np.nan
        moved = ps.register({contrast: scan}, {contrast: short}, None, ps.RegistrationOptions(model="affine")).volume
        assert set(moved.array[0].ravel()) == set(moved.array[:, 0].ravel()) == {blank}
