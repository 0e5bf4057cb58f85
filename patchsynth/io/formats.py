"""The formats and their file names. Needs only the standard library, as listing a database must."""

from __future__ import annotations

import os
from pathlib import Path

PathLike = str | os.PathLike[str]

NIFTI = (".nii.gz", ".nii", ".hdr", ".img.gz", ".img")
MGH = (".mgz", ".mgh")
MINC = (".mnc.gz", ".mnc")
NRRD = (".seg.nrrd", ".nrrd", ".nhdr")
METAIMAGE = (".mha", ".mhd")
READABLE = (*NIFTI, *MGH, *MINC, *NRRD, *METAIMAGE, ".dcm")
WRITABLE = (".nii.gz", ".nii", *NRRD, *METAIMAGE, *MGH)
DETACHED = (".nhdr", ".mhd")
CHOICE_MARK = "#"


def user_path(path: PathLike) -> Path:
    """With ``~`` as the home folder. Unlike `Path.expanduser`, this accepts a name that merely starts with one."""
    return Path(os.path.expanduser(path))


def split_choice(path: Path) -> tuple[Path, str]:
    """``dicom#echo=2`` as the path ``dicom`` and the choice of one of its images, unless a file has that very name."""
    name, mark, choice = path.name.rpartition(CHOICE_MARK)
    return (path.parent / name, choice) if mark and "=" in choice and not os.path.exists(path) else (path, "")


def ending_of(path: Path) -> str:
    """The image ending of a name, in lower case, or "" if it has none."""
    return next((ending for ending in READABLE if path.name.lower().endswith(ending)), "")


def stem_of(path: Path) -> str:
    return path.name[: len(path.name) - len(ending_of(path))]


def is_dicom(path: Path) -> bool:
    if not path.is_file() or path.name.upper() == "DICOMDIR" or path.name.startswith("."):
        return False
    if path.suffix.lower() in (".dcm", ".ima"):
        return True
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def nifti_pair(path: Path) -> tuple[Path, Path]:
    """The header's file and the voxels' file. They are the same but for .hdr and .img."""
    if ending_of(path).startswith(".nii"):
        return path, path

    def sibling(*endings: str) -> Path:
        options = [path.with_name(stem_of(path) + case) for ending in endings for case in (ending, ending.upper())]
        return next((option for option in options if option.exists()), options[0])

    return sibling(".hdr"), sibling(".img", ".img.gz")


def files_of(path: Path) -> list[Path]:
    """Every file that holds a part of the image at ``path``."""
    from .headers import read_header

    path = split_choice(path)[0]
    ending = ending_of(path)
    if path.is_dir():
        return sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
    if ending in NIFTI:
        return list(dict.fromkeys(nifti_pair(path)))
    if ending in DETACHED and path.is_file():
        return [path, *read_header(path).data_files]
    if ending in ("", ".dcm") and is_dicom(path):
        return [path, *(file for file in files_of(path.parent) if file != path and is_dicom(file))]
    return [path]
