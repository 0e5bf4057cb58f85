"""Names and colours of labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple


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
