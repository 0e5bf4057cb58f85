"""Writing volumes, and checking beforehand that they can be written."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..errors import InputError
from ..volume import Volume
from .atomic import probe_folder, write_files
from .formats import DETACHED, MGH, NIFTI, WRITABLE, PathLike, ending_of, files_of, user_path
from .read import Image, cause_of, read_volume


def check_outputs(volumes: Iterable[PathLike], inputs: Iterable[PathLike], others: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work, outputs that cannot be written or that name an input. ``others`` are not images."""
    documents = [user_path(path) for path in others]
    _check_files([file for path in volumes for file in _files_to_write(user_path(path))] + documents, inputs)
    for path in documents:
        if ending_of(path):
            raise InputError(f"Cannot write {path}: that is an image's name, but this output is not an image.")


def _check_files(outputs: list[Path], inputs: Iterable[PathLike]) -> None:
    taken = {_identity(file): file for path in inputs for file in _input_files(user_path(path))}
    seen = set()
    for output in outputs:
        identity = _identity(output)
        if identity in taken:
            raise InputError(f"The output {output} would overwrite the input {taken[identity]}.")
        if identity in seen:
            raise InputError(f"Two outputs would be written to {output}.")
        seen.add(identity)
        _require_writable(output)


def write_volume(volume: Image, path: PathLike) -> None:
    """Write a volume, with its metadata, in the format that the file's ending names. The file is whole or absent.

    Parameters
    ----------
    volume
        What to write.
    path
        A name that ends in .nii, .nii.gz, .nrrd, .nhdr, .mha, .mhd, .mgz or .mgh, in a folder that exists.

    Raises
    ------
    InputError
        If the file cannot be written.

    Examples
    --------
    >>> ps.write_volume("t1.nii.gz", "t1.nrrd")
    """
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"write_volume takes an image and then a path, not a {type(path).__name__} second.")
    write_outputs([(path, read_volume(volume))])


def write_outputs(outputs: Iterable[tuple[PathLike, Volume | bytes]]) -> None:
    """Write all of a job's files, or none."""
    pairs = [(user_path(path), content) for path, content in outputs]
    files = (_files_to_write(path) if isinstance(content, Volume) else [path] for path, content in pairs)
    _check_files([file for own in files for file in own], ())
    try:
        write_files(file for path, content in pairs for file in _encoded(path, content))
    except OSError as error:
        raise InputError(f"Cannot write {error.filename2 or error.filename}: {error.strerror}.") from error


def _encoded(path: Path, content: Volume | bytes) -> Iterator[tuple[Path, bytes]]:
    ending = ending_of(path)
    try:
        if not isinstance(content, Volume):
            yield path, content
        elif ending in NIFTI:
            from .nifti import encode_nifti

            yield path, encode_nifti(content, ending == ".nii.gz")
        elif ending in MGH:
            from .mgh import encode_mgh

            yield path, encode_mgh(content, ending == ".mgz")
        else:
            from .itk_files import encode_with_itk

            yield from encode_with_itk(content, path).items()
    except (InputError, OSError) as error:
        raise InputError(f"Cannot write {path}: {cause_of(error)}") from error


def _files_to_write(path: Path) -> list[Path]:
    if ending_of(path) not in WRITABLE:
        raise InputError(f"Cannot write {path}: an image's name must end in one of {', '.join(WRITABLE)}.")
    if ending_of(path) not in DETACHED:
        return [path]
    if "%" in path.name or path.name.startswith(("LIST", " ")):
        raise InputError(f"Cannot write {path}: its header could not name the .raw file. Use .nrrd or .mha.")
    return [path, path.with_suffix(".raw")]


def _input_files(path: Path) -> list[Path]:
    try:
        return [path, *files_of(path)]
    except OSError:  # reading it will say why
        return [path]


def _identity(path: Path) -> object:
    """Equal for two names of one file: links, and other letter cases where the system ignores case."""
    try:
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    except OSError:
        pass
    name = os.path.realpath(path)
    return name.casefold() if sys.platform in ("win32", "darwin") else name


def _require_writable(path: Path) -> None:
    folder = Path(os.path.realpath(path)).parent
    try:
        if not folder.is_dir():
            raise InputError(f"Cannot write {path}: the folder {folder} does not exist.")
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: the file is read-only.")
        probe_folder(folder)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
