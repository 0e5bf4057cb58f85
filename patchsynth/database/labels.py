"""Names and colours of labels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..io.formats import NRRD, ending_of
from ..io.headers import read_header
from ..io.segments import Segment, segment_metadata, segments_of
from ..io.tables import decodings, rows_of
from .bids import inherited_table, is_bids_name

_TABLE_NAME = re.compile(r".*\.(ctbl|lut)|.*(lut|colou?rs?(table)?|labels|dseg)\.(txt|tsv|csv)", re.IGNORECASE)
_VALUE_COLUMNS = ("index", "labelvalue", "value", "label", "id")
_SIDE = re.compile(r"(?<![a-z])(?:(left|lh|l)|right|rh|r)(?![a-z])")
_LUT_ROW = re.compile(r"\s*(\d+)\s+(.+?)\s+(\d+)\s+(\d+)\s+(\d+)\s+\d+\s*(#.*)?")


class Label(NamedTuple):
    """A label's name, and its red, green and blue from 0 to 255 if it has a colour."""

    name: str
    colour: tuple[int, int, int] | None = None


def colour_table(labels: Mapping[int, Label]) -> str:
    """The text of a Slicer colour table (.ctbl), in which an underscore stands for a space."""
    rows = [
        f"{value} {'_'.join(name.split())} {' '.join(map(str, colour or (128, 128, 128)))} 255\n"
        for value, (name, colour) in sorted(labels.items())
    ]
    return "# Color table file\n" + "".join(rows)


def paired_labels(table: Mapping[int, Label]) -> dict[int, int]:
    """The right label of each left one, as for "Left hippocampus", "Hippocampus_L" and "ctx-lh-insula"."""
    sides: dict[str, list[list[int]]] = {}
    for value, label in table.items():
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label.name).lower()
        if len(found := list(_SIDE.finditer(name))) == 1:
            sides.setdefault(_SIDE.sub("", name), [[], []])[found[0][1] is None].append(value)
    return {left[0]: right[0] for left, right in sides.values() if len(left) == len(right) == 1}


def label_metadata(labels: Mapping[int, Label], shape: tuple[int, ...]) -> dict[str, str]:
    """Metadata with which a label map, written as .seg.nrrd, opens in Slicer as named and coloured segments."""
    return segment_metadata([Segment(value, *label) for value, label in sorted(labels.items()) if value], shape)


def find_labels(folder: Path, label_maps: Iterable[Path], problems: list[str]) -> dict[int, Label]:
    """The labels of the table in a database's folder, or else those that its .seg.nrrd files name."""
    label_maps = list(label_maps)
    folders = [folder, *sorted(folder.glob("derivatives/*/"))]
    tables = [path for place in folders for path in sorted(place.glob("[!.]*")) if _TABLE_NAME.fullmatch(path.name)]
    if any(map(is_bids_name, label_maps)):
        inherited = dict.fromkeys(filter(None, map(inherited_table, label_maps)))
        tables = list({path.read_bytes(): path for path in inherited}.values()) or [
            t for t in tables if "dseg" not in t.name
        ]
    if len(tables) > 1:
        problems.append(f"Of the label tables {', '.join(path.name for path in tables)}, only the first is used.")
    try:
        return read_label_table(tables[0]) if tables else _segment_labels(label_maps, problems)
    except (ValueError, OSError) as error:
        problems.append(f"The labels' names cannot be read: {error}")
        return {}


def read_label_table(path: Path) -> dict[int, Label]:
    """A Slicer colour table (.ctbl or .csv), a FreeSurfer LUT or a BIDS dseg.tsv."""
    texts = decodings(path)
    if len(texts) > 1:
        raise InputError(f"{path} is in an unknown code page. Save it as UTF-8.")
    labels = _from_columns(texts[0], path) or _from_lut(texts[0])
    if not labels:
        raise InputError(f"{path} has neither rows of 'value name R G B A' nor the columns 'index' and 'name'.")
    return labels


def _from_lut(text: str) -> dict[int, Label]:
    rows = filter(None, map(_LUT_ROW.fullmatch, text.splitlines()))
    return {int(row[1]): Label(row[2].replace("_", " "), (int(row[3]), int(row[4]), int(row[5]))) for row in rows}


def _from_columns(text: str, path: Path) -> dict[int, Label]:
    for separator in "\t,;":
        rows = rows_of(text, separator)
        for position, (_, cells) in enumerate(rows):
            header = [cell.lower() for cell in cells]
            column = next((name for name in _VALUE_COLUMNS if name in header), None)
            if column and "name" in header:
                labels = {}
                for line, values in rows[position + 1 :]:
                    row = dict(zip(header, values, strict=False))
                    if not (row.get(column, "").isdecimal() and row.get("name")):
                        raise InputError(f"line {line} of {path} lacks a whole-number value or a name.")
                    labels[int(row[column])] = Label(row["name"], _colour(row))
                return labels
    return {}


def _colour(row: Mapping[str, str]) -> tuple[int, int, int] | None:
    if digits := re.fullmatch(r"#?([0-9a-fA-F]{6})", row.get("color") or row.get("colour", "")):
        red, green, blue = bytes.fromhex(digits[1])
        return red, green, blue
    channels = [row.get(f"color_{name}") or row.get(name, "") for name in "rgb"]
    return (int(channels[0]), int(channels[1]), int(channels[2])) if all(map(str.isdecimal, channels)) else None


def _segment_labels(label_maps: Iterable[Path], problems: list[str]) -> dict[int, Label]:
    labels: dict[int, Label] = {}
    for path in label_maps:
        for segment in segments_of(read_header(path).fields) if ending_of(path) in NRRD else ():
            first = labels.setdefault(segment.value, Label(segment.name, segment.colour))
            if first.name != segment.name:
                problems.append(f"Label {segment.value} is {segment.name!r} in {path}, but {first.name!r} elsewhere.")
    return labels
