"""Tables as people and spreadsheets save them, and tables that are safe to open in a spreadsheet."""

from __future__ import annotations

import codecs
import csv
import io
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from ..limits import MAX_TABLE_BYTES

SEPARATORS = ",\t;| "

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 850, 437, 932, 949, 950)),
    "gbk",
    "mac_roman",
)


def decodings(path: Path) -> list[str]:
    """The file's text if it is Unicode. Otherwise each different text that it is in a usual code page."""
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(f"{path} is too large for a table: the limit is {MAX_TABLE_BYTES // 10**6} MB.")
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive. Save the table as 'CSV UTF-8'.")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) // 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    texts = _decoded(content, [encoding]) or (_decoded(content, _CODE_PAGES) if encoding == "utf-8" else [])
    texts = [text.replace("\ufeff", "").rstrip("\x1a\0") for text in texts]
    if not texts or "\0" in texts[0]:
        raise InputError(f"{path} is not a text file. Save the table as 'CSV UTF-8'.")
    return texts


def _decoded(content: bytes, encodings: Iterable[str]) -> list[str]:
    texts = []
    for encoding in encodings:
        try:
            texts.append(content.decode(encoding))
        except UnicodeDecodeError:
            continue
    return list(dict.fromkeys(texts))


def rows_of(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """The line number and the trimmed cells of each row that is not empty."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.replace("\u200b", "").strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read as a table's row ({error}).") from error
    return [(line, cells) for line, cells in rows if any(cells)]


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """UTF-8 that a spreadsheet recognises. Text that it would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([inert(cell) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", "replace")
