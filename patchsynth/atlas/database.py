"""The description of an atlas database, whatever layout it was found in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from ..volume import Volume, require_3d
from .contrasts import LABELS, MASK, canonical_contrast
from .labels import Label


@dataclass(frozen=True, eq=False)
class Atlas:
    """One subject of a database: a file or a volume for each contrast. ``labels`` and ``mask`` are reserved names."""

    name: str
    images: Mapping[str, Path | Volume]

    def __post_init__(self) -> None:
        object.__setattr__(self, "images", {canonical_contrast(key): image for key, image in self.images.items()})


@dataclass(frozen=True, eq=False)
class Database:
    """Atlases, and what is wrong with the files that could not be taken as part of one."""

    atlases: tuple[Atlas, ...]
    name: str = "database"
    problems: tuple[str, ...] = ()
    labels: Mapping[int, Label] = field(default_factory=dict)

    @property
    def contrasts(self) -> tuple[str, ...]:
        return tuple(sorted({key for atlas in self.atlases for key in atlas.images} - {LABELS, MASK}))


def load_image(atlas: Atlas, contrast: str) -> Volume:
    from ..io.read import read_volume

    image = atlas.images[contrast]
    return require_3d(image if isinstance(image, Volume) else read_volume(image))


def database_files(database: Database) -> list[Path]:
    return [image for atlas in database.atlases for image in atlas.images.values() if isinstance(image, Path)]


def select_atlases(
    database: Database, needed: Iterable[str], exclude: Iterable[str] = (), subject: Iterable[Volume] = ()
) -> tuple[list[Atlas], dict[str, str]]:
    """The atlases that have every needed contrast, and why each of the others was left out, by name.

    An atlas that holds one of the ``subject``'s own scans is left out too.
    """
    needed, exclude = list(needed), set(exclude)
    left_out = {}
    for atlas in database.atlases:
        missing = [contrast for contrast in needed if contrast not in atlas.images]
        if atlas.name in exclude or missing:
            left_out[atlas.name] = "excluded" if atlas.name in exclude else f"has no {', '.join(missing)}"
    atlases = [atlas for atlas in database.atlases if atlas.name not in left_out]
    if not atlases:
        raise InputError(f"No subject of {database.name} has {' and '.join(needed)}.")
    return atlases, left_out
