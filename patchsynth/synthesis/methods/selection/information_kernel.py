"""The compiled part of the search by mutual information. With f(n) = n log2 n, it ranks by sum f(joint counts).

The joint histogram slides. Each plane of the patch across x has a histogram, which moves along y by two lines of
voxels, and the patch's moves along x by two of those. The same pass bounds f from above, which rejects nearly every
candidate; only the rest are summed exactly.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ....kernels import kernel

MAX_RADIUS = 5
"""The difference of two planes' counts must fit in a signed byte."""
BLOCK = 64
"""Histograms are worked on, and aligned, in blocks of this many cells."""
_LOG_EXCESS = 0.0875
"""log2 n exceeds bits(n) / 2^23 - 127 by 0 to 0.0861, with the bits of n as a float32. The rest is for rounding."""

Triple = tuple[int, int, int]


@intrinsic
def _slide(_: Any, counts: Any, planes: Any, entering: Any, leaving: Any, first: Any, end: Any) -> Any:
    """counts += planes[entering:] - planes[leaving:] in the blocks from cell ``first`` to ``end``; gives sum n bits(n).

    Explicit vectors: the optimiser's own are half as fast.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts, planes = (context.make_array(signature.args[n])(context, builder, arguments[n]).data for n in (0, 1))
        entering, leaving, first, end = arguments[2:]
        octets, shorts = (ir.VectorType(ir.IntType(bits), BLOCK) for bits in (8, 16))
        words, floats = ir.VectorType(ir.IntType(32), BLOCK // 2), ir.VectorType(ir.FloatType(), BLOCK // 2)
        totals = [cgutils.alloca_once_value(builder, floats(None)) for _ in range(2)]

        def block(array: Any, at: Any, vector: Any) -> Any:
            return builder.bitcast(builder.gep(array, [at]), vector.as_pointer())

        with cgutils.for_range_slice(builder, first, end, first.type(BLOCK)) as (cell, _):
            new, old = (
                builder.load(block(planes, builder.add(plane, cell), octets), align=1, typ=octets)
                for plane in (entering, leaving)
            )
            own = block(counts, cell, shorts)
            updated = builder.add(builder.load(own, align=2, typ=shorts), builder.sext(builder.sub(new, old), shorts))
            builder.store(updated, own, align=2)
            pairs = builder.bitcast(updated, words)
            halves = builder.and_(pairs, words([0xFFFF] * words.count)), builder.lshr(pairs, words([16] * words.count))
            for half, total in zip(halves, totals, strict=True):
                n = builder.sitofp(half, floats)
                term = builder.fmul(n, builder.sitofp(builder.bitcast(n, words), floats), flags=("contract",))
                builder.store(builder.fadd(builder.load(total), term, flags=("contract",)), total)
        total = builder.fadd(*map(builder.load, totals))
        while (half := total.type.count // 2) > 0:
            orders = (ir.VectorType(ir.IntType(32), half)(list(range(at, at + half))) for at in (0, half))
            total = builder.fadd(*(builder.shuffle_vector(total, total, order) for order in orders))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(counts, planes, *[types.intp] * 4), emit


@kernel()
def marginal_sums(image: np.ndarray, wanted: np.ndarray, levels: int, radius: Triple, table: np.ndarray) -> np.ndarray:
    """The sum of table[count] over the histogram of each wanted patch that lies in the image; elsewhere infinity."""
    depth, height, width = image.shape
    sums = np.full(image.shape, np.inf, np.float32)
    planes, counts = np.zeros((width, levels), np.int16), np.zeros(levels, np.int16)
    for z in range(radius[0], depth - radius[0]):
        planes[:] = 0
        for y in range(height):
            leaving = y - 2 * radius[1] - 1
            for k in range(z - radius[0], z + radius[0] + 1):
                for x in range(width):
                    planes[x, image[k, y, x]] += 1
                    if leaving >= 0:
                        planes[x, image[k, leaving, x]] -= 1
            if leaving < -1:
                continue
            counts[:] = 0
            for x in range(width):
                for level in range(levels):
                    counts[level] += planes[x, level]
                if x >= 2 * radius[2]:
                    if wanted[z, y - radius[1], x - radius[2]]:
                        total = np.float32(0)
                        for level in range(levels):
                            total += table[np.uint16(counts[level])]
                        sums[z, y - radius[1], x - radius[2]] = total
                    for level in range(levels):
                        counts[level] -= planes[x - 2 * radius[2], level]
    return sums


@kernel()
def _next_out(chosen: np.ndarray, own_from: int, per_atlas: int) -> int:
    """The last rank; or, if the atlas whose candidates start at ``own_from`` has its share, the last of those."""
    held = 0
    for rank in range(len(chosen)):
        held += chosen[rank] >= own_from
        if held == per_atlas:
            return rank
    return len(chosen) - 1


@kernel()
def _insert(chosen: np.ndarray, scores: np.ndarray, name: int, score: float, own_from: int, per_atlas: int) -> float:
    """Put a candidate on a descending list. Gives the score that the same atlas's next one has to beat."""
    rank = _next_out(chosen, own_from, per_atlas)
    while rank and score > scores[rank - 1]:
        scores[rank], chosen[rank] = scores[rank - 1], chosen[rank - 1]
        rank -= 1
    scores[rank], chosen[rank] = score, name
    return scores[_next_out(chosen, own_from, per_atlas)]


