import os
import sys
from pathlib import Path

import numpy as np
import pytest

from patchsynth import InputError, Volume, read_volume, write_volume
from patchsynth.cli.main import main

VOLUME = Volume(np.arange(60, dtype=np.int16).reshape(3, 4, 5), np.eye(4))


def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_volume(VOLUME, "~$scan.nii")
    np.testing.assert_array_equal(read_volume("~$scan.nii").array, VOLUME.array)
    assert os.listdir() == ["~$scan.nii"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only Unicode names")
@pytest.mark.parametrize("ending", [".nrrd", ".mhd", ".nii"])
def test_a_name_in_an_old_code_page_is_read(tmp_path, ending):
    path = tmp_path / (os.fsdecode(b"M\xfcller") + ending)
    write_volume(VOLUME, path)
    np.testing.assert_array_equal(read_volume(path).array, VOLUME.array)


def test_a_report_does_not_take_the_place_of_an_image(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("T1.nii", "mask.nii", "T2.nii"):
        write_volume(VOLUME, name)
    before = Path("T2.nii").read_bytes()
    assert main(["fill", "--image", "T1.nii", "--mask", "mask.nii", "--output", "o.nii", "--report", "T2.nii"]) == 1
    assert "an image's name" in capsys.readouterr().err
    assert Path("T2.nii").read_bytes() == before


def test_a_file_in_place_of_the_output_folder_is_named(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["demo", "--output", str(tmp_path / "taken")]) == 1
    assert capsys.readouterr().err.splitlines()[-1].startswith(f"patchsynth: Cannot use {tmp_path / 'taken'}")


def test_swapped_arguments_are_refused(tmp_path):
    with pytest.raises(InputError, match="an image and then a path"):
        write_volume(tmp_path / "scan.nii", VOLUME)
