"""Finding the atlases of a database on disk."""

from __future__ import annotations

import os
from pathlib import Path

from .database import Atlas, Database


def open_database(source: str | os.PathLike[str] | Database) -> Database:
    """Describe a database without reading its voxels."""
    if isinstance(source, Database):
        return source
    folders = sorted(path for path in Path(source).iterdir() if path.is_dir())
    atlases = [Atlas(f.name, {path.name.split(".")[0]: path for path in sorted(f.iterdir())}) for f in folders]
    return Database(tuple(atlases), Path(source).name)
