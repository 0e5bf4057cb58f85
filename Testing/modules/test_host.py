"""The host must catch what would go wrong only in Slicer."""

import pytest
import qt
import slicer

MISTAKES = {
    "calling a property": lambda: qt.QLineEdit().text(),
    "a new attribute": lambda: setattr(qt.QLabel(), "mine", 1),
    "a read-only property": lambda: setattr(qt.QComboBox(), "count", 1),
    "keyword arguments": lambda: qt.QLabel(text="x"),
    "a wrong signature": lambda: qt.QPushButton().connect("clicked(int)", print),
    "an enum's value": lambda: qt.Qt.Checked.value,
    "a scoped enum": lambda: qt.Qt.CheckState.Checked,
    "a setter that is no slot": lambda: slicer.qMRMLNodeComboBox().setNoneEnabled(True),
    "slicer-core's shortcuts": lambda: slicer.arrayFromVolume,
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_raises(mistake):
    with pytest.raises((AttributeError, TypeError, ValueError)):
        MISTAKES[mistake]()


def test_slots_get_pythonqts_arguments_and_their_errors_surface(host):
    button, calls = qt.QPushButton(), []
    button.clicked.connect(lambda *args: calls.append(args))
    button.connect("clicked()", lambda *args: calls.append(args))
    button.connect("clicked(bool)", lambda: 1 / 0)
    button.click()
    assert sorted(calls) == [(), (False,)]
    with pytest.raises(ZeroDivisionError):
        host.check()
