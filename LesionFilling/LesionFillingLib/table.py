"""The panel's table of volumes and their masks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from patchsynth.slicer_support.nodes import LABELMAP, SCALAR_VOLUME, SEGMENTATION
from patchsynth.slicer_support.state import PanelState

from .rows import Row

_MOST_LINES = 100


@dataclass(frozen=True)
class _Line:
    shown: Any
    volume: Any
    mask: Any
    segment: Any


class VolumeTable:
    """One line for each contrast and time point, and a blank one for the next, in a QGridLayout.

    Line n is stored as ``Volume<n>``, ``Mask<n>`` and ``Segment<n>``. One without a mask has that of the line above.
    """

    def __init__(self, state: PanelState, layout: Any) -> None:
        self._state, self._layout = state, layout
        self.lines: list[_Line] = []
        for column, title in enumerate((_("Volume"), _("Lesion mask"), _("Segment")), 1):
            layout.addWidget(qt.QLabel(title), 0, column)
            layout.setColumnStretch(column, 1)
        state.onLoad(self.update)

    @property
    def rows(self) -> list[Row]:
        return list(self._rowsByLine().values())

    @property
    def current(self) -> Row | None:
        """The row that the editor, the views and the list of lesions show."""
        return self._rowsByLine().get(self._currentLine())

    def setRows(self, rows: Sequence[Row]) -> None:
        with slicer.util.NodeModify(self._state.parameterNode):
            for number in range(max(len(rows), len(self.lines))):
                self._store(number, rows[number] if number < len(rows) else Row(None, None))
            self._state.setValue("Current", 0)

    def setCurrentMask(self, mask: Any) -> None:
        """Give the mask to the line that the current row has its mask from, and so to all that share it."""
        current = self._currentLine()
        above = [number for number in self._rowsByLine() if number <= current]
        number = max((n for n in above if self._state.node(f"Mask{n}")), default=above[0])
        with slicer.util.NodeModify(self._state.parameterNode):
            self._store(number, Row(self._state.node(f"Volume{number}"), mask))

    def useMask(self, volumes: Sequence[Any], mask: Any) -> None:
        """Give these volumes a mask, adding those that the table lacks, and show the first. Others keep their masks."""
        rows = {row.volume: row for row in self.rows} | {volume: Row(volume, mask) for volume in volumes}
        self.setRows(list(rows.values()))
        self._state.setValue("Current", list(rows).index(volumes[0]))

    def update(self) -> None:
        used, current = self._rowsByLine(), self._currentLine()
        visible = min(max(used, default=-1) + 2, _MOST_LINES)
        while len(self.lines) < visible:
            self._addLine(len(self.lines))
        for number, line in enumerate(self.lines):
            segmentation = Row(None, self._state.node(f"Mask{number}")).segmentation
            self._offerSegments(line.segment, segmentation, self._state.value(f"Segment{number}", ""))
            for widget in (line.shown, line.volume, line.mask, line.segment):
                widget.setVisible(number < visible)
            line.shown.setChecked(number == current)
            line.shown.setEnabled(number in used)
            line.mask.setEnabled(number in used)

    def _rowsByLine(self) -> dict[int, Row]:
        rows, mask, segmentId = {}, None, ""
        for number in range(_MOST_LINES):
            if (volume := self._state.node(f"Volume{number}")) is not None:
                if (own := self._state.node(f"Mask{number}")) is not None:
                    mask, segmentId = own, self._state.value(f"Segment{number}", "")
                rows[number] = Row(volume, mask, segmentId)
        return rows

    def _currentLine(self) -> int:
        used, number = self._rowsByLine(), int(self._state.value("Current", 0))
        return number if number in used else min(used, default=0)

    def _store(self, number: int, row: Row) -> None:
        self._state.setNode(f"Volume{number}", row.volume)
        self._state.setNode(f"Mask{number}", row.mask)
        self._state.setValue(f"Segment{number}", row.segmentId)

    def _addLine(self, number: int) -> None:
        volume = _selector([SCALAR_VOLUME], _("Add a volume") if number else _("Choose a volume"))
        mask = _selector([SEGMENTATION, LABELMAP, SCALAR_VOLUME], _("As above") if number else _("None"))
        line = _Line(qt.QRadioButton(), volume, mask, qt.QComboBox())
        line.shown.setToolTip(_("Edit and show this volume."))
        line.volume.setToolTip(_("One contrast at one time point."))
        line.mask.setToolTip(_("A segmentation, a labelmap or a map of probabilities."))
        for column, widget in enumerate((line.shown, line.volume, line.mask, line.segment)):
            widget.setSizePolicy(qt.QSizePolicy.Ignored if column else qt.QSizePolicy.Fixed, qt.QSizePolicy.Fixed)
            self._layout.addWidget(widget, number + 1, column)
        self.lines.append(line)

        def storeSegment(index: int) -> None:
            self._state.setValue(f"Segment{number}", line.segment.itemData(index) or "")

        self._state.bind(f"Volume{number}", line.volume)
        self._state.bind(f"Mask{number}", line.mask, resets=f"Segment{number}")
        line.segment.connect("currentIndexChanged(int)", storeSegment)
        line.shown.connect("clicked()", lambda: self._state.setValue("Current", number))

    @staticmethod
    def _offerSegments(box: Any, node: Any, chosen: str) -> None:
        names = {"": _("All visible")} if node else {}
        for segmentId in node.GetSegmentation().GetSegmentIDs() if node else ():
            names[segmentId] = node.GetSegmentation().GetSegment(segmentId).GetName()
        if node and chosen not in names:
            names[chosen] = _("(deleted)")
        blocked = box.blockSignals(True)
        if [(box.itemData(n) or "", box.itemText(n)) for n in range(box.count)] != list(names.items()):
            box.clear()
            for segmentId, name in names.items():
                box.addItem(name, segmentId)
        box.setCurrentIndex(list(names).index(chosen) if node else -1)
        box.blockSignals(blocked)
        box.setEnabled(bool(node))


def _selector(nodeTypes: list[str], noneText: str) -> Any:
    box = slicer.qMRMLNodeComboBox()
    box.nodeTypes = nodeTypes
    box.showChildNodeTypes = box.addEnabled = box.removeEnabled = False
    box.noneEnabled, box.noneDisplay = True, noneText
    box.setMRMLScene(slicer.mrmlScene)
    return box
