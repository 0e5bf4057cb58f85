"""The list of a mask's lesions."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage
from slicer.i18n import tr as _

from ...filling.edits import TOUCHING
from ...volume import Volume, bounding_box, crop, grid_of
from ..controls import fillTable, showText
from ..review import jumpTo

_MOST_LISTED = 500


class LesionList:
    """A QTableWidget of lesions, largest first, and a label with their total. Choosing one brings the views to it."""

    def __init__(self, table: Any, summary: Any) -> None:
        self._table, self._summary = table, summary
        self._positions: list[np.ndarray] = []
        table.connect("cellClicked(int,int)", self._jump)
        table.connect("currentCellChanged(int,int,int,int)", self._jump)
        self.show(None)

    def show(self, mask: Volume | None) -> None:
        millilitres, self._positions = _lesions(mask) if mask is not None and mask.array.any() else ([], [])
        rows = [
            (str(number), f"{ml:.3f}", ", ".join(str(round(mm)) for mm in position))
            for number, (ml, position) in enumerate(zip(millilitres, self._positions, strict=False), 1)
        ]
        fillTable(self._table, (_("Lesion"), _("Volume (mL)"), _("Position (R, A, S)")), rows, visibleRows=5)
        summary = _("Lesions: {count}, in all {total:.2f} mL.").format(count=len(millilitres), total=sum(millilitres))
        if len(millilitres) > len(rows):
            summary += " " + _("The {count} largest are listed.").format(count=len(rows))
        showText(self._summary, "" if mask is None else summary)

    def _jump(self, row: int) -> None:
        if 0 <= row < len(self._positions):
            jumpTo(self._positions[row].tolist())


def _lesions(mask: Volume) -> tuple[list[float], list[np.ndarray]]:
    """All volumes, largest first, and for those that are listed the voxel nearest to the lesion's centre."""
    mask = crop(mask, bounding_box(mask.array))
    labels, grid = ndimage.label(mask.array, TOUCHING)[0], grid_of(mask)
    points, owners = np.argwhere(mask.array), labels[mask.array] - 1
    sizes, positions = np.bincount(owners), []
    order = np.argsort(-sizes, kind="stable")
    for lesion in order[:_MOST_LISTED]:
        own = points[owners == lesion]
        positions.append(grid.to_world(own[((own - own.mean(axis=0)) ** 2).sum(axis=1).argmin()]))
    return (sizes[order] * grid.voxel_ml).tolist(), positions
