"""A small search around a different starting point for each centre, for the finer levels of a pyramid."""

from __future__ import annotations

import numpy as np

from ..kernels import kernel


@kernel()
def refine(
    subject: np.ndarray,
    atlases: np.ndarray,
    centres: np.ndarray,
    starts: np.ndarray,
    window: tuple[tuple[int, int, int], np.ndarray, tuple[int, int, int]],
    best: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Replace best[n] = (atlas, offset k, j, i) and costs[n] where a patch at starts[n] + a step has a lower SSD.

    ``window`` has the patch radius, the steps and the largest offset. A start whose atlas is -1 is none. The subject's
    unknown voxels are skipped and a patch that lacks a compared voxel is no candidate.
    """
    (radius, steps, limit), (depth, height, width) = window, subject.shape[1:]
    for n in range(len(centres)):
        if starts[n, 0] < 0:
            continue
        atlas, (z, y, x) = atlases[starts[n, 0]], centres[n]
        for step in steps:
            dz, dy, dx = starts[n, 1] + step[0], starts[n, 2] + step[1], starts[n, 3] + step[2]
            if abs(dz) > limit[0] or abs(dy) > limit[1] or abs(dx) > limit[2]:
                continue
            cost = np.float32(0)
            for c in range(len(subject)):
                for k in range(max(z - radius[0], 0), min(z + radius[0] + 1, depth)):
                    for j in range(max(y - radius[1], 0), min(y + radius[1] + 1, height)):
                        if not cost < costs[n]:
                            break
                        for i in range(max(x - radius[2], 0), min(x + radius[2] + 1, width)):
                            if np.isnan(subject[c, k, j, i]):
                                continue
                            if 0 <= k + dz < depth and 0 <= j + dy < height and 0 <= i + dx < width:
                                cost += (subject[c, k, j, i] - atlas[c, k + dz, j + dy, i + dx]) ** 2
                            else:
                                cost = np.float32(np.inf)
            if cost < costs[n]:
                costs[n] = cost
                best[n, 0], best[n, 1], best[n, 2], best[n, 3] = starts[n, 0], dz, dy, dx
