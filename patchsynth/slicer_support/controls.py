"""Small pieces that the panels share."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import qt
from slicer.i18n import tr as _

from ..options import Choice
from .runner import JobRunner

_WARNING_LINES = 4  # Longer warnings scroll.


def scrolling(widget: Any) -> Any:
    """A frameless area in which the widget scrolls."""
    area = qt.QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(qt.QFrame.NoFrame)
    area.setFocusPolicy(qt.Qt.NoFocus)
    area.setWidget(widget)
    return area


def offerChoices(box: Any, choices: Mapping[str, Choice], flag: str) -> None:
    """Add choices to a combo box under readable titles. Each item's data and tooltip hold the command line's word."""
    box.setSizeAdjustPolicy(qt.QComboBox.AdjustToMinimumContentsLengthWithIcon)  # Or the panel would scroll sideways.
    for value, choice in choices.items():
        box.addItem(_(choice.title), value)
        box.setItemData(box.count - 1, f"{flag} {value}", qt.Qt.ToolTipRole)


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
    """The result's warnings, what keeps Apply disabled, and Apply with the job's progress and Cancel.

    The texts go in the layout ``messages`` and the buttons in ``buttons`` below it, so that the buttons never move.
    """

    def __init__(self, messages: Any, buttons: Any, runner: JobRunner, onApply: Callable[[], None]) -> None:
        self._runner = runner
        self.applyButton, self.cancelButton = qt.QPushButton(_("Apply")), qt.QPushButton(_("Cancel"))
        self.progressBar = qt.QProgressBar()
        self.missingLabel, self.statusLabel, self.warningsLabel = textLabel(), textLabel(), textLabel()
        self.warningsLabel.setAlignment(qt.Qt.AlignTop)
        self._warningsArea = scrolling(self.warningsLabel)
        self._warningsArea.hide()
        for widget in (self._warningsArea, self.missingLabel, self.statusLabel):
            messages.addWidget(widget)
        for widget, stretch in ((self.applyButton, 1), (self.progressBar, 1), (self.cancelButton, 0)):
            buttons.addWidget(widget, stretch)
        self.applyButton.connect("clicked()", onApply)
        self.cancelButton.connect("clicked()", lambda: runner.cancel())
        self.showProgress()

    def showMissing(self, missing: str, offered: bool = True) -> None:
        """Without ``offered``, Apply is hidden: the open tab has a button of its own."""
        self.applyButton.setEnabled(not missing and not self._runner.busy)
        self.applyButton.setVisible(offered)
        showText(self.missingLabel, missing if offered else "")

    def showWarnings(self, warnings: Iterable[str], notes: Iterable[str] = ()) -> None:
        label, area = self.warningsLabel, self._warningsArea
        showText(label, "\n".join([*(_("Warning: {text}").format(text=text) for text in warnings), *notes]))
        needed = label.heightForWidth(max(area.parentWidget().width - 2 * label.fontMetrics().height(), 100))
        area.setFixedHeight(max(min(needed, _WARNING_LINES * label.fontMetrics().lineSpacing()), 0))
        area.setVisible(bool(label.text))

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
