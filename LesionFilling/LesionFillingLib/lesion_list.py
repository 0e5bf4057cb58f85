"""The list of a mask's lesions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage
from slicer.i18n import tr as _

from patchsynth.filling.coverage import open_sides
from patchsynth.filling.edits import TOUCHING
from patchsynth.filling.listing import list_lesions
from patchsynth.filling.result import Lesion
from patchsynth.preprocess.masks import to_grid
from patchsynth.slicer_support.controls import fillTable, showText
from patchsynth.slicer_support.slices import jumpTo
from patchsynth.volume import Volume, bounding_box, crop, grid_of

_MOST_LISTED = 500
_MARGIN = 10  # Voxels around the lesions, in which their surroundings are judged.


class LesionList:
    """A QTableWidget of lesions, largest first, and a label with their total. Choosing one brings the views to it."""

    def __init__(self, table: Any, summary: Any, sourceAt: Callable[[Sequence[float]], str]) -> None:
        self._table, self._summary, self._sourceAt = table, summary, sourceAt
        self.lesions: list[Lesion] = []
        table.connect("cellClicked(int,int)", self.jump)
        table.connect("currentCellChanged(int,int,int,int)", self.jump)
        self.show(None)

    def show(self, mask: Volume | None, scan: Volume | None = None) -> None:
        """List the lesions as they lie in the scan."""
        lesions, sides = _lesions(mask, scan) if mask and scan else ([], [])
        self.lesions = [lesion._replace(source=self._sourceAt(lesion.position)) for lesion in lesions]
        rows = [
            (f"{ml:.3f}", ", ".join(str(round(mm)) for mm in position), _(source), ", ".join(map(_, beyond)))
            for (ml, position, source), beyond in zip(self.lesions[:_MOST_LISTED], sides, strict=False)
        ]
        headers = _("mL"), _("Position (R, A, S)"), _("Filled from"), _("Continues beyond mask")
        fillTable(self._table, headers, rows, visibleRows=10)
        total = sum(lesion.volume_ml for lesion in lesions)
        summary = _("Lesions: {count}, in all {total:.2f} mL.").format(count=len(lesions), total=total)
        if len(lesions) > len(rows):
            summary += " " + _("The {count} largest are listed.").format(count=len(rows))
        showText(self._summary, "" if mask is None else summary)

    def jump(self, row: int) -> None:
        if 0 <= row < len(self.lesions):
            jumpTo(list(self.lesions[row].position))


def _lesions(mask: Volume, scan: Volume) -> tuple[list[Lesion], list[tuple[str, ...]]]:
    """The lesions, and the sides on which each continues beyond its mask."""
    marked = to_grid(mask, grid_of(scan))[0]
    if not marked.any():
        return [], []
    box = bounding_box(marked, _MARGIN)
    marked, scan = marked[box], crop(scan, box)
    labels, grid = ndimage.label(marked, TOUCHING)[0], grid_of(scan)
    lesions, sides = list_lesions(marked, grid), open_sides(scan.array, marked, labels, grid)
    voxels = np.rint(grid.to_index(np.array([lesion.position for lesion in lesions]))).astype(int)
    return lesions, [sides.get(label, ()) for label in labels[tuple(voxels.T)]]
