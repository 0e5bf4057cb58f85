"""The controls of the review, which stay in sight below a panel's tabs."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import qt
import vtk
from slicer.i18n import tr as _

from .review import Review

_COLOURS = 64


class ReviewBar:
    """Starts and ends the review, turns its plane, flickers, and shows the scale of its colour map."""

    def __init__(self, layout: Any, review: Review, onToggle: Callable[[], None]) -> None:
        self._review = review
        self.colourBar = ColourBar(layout)
        self.toggleButton, self.flickerButton = qt.QPushButton(), qt.QToolButton()
        self.toggleButton.setToolTip(_("Show the result beside the scans, or go back to your own views."))
        self.toggleButton.connect("clicked()", onToggle)
        self.planeButtons: dict[str, Any] = {}
        row = qt.QHBoxLayout()
        row.addWidget(self.toggleButton, 1)
        for plane, text in (("Axial", _("Axial")), ("Coronal", _("Coronal")), ("Sagittal", _("Sagittal"))):
            button = self.planeButtons[plane] = qt.QToolButton()
            button.setText(text)
            button.setToolTip(_("Turn the views to this plane, at the place that you are looking at."))
            button.connect("clicked()", functools.partial(review.setPlane, plane))
            row.addWidget(button)
        self.flickerButton.setText(_("Flicker"))
        self.flickerButton.setToolTip(_("Switch between the result and the scan twice a second, to see what differs."))
        self.flickerButton.setCheckable(True)
        self.flickerButton.connect("clicked()", lambda: review.setFlicker(self.flickerButton.checked))
        row.addWidget(self.flickerButton)
        layout.addLayout(row)

    def update(self, hasResult: bool) -> None:
        review = self._review
        self.toggleButton.setText(_("Back to my layout") if review.active else _("Side by side"))
        self.toggleButton.setEnabled(review.active or hasResult)
        for button in self.planeButtons.values():
            button.setEnabled(review.active)
        self.flickerButton.setEnabled(any(view.flickers for view in review.views))
        self.flickerButton.setChecked(review.flickering)
        overlay = next((view for view in review.views if view.legend), None)
        self.colourBar.show(overlay.foreground.GetDisplayNode() if overlay else None, overlay.legend if overlay else "")


class ColourBar:
    """The scale of a colour map. It is in the panel, because in a view it would cover the anatomy."""

    def __init__(self, layout: Any) -> None:
        self.widget = qt.QWidget()
        self.title, self.low, self._colours, self.high = (qt.QLabel() for _index in range(4))
        self._display: Any = None
        self._tag = 0
        self._colours.setScaledContents(True)
        row = qt.QHBoxLayout(self.widget)
        row.setContentsMargins(0, 0, 0, 0)
        for label in (self.title, self.low, self._colours, self.high):
            row.addWidget(label, int(label is self._colours))
        layout.addWidget(self.widget)
        self.widget.hide()

    def show(self, display: Any, title: str) -> None:
        """Follow a volume's display node, or none."""
        self.title.setText(title + ":")
        self.widget.setVisible(display is not None)
        if display is not self._display:
            if self._display is not None:
                self._display.RemoveObserver(self._tag)
            self._display = display
            if display is not None:
                self._tag = display.AddObserver(vtk.vtkCommand.ModifiedEvent, self._draw)
                self._draw()

    def _draw(self, *event: Any) -> None:
        if (colours := self._display.GetColorNode()) is None:
            return
        self.low.setText(f"{self._display.GetWindowLevelMin():.3g}")
        self.high.setText(f"{self._display.GetWindowLevelMax():.3g}")
        image, rgba = qt.QImage(_COLOURS, 1, qt.QImage.Format_RGB32), [0.0] * 4
        for x in range(_COLOURS):
            colours.GetColor(x * (colours.GetNumberOfColors() - 1) // (_COLOURS - 1), rgba)
            image.setPixelColor(x, 0, qt.QColor(*(round(255 * part) for part in rgba[:3])))
        self._colours.setPixmap(qt.QPixmap.fromImage(image))
