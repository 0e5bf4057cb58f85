"""Starts the host, loads scripted modules into it, and plays the user."""

import functools
import importlib
import os
import sys
import tempfile
import time
import types
from pathlib import Path

os.environ["QT_QPA_PLATFORM"] = "offscreen"

import slicer
from PySide6 import QtCore, QtGui, QtWidgets

from . import namespaces, views
from .pythonqt import StandIn, slot_errors, unwrap, wrap

REPOSITORY = Path(__file__).resolve().parents[2]
_PANEL_SIZE = (520, 540)  # What Slicer leaves a module on a screen 900 pixels high.
_LOGICS = {
    "Colors": "vtkSlicerColorLogic",
    "Volumes": "vtkSlicerVolumesLogic",
    "Segmentations": "vtkSlicerSegmentationsModuleLogic",
    "Markups": "vtkSlicerMarkupsLogic",
    "Transforms": "vtkSlicerTransformLogic",
    "Plots": "vtkSlicerPlotsLogic",
}


class qSlicerApplication(StandIn, QtCore.QObject):
    PROPERTIES = ("temporaryPath", "cachePath", "slicerRevisionUserSettingsFilePath")
    METHODS = ("layoutManager", "applicationLogic", "processEvents", "testingEnabled")
    SIGNALS = ("startupCompleted()",)

    def __init__(self, folder):
        super().__init__()
        self.temporaryPath, self.cachePath = str(folder), str(folder / "cache")
        self.slicerRevisionUserSettingsFilePath = str(folder / "Slicer.ini")
        scene = slicer.mrmlScene = slicer.vtkMRMLScene()
        files, cache = slicer.vtkDataIOManager(), slicer.vtkCacheManager()
        cache.SetRemoteCacheDirectory(self.cachePath)
        files.SetCacheManager(cache)
        scene.SetDataIOManager(files)
        scene.SetCacheManager(cache)
        slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(scene, True)
        self._logic = slicer.vtkSlicerApplicationLogic()
        self._logic.SetMRMLScene(scene)
        self._logic.SetTemporaryPath(self.temporaryPath)
        self._logic.SetHomeDirectory(self.temporaryPath)
        self._logic.SetShareDirectory("share")
        (folder / "share" / "ColorFiles").mkdir(parents=True)
        scene.AddNode(slicer.vtkMRMLCrosshairNode())
        slicer.modules = types.SimpleNamespace()
        for name, kind in _LOGICS.items():
            logic = getattr(slicer, kind)()
            logic.SetMRMLApplicationLogic(self._logic)
            self._logic.SetModuleLogic(name, logic)
            logic.SetMRMLScene(scene)
            setattr(slicer.modules, name.lower(), types.SimpleNamespace(logic=lambda logic=logic: logic))
        self._layout_manager = views.qSlicerLayoutManager(self._logic)

    def layoutManager(self):
        return self._layout_manager

    def applicationLogic(self):
        return self._logic

    def processEvents(self):
        QtWidgets.QApplication.processEvents()

    def testingEnabled(self):
        return False


class qSlicerScriptedLoadableModuleWidget(StandIn, QtWidgets.QWidget):
    PROPERTIES = ("isEntered",)
    isEntered = False


class Module:
    """What a module's constructor may fill in."""

    __slots__ = ("acknowledgementText", "categories", "contributors", "dependencies", "helpText", "path", "title")


