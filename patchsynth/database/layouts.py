"""Finding the atlases of a database on disk. Needs only numpy, so that Slicer can list one before it installs."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import InputError
from ..io.formats import ending_of, user_path
from ..io.read import cause_of
from .atlases import Atlas, Database
from .bids import find_bids, is_bids
from .contrasts import LABELS
from .folders import Subjects, find_in_folder
from .labels import find_labels
from .manifest import read_manifest

DatabaseSource = Database | str | os.PathLike[str]


def open_database(source: str | os.PathLike[str] | Database) -> Database:
    """Describe a database without reading its voxels.

    Parameters
    ----------
    source
        A folder with a subfolder for each subject, a folder of files such as ``IXI102-T1.nii.gz``, a BIDS folder,
        or a CSV or TSV manifest. A `Database` is returned as it is.

    Returns
    -------
    Database
        Its ``atlases``, their ``contrasts``, the names of its ``labels``, and any ``problems``.

    Raises
    ------
    InputError
        If it holds no image. Lesser faults are listed in the result's ``problems``.

    Examples
    --------
    >>> database = ps.open_database("ixi")
    >>> "T2" in database.contrasts
    True
    """
    require_source(source)
    if isinstance(source, Database):
        return source
    if not os.fspath(source):
        raise InputError("No database was given.")
    path, problems = Path(os.path.abspath(user_path(source))), list[str]()
    try:
        subjects = _find_subjects(path, problems)
        atlases = tuple(Atlas(name, images) for name, images in sorted(subjects.items()))
        label_maps = [images[LABELS] for _, images in sorted(subjects.items()) if LABELS in images]
        labels = find_labels(path if path.is_dir() else path.parent, label_maps, problems) if label_maps else {}
    except OSError as error:
        raise InputError(f"Cannot read the database {path}: {cause_of(error)}") from error
    if not any(subjects.values()):
        hint = " ".join(problems[:3]) or "It should have a folder for each subject, as in subject01/T1.nii.gz."
        raise InputError(f"The database {path} is empty: it holds no subject's images. {hint}")
    return Database(atlases, user_path(source).name.strip(".") or "the database", tuple(problems), labels)


def require_source(source: object) -> None:
    if not isinstance(source, (Database, str, os.PathLike)):
        raise InputError(f"The database must be a path or a Database, not {type(source).__name__}.")


def _find_subjects(path: Path, problems: list[str]) -> Subjects:
    if not path.exists():
        raise InputError(f"The database {path} does not exist.")
    if path.is_dir():
        return find_bids(path, problems) if is_bids(path) else find_in_folder(path, problems)
    if ending_of(path):
        raise InputError(f"{path} is one image. A database is a folder or a CSV manifest.")
    return read_manifest(path, problems)
