"""The uncertainty as it is shown. Slicer's process imports this."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..provenance import PREFIX
from ..volume import Volume
from .result import SynthesisResult

SHOWN_RANGE = (1.5, 3.0)
_CLASSES = 64


def relative_uncertainty(result: SynthesisResult) -> Volume | None:
    """In the brain, the uncertainty over its median among voxels of like intensity; elsewhere 0.

    The plain uncertainty is high wherever the result is bright, and in the scalp.
    """
    if result.uncertainty is None:
        return None
    inside, ratio = result.mask.array > 0, np.zeros(result.mask.array.shape, np.float32)
    if result.brain_mask is not None and (brain := inside & (result.brain_mask.array > 0)).any():
        inside = brain
    values, spread = result.volume.array[inside], result.uncertainty.array[inside]
    step = 1 + len(values) // 200_000
    classes = np.array_split(np.argsort(values[::step]), min(_CLASSES, len(values[::step])))
    levels, usual = ([np.median(array[::step][own]) for own in classes] for array in (values, spread))
    ratio[inside] = spread / np.maximum(np.interp(values, levels, usual), 1e-6 * spread.max() or 1)
    content = f"relative {result.uncertainty.name}"
    metadata = {**result.uncertainty.metadata, PREFIX + "Content": content}
    return replace(result.uncertainty, array=ratio, name=content, metadata=metadata)
