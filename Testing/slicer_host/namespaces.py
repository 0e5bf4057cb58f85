"""The Python modules that exist only inside the application: qt, ctk, SampleData and parts of slicer."""

import importlib
import sys
import types
from pathlib import Path

import slicer
from PySide6 import QtCore, QtGui, QtUiTools, QtWidgets

from . import scripted
from .pythonqt import StandIn, WrappedClass, declared, wrap


def _stand_ins():
    files = sorted(Path(__file__).parent.glob("widgets_*.py"))
    modules = [importlib.import_module(f".{file.stem}", __package__) for file in files]
    classes = [item for module in modules for item in vars(module).values() if isinstance(item, type)]
    return {item.__name__: item for item in classes if issubclass(item, StandIn) and item is not StandIn}


def _load_ui(path, stand_ins):
    made = []

    class Loader(QtUiTools.QUiLoader):
        def createWidget(self, kind, parent=None, name=""):
            if kind not in stand_ins:
                assert kind in self.availableWidgets(), f"the host has no stand-in for {kind}"
                return super().createWidget(kind, parent, name)
            made.append(stand_ins[kind](parent))
            made[-1].setObjectName(name)
            return made[-1]

    assert "<connection>" not in Path(path).read_text(), "the host does not wire a form's own connections"
    form = Loader().load(path)
    for widget in made:
        for name in (name.data().decode() for name in widget.dynamicPropertyNames()):
            if not name.startswith("_"):
                assert name in declared(widget, "PROPERTIES"), f"{type(widget).__name__} has no property {name}"
                setattr(widget, name, widget.property(name))
    return wrap(form)


def _module(name, **members):
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(members)
    return module


def install(host):
    stand_ins = _stand_ins()
    dialogs = dict.fromkeys(
        ("getExistingDirectory", "getOpenFileName", "getSaveFileName"), lambda *args: str(host.chosen_path)
    )
    classes = {
        "QFileDialog": WrappedClass(QtWidgets.QFileDialog, **dialogs),
        "QDesktopServices": WrappedClass(
            QtGui.QDesktopServices, openUrl=lambda url: host.opened.append(url.toString())
        ),
    }

    def qt_class(name):
        for source in (QtCore, QtGui, QtWidgets):
            if name.startswith("Q") and hasattr(source, name):
                return classes.setdefault(name, WrappedClass(getattr(source, name)))
        raise AttributeError(f"module 'qt' has no attribute '{name}'")

    def confirm(text, windowTitle=None, parent=None, **details):
        host.questions.append(text)
        return host.answer and not slicer.app.testingEnabled()  # Under --testing, Slicer's answers no.

    def show_error(text, windowTitle=None, parent=None, standardButtons=None, **details):
        host.errors.append(f"{text}\n{details.get('detailedText', '')}".strip())

    def register_sample(*, category, sampleName, uris, fileNames, nodeNames, customDownloader, thumbnailFileName):
        assert Path(thumbnailFileName).is_file()
        host.samples[sampleName] = lambda: customDownloader(None)

    _module("qt", __getattr__=qt_class)
    _module("ctk", **{name: WrappedClass(item) for name, item in stand_ins.items() if name.startswith("ctk")})
    _module("SampleData", SampleDataLogic=types.SimpleNamespace(registerCustomSampleDataSource=register_sample))
    slicer.i18n = _module("slicer.i18n", tr=lambda text: text, translate=lambda context, text: text)
    slicer.ScriptedLoadableModule = sys.modules["slicer.ScriptedLoadableModule"] = scripted
    for name, item in list(vars(slicer.util).items()):  # slicer-core repeats these in slicer; the application does not.
        if getattr(item, "__module__", "") == "slicer.util" and hasattr(slicer, name):
            delattr(slicer, name)
    vars(slicer).update({name: WrappedClass(item) for name, item in stand_ins.items() if name.startswith("q")})
    vars(slicer.util).update(
        loadUI=lambda path: _load_ui(path, stand_ins),
        errorDisplay=show_error,
        confirmOkCancelDisplay=confirm,
        selectModule=host.open,
        getModuleWidget=host.widget,
        mainWindow=lambda: host,
        showStatusMessage=lambda message, duration=0: True,
    )
