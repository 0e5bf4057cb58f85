"""Giving a fill back the fine detail that averaging removes."""

from __future__ import annotations

import numpy as np

from .canvas import Canvas

_MAX_GAIN = 2.0
_DETAIL_LIMIT = 3.0  # In medians: more than this is an edge of the donor, not noise.


def restore_texture(canvas: Canvas, estimate: np.ndarray, holes: np.ndarray, donors: np.ndarray, amount: float) -> None:
    """Add the detail of each hole voxel's healthy donor (-1 for none), until the fill is as rough as the donors.

    Detail is a voxel minus the mean of its face neighbours, and roughness is its median size. It is the scanner's own
    noise, so nothing is drawn at random.
    """

    def detail_of(row: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return row[positions] - canvas.neighbour_mean(row, positions)

    source = canvas.voxels[0]
    usable = (donors >= 0) & np.isfinite(source[donors]) & np.isfinite(estimate[holes])
    holes, detail = holes[usable], detail_of(source, donors[usable])
    if np.isnan(detail).all():
        return
    roughness = float(np.nanmedian(np.abs(detail)))
    detail = np.clip(np.nan_to_num(detail), -_DETAIL_LIMIT * roughness, _DETAIL_LIMIT * roughness)
    smooth, before = estimate[holes], detail_of(estimate, holes)
    estimate[holes] = smooth + detail
    change = detail_of(estimate, holes) - before
    low, high = 0.0, _MAX_GAIN
    for _ in range(10):
        gain = (low + high) / 2
        low, high = (gain, high) if np.median(np.abs(before + gain * change)) < amount * roughness else (low, gain)
    estimate[holes] = smooth + low * detail
