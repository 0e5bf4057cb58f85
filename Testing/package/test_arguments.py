"""The wrong kind of argument to a public function is refused by name, before any work."""

import numpy as np
import pytest

import patchsynth as ps

SCAN = ps.Volume(np.ones((4, 4, 4)), np.eye(4))
T1, DATABASE = {"T1": SCAN}, ps.Database(())
JOBS = {
    "detect_abnormality": lambda **given: ps.detect_abnormality(T1, DATABASE, "T2", SCAN, **given),
    "evaluate": lambda **given: ps.evaluate(DATABASE, "T1", "T2", **given),
    "fill_lesions": lambda **given: ps.fill_lesions(SCAN, SCAN, **given),
    "fuse": lambda **given: ps.fuse(T1, DATABASE, **given),
    "register": lambda **given: ps.register(T1, T1, **given),
    "synthesize": lambda **given: ps.synthesize(T1, DATABASE, "T2", **given),
}


@pytest.mark.parametrize(
    ("job", "argument", "wanted", "other"),
    [
        ("detect_abnormality", "options", ps.AbnormalityOptions, ps.SynthesisOptions),
        ("detect_abnormality", "synthesis", ps.SynthesisOptions, ps.AbnormalityOptions),
        ("evaluate", "options", ps.SynthesisOptions, ps.FusionOptions),
        ("fill_lesions", "options", ps.FillOptions, ps.SynthesisOptions),
        ("fuse", "options", ps.FusionOptions, ps.SynthesisOptions),
        ("register", "options", ps.RegistrationOptions, ps.SynthesisOptions),
        ("register", "synthesis", ps.SynthesisOptions, ps.RegistrationOptions),
        ("synthesize", "options", ps.SynthesisOptions, ps.FusionOptions),
    ],
)
def test_options_of_the_wrong_kind(job, argument, wanted, other):
    for given, found in ((other(), other.__name__), ({"threads": 1}, "dict"), ({}, "dict"), (wanted, "the class")):
        with pytest.raises(ps.InputError, match=f"'{argument}' must be {wanted.__name__}.*, not {found}"):
            JOBS[job](**{argument: given})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ps.register(T1, T1, ps.RegistrationOptions()), "database must be .* not RegistrationOptions"),
        (lambda: ps.fuse(T1, ps.FusionOptions()), "database must be .* not FusionOptions"),
        (lambda: ps.synthesize(T1, None, "T2"), "database must be .* not NoneType"),
        (lambda: ps.synthesize(T1, DATABASE, ps.SynthesisOptions()), "contrast must be .* not SynthesisOptions"),
        (lambda: ps.evaluate(DATABASE, None, "T2"), "list of names, not NoneType"),
        (lambda: ps.fill_lesions(SCAN, SCAN, search_mask="white.nii"), "search mask must be a Volume"),
    ],
)
def test_an_argument_in_the_wrong_place(call, message):
    with pytest.raises(ps.InputError, match=message):
        call()
