"""Small pieces that the panels share."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import qt
from slicer.i18n import tr as _

from .runner import JobRunner


def textLabel() -> Any:
    """A label for `showText`. Names from users stay plain text in it."""
    label = qt.QLabel()
    label.setTextFormat(qt.Qt.PlainText)
    label.setWordWrap(True)
    label.hide()
    return label


def showText(label: Any, text: str) -> None:
    label.setText(text)
    label.setVisible(bool(text))


def fillTable(
    table: Any,
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    ticked: Sequence[bool] = (),
    editable: Collection[int] = (),
    visibleRows: int = 6,
) -> None:
    """Show rows in a QTableWidget that is as tall as they need, and hidden if there are none. Emits no signal.

    ``ticked`` gives the first column check boxes. Items are reused, so this is safe within the table's own signals.
    """
    rows = list(rows)
    blocked = table.blockSignals(True)
    table.setColumnCount(len(headers))
    table.setHorizontalHeaderLabels(list(headers))
    table.setRowCount(len(rows))
    for row, cells in enumerate(rows):
        for column, text in enumerate(cells):
            item = table.item(row, column)
            if item is None:
                item = qt.QTableWidgetItem()
                table.setItem(row, column, item)
            item.setText(text)
            flags = qt.Qt.ItemIsEnabled | qt.Qt.ItemIsSelectable
            if ticked and column == 0:
                flags |= qt.Qt.ItemIsUserCheckable
                item.setCheckState(qt.Qt.Checked if ticked[row] else qt.Qt.Unchecked)
            item.setFlags(flags | qt.Qt.ItemIsEditable if column in editable else flags)
    table.blockSignals(blocked)
    rowHeight = table.fontMetrics().height() + 6
    table.verticalHeader().hide()
    table.verticalHeader().setMinimumSectionSize(rowHeight)
    table.verticalHeader().setDefaultSectionSize(rowHeight)
    table.setSelectionBehavior(qt.QAbstractItemView.SelectRows)
    table.horizontalHeader().setStretchLastSection(False)
    table.resizeColumnsToContents()
    table.horizontalHeader().setStretchLastSection(True)
    table.setFixedHeight(rowHeight * (min(len(rows), visibleRows) + 1) + 8)
    table.setVisible(bool(rows))


def rowNames(table: Any, ticked: bool) -> list[str]:
    """The first column of the rows that are ticked, or of those that are not."""
    items = [table.item(row, 0) for row in range(table.rowCount)]
    return [item.text() for item in items if (item.checkState() == qt.Qt.Checked) == ticked]


class ApplyPanel:
    """Apply, what keeps it disabled, the job's progress with Cancel, and the result's warnings."""

    def __init__(self, layout: Any, runner: JobRunner, onApply: Callable[[], None]) -> None:
        self._runner = runner
        self.applyButton, self.cancelButton = qt.QPushButton(_("Apply")), qt.QPushButton(_("Cancel"))
        self.progressBar = qt.QProgressBar()
        self.missingLabel, self.statusLabel, self.warningsLabel = textLabel(), textLabel(), textLabel()
        row = qt.QHBoxLayout()
        row.addWidget(self.progressBar)
        row.addWidget(self.cancelButton)
        layout.addWidget(self.applyButton)
        layout.addLayout(row)
        for label in (self.missingLabel, self.statusLabel, self.warningsLabel):
            layout.addWidget(label)
        self.applyButton.connect("clicked()", onApply)
        self.cancelButton.connect("clicked()", lambda: runner.cancel())
        self.showProgress()

    def showMissing(self, missing: str) -> None:
        self.applyButton.setEnabled(not missing and not self._runner.busy)
        showText(self.missingLabel, missing)

    def showWarnings(self, warnings: Iterable[str]) -> None:
        showText(self.warningsLabel, "\n".join(_("Warning: {text}").format(text=text) for text in warnings))

    def showProgress(self) -> None:
        runner = self._runner
        self.progressBar.setVisible(runner.busy)
        self.cancelButton.setVisible(runner.busy)
        self.progressBar.setValue(round(100 * runner.fraction))
        seconds, text = runner.secondsLeft, runner.message
        if seconds is not None and seconds < 90:
            text = _("{step} (about {count} s left)").format(step=text, count=5 * math.ceil(seconds / 5 + 1e-9))
        elif seconds is not None:
            text = _("{step} (about {count} min left)").format(step=text, count=round(seconds / 60))
        showText(self.statusLabel, text)