class Host:
    """``errors`` and ``questions`` hold the dialogs shown; ``answer`` and ``chosen_path`` are the replies."""

    def __init__(self, root):
        self._root, self._folder = root, tempfile.TemporaryDirectory(prefix="slicer-host-")
        self._qt = QtWidgets.QApplication.instance() or QtWidgets.QApplication(["slicer-host"])
        self._qt.setFont(QtGui.QFont("DejaVu Sans", 9))
        QtCore.qInstallMessageHandler(_print_qt_message)
        self._widgets, self._entered = {}, None
        self.errors, self.questions, self.opened, self.samples = [], [], [], {}
        self.answer, self.chosen_path = True, ""
        slicer.app = wrap(qSlicerApplication(Path(self._folder.name)))
        namespaces.install(self)
        sys.excepthook = lambda kind, error, trace: slot_errors.append(error)  # VTK reports observers' errors here.

    def load(self, name):
        """Import a module as Slicer does at start-up, and return its Python module."""
        if not hasattr(slicer.modules, name.lower()):
            folder = self._root / name if (self._root / name).is_dir() else self._root
            sys.path.append(str(folder))
            description = Module()
            description.path = str(folder / f"{name}.py")
            setattr(slicer.modules, name.lower(), description)
            setattr(slicer.modules, f"{name}Instance", getattr(importlib.import_module(name), name)(description))
            unwrap(slicer.app).fire("startupCompleted()")
        return sys.modules[name]

    def widget(self, name):
        if name not in self._widgets:
            parent = qSlicerScriptedLoadableModuleWidget()
            QtWidgets.QVBoxLayout(parent).setContentsMargins(0, 0, 0, 0)
            parent.setFixedSize(*_PANEL_SIZE)
            widget = getattr(self.load(name), f"{name}Widget")(wrap(parent))
            widget.setup()
            self._widgets[name] = widget
        return self._widgets[name]

    def open(self, name):
        """Switch to a module, or to none, and return its widget."""
        previous, self._entered = self._entered, self.widget(name) if name else None
        if previous is not self._entered:
            for widget, method in ((previous, "exit"), (self._entered, "enter")):
                if widget is not None:
                    unwrap(widget.parent).isEntered = method == "enter"
                    unwrap(widget.parent).setVisible(method == "enter")
                    getattr(widget, method, lambda: None)()
        if self._entered is not None:
            unwrap(self._entered.parent).activateWindow()
            self._qt.processEvents()
        return self._entered

    def load_sample(self, name):
        for module in ("ModalitySynthesis", "LesionFilling", "JointFusion"):
            self.load(module)
        self.samples[name]()

    def reveal(self, widget):
        """Open the tab that holds a widget, and scroll to it."""
        parent = unwrap(widget)
        while parent := parent.parentWidget():
            if isinstance(parent, QtWidgets.QScrollArea) and isinstance(parent.parent(), QtWidgets.QStackedWidget):
                assert parent.isEnabled(), "the tab is disabled"
                parent.parent().parent().setCurrentWidget(parent)
                parent.ensureWidgetVisible(unwrap(widget))

    def in_sight(self, widget):
        for _ in range(3):  # Nested layouts settle one level at a time.
            self._qt.processEvents()
        return widget.visible and unwrap(widget).visibleRegion().boundingRect().height() == widget.height

    def paint(self, editor, view, ras, radius_mm):
        self.reveal(editor)
        normal = slicer.util.arrayFromVTKMatrix(view.GetSliceNode().GetSliceToRAS())[:3, 2]
        unwrap(editor).stroke(ras, radius_mm, normal=normal)

    def click_at(self, view, ras):
        """A click in a slice view, while Slicer places points."""
        logic = slicer.app.applicationLogic()
        assert logic.GetInteractionNode().GetCurrentInteractionMode() == logic.GetInteractionNode().Place
        slicer.mrmlScene.GetNodeByID(logic.GetSelectionNode().GetActivePlaceNodeID()).AddControlPointWorld(*ras)
        self._qt.processEvents()

    def key(self, letter):
        (button,) = (
            b for b in unwrap(self._entered.parent).findChildren(QtWidgets.QPushButton) if b.shortcut() == letter
        )
        assert button.isVisible()
        button.click()
        self.check()

    def click(self, button):
        """Press a button that the user could press."""
        self.reveal(button)
        assert button.enabled, f"'{button.text}' is disabled"
        assert button.visible, f"'{button.text}' is hidden"
        button.setFocus()
        button.click()
        self.check()

    def wait(self, condition=None, timeout=300):
        """Run the event loop until ``condition()`` holds; by default, until no module has a job."""
        condition = condition or (lambda: not any(widget.logic.runner.busy for widget in self._widgets.values()))
        deadline = time.monotonic() + timeout
        while True:
            self._qt.processEvents()
            self.check()
            if condition():
                return
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.005)

    def check(self):
        """Raise what escaped from a slot or an observer."""
        if slot_errors:
            error = slot_errors[0]
            slot_errors.clear()
            raise error

    def take_error(self):
        """The one error dialog that was shown. The fixture fails a test that leaves one untaken."""
        assert len(self.errors) == 1, self.errors
        return self.errors.pop()

    def reset(self):
        self.open(None)
        slicer.mrmlScene.Clear(False)
        slicer.app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        for record in (self.errors, self.questions, self.opened):
            record.clear()
        self.answer, self.chosen_path = True, ""

    def close(self):
        self.open(None)
        slicer.mrmlScene.Clear(False)
        while self._widgets:
            self._widgets.popitem()[1].cleanup()

    def load_volume(self, path, name=None, labelmap=False, show=False):
        name = name or Path(path).name.partition(".")[0]
        node = slicer.modules.volumes.logic().AddArchetypeVolume(str(path), name, int(labelmap))
        if show:
            slicer.app.applicationLogic().GetSelectionNode().SetActiveVolumeID(node.GetID())
            slicer.app.applicationLogic().PropagateVolumeSelection()
        return node

    def save_and_reload(self, path):
        """Save the scene as a bundle, close it and open it again."""
        assert slicer.mrmlScene.WriteToMRB(str(path))
        slicer.mrmlScene.Clear(False)
        assert slicer.mrmlScene.ReadFromMRB(str(path), True)
        self.check()


def _print_qt_message(kind, context, message):
    if "This plugin does not support" not in message:
        print(message, file=sys.stderr)


@functools.cache
def start(root=REPOSITORY):
    """The one host of this process. ``root`` holds the modules: the checkout, or an installed tree."""
    return Host(root)
