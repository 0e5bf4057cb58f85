"""Reading the patches at 16 places of a flat image, one into each lane."""

from __future__ import annotations

import numpy as np

from ..kernels import kernel
from .lanes import LANES, gathered, store


@kernel()
def gather_patches(image: np.ndarray, places: np.ndarray, taps: np.ndarray, rows: np.ndarray, first_row: int) -> None:
    """rows[first_row + q, lane] = image[places[lane] + taps[q]]. Taps that lie side by side are read together."""
    furthest, q = 0, 0
    for lane in range(LANES):
        furthest = max(furthest, places[lane])
    while q < len(taps):
        tap, at = taps[q], (first_row + q) * LANES
        if q + 2 < len(taps) and taps[q + 1] == tap + 1 and taps[q + 2] == tap + 2 and furthest + tap + 3 < len(image):
            four = gathered(image, places, tap, 4)
            for n in range(3):
                store(rows, at + n * LANES, four[n])
            q += 3
            if q < len(taps) and taps[q] == tap + 3:
                store(rows, at + 3 * LANES, four[3])
                q += 1
        else:
            store(rows, at, gathered(image, places, tap, 1)[0])
            q += 1
