"""BIDS folders. Each session is an atlas, named like ``sub-01_ses-2``."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

from ..io.formats import stem_of
from .contrasts import LABELS, LESIONS, MASK, canonical_contrast, known_contrast
from .folders import Subjects, images_in

_NATIVE_SPACES = ("orig", "individual", "anat", "t1w")


def is_bids(root: Path) -> bool:
    return any(root.glob("sub-*/anat")) or any(root.glob("sub-*/ses-*/anat"))


def find_bids(root: Path, problems: list[str]) -> Subjects:
    """The scans of the data set, with any labels and masks that its derivatives hold in the same space."""
    candidates = _candidates(root, problems)
    for derivative in sorted(root.glob("derivatives/*/")):
        for (subject, contrast), paths in _candidates(derivative, problems).items():
            if contrast in (LABELS, MASK, LESIONS):
                native = [path for path in paths if _entities(path).get("space", "orig").lower() in _NATIVE_SPACES]
                candidates[subject, contrast] += native
    subjects: Subjects = {subject: {} for subject, contrast in candidates if contrast not in (LABELS, MASK, LESIONS)}
    for (subject, contrast), paths in candidates.items():
        if subject in subjects and paths and (path := _choose(subject, contrast, paths, problems)):
            subjects[subject][contrast] = path
    people = {name.partition("_ses-")[0] for name in subjects}
    problems += [
        f"{path.name} has no anatomical scan." for path in sorted(root.glob("sub-*/")) if path.name not in people
    ]
    return subjects


def _candidates(root: Path, problems: list[str]) -> dict[tuple[str, str], list[Path]]:
    found = defaultdict(list)
    for pattern in ("sub-*/anat", "sub-*/ses-*/anat", "sub-*/dwi", "sub-*/ses-*/dwi"):
        for folder in sorted(root.glob(pattern)):
            for path in images_in(folder, problems):
                contrast = _contrast(path)
                if contrast and (folder.name == "anat" or contrast in ("FA", "ADC")):
                    found["_".join(folder.relative_to(root).parts[:-1]), contrast].append(path)
    return found


def _entities(path: Path) -> dict[str, str]:
    return {key: value for key, _, value in (part.partition("-") for part in stem_of(path).split("_")[:-1])}


def _contrast(path: Path) -> str | None:
    entities, suffix = _entities(path), stem_of(path).rpartition("_")[2]
    if entities.get("part", "mag") != "mag" or suffix in ("defacemask", "probseg"):
        return None
    if suffix in ("mask", "roi"):
        subject_of_mask = entities.get("label") or entities.get("desc", "brain" if suffix == "mask" else "")
        return {"brain": MASK, "l": LESIONS, "lesion": LESIONS, "lesions": LESIONS}.get(subject_of_mask.lower())
    contrast = canonical_contrast(suffix)
    return (known_contrast(contrast + "CE") or contrast + "CE") if "ce" in entities else contrast


def _choose(subject: str, contrast: str, paths: list[Path], problems: list[str]) -> Path | None:
    """The file with the plainest name, or the first of several runs."""
    if len(paths) == 1:
        return paths[0]
    fewest = min(len(_entities(path)) for path in paths)
    plainest = [path for path in paths if len(_entities(path)) == fewest]
    kinds = {(path.parent, *(item for item in _entities(path).items() if item[0] != "run")) for path in plainest}
    outcome = f"{plainest[0].name} is used" if len(kinds) == 1 else "none is used; a manifest can choose"
    problems.append(
        f"{subject} has several files for {contrast} ({', '.join(path.name for path in paths)}): {outcome}."
    )
    return plainest[0] if len(kinds) == 1 else None
