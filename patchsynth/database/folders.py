"""Databases with a folder for each subject, and flat ones."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

from ..io.formats import ending_of, is_dicom, nifti_pair, stem_of
from .contrasts import LABELS, LESIONS, MASK, canonical_contrast, known_contrast, split_contrast

Subjects = dict[str, dict[str, Path]]
"""Each subject's file for each contrast."""

_UNFINISHED = (".part", ".partial", ".crdownload", ".zip", ".gz", ".tar")


def find_in_folder(root: Path, problems: list[str]) -> Subjects:
    candidates: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path in images_in(root, problems):
        subject, contrast = _split(path)
        if subject and contrast:
            candidates[subject][contrast].append(path)
        else:
            problems.append(f"{path.name} does not name both a subject and a contrast, as IXI102-T1.nii.gz does.")
    for folder in _subfolders(root):
        try:
            images = images_in(folder, problems) + [path for path in _subfolders(folder) if _holds_dicom(path)]
        except OSError as error:
            problems.append(f"The folder {folder.name} cannot be read: {error.strerror}.")
            continue
        if not images:
            problems.append(f"The folder {folder.name} holds no image.")
        for path in images:
            candidates[folder.name][_contrast_in_folder(path)].append(path)
    subjects: Subjects = {subject: {} for subject in candidates}
    for subject, found in candidates.items():
        for contrast, paths in found.items():
            if chosen := _choose(subject, contrast, paths, problems):
                subjects[subject][contrast] = chosen
    return subjects


def images_in(folder: Path, problems: list[str]) -> list[Path]:
    """The image files of a folder, without hidden files and the second halves of pairs."""
    images = []
    for path in sorted(folder.iterdir()):
        ending = ending_of(path)
        if path.name.startswith(".") or path.is_dir() or (ending.startswith(".img") and nifti_pair(path)[0].exists()):
            continue
        if ending and not path.exists():
            problems.append(f"{path} is a link to a file that is missing.")
        elif ending and path.stat().st_size == 0:
            problems.append(f"{path} is empty.")
        elif ending == ".dcm":
            note = f"{folder} holds loose DICOM files. Put each series in a folder named after its contrast."
            problems += [note] * (note not in problems)
        elif ending:
            images.append(path)
        elif path.name.lower().endswith(_UNFINISHED) and not path.name.lower().endswith((".raw.gz", ".tsv.gz")):
            problems.append(f"{path} is an archive or an unfinished download, and is not used.")
    return images


def _subfolders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir() and not path.name.startswith((".", "__MACOSX")))


def _holds_dicom(folder: Path) -> bool:
    return any(map(is_dicom, folder.iterdir()))


def _split(path: Path) -> tuple[str, str]:
    """The subject and the contrast. ``IXI102_T1_mask`` is IXI102's mask, and any .seg.nrrd holds labels."""
    subject, contrast = split_contrast(stem_of(path))
    if ending_of(path) == ".seg.nrrd" and contrast not in (LABELS, MASK, LESIONS):
        subject, contrast = stem_of(path), LABELS
    shorter, scan = split_contrast(subject)
    return shorter if contrast in (LABELS, MASK, LESIONS) and known_contrast(scan) else subject, contrast


def _contrast_in_folder(path: Path) -> str:
    """The file's name, less the subject's name before it. ``T1_mask`` is a mask, but ``tumour1_mask`` is not."""
    stem = re.sub(rf"^{re.escape(path.parent.name)}[\s_.-]+", "", stem_of(path), flags=re.IGNORECASE)
    before, contrast = _split(path.with_name(stem + ending_of(path)))
    if ending_of(path) == ".seg.nrrd" and contrast == LABELS:
        return LABELS
    names_subject = re.search(r"\d\d", before) and not re.search(r"(?i)(^|[\s_.-])t[12]", before)
    return contrast if known_contrast(contrast) and (not before or names_subject) else canonical_contrast(stem)


def _choose(subject: str, contrast: str, paths: list[Path], problems: list[str]) -> Path | None:
    if len(paths) == 1:
        return paths[0]
    exact = [path for path in paths if stem_of(path).lower() == contrast.lower()]
    outcome = f"{exact[0].name} is used" if len(exact) == 1 else "none is used"
    problems.append(
        f"{subject} has several files for {contrast} ({', '.join(path.name for path in paths)}): {outcome}."
    )
    return exact[0] if len(exact) == 1 else None