class Quantised(NamedTuple):
    """A cell of the joint histogram is source level * ``levels`` + atlas level.

    ``ranges`` (2, k, j, i) are the first and the end cell of the blocks that the patches at x - 1 and x can fill.
    """

    source: np.ndarray
    ranges: np.ndarray
    atlases: np.ndarray
    marginals: np.ndarray
    levels: int


@kernel()
def search_slice(
    images: Quantised, slots: np.ndarray, z: int, window: tuple, table: np.ndarray, per_atlas: int, found: tuple
) -> None:
    """Keep in ``found`` the candidates with the highest sum table[joint counts] - marginals, and those scores.

    ``slots`` numbers the centres, and ``window`` has the patch radius and the offsets.
    """
    (source, ranges, atlases, marginals, levels), (radius, offsets), (chosen, scores) = images, window, found
    height, last_rank = slots.shape[1], scores.shape[1] - 1
    top, bottom, first, end = height, 0, slots.shape[2], 0
    starts, stops = np.full(height, first), np.full(height, 0)
    for y in range(height):
        for x in range(slots.shape[2]):
            if slots[z, y, x] >= 0:
                starts[y], stops[y] = min(starts[y], x), x + 1
                top, bottom, first, end = min(top, y), y + 1, min(first, x), max(end, x + 1)
    cells = np.int64(ranges[1, z].max())
    stride, side, left, width = cells + BLOCK, 2 * radius[2] + 1, first - radius[2], end - first + 2 * radius[2]
    room = np.zeros((width + 4) * stride, np.uint8)
    room = room[-np.int64(room.ctypes.data) % BLOCK :]
    # The histogram of the plane at x is number x - left. One more stays empty.
    counts, planes, empty = room[: 2 * cells].view(np.int16), room[2 * cells :], width * stride
    rows = np.empty((2 * radius[0] + 1, height, width), np.uint32)
    for k in range(len(rows)):
        for y in range(height):
            for x in range(width):
                rows[k, y, x] = x * stride + levels * source[z - radius[0] + k, y, left + x]
    excess = np.float32((len(table) - 1) * (_LOG_EXCESS - 127))
    bars = np.empty((height, end), np.float32)  # what a candidate of the present atlas has to beat

    for number in range(len(offsets) * len(atlases)):
        atlas, offset = number // len(offsets), number % len(offsets)
        if offset == 0:
            for y in range(top, bottom):
                for x in range(first, end):
                    bars[y, x] = scores[slots[z, y, x], last_rank] if slots[z, y, x] >= 0 else np.inf
        dz, dy, dx = offsets[offset, 0], offsets[offset, 1], offsets[offset, 2]
        for cell in range(empty):
            planes[cell] = 0
        for y in range(top - 2 * radius[1], bottom):
            for line, change in ((y + radius[1], 1), (y - radius[1] - 1, -1)):
                if change > 0 or y > top:
                    for k in range(len(rows)):
                        at_z, at_y = np.uint64(z + dz - radius[0] + k), np.uint64(line + dy)
                        for x in range(width):
                            level = atlases[np.uint64(atlas), at_z, at_y, np.uint64(left + dx + x)]
                            planes[np.uint64(rows[k, np.uint64(line), x] + level)] += change
            if y < top or stops[y] == 0:
                continue
            for cell in range(cells):
                counts[cell] = 0
            for x in range(starts[y] - first, starts[y] - first + side - 1):
                _slide(counts, planes, x * stride, empty, ranges[0, z, y, starts[y]], ranges[1, z, y, starts[y]])
            for x in range(starts[y], stops[y]):
                low, high = ranges[0, z, y, x], ranges[1, z, y, x]
                leaving = (x - first - 1) * stride if x > starts[y] else empty
                bits = _slide(counts, planes, (x - first + side - 1) * stride, leaving, low, high)
                marginal = marginals[atlas, z + dz, y + dy, x + dx]
                if bits * np.float32(2.0**-23) + excess - marginal <= bars[y, x]:
                    continue
                a = b = c = d = np.float32(0)
                for n in range(np.uint64(low), np.uint64(high), np.uint64(4)):
                    a += table[np.uint16(counts[n])]
                    b += table[np.uint16(counts[n + np.uint64(1)])]
                    c += table[np.uint16(counts[n + np.uint64(2)])]
                    d += table[np.uint16(counts[n + np.uint64(3)])]
                score, slot = a + b + c + d - marginal, slots[z, y, x]
                if score > bars[y, x]:
                    bars[y, x] = _insert(chosen[slot], scores[slot], number, score, number - offset, per_atlas)
