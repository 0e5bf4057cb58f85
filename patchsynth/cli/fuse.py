"""``patchsynth fuse``: labels and intensities from a database of atlases."""

from __future__ import annotations

import argparse
import re


def radius(text: str) -> tuple[int, ...]:
    """The argument type of ``2`` and ``2x2x1``."""
    if not re.fullmatch(r"\d+(x\d+){0,3}", text):
        raise argparse.ArgumentTypeError(f"expected a radius such as 2 or 2x2x1, not {text!r}")
    return tuple(map(int, text.split("x")))
