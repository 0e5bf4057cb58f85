"""A suggested mask in the scene, which follows the sensitivity and keeps the user's edits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
from scipy import ndimage

from patchsynth.filling.edits import TOUCHING
from patchsynth.filling.options import FillOptions
from patchsynth.lesions.options import SuggestOptions
from patchsynth.lesions.threshold import suggested_mask
from patchsynth.slicer_support.nodes import volumeFromNode
from patchsynth.volume import Volume, bounding_box

from .rows import Row
from .segments import changeSegment

_WRITTEN, _ADDED, _REMOVED = 1, 2, 4


@dataclass(frozen=True)
class Suggestion:
    """``row`` has the probability's node and the segment. All the state is in the scene, and is saved with it.

    ``edits`` is a volume node of bits: what was last written to the segment, and what the user has added or removed.
    """

    row: Row
    edits: Any

    def show(self, sensitivity: float) -> None:
        probability, bits = volumeFromNode(self.row.volume, copy=False), slicer.util.arrayFromVolume(self.edits)
        current, written = self.row.marked(FillOptions()).array, bits & _WRITTEN > 0
        added, removed = current & (~written | (bits & _ADDED > 0)), ~current & (written | (bits & _REMOVED > 0))
        wanted = suggested_mask(probability, SuggestOptions(sensitivity=sensitivity))
        if (wanted & removed).any():  # A rejected lesion must not come back as a ring.
            box = bounding_box(wanted)
            labels = ndimage.label(wanted[box], TOUCHING)[0]
            wanted[box] &= ~np.isin(labels, np.setdiff1d(labels[removed[box]], labels[current[box]]))
        wanted = (wanted | added) & ~removed
        for voxels, add in ((current & ~wanted, False), (wanted & ~current, True)):
            changeSegment(self.row.mask, self.row.segmentId, Volume(voxels, probability.affine), add)
        bits[:] = wanted * np.uint8(_WRITTEN) + added * np.uint8(_ADDED) + removed * np.uint8(_REMOVED)
        slicer.util.arrayFromVolumeModified(self.edits)

    def decide(self, lesion: Volume, keep: bool) -> None:
        """A lesion that is kept stays at any sensitivity."""
        if keep:
            slicer.util.arrayFromVolume(self.edits)[lesion.array] |= _ADDED
            slicer.util.arrayFromVolumeModified(self.edits)
        else:
            changeSegment(self.row.mask, self.row.segmentId, lesion, add=False)

    def undecided(self) -> Volume:
        """The lesions that the user has neither kept nor added to."""
        mask = self.row.marked(FillOptions())
        if (added := mask.array & (slicer.util.arrayFromVolume(self.edits) & _ADDED > 0)).any():
            box = bounding_box(mask.array)
            labels = ndimage.label(mask.array[box], TOUCHING)[0]
            mask.array[box] &= ~np.isin(labels, labels[added[box]])
        return mask
