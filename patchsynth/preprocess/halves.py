"""To half precision and back. NumPy's own conversions take several times as long."""

from __future__ import annotations

import numpy as np

from ..kernels import kernel

_LARGEST, _SMALLEST = 6e4, 0.1
"""The range of a scan's largest magnitude within which half precision is finer than its noise."""
_EXPONENT_GAP = 112
"""The difference between the two formats' exponent biases."""


def narrowed(array: np.ndarray) -> np.ndarray:
    """A float32 scan in float16, if that can hold it. Magnitudes under 2^-14 become 0."""
    if not _SMALLEST < max(np.nanmax(array), -np.nanmin(array)) < _LARGEST:
        return array
    out = np.empty(array.shape, np.float16)
    _narrow(np.ascontiguousarray(array).view(np.uint32).ravel(), out.view(np.uint16).ravel())
    return out


def widened(array: np.ndarray, box: tuple[slice, ...] = (slice(None),) * 3) -> np.ndarray:
    """Contiguous float32 of a box of a 3D array."""
    if array.dtype != np.float16:
        return np.ascontiguousarray(array[box], np.float32)
    out, start = np.empty(array[box].shape, np.float32), np.array([part.start or 0 for part in box], np.uint64)
    _widen(np.ascontiguousarray(array).view(np.uint16), start, out.view(np.uint32))
    return out


@kernel()
def _narrow(bits: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(bits)):
        size = ((bits[n] & 0x7FFFFFFF) + 0x1000 >> 13) - (_EXPONENT_GAP << 10)
        out[n] = (bits[n] >> 16) & 0x8000 | (0 if size < 0x400 else min(size, 0x7E00))


@kernel()
def _widen(bits: np.ndarray, start: np.ndarray, out: np.ndarray) -> None:
    """Subnormal numbers become 0, and infinity NaN."""
    k, j, i = start[0], start[1], start[2]
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                half = bits[k + np.uint64(z), j + np.uint64(y), i + np.uint64(x)]
                size = half & 0x7FFF
                whole = 0x7FC00000 if size >= 0x7C00 else (size + (_EXPONENT_GAP << 10)) << 13
                out[z, y, x] = (half & 0x8000) << 16 | (0 if size < 0x400 else whole)
