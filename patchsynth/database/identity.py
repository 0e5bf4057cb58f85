"""Recognising a scan however it was saved, so that no subject serves as its own atlas."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import numpy as np

from ..io.cache import Arrays, cached, fingerprint
from ..io.read import read_volume
from ..volume import Volume, first_frame

_SAMPLES_PER_HALF_AXIS = 8
# Rounding a scan to 8 bits leaves a correlation above 0.9999. Two aligned people stay far below.
_SAME_SCAN_CORRELATION = 0.9999
_RECIPE = 1


def person_of(name: str) -> str:
    """An atlas's name without its BIDS session."""
    return re.sub(r"_ses-.*", "", name)


def sketch(image: Path | Volume) -> Arrays:
    """The image's shape, and its voxels on a coarse lattice that flipping an axis maps onto itself."""
    if isinstance(image, Path):
        return cached("sketches", (fingerprint(image), _RECIPE), lambda: sketch(read_volume(image)))
    array = first_frame(image)
    halves = [
        np.linspace(0.1 * (size - 1), 0.47 * (size - 1), _SAMPLES_PER_HALF_AXIS).astype(int) for size in array.shape
    ]
    lattice = [np.concatenate([half, size - 1 - half[::-1]]) for half, size in zip(halves, array.shape, strict=True)]
    samples = np.nan_to_num(array[np.ix_(*lattice)].astype(np.float64), posinf=0, neginf=0)
    samples -= samples.mean()
    return {"shape": np.array(array.shape), "samples": samples / (np.linalg.norm(samples) or 1)}


def same_scan(first: Arrays, second: Arrays) -> bool:
    """Whether two sketches show the same voxels, in any axis order, data type, intensity scale or position."""
    for order in itertools.permutations(range(3)):
        if np.array_equal(first["shape"][list(order)], second["shape"]):
            turned = first["samples"].transpose(order)
            for flips in itertools.product((slice(None), slice(None, None, -1)), repeat=3):
                if (turned[flips] * second["samples"]).sum() > _SAME_SCAN_CORRELATION:
                    return True
    return False
