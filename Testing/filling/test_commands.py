"""``patchsynth fill`` and ``patchsynth seg_FillLesions``."""

import nibabel
import numpy as np
import pytest
from scipy import ndimage

from patchsynth import FillOptions, Volume, fill_lesions, read_volume, write_volume
from patchsynth.cli.main import main
from Testing.filling.cases import ball, tissue

SHAPE = (20, 30, 24)
LESION = ball(SHAPE, (10, 10, 10), 2.5)
IMAGE = np.where(LESION, 90, tissue(SHAPE)).astype(np.int16)
NIFTYSEG = "seg_FillLesions -i t1.nii -l mask.nii -o out.nii"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, array in {"t1": IMAGE, "t2": 400 - IMAGE, "mask": LESION}.items():
        save(name, array)


def save(name, array):
    write_volume(Volume(array, np.eye(4)), f"{name}.nii")


def run(command):
    try:
        return main(command.split())
    except SystemExit as stop:
        return stop.code


def expected(mask=LESION, image=IMAGE, **options):
    return fill_lesions(Volume(image, np.eye(4)), Volume(mask, np.eye(4)), FillOptions(**options)).volumes[0].array


def test_fill_writes_each_image_and_a_report(tmp_path):
    outputs = "--output a.nii.gz --output b.nrrd --unfilled c.nii --unfilled d.nii --report r.html"
    assert run(f"fill --image t1.nii --image t2.nii --mask mask.nii --dilation-mm 1 {outputs}") == 0
    assert np.array_equal(read_volume("a.nii.gz").array, expected(dilation_mm=1))
    assert np.array_equal(read_volume("b.nrrd").array, expected(image=400 - IMAGE, dilation_mm=1))
    assert read_volume("a.nii.gz").metadata["PatchSynth.Content"] == "scan with filled lesions"
    assert not read_volume("d.nii").array.any()
    assert "t2.nii" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_scaled_integers_keep_their_type_and_values():
    scaled = nibabel.Nifti1Image(IMAGE.T, np.eye(4))
    scaled.header.set_slope_inter(0.37, 5)
    scaled.to_filename("scaled.nii")
    assert run("fill --image scaled.nii --mask mask.nii --output out.nii") == 0
    stored = nibabel.load("out.nii").dataobj.get_unscaled().T
    assert stored.dtype == np.int16 and np.array_equal(stored[~LESION], IMAGE[~LESION]) and stored[LESION].min() > 180


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fill --image t1.nii --mask mask.nii --output t1.nii", "overwrite"),
        ("fill --image t1.nii --image t2.nii --mask mask.nii --output out.nii", "2 --image but 1 --output"),
        ("fill --image t1.nii --mask gone.nii --output out.nii", "gone.nii"),
        ("fill --image t1.nii --mask mask.nii --output out.nii --dilation-mm -1", "dilation_mm"),
        (f"{NIFTYSEG} -frobnicate", "frobnicate"),
        (f"{NIFTYSEG} -other -2D", "-2D"),
        (f"{NIFTYSEG} -dil many", "many"),
        (f"{NIFTYSEG} -odt char", "cannot hold"),
    ],
)
def test_a_refusal_names_the_cause_and_writes_nothing(command, cause, capsys, tmp_path):
    assert run(command) != 0
    assert cause in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("-v -debug -omp 1", {}),
        ("-2D", {"in_plane": True}),
        ("-smo 0.5", {"smoothing": 0.5}),
        ("-size 1.2", {"search_factor": 1}),
        ("-search 0.9", {"min_known": 0.9}),
        ("-cwf 0 -match 0.9", {"overlap_exponent": 0.0, "min_overlap": 0.9}),
    ],
)
def test_niftysegs_flags_set_the_options_of_prados(flags, options):
    assert run(f"{NIFTYSEG} {flags}") == 0
    output, image = read_volume("out.nii").array, IMAGE.astype(np.float32)
    assert np.array_equal(output, expected(image=image, method="prados", **options))
    assert np.array_equal(output, expected(image=image, method="prados")) == (not options)


def test_holes_are_closed_and_the_mask_grows_by_a_cube_in_every_volume():
    hollow = LESION & ~ball(SHAPE, (10, 10, 10), 1)
    save("t1", np.array([IMAGE, IMAGE]))
    save("mask", np.array([hollow, 2 * hollow], np.uint8))
    assert run("seg_FillLesions -input t1.nii -lesions mask.nii -out filled -dil 1 -odt double") == 0
    output, grown = read_volume("filled.nii").array, ndimage.maximum_filter(LESION, 3)
    assert output.dtype == np.float64 and (output[:, LESION] > 180).all() and (output % 1).any()
    assert (output[:, ~grown] == IMAGE[~grown]).all() and (output[:, grown] != IMAGE[grown]).mean() > 0.9


def test_the_other_method_fills_smoothly():
    assert run(f"{NIFTYSEG} -other -odt short") == 0
    output = read_volume("out.nii").array
    assert output.dtype == np.int16 and np.array_equal(output[~LESION], IMAGE[~LESION])
    assert np.abs(output[LESION] - 200).max() < 5
