"""BIDS folders. Each session is an atlas, named like ``sub-01_ses-2``."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

from ..io.formats import stem_of
from .contrasts import LABELS, LESIONS, MASK, canonical_contrast, known_contrast
from .folders import Subjects, images_in

_NATIVE_SPACES = ("orig", "individual", "anat", "t1w")
_DRAWN = (LABELS, MASK, LESIONS)


def is_bids(folder: Path) -> bool:
    """Whether it is a data set, or the folder of one subject or session in one."""
    return any(folder.glob("sub-*/anat")) or any(folder.glob("sub-*/ses-*/anat")) or _within(folder)[0] != folder


def is_bids_name(path: Path) -> bool:
    return "sub" in _entities(path)


def _within(folder: Path) -> tuple[Path, tuple[str, ...]]:
    """The root of the data set that a subject's, session's or anat folder lies in, and the way down from it."""
    for depth, root in enumerate(folder.parents[:3], 1):
        parts = folder.parts[-depth:]
        if re.fullmatch(r"sub-[^/]+(/ses-[^/]+)?(/anat)?", "/".join(parts)) and any(
            folder.glob("**/" + parts[0] + "_*")
        ):
            return root, tuple(part for part in parts if part != "anat")
    return folder, ()


def inherited_table(label_map: Path) -> Path | None:
    """The nearest table above a label map, within its data set, that has its suffix and no entity that it lacks."""
    entities, suffix = _entities(label_map).items(), stem_of(label_map).rpartition("_")[2]
    root = _within(label_map.parent)[0]
    for folder in label_map.parents[: len(label_map.parts) - len(root.parts)]:
        tables = [path for path in sorted(folder.glob("*.tsv")) if path.stem.rpartition("_")[2] == suffix]
        if fitting := [path for path in tables if _entities(path).items() <= entities]:
            return max(fitting, key=lambda path: len(_entities(path)))
    return None


def find_bids(folder: Path, problems: list[str]) -> Subjects:
    """The scans under the folder, with any labels and masks that the data set's derivatives hold in the same space."""
    root, parts = _within(folder)
    candidates = _candidates(root, problems)
    for derivative in sorted(root.glob("derivatives/*/")):
        for (subject, contrast), paths in _candidates(derivative, problems).items():
            if contrast in _DRAWN:
                candidates[subject, contrast] += [path for path in paths if _space(path) == "orig"]
    candidates = {
        key: paths for key, paths in candidates.items() if (key[0] + "_").startswith("".join(p + "_" for p in parts))
    }
    subjects: Subjects = {subject: {} for subject, contrast in candidates if contrast not in _DRAWN}
    # Scans are chosen first, since an atlas's files must all be in one space.
    for (subject, contrast), paths in sorted(
        candidates.items(), key=lambda item: (item[0][1] in _DRAWN, item[0][1] != "T1")
    ):
        if subject not in subjects or not paths:
            continue
        spaces = {_space(path) for path in subjects[subject].values()}
        if not (fitting := [path for path in paths if spaces <= {_space(path)}]):
            problems.append(f"{paths[0].name} is in another space than the scans of {subject}, and is not used.")
        elif path := _choose(subject, contrast, fitting, problems):
            subjects[subject][contrast] = path
    people = {name.partition("_ses-")[0] for name in subjects}
    folders = sorted(root.glob(f"{parts[0] if parts else 'sub-*'}/"))
    problems += [f"{path.name} has no anatomical scan." for path in folders if path.name not in people]
    return subjects


def _space(path: Path) -> str:
    space = _entities(path).get("space", "orig").lower()
    return "orig" if space in _NATIVE_SPACES else space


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
