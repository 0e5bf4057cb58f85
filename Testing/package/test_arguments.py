"""The wrong kind of argument to a public function is refused by name, before any work."""

import numpy as np
import pytest

import patchsynth as ps
from patchsynth.demo.cohort import make_database, make_subject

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
        (lambda: ps.fill_lesions(SCAN, SCAN, search_mask=SCAN.array), "not ndarray. Give an array its geometry"),
    ],
)
def test_an_argument_in_the_wrong_place(call, message):
    with pytest.raises(ps.InputError, match=message):
        call()


def test_an_option_that_the_method_does_not_use_gets_a_warning():
    database, subject = make_database(3, 10.0, aligned=True), make_subject(0, 10.0, aligned=True)
    inputs, scan = {"T1": subject["T1"]}, subject["T1"]
    spot = ps.Volume(np.zeros(scan.array.shape, np.uint8), scan.affine)
    polynomial = ps.SynthesisOptions(aligned=True, method="polynomial", polynomial_degree=3, preset="fast")
    for result, name in (
        (ps.synthesize(inputs, database, "T2", polynomial), "preset"),
        (ps.evaluate(database, "T1", "T2", polynomial, subjects="generated01"), "preset"),
        (ps.fill_lesions(scan, spot, ps.FillOptions(smoothing=1, texture=0)), "smoothing"),
        (ps.fuse(inputs, database, ps.FusionOptions(aligned=True, method="majority", beta=1)), "beta"),
        (ps.register(inputs, inputs, None, ps.RegistrationOptions(model="affine", smoothing_mm=5)), "smoothing_mm"),
    ):
        assert [text.split()[2] for text in result.warnings if "was ignored" in text] == [name]
    both = ps.evaluate(database, "T1", "T2", polynomial, methods=["polynomial", "joint"], subjects="generated01")
    assert not [text for text in both.warnings if "was ignored" in text]
