"""Plays the user in the real Slicer, with the same methods as the test host's `Host`."""

import subprocess
import sys
import time
import types

import ctk
import numpy as np
import qt
import SampleData
import slicer

from patchsynth.slicer_support.samples import CATEGORY

MODULES = ("ModalitySynthesis", "LesionFilling", "JointFusion")


class User:
    """With ``pointer``, xdotool moves the real mouse. Otherwise mouse events are sent through Qt."""

    def __init__(self, pointer=False):
        self.pointer, self._raised = pointer, []
        self.errors, self.questions, self.opened = [], [], []
        self.answer, self.chosen_path = True, ""
        sys.excepthook = lambda kind, error, trace: self._raised.append(error)
        slicer.util.errorDisplay = lambda text, **details: self.errors.append(text)
        slicer.util.confirmOkCancelDisplay = lambda text: self.questions.append(text) or self.answer
        qt.QFileDialog = types.SimpleNamespace(getSaveFileName=lambda *args: str(self.chosen_path))
        qt.QDesktopServices = types.SimpleNamespace(openUrl=lambda url: self.opened.append(url.toString()))
        window = slicer.util.mainWindow()
        window.showNormal()
        window.setGeometry(0, 24, 1440, 876)
        window.activateWindow()

    def open(self, name):
        slicer.util.selectModule(name or "Data")
        self.pause()
        return slicer.util.getModuleWidget(name) if name else None

    def load_sample(self, name):
        (source,) = [item for item in slicer.modules.sampleDataSources[CATEGORY] if item.sampleName == name]
        source.customDownloader(source)
        assert SampleData.SampleDataLogic.isSampleDataSourceRegistered(CATEGORY, source)

    def load_volume(self, path, name=None, labelmap=False, show=False):
        return slicer.util.loadVolume(str(path), {"name": name or "volume", "labelmap": labelmap, "show": show})

    def reveal(self, widget):
        """Open the tab that holds a widget, and scroll to it."""
        parent = widget
        while parent := parent.parentWidget():
            if parent.inherits("QScrollArea") and parent.parentWidget().inherits("QStackedWidget"):
                tabs = parent.parentWidget().parentWidget()
                if tabs.currentIndex != tabs.indexOf(parent):
                    self._press(tabs.tabBar(), tabs.tabBar().tabRect(tabs.indexOf(parent)).center())
                parent.ensureWidgetVisible(widget)
        self.pause()

    def click(self, button):
        self.reveal(button)
        assert button.enabled, f"'{button.text}' is disabled"
        assert self.in_sight(button), f"'{button.text}' is out of sight"
        self._press(button, qt.QPoint(10, button.height // 2))

    def in_sight(self, widget):
        return widget.visible and widget.visibleRegion().boundingRect().height() == widget.height

    def paint(self, editor, view, ras, radius_mm):
        """One click with the Paint tool in a slice view, given by its logic."""
        if not editor.activeEffect():
            self.click(slicer.util.findChild(editor, "Paint"))
        self.pause()
        editor.activeEffect().setCommonParameter("BrushDiameterIsRelative", 0)
        editor.activeEffect().setCommonParameter("BrushAbsoluteDiameter", 2.0 * radius_mm)
        self.click_at(view, ras)

    def key(self, letter):
        subprocess.run(["xdotool", "key", letter.lower()], check=True) if self.pointer else self._shortcut(letter)
        self.pause(0.4)

    def _shortcut(self, letter):
        for button in slicer.util.findChildren(className="QPushButton"):
            if button.visible and button.shortcut.toString() == letter:
                button.click()

    def click_at(self, view, ras):
        node = view.GetSliceNode()
        widget = slicer.app.layoutManager().sliceWidget(node.GetLayoutName()).sliceView()
        x, y, *_ = np.linalg.solve(slicer.util.arrayFromVTKMatrix(node.GetXYToRAS()), [*ras, 1])
        ratio = widget.devicePixelRatioF()
        point = qt.QPoint(round(x / ratio), widget.height - 1 - round(y / ratio))
        self._press(widget.findChild("QOpenGLWidget"), point)

    def pause(self, seconds=0.1):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def wait(self, condition=None, timeout=900):
        """Run the event loop until ``condition()`` holds; by default, until no module has a job."""
        widgets = [getattr(slicer.modules, f"{name}Widget", None) for name in MODULES]
        condition = condition or (lambda: not any(widget.logic.runner.busy for widget in widgets if widget))
        deadline = time.monotonic() + timeout
        while True:
            slicer.app.processEvents()
            if self._raised:
                raise self._raised.pop()
            if condition():
                return
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.005)

    def take_error(self):
        assert len(self.errors) == 1, self.errors
        return self.errors.pop()

    def reset(self):
        slicer.mrmlScene.Clear(False)
        self.open(None)
        slicer.app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        for record in (self.errors, self.questions, self.opened):
            record.clear()
        self.answer, self.chosen_path = True, ""

    def save_and_reload(self, path):
        assert slicer.util.saveScene(str(path))
        slicer.mrmlScene.Clear(False)
        slicer.util.loadScene(str(path))
        self.pause()

    def screenshot(self, path):
        if self.pointer:
            subprocess.run(["xdotool", "mousemove", "700", "30"], check=True)
        self.pause(0.6)
        assert ctk.ctkWidgetsUtils.grabWidget(slicer.util.mainWindow()).save(str(path))

    def _press(self, widget, point):
        if self.pointer:
            at = widget.mapToGlobal(point)
            for step in (["mousemove", str(at.x()), str(at.y())], ["mousedown", "1"], ["mouseup", "1"]):
                subprocess.run(["xdotool", *step], check=True)
                self.pause()
            return
        widget.setFocus()
        none, left = qt.Qt.NoButton, qt.Qt.LeftButton
        for kind, button, held in (
            (qt.QEvent.MouseMove, none, none),
            (qt.QEvent.MouseButtonPress, left, left),
            (qt.QEvent.MouseButtonRelease, left, none),
        ):
            slicer.app.sendEvent(widget, qt.QMouseEvent(kind, qt.QPointF(point), button, held, qt.Qt.NoModifier))
        self.pause(0.02)
