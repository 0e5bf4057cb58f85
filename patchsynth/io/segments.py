"""The segments of Slicer's .seg.nrrd files. Needs only numpy."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

SEGMENT_FIELD = re.compile(r"Segment(\d+)_(ID|Name|Color|LabelValue|Layer|Extent)")


@dataclass(frozen=True)
class Segment:
    """A segment has ``stored`` in its ``layer``, and ``value`` once the layers are merged."""

    value: int
    name: str
    colour: tuple[int, int, int] | None = None
    layer: int = 0
    stored: int = 1


def segments_of(fields: Mapping[str, str]) -> list[Segment]:
    """The segments that a header or a volume's metadata describes. Each keeps its value unless that is taken."""
    numbers = sorted({int(match[1]) for key in fields if (match := SEGMENT_FIELD.fullmatch(key))})
    stored = [int(fields.get(f"Segment{number}_LabelValue", 1)) for number in numbers]
    segments: list[Segment] = []
    for number, value in zip(numbers, stored, strict=True):
        taken = [segment.value for segment in segments]
        channels = [round(255 * float(channel)) for channel in fields.get(f"Segment{number}_Color", "").split()]
        segments.append(
            Segment(
                max(stored + taken) + 1 if value in taken else value,
                fields.get(f"Segment{number}_Name", f"Segment {number + 1}"),
                (channels[0], channels[1], channels[2]) if len(channels) == 3 else None,
                int(fields.get(f"Segment{number}_Layer", number)),
                value,
            )
        )
    return segments


def segment_metadata(segments: list[Segment], shape: tuple[int, ...]) -> dict[str, str]:
    """The metadata with which a label map of this shape, saved as .seg.nrrd, opens in Slicer as named segments."""
    metadata: dict[str, str] = {}
    for number, segment in enumerate(segments):
        fields = {"ID": f"Segment_{segment.value}", "Name": segment.name, "LabelValue": str(segment.value)}
        fields |= {"Layer": "0", "Extent": " ".join(f"0 {size - 1}" for size in reversed(shape[-3:]))}
        if segment.colour:
            fields["Color"] = " ".join(f"{channel / 255:.6f}" for channel in segment.colour)
        metadata |= {f"Segment{number}_{key}": value for key, value in fields.items()}
    return metadata


def merge_layers(array: np.ndarray, fields: Mapping[str, str]) -> tuple[np.ndarray, dict[str, str]]:
    """One label map and its metadata. Where segments overlap, the later one wins."""
    segments = segments_of(fields)
    if array.ndim == 4:
        merged = np.zeros(array.shape[1:], np.min_scalar_type(max(segment.value for segment in segments)))
        for segment in segments:
            merged[array[segment.layer] == segment.stored] = segment.value
        array = merged
    return array, segment_metadata(segments, array.shape)
