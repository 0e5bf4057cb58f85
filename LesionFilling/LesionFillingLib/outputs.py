"""The filled copy of a volume, and what of it is up to date."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import slicer
from scipy import ndimage
from slicer.i18n import tr as _

from patchsynth.filling.edits import TOUCHING, Excerpt, touched_lesions
from patchsynth.filling.options import FillOptions
from patchsynth.filling.result import GUESS, OTHER_SIDE, SURROUNDINGS, Lesion
from patchsynth.slicer_support.display import matchWindow
from patchsynth.slicer_support.nodes import (
    SCALAR_VOLUME,
    inScene,
    resultName,
    setProvenance,
    storeVolume,
    volumeFromNode,
    worldAffine,
)
from patchsynth.volume import Box, Grid, Volume, crop, grid_of

_ORIGINAL = "PatchSynthOriginal"
_SOURCES = (SURROUNDINGS, OTHER_SIDE, GUESS)


def filledNodeOf(volume: Any, inputs: Collection[Any] = ()) -> Any:
    """The node that holds a volume's fill, if there is one that is not itself among the ``inputs``."""
    nodes = slicer.util.getNodesByClass(SCALAR_VOLUME)
    return next((n for n in reversed(nodes) if n.GetNodeReference(_ORIGINAL) is volume and n not in inputs), None)


def stamp(node: Any) -> object:
    """Changes when a volume node's voxels or place do."""
    return node.GetImageData() and node.GetImageData().GetMTime(), worldAffine(node).tobytes()


def _voxelAt(grid: Grid, position: Sequence[float]) -> tuple[int, ...]:
    return tuple(np.clip(np.rint(grid.to_index(np.array(position))), 0, np.array(grid.shape) - 1).astype(int))


class FilledNode:
    """``node`` shows ``original`` with ``lesions`` filled, but for the ``pending`` ones."""

    def __init__(
        self, original: Any, filled: Volume, lesions: np.ndarray, options: FillOptions, inputs: Collection[Any]
    ) -> None:
        previous = filledNodeOf(original, inputs)
        named = replace(filled, name=resultName(_("filled"), original))
        self.original, self.node = original, storeVolume(named, previous, like=original)
        if previous is None:
            self.node.SetNodeReferenceID(_ORIGINAL, original.GetID())
            matchWindow(original, self.node)
        self.grid, self.lesions, self.pending = grid_of(filled), lesions, np.zeros(lesions.shape, bool)
        self._sources = np.zeros(lesions.shape, np.uint8)
        self._options, self._stamps = options, (stamp(original), stamp(self.node))

    def isCurrent(self, options: FillOptions, inputs: Collection[Any]) -> bool:
        """Whether edits can go on from here: neither the options nor either volume has changed."""
        usable = inScene(self.node) and self.node not in inputs and options == self._options
        return usable and self._stamps == (stamp(self.original), stamp(self.node))

    def follow(self, lesions: np.ndarray) -> bool:
        """Restore erased voxels now, and make the touched lesions pending. Returns whether the mask had changed."""
        changed = lesions != self.lesions
        if not changed.any():
            return False
        box, touched = touched_lesions(lesions, changed)
        erased = changed[box] & ~lesions[box]
        self.lesions, self.pending[box] = lesions, (self.pending[box] | touched) & lesions[box]
        self.write(box, erased, slicer.util.arrayFromVolume(self.original)[box][erased])
        return True

    def excerpt(self, box: Box) -> Excerpt:
        return Excerpt(
            crop(volumeFromNode(self.original, copy=False), box), self.lesions[box], self.pending[box].copy()
        )

    def write(self, box: Box, where: np.ndarray, values: np.ndarray) -> None:
        if values.size:
            slicer.util.arrayFromVolume(self.node)[box][where] = values
            slicer.util.arrayFromVolumeModified(self.node)
            self._stamps = self._stamps[0], stamp(self.node)

    def record(self, box: Box, where: np.ndarray, lesions: Sequence[Lesion]) -> None:
        """Note that these voxels are filled, and from where."""
        self.pending[box][where] = self._sources[box][where] = 0
        if special := [lesion for lesion in lesions if lesion.source != SURROUNDINGS]:
            labels = ndimage.label(where, TOUCHING)[0]
            for lesion in special:
                own = labels == labels[_voxelAt(self.grid.crop(box), lesion.position)]
                self._sources[box][own] = _SOURCES.index(lesion.source)

    def sourceAt(self, position: Sequence[float]) -> str:
        voxel = _voxelAt(self.grid, position)
        return _SOURCES[self._sources[voxel]] if self.lesions[voxel] and not self.pending[voxel] else ""

    def describe(self, record: Mapping[str, str]) -> None:
        setProvenance(self.node, record)
