"""Manifests: a row for each subject with a column for each contrast, or a row for each file."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from ..io.formats import ending_of, split_choice
from ..io.tables import SEPARATORS, decodings, rows_of
from .contrasts import canonical_contrast, known_contrast, split_contrast
from .folders import Subjects

Row = tuple[int, list[str]]

_SUBJECT = (
    "subject",
    "subjectid",
    "participantid",
    "participant",
    "patient",
    "patientid",
    "atlas",
    "case",
    "id",
    "name",
)
_SESSION = ("session", "sessionid", "ses", "visit", "timepoint")
_CONTRAST = ("contrast", "modality", "sequence", "role")
_FILE = ("file", "path", "filename", "filepath", "image")
_NO_FILE = ("", "-", "na", "n/a", "#n/a", "nan", "none", "null")


def read_manifest(path: Path, problems: list[str]) -> Subjects:
    """A text that is not Unicode is read in the code page under which its files exist."""
    readings, refusals = [], []
    for text in decodings(path):
        notes: list[str] = []
        try:
            readings.append((_read(text, path.parent, notes), notes))
        except InputError as error:
            refusals.append(error)
    if not readings:
        raise InputError(f"Cannot read the manifest {path}: {refusals[0]}")
    subjects, notes = max(readings, key=lambda reading: _file_count(reading[0]))
    for other, _ in readings:
        if _file_count(other) == _file_count(subjects) and other != subjects:
            name = next(name for name in subjects if other.get(name) != subjects[name])
            raise InputError(f"The code page of {path} is unknown, so {name!r} may be misread. Save it as 'CSV UTF-8'.")
    problems += notes
    return subjects


def _file_count(subjects: Subjects) -> int:
    return sum(map(len, subjects.values()))


def _read(text: str, folder: Path, problems: list[str]) -> Subjects:
    subjects: Subjects = {}
    lines: dict[tuple[str, str], int] = {}
    entries = list(_entries(*_table(text), folder))
    for line, subject, contrast, cell in entries:
        if cell.lower() in _NO_FILE:
            continue
        if not subject or not contrast:
            raise InputError(f"line {line} gives {cell!r}, but no {'contrast' if subject else 'subject'}.")
        if (subject, contrast) in lines:
            raise InputError(f"lines {lines[subject, contrast]} and {line} both give the {contrast} of {subject}.")
        lines[subject, contrast] = line
        images = subjects.setdefault(subject, {})
        if file := _existing(cell, folder):
            images[contrast] = file
        else:
            problems.append(f"Line {line}: the {contrast} of {subject}, {cell}, does not exist.")
    idle = {subject: line for line, subject, _, _ in entries if subject and subject not in subjects}
    problems += [f"Line {line} gives no file for {subject}, and is not used." for subject, line in idle.items()]
    return subjects


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _column(header: list[str], names: tuple[str, ...]) -> int | None:
    keys = [_key(cell) for cell in header]
    return next((keys.index(name) for name in names if name in keys), None)


def _table(text: str) -> tuple[list[str], list[Row]]:
    """The header and the rows below it. The header is the last row that names a subject column before any file."""
    for separator in SEPARATORS:
        rows = rows_of(text, separator)
        first_file = next((n for n, (_, cells) in enumerate(rows) if any(ending_of(Path(c)) for c in cells)), len(rows))
        for position in reversed(range(first_file)):
            header = rows[position][1]
            if _column(header, _SUBJECT) is not None and sum(map(bool, header)) > 1:
                body = [row for row in rows[position + 1 :] if row[1] != header and not row[1][0].startswith("#")]
                for line, cells in body:
                    if any(cells[len(header) :]):
                        raise InputError(
                            f"line {line} has more cells than the header. Quote any that holds {separator!r}."
                        )
                    if any(
                        "\n" in cell and ending_of(Path(part)) for cell in cells for part in re.split(r"[\n,;\t]", cell)
                    ):
                        raise InputError(f"a quotation mark on or before line {line} is not closed.")
                return header, [(line, cells + [""] * (len(header) - len(cells))) for line, cells in body]
    raise InputError("it has no header row with a 'subject' column, such as 'subject,T1,T2'.")


def _entries(header: list[str], rows: list[Row], folder: Path) -> Iterator[tuple[int, str, str, str]]:
    """The line, subject, contrast and cell of each place for a file."""
    subject, session, contrast, file = (_column(header, names) for names in (_SUBJECT, _SESSION, _CONTRAST, _FILE))
    assert subject is not None
    is_long = contrast is not None and file is not None
    columns = {} if is_long else _contrast_columns(header, rows, folder, (subject, session))
    for line, cells in rows:
        name = _identifier(cells[subject])
        if name and session is not None and cells[session].lower() not in _NO_FILE:
            name += "_ses-" + _identifier(cells[session].removeprefix("ses-"))
        if contrast is not None and file is not None:
            yield line, name, canonical_contrast(cells[contrast]), cells[file]
        for column_contrast, column in columns.items():
            yield line, name, column_contrast, cells[column]


def _identifier(cell: str) -> str:
    """Without what a spreadsheet adds unseen: other kinds of space, invisible marks, and ".0" after a whole number."""
    visible = "".join(letter for letter in cell if unicodedata.category(letter) != "Cf")
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(unicodedata.normalize("NFC", visible).split()))


def _contrast_columns(header: list[str], rows: list[Row], folder: Path, skip: tuple[int | None, ...]) -> dict[str, int]:
    """The columns that hold files. Others, such as age or notes, are ignored."""
    columns: dict[str, int] = {}
    for column, title in enumerate(header):
        cells = [row[column] for _, row in rows if row[column].lower() not in _NO_FILE]
        holds_files = any(ending_of(Path(c)) or (re.search(r"[/\\#]", c) and _existing(c, folder)) for c in cells)
        if column in skip or not (holds_files or known_contrast(title)):
            continue
        if not title:
            raise InputError(f"column {column + 1} holds files, but its header names no contrast.")
        before, last = split_contrast(title)
        contrast = canonical_contrast(before if before and last in ("FILE", "PATH", "IMAGE") else title)
        if contrast in columns:
            raise InputError(f"the columns {header[columns[contrast]]!r} and {title!r} both mean {contrast}.")
        columns[contrast] = column
    if not columns:
        raise InputError(f"none of its columns ({', '.join(header)}) names image files.")
    return columns


def _existing(cell: str, folder: Path) -> Path | None:
    """The file that a cell names, relative to the manifest, with either kind of slash and either form of accents."""
    for spelling in (cell, cell.strip("\"'").replace("\\", "/"), re.sub(r"\s", " ", cell)):
        for text in (spelling, unicodedata.normalize("NFC", spelling), unicodedata.normalize("NFD", spelling)):
            if os.path.exists(split_choice(path := folder / os.path.expanduser(text))[0]):
                return path
    return None
