"""Which atlases a job may use."""

from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk

from patchsynth import Atlas, Database, InputError, Volume, open_database, read_volume
from patchsynth.database import identity
from patchsynth.database.atlases import select_atlases
from patchsynth.demo.cohort import make_database, make_subject, write_database
from patchsynth.itk import from_image
from patchsynth.limits import MAX_ATLASES
from patchsynth.volume import reorient


@pytest.fixture(scope="module")
def sessions():
    names = ("sub-1_ses-a", "sub-1_ses-b", "sub-10_ses-a", "sub-2")
    atlases = [
        replace(atlas, name=name) for atlas, name in zip(make_database(4, 8.0, True).atlases, names, strict=True)
    ]
    del atlases[3].images["PD"]
    return Database(atlases)


def test_atlases_that_lack_a_contrast_are_named(sessions):
    atlases, left_out = select_atlases(sessions, ["t1w", "pd"])
    assert (len(atlases), left_out) == (3, {"sub-2": "has no PD"})


@pytest.mark.parametrize("name", ["sub-1", "sub-1_ses-b"])
def test_excluding_covers_every_session(sessions, name):
    assert set(select_atlases(sessions, ["T1"], [name])[1]) == {"sub-1_ses-a", "sub-1_ses-b"}


@pytest.mark.parametrize(
    ("needed", "exclude", "message"),
    [
        (["T3"], [], "no T3. It has: FA, PD, T1, T2, labels, mask"),
        (["T1"], ["sub-3"], "sub-3.*It has: sub-1_ses-a, sub-1_ses-b, sub-10_ses-a, sub-2"),
        (["PD"], ["sub-1", "sub-10"], "No subject.*sub-2: has no PD"),
    ],
)
def test_refusals_say_what_exists(sessions, needed, exclude, message):
    with pytest.raises(InputError, match=message):
        select_atlases(sessions, needed, exclude)


def test_too_many_atlases_and_repeated_names_are_refused():
    with pytest.raises(InputError, match=f"limit is {MAX_ATLASES}"):
        select_atlases(Database([Atlas(str(n), {"T1": "a.nii"}) for n in range(MAX_ATLASES + 1)]), ["T1"])
    with pytest.raises(InputError, match="more than one subject called a"):
        Database([Atlas("a", {}), Atlas("a", {})])


@pytest.mark.parametrize(
    "change",
    [
        lambda scan: scan,
        lambda scan: reorient(scan, np.diag([-1, 1, -1, 1])[:, [2, 0, 1, 3]]),
        lambda scan: Volume(scan.array * 0.01 + 5, np.eye(4)),
        lambda scan: Volume(np.rint(scan.array * (255 / scan.array.max())).astype(np.uint8), scan.affine),
    ],
)
def test_the_subject_is_recognised_however_it_was_saved(sessions, change):
    scan = change(sessions.atlases[1].images["T1"])
    assert select_atlases(sessions, ["T2"], subject=[scan])[1] == {
        "sub-1_ses-b": "its T1 is the subject's own scan",
        "sub-1_ses-a": "the same person as sub-1_ses-b",
    }


def test_a_stranger_on_the_same_grid_is_not_recognised(sessions):
    assert select_atlases(sessions, ["T1"], subject=make_subject(9, 8.0, True).values())[1] == {}


def test_recognition_reads_each_file_once(tmp_path, monkeypatch):
    database = open_database(write_database(tmp_path, 2, 8.0))
    scan = read_volume(tmp_path / "generated02/T2.nii.gz")
    select_atlases(database, ["T1"], subject=[scan])
    monkeypatch.delattr(identity, "read_volume")
    assert list(select_atlases(database, ["T1"], subject=[scan])[1]) == ["generated02"]


@pytest.mark.parametrize("folder", ["ixi-raw", "ixi-aligned"])
def test_a_real_subject_read_by_itk_is_recognised_alone(data, folder):
    scan = from_image(sitk.ReadImage(data / folder / "IXI104/T1.nii.gz"))
    assert list(select_atlases(open_database(data / folder), ["T1", "T2"], subject=[scan])[1]) == ["IXI104"]
