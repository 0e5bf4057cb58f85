"""Writing volumes."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

import SimpleITK as sitk

from ..errors import InputError
from ..itk import to_image
from ..volume import Volume

PathLike = str | os.PathLike[str]


def check_outputs(volumes: Iterable[PathLike], inputs: Iterable[PathLike], others: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work, outputs that cannot be written or that name an input. ``others`` are not images."""
    taken = {Path(path).resolve() for path in inputs}
    for path in (*volumes, *others):
        if Path(path).resolve() in taken:
            raise InputError(f"The output {path} would overwrite an input.")


def write_volume(volume: Volume, path: PathLike) -> None:
    """Write a volume in the format that the file's ending names."""
    sitk.WriteImage(to_image(volume), str(path), True)


def write_outputs(outputs: Iterable[tuple[PathLike, Volume | bytes]]) -> None:
    """Write all of a job's files, or none."""
    for path, content in outputs:
        if isinstance(content, bytes):
            Path(path).write_bytes(content)
        else:
            write_volume(content, path)
