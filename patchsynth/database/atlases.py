"""The description of an atlas database, whatever layout it was found in."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..errors import InputError
from ..io.cache import Arrays
from ..io.formats import user_path
from ..io.read import read_volume
from ..limits import MAX_ATLASES
from ..volume import Volume, require_3d
from .contrasts import LABELS, LESIONS, MASK, canonical_contrast
from .identity import person_of, same_scan, sketch
from .labels import Label

_NAMES_IN_A_MESSAGE = 30


@dataclass(frozen=True, eq=False)
class Atlas:
    """One subject of a database.

    Parameters
    ----------
    name
        The subject's name. Names that differ only after ``_ses-`` are sessions of one person.
    images
        A file, a volume, or a nibabel or SimpleITK image for each contrast, under any usual spelling.
        ``labels`` and ``mask`` are reserved names.
    """

    name: str
    images: Mapping[str, Path | Volume]

    def __post_init__(self) -> None:
        images: dict[str, Path | Volume] = {}
        for key, image in self.images.items():
            if (contrast := canonical_contrast(key)) in images:
                raise InputError(f"The atlas {self.name} has the contrast {contrast} twice.")
            images[contrast] = user_path(image) if isinstance(image, (str, os.PathLike)) else read_volume(image)
        object.__setattr__(self, "images", images)


@dataclass(frozen=True, eq=False)
class Database:
    """A set of atlases. `open_database` makes one from files.

    Parameters
    ----------
    atlases
        The subjects, each with its own name.
    name
        What messages and reports call the database.
    problems
        What is wrong with the files that could not be taken as part of an atlas.
    labels
        For each label value that has them, a pair of its name and its colour (red, green, blue from 0 to 255, or None).
    """

    atlases: tuple[Atlas, ...]
    name: str = "database"
    problems: tuple[str, ...] = ()
    labels: Mapping[int, Label] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "atlases", tuple(self.atlases))
        object.__setattr__(self, "labels", {int(value): Label(*label) for value, label in self.labels.items()})
        if repeated := [name for name, count in Counter(atlas.name for atlas in self.atlases).items() if count > 1]:
            raise InputError(f"{self.name} has more than one subject called {repeated[0]}.")

    @property
    def contrasts(self) -> tuple[str, ...]:
        """The contrasts that at least one atlas has, without ``labels`` and ``mask``."""
        return tuple(sorted({key for atlas in self.atlases for key in atlas.images} - {LABELS, MASK}))


def load_image(atlas: Atlas, contrast: str, series: bool = False) -> Volume:
    """Under a name that says whose it is. It must be 3D, unless a ``series`` is allowed."""
    image = atlas.images[canonical_contrast(contrast)]
    if isinstance(image, Path):
        image = replace(read_volume(image), name=image.name)
    image = replace(image, name=f"{atlas.name}'s {image.name}")
    return image if series else require_3d(image)


def database_files(database: Database) -> list[Path]:
    return [image for atlas in database.atlases for image in atlas.images.values() if isinstance(image, Path)]


def select_atlases(
    database: Database, needed: Iterable[str], exclude: Iterable[str] = (), subject: Iterable[Volume] = ()
) -> tuple[list[Atlas], dict[str, str]]:
    """The atlases that have every needed contrast, and why each of the others was left out, by name.

    An atlas that holds one of the ``subject``'s own scans is left out too, as are the other sessions of anyone
    excluded or recognised.
    """
    needed = list(dict.fromkeys(map(canonical_contrast, needed)))
    _require_usable(database, needed)
    left_out = dict.fromkeys(_named(database, exclude), "excluded")
    sketches = [sketch(volume) for volume in subject]
    for atlas in database.atlases if sketches else ():
        if atlas.name not in left_out and (contrast := _own_scan(atlas, sketches)):
            left_out[atlas.name] = f"its {contrast} is the subject's own scan"
    people = {person_of(name): name for name in left_out}
    for atlas in database.atlases:
        if person_of(atlas.name) in people:
            left_out.setdefault(atlas.name, f"the same person as {people[person_of(atlas.name)]}")
        elif missing := [contrast for contrast in needed if contrast not in atlas.images]:
            left_out[atlas.name] = f"has no {', '.join(missing)}"
    atlases = [atlas for atlas in database.atlases if atlas.name not in left_out]
    if not atlases:
        reasons = _listed(f"{name}: {reason}" for name, reason in left_out.items())
        raise InputError(f"No subject of {database.name} is left that has {' and '.join(needed)} ({reasons}).")
    return atlases, left_out


def _require_usable(database: Database, needed: list[str]) -> None:
    if not database.atlases:
        raise InputError(f"The database {database.name} is empty.")
    if len(database.atlases) > MAX_ATLASES:
        raise InputError(f"{database.name} has {len(database.atlases)} subjects; the limit is {MAX_ATLASES}.")
    present = sorted({key for atlas in database.atlases for key in atlas.images})
    if unknown := [contrast for contrast in needed if contrast not in present]:
        raise InputError(f"The database {database.name} has no {' or '.join(unknown)}. It has: {_listed(present)}.")


def _named(database: Database, names: Iterable[str]) -> list[str]:
    """The atlases that the names mean. A person's name stands for all their sessions."""
    found = []
    for name in names:
        matches = [atlas.name for atlas in database.atlases if name in (atlas.name, person_of(atlas.name))]
        if not matches:
            subjects = _listed(atlas.name for atlas in database.atlases)
            raise InputError(f"Cannot exclude {name}: {database.name} has no such subject. It has: {subjects}.")
        found += matches
    return found


def _own_scan(atlas: Atlas, sketches: list[Arrays]) -> str | None:
    for contrast, image in atlas.images.items():
        if contrast not in (LABELS, MASK, LESIONS):
            try:
                candidate = sketch(image)
            except InputError:  # a job that needs this file refuses it when it reads it
                continue
            if any(same_scan(candidate, own) for own in sketches):
                return contrast
    return None


def _listed(items: Iterable[str]) -> str:
    names = list(items)
    more = len(names) - _NAMES_IN_A_MESSAGE
    return ", ".join(names[:_NAMES_IN_A_MESSAGE]) + (f" and {more} more" if more > 0 else "")
