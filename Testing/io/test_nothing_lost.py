"""Damaged inputs are refused by name, and outputs are whole or absent."""

import errno
import gzip
import os
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk

from patchsynth import InputError, Volume, limits, read_volume, write_volume
from patchsynth.io import atomic
from patchsynth.io.formats import WRITABLE, files_of
from patchsynth.io.write import check_outputs, write_outputs
from patchsynth.itk import to_image

VOLUME = Volume(np.random.default_rng(0).integers(1, 50, (12, 13, 14), np.int16), np.eye(4))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("ending", [*WRITABLE, "-raw.nrrd", "-raw.mha"])
def test_cut_files_are_refused(tmp_path, ending):
    path = tmp_path / f"scan{ending}"
    if ending.startswith("-raw"):
        sitk.WriteImage(to_image(VOLUME), path)
    else:
        write_volume(VOLUME, path)
    voxels = files_of(path)[-1]
    whole = voxels.read_bytes()
    for keep in (0, 3, 60, 200, 350, len(whole) // 2, len(whole) - (21 if ending == ".mgh" else 1)):
        voxels.write_bytes(whole[:keep])
        with pytest.raises(InputError, match=f"Cannot read .*scan{ending}: ") as refusal:
            read_volume(path)
        assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd", ".mha", ".mgz"])
@pytest.mark.parametrize("position", [-1000, -100, -5])
def test_a_flipped_bit_in_compressed_data_is_refused(tmp_path, ending, position):
    write_volume(VOLUME, path := tmp_path / f"scan{ending}")
    content = bytearray(path.read_bytes())
    content[position + (ending == ".mha") * 2] ^= 4
    path.write_bytes(content)
    with pytest.raises(InputError, match="scan"):
        read_volume(path)


@pytest.mark.parametrize(
    ("name", "cause"), [("none.nii", "no such file"), ("", "no DICOM files"), ("a.txt", "endings"), ("a.nii", "NIfTI")]
)
def test_what_is_not_an_image_is_named(tmp_path, name, cause):
    for text in ("a.txt", "a.nii"):
        (tmp_path / text).write_text("text " * 200)
    with pytest.raises(InputError, match=cause):
        read_volume(tmp_path / name)


def test_analyze_and_a_missing_raw_file_are_explained(tmp_path):
    nib.AnalyzeImage(VOLUME.array, np.eye(4)).to_filename(tmp_path / "old.hdr")
    with pytest.raises(InputError, match="which side is left"):
        read_volume(tmp_path / "old.hdr")
    write_volume(VOLUME, tmp_path / "a.mhd")
    (tmp_path / "a.raw").unlink()
    with pytest.raises(InputError, match=r"a\.raw, which is missing"):
        read_volume(tmp_path / "a.mhd")


@pytest.mark.parametrize(("side", "cause"), [(30000, "claims 30000 x"), (1000, "GB of memory"), (300, "cut short")])
def test_a_header_that_claims_too_much_is_refused_before_allocating(tmp_path, monkeypatch, side, cause):
    monkeypatch.setattr(limits, "memory_bytes", lambda: 10**9)
    header = nib.Nifti1Header()
    header.set_data_shape((side,) * 3)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(100)))
    sizes = f"{side} {side} {side}"
    (tmp_path / "a.nrrd").write_text(
        f"NRRD0004\ntype: float\ndimension: 3\nsizes: {sizes}\nendian: little\nencoding: raw\n\n0"
    )
    (tmp_path / "a.mha").write_text(
        f"NDims = 3\nDimSize = {sizes}\nElementType = MET_FLOAT\nElementDataFile = LOCAL\n0"
    )
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=cause):
            read_volume(path)


def test_an_output_that_names_an_input_is_refused(tmp_path):
    write_outputs([(tmp_path / "in.nii", VOLUME), (tmp_path / "pair.mhd", VOLUME)])
    (tmp_path / "soft.nii").symlink_to(tmp_path / "in.nii")
    os.link(tmp_path / "in.nii", tmp_path / "hard.nii")
    for name in ("in.nii", "soft.nii", "hard.nii", f"../{tmp_path.name}/in.nii", "pair.nhdr"):
        with pytest.raises(InputError, match="would overwrite the input"):
            check_outputs([tmp_path / name], [tmp_path / "in.nii", tmp_path / "pair.mhd"])


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["a.txt"], "must end in"),
        (["none/a.nii"], "does not exist"),
        (["folder.nii"], "is a folder"),
        (["a.nii", "./a.nii"], "Two outputs"),
        (["a" * 300 + ".nii"], "too long"),
    ],
)
def test_bad_outputs_are_refused_before_the_work(tmp_path, names, cause):
    (tmp_path / "folder.nii").mkdir()
    with pytest.raises(InputError, match=cause):
        check_outputs([tmp_path / name for name in names], [])


@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("unnamed_files", [True, False])
def test_a_failure_on_the_last_file_leaves_everything_as_it_was(tmp_path, monkeypatch, call, failure, unnamed_files):
    for name in ("old.nii", "report.html"):
        (tmp_path / name).write_text("old " + name)
    before, real, calls = contents(tmp_path), getattr(os, call), []

    def fail_third(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise failure
        real(*arguments)

    monkeypatch.setattr(os, call, fail_third)
    if not unnamed_files:
        monkeypatch.setattr(atomic, "_write_unnamed", lambda *_: False)
    with pytest.raises((InputError, KeyboardInterrupt)):
        write_outputs(
            [(tmp_path / "old.nii", VOLUME), (tmp_path / "new.nrrd", VOLUME), (tmp_path / "report.html", b"x")]
        )
    assert contents(tmp_path) == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha"])
def test_a_full_disk_leaves_no_file(tmp_path, ending):
    import resource

    old = resource.getrlimit(resource.RLIMIT_FSIZE)
    large = Volume(np.random.default_rng(0).random((70, 70, 70)), np.eye(4))
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, old[1]))
    try:
        with pytest.raises(InputError, match=f"Cannot write .*a{ending}"):
            write_volume(large, tmp_path / f"a{ending}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, old)
    assert not contents(tmp_path)


def test_a_kill_while_writing_keeps_the_old_file(tmp_path):
    (tmp_path / "a.html").write_text("old")
    script = (
        "import os, sys; from patchsynth.io.write import write_outputs;"
        "os.fsync = lambda _: os._exit(9); write_outputs([(sys.argv[1], b'new')])"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "a.html"]).returncode == 9
    assert {name: text for name, text in contents(tmp_path).items() if name[0] != "."} == {"a.html": b"old"}


def test_an_invalid_deflate_block_is_called_corrupt(tmp_path):
    write_volume(VOLUME, path := tmp_path / "a.nii.gz")
    content = path.read_bytes()
    path.write_bytes(content[:10] + b"\xff" * 50 + content[60:])
    with pytest.raises(InputError, match="its compressed data is corrupt"):
        read_volume(path)
