"""The comparison that every filling method makes: one patch with holes against a run of neighbouring candidates."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from ..patches.lanes import LANES, load, splat, where_known

_TERMS_BETWEEN_CHECKS = 16


@intrinsic
def any_below(_: Any, values: Any, limits: Any) -> Any:
    """Whether ``values < limits`` in some lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(values, limits), emit


@njit(inline="always")
def compare(
    voxels: np.ndarray, start: int, offsets: np.ndarray, values: np.ndarray, count: int, sums: Any, limit: Any
) -> tuple[Any, Any]:
    """For the candidates q = start ... start + LANES - 1: the squared differences, and how many terms they have.

    sums += sum over s < count of (voxels[q + offsets[s]] - values[s])^2, leaving out the voxels that are NaN.
    It stops early once no sum is below ``limit``. A lane that starts as NaN stays NaN, which bars its candidate.
    """
    terms, one = splat(0.0), splat(1.0)
    for first in range(0, count, _TERMS_BETWEEN_CHECKS):
        if not any_below(sums, limit):
            break
        for s in range(np.uint64(first), np.uint64(min(first + _TERMS_BETWEEN_CHECKS, count))):
            difference = load(voxels, start + offsets[s]) - splat(values[s])
            sums += where_known(difference, difference * difference)
            terms += where_known(difference, one)
    return sums, terms
