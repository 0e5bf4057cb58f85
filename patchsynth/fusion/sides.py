"""Whether the atlases' mirror images can serve as further atlases, and which labels are exchanged in them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..alignment.deformation import Deformation
from ..atlas.study import PlacedAtlas
from ..database.atlases import load_image
from ..database.contrasts import LABELS
from ..database.labels import Label, paired_labels
from ..parallel import parallel_map
from ..preprocess.series import whole_numbers
from ..volume import bounding_box, crop, grid_of

_MOST_ATLASES, _CHECKED = 20, 3
"""More than the first number are varied enough as they are."""
_LEAST_ON_MIDLINE, _USUAL_OF_PAIRS = 0.1, 0.3
"""The share of a label that its partner's mirror image covers."""


def partners_of(atlases: Sequence[PlacedAtlas], names: Mapping[int, Label]) -> dict[int, int]:
    """Each left label's right one and the reverse; none if mirror images would carry wrong labels.

    Only names can pair labels: the two sides of a brain differ so much that some gyri overlap a neighbour's mirror
    image more than their partner's. A label that the names leave single must lie on both sides.
    """
    pairs = paired_labels(names)
    partners = {**pairs, **{right: left for left, right in pairs.items()}}
    if not partners or len(atlases) > _MOST_ATLASES or any(placed.mirror is None for placed in atlases):
        return {}
    checked = sorted(atlases, key=lambda placed: placed.atlas.name)[:_CHECKED]
    each = parallel_map(lambda placed: _covered_shares(placed, partners), checked)
    best = {value: max(own[value] for own in each) for value in set.intersection(*map(set, each))}
    paired, single = ([share for value, share in best.items() if (value in partners) == side] for side in (True, False))
    alike = paired and np.median(paired) >= _USUAL_OF_PAIRS and min(single, default=1) >= _LEAST_ON_MIDLINE
    return partners if alike else {}


def exchanged(labels: np.ndarray, partners: Mapping[int, int]) -> np.ndarray:
    """The labels with left and right exchanged, in a type that can hold them."""
    largest = max(int(labels.max()), *partners)
    values = np.arange(largest + 1) if largest < 2**16 else np.unique(labels)
    table = np.array([partners.get(value, value) for value in values.tolist()], np.min_scalar_type(largest))
    return table.take(labels if largest < 2**16 else np.searchsorted(values, labels))


def _covered_shares(placed: PlacedAtlas, partners: Mapping[int, int]) -> dict[int, float]:
    labels = whole_numbers(load_image(placed.atlas, LABELS))
    if placed.mirror is None or not labels.array.any():
        return {}
    own = crop(labels, bounding_box(labels.array > 0))
    mirrored = Deformation(grid_of(own), placed.mirror @ np.linalg.inv(placed.matrix), None).labels(labels)
    inside = own.array > 0
    found = own.array[inside]
    values, sizes = np.unique(found, return_counts=True)
    covered = np.searchsorted(values, found[exchanged(mirrored[inside], partners) == found])
    return dict(zip(values.tolist(), (np.bincount(covered, minlength=len(values)) / sizes).tolist(), strict=True))
