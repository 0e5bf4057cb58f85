"""The list of a mask's lesions."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage
from slicer.i18n import tr as _

from patchsynth.filling.coverage import open_sides
from patchsynth.filling.edits import TOUCHING
from patchsynth.preprocess.masks import to_grid
from patchsynth.slicer_support.controls import fillTable, showText
from patchsynth.slicer_support.slices import jumpTo
from patchsynth.volume import Volume, bounding_box, crop, grid_of

_MOST_LISTED = 500
_MARGIN = 10  # Voxels around the lesions, in which their surroundings are judged.


class LesionList:
    """A QTableWidget of lesions, largest first, and a label with their total. Choosing one brings the views to it."""

    def __init__(self, table: Any, summary: Any) -> None:
        self._table, self._summary = table, summary
        self._positions: list[np.ndarray] = []
        table.connect("cellClicked(int,int)", self.jump)
        table.connect("currentCellChanged(int,int,int,int)", self.jump)
        self.show(None)

    def show(self, mask: Volume | None, scan: Volume | None = None) -> None:
        """List the lesions as they lie in the scan."""
        millilitres, self._positions, sides = _lesions(mask, scan) if mask and scan else ([], [], [])
        rows = [
            (str(number), f"{ml:.3f}", ", ".join(str(round(mm)) for mm in position), ", ".join(map(_, beyond)))
            for number, (ml, position, beyond) in enumerate(zip(millilitres, self._positions, sides, strict=False), 1)
        ]
        headers = _("Lesion"), _("mL"), _("Position (R, A, S)"), _("Continues beyond mask")
        fillTable(self._table, headers, rows, visibleRows=10)
        summary = _("Lesions: {count}, in all {total:.2f} mL.").format(count=len(millilitres), total=sum(millilitres))
        if len(millilitres) > len(rows):
            summary += " " + _("The {count} largest are listed.").format(count=len(rows))
        showText(self._summary, "" if mask is None else summary)

    def jump(self, row: int) -> None:
        if 0 <= row < len(self._positions):
            jumpTo(self._positions[row].tolist())


def _lesions(mask: Volume, scan: Volume) -> tuple[list[float], list[np.ndarray], list[tuple[str, ...]]]:
    """All volumes, largest first; for those that are listed, the voxel nearest to the centre and the open sides."""
    marked = to_grid(mask, grid_of(scan))[0]
    if not marked.any():
        return [], [], []
    box = bounding_box(marked, _MARGIN)
    marked, scan = marked[box], crop(scan, box)
    labels, grid = ndimage.label(marked, TOUCHING)[0], grid_of(scan)
    points, lesionOf = np.argwhere(marked), labels[marked] - 1
    sizes, positions = np.bincount(lesionOf), []
    order, sides = np.argsort(-sizes, kind="stable"), open_sides(scan.array, marked, labels, grid)
    for lesion in order[:_MOST_LISTED]:
        own = points[lesionOf == lesion]
        positions.append(grid.to_world(own[((own - own.mean(axis=0)) ** 2).sum(axis=1).argmin()]))
    return (sizes[order] * grid.voxel_ml).tolist(), positions, [sides.get(lesion + 1, ()) for lesion in order]
