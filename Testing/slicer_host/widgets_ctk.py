"""Stand-ins for CTK's widgets. The host finds every StandIn in the files named widgets_*.py."""

from PySide6 import QtCore, QtGui, QtWidgets

from .pythonqt import StandIn


class ctkCollapsibleButton(StandIn, QtWidgets.QAbstractButton):
    PROPERTIES = ("collapsed", "collapsedHeight", "flat")
    SIGNALS = ("contentsCollapsed(bool)",)
    _HEADER = 22

    def __init__(self, parent=None):
        super().__init__(parent)
        self.collapsedHeight, self.flat, self._collapsed = 9, False, False
        self.setContentsMargins(0, self._HEADER, 0, 0)
        self.setSizePolicy(QtWidgets.QSizePolicy.Preferred, QtWidgets.QSizePolicy.Maximum)

    @property
    def collapsed(self):
        return self._collapsed

    @collapsed.setter
    def collapsed(self, collapsed):
        self._collapsed = collapsed
        self.setMinimumHeight(self._HEADER if collapsed else 0)
        self.setMaximumHeight(self._HEADER if collapsed else 2**24 - 1)
        self.fire("contentsCollapsed(bool)", collapsed)

    def paintEvent(self, event):
        painter, header = QtGui.QPainter(self), QtCore.QRect(0, 0, self.width(), self._HEADER)
        if not self.flat:
            painter.fillRect(header, self.palette().midlight())
        arrow = "\u25b8" if self._collapsed else "\u25be"
        painter.drawText(header.adjusted(6, 0, 0, 0), QtCore.Qt.AlignVCenter, f"{arrow} {self.text()}")


class ctkSliderWidget(StandIn, QtWidgets.QWidget):
    PROPERTIES = ("value", "minimum", "maximum", "singleStep", "pageStep", "decimals", "suffix", "tracking")
    METHODS = ("setValue",)
    SIGNALS = ("valueChanged(double)",)

    def __init__(self, parent=None):
        super().__init__(parent)
        self.pageStep, self.tracking = 10.0, True
        self._slider, self._box = QtWidgets.QSlider(QtCore.Qt.Horizontal), QtWidgets.QDoubleSpinBox()
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self._slider)
        row.addWidget(self._box)
        self._box.valueChanged.connect(self._onValue)

    def _forward(name):
        return property(lambda self: self._box.property(name), lambda self, value: self._box.setProperty(name, value))

    value, minimum, maximum = _forward("value"), _forward("minimum"), _forward("maximum")
    singleStep, decimals, suffix = _forward("singleStep"), _forward("decimals"), _forward("suffix")

    def setValue(self, value):
        self.value = value

    def _onValue(self, value):
        self._slider.setValue(round(99 * (value - self.minimum) / max(self.maximum - self.minimum, 1e-9)))
        self.fire("valueChanged(double)", value)
