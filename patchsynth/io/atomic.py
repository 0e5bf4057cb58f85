"""Writing a set of files so that each is whole, and either all appear or none."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

DRAFTS = ".patchsynth-*.partial"
_ABANDONED_AFTER_SECONDS = 24 * 3600
_WRITE = os.O_WRONLY | getattr(os, "O_BINARY", 0)


def write_files(files: Iterable[tuple[Path, bytes | memoryview]], durable: bool = True) -> None:
    """Write hidden drafts beside the targets, then rename them all. On any error the old files are put back.

    ``durable`` waits for the disk, so that not even a power cut leaves a part of a file.
    """
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files:
            target = Path(os.path.realpath(path))
            drafts[draft := _draft_name(target)] = target
            try:
                if not _write_unnamed(draft, content, durable):
                    _write(os.open(draft, os.O_CREAT | os.O_EXCL | _WRITE, 0o666), content, durable)
                with suppress(OSError):
                    shutil.copymode(target, draft)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from error
        _rename_all(drafts)
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()
    for folder in {target.parent for target in drafts.values()}:
        _remove_abandoned_drafts(folder)


def probe_folder(folder: Path) -> None:
    """Raises if no file can be made there. On Windows, `tempfile` would retry a denied folder for hours."""
    draft = _draft_name(folder / "probe")
    draft.touch(exist_ok=False)
    draft.unlink()


def _draft_name(target: Path) -> Path:
    return target.with_name(DRAFTS.replace("*", secrets.token_hex(8)))


def _write(descriptor: int, content: bytes | memoryview, durable: bool) -> None:
    with open(descriptor, "wb") as file:
        file.write(content)
        file.flush()
        if durable:
            os.fsync(descriptor)


def _write_unnamed(draft: Path, content: bytes | memoryview, durable: bool) -> bool:
    """On Linux a file can be written before it has a name, so that a kill leaves nothing of it behind."""
    try:
        descriptor = os.open(draft.parent, getattr(os, "O_TMPFILE") | _WRITE, 0o666)  # noqa: B009
    except (AttributeError, OSError):
        return False
    try:
        _write(os.dup(descriptor), content, durable)
        with suppress(OSError):
            # Naming a folder descriptor, which an absolute path ignores, makes Python call linkat and follow the link.
            os.link(f"/proc/self/fd/{descriptor}", draft, src_dir_fd=descriptor, follow_symlinks=True)
            return True
        return False
    finally:
        os.close(descriptor)


def _rename_all(drafts: dict[Path, Path]) -> None:
    if len(drafts) == 1:
        os.replace(*next(iter(drafts.items())))
        return
    backups = {target: _draft_name(target) for target in drafts.values() if target.is_file()}
    try:
        for draft, target in drafts.items():
            if target in backups:
                try:
                    os.link(target, backups[target])
                except OSError:
                    os.replace(target, backups[target])
            os.replace(draft, target)
    except BaseException:
        for draft, target in drafts.items():
            if target in backups and backups[target].exists():
                os.replace(backups[target], target)
                backups[target].unlink(missing_ok=True)  # renaming one link of a file onto another does nothing
            elif not draft.exists():
                target.unlink(missing_ok=True)
        raise
    for backup in backups.values():
        backup.unlink()


def _remove_abandoned_drafts(folder: Path) -> None:
    for draft in folder.glob(DRAFTS):
        with suppress(OSError):
            if time.time() - draft.stat().st_ctime > _ABANDONED_AFTER_SECONDS:
                draft.unlink()
