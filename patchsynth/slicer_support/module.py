"""The bases of the three modules' logic and widget classes."""

from __future__ import annotations

import logging
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic, ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from ..errors import PatchSynthError
from ..volume import Volume
from .controls import ApplyPanel
from .runner import JobRunner
from .state import PanelState


class PatchSynthLogic(ScriptedLoadableModuleLogic):
    """A module's logic, with a worker of its own."""

    def __init__(self) -> None:
        ScriptedLoadableModuleLogic.__init__(self)
        self.runner = JobRunner()

    def saveReport(
        self,
        path: str,
        result: object,
        inputs: Mapping[str, Volume],
        mask: Volume | None = None,
        onDone: Callable[[Any], object] | None = None,
    ) -> None:
        self.runner.start("patchsynth.worker:save_report", [path, result, inputs, mask], onResult=onDone)


class PatchSynthWidget(ScriptedLoadableModuleWidget, VTKObservationMixin):
    """Loads Resources/UI/<Module>.ui, and looks after the parameter node, the scene's events and the Apply button.

    The form needs a QWidget named ``applyArea`` with a vertical layout. A module sets ``logicClass`` and ``jobModule``
    and overrides `setupPanel`, `missing`, `apply`, and perhaps `updatePanel` and `forgetResult`.
    """

    logicClass: type[PatchSynthLogic]
    jobModule: str

    def __init__(self, parent: Any = None) -> None:
        ScriptedLoadableModuleWidget.__init__(self, parent)
        VTKObservationMixin.__init__(self)
        self.logic: Any = None
        self.state = PanelState(self.refresh)
        self._wasBusy = False

    def setupPanel(self) -> None:
        """Bind and connect the widgets of ``self.ui``. The parameter node is attached afterwards."""
        raise NotImplementedError

    def missing(self) -> str:
        """What the user must still do before Apply, or nothing. It may raise InputError to say so."""
        raise NotImplementedError

    def apply(self) -> None:
        """Start the job."""
        raise NotImplementedError

    def updatePanel(self) -> None:
        """Show, hide and enable widgets. Called when the state changes, and when a job starts or ends."""

    def forgetResult(self) -> None:
        """Let go of what belongs to the scene, which is about to close."""

    def setup(self) -> None:
        ScriptedLoadableModuleWidget.setup(self)
        self.form = slicer.util.loadUI(self.resourcePath(f"UI/{self.moduleName}.ui"))
        self.layout.addWidget(self.form)
        self.ui = slicer.util.childWidgetVariables(self.form)
        for widget in _sceneWidgets(self.form):
            widget.setMRMLScene(slicer.mrmlScene)
        self.logic = self.logicClass()
        self.logic.runner.onError = self.showError
        self.applyPanel = ApplyPanel(self.ui.applyArea.layout(), self.logic.runner, self.guarded(self._onApply))
        self.setupPanel()
        self.logic.runner.listeners.append(self._onProgress)
        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self._onSceneClosing)
        self.addObserver(scene, scene.StartImportEvent, self._detach)
        # Selectors and the Segment Editor rebuild their lists after a close or an import, and change their choice as
        # they do. So the panel is attached again after all of them.
        self.addObserver(scene, scene.EndBatchProcessEvent, self._onSceneSettled, priority=-100.0)
        self._attach()

    def enter(self) -> None:
        self._attach()
        self.logic.runner.warmUp(self.jobModule)

    def cleanup(self) -> None:
        self.removeObservers()
        self._detach()
        if self.logic is not None:
            self.logic.runner.close()

    def refresh(self) -> None:
        if self.state.parameterNode is None:
            return
        self.updatePanel()
        try:
            self.applyPanel.showMissing(self.missing())
        except PatchSynthError as error:
            self.applyPanel.showMissing(str(error))

    def guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """``action`` as a slot that shows its errors, which Slicer would otherwise only print."""

        def slot() -> None:
            try:
                action()
            except (PatchSynthError, OSError) as error:
                self.showError(str(error))
            except Exception as error:
                self.showError(f"Unexpected {type(error).__name__}: {error}", traceback.format_exc())

        return slot

    def showError(self, message: str, details: str = "") -> None:
        if details:
            logging.error(details)
        extra = {"detailedText": details} if details else {}
        slicer.util.errorDisplay(message, textFormat=qt.Qt.PlainText, **extra)

    def saveReport(self, result: object, inputs: Mapping[str, Volume], mask: Volume | None = None) -> None:
        """Ask where the HTML report should go, write it and open it."""
        path = qt.QFileDialog.getSaveFileName(self.parent, _("Save report"), "report.html", "HTML (*.html)")
        if path:
            url = qt.QUrl.fromLocalFile(path)
            self.logic.saveReport(path, result, inputs, mask, lambda done: qt.QDesktopServices.openUrl(url))

    def _onApply(self) -> None:
        self.applyPanel.showWarnings(())
        self.apply()

    def _onProgress(self) -> None:
        self.applyPanel.showProgress()
        if self._wasBusy != self.logic.runner.busy:
            self._wasBusy = self.logic.runner.busy
            self.refresh()

    def _attach(self) -> None:
        self.state.attach(self.logic.getParameterNode())
        if self.state.isNewerFormat:
            self.applyPanel.showWarnings([_("This scene's settings are from a newer PatchSynth and were not loaded.")])

    def _detach(self, *event: Any) -> None:
        self.state.attach(None)

    def _onSceneSettled(self, *event: Any) -> None:
        if self.state.parameterNode is None:
            self._attach()

    def _onSceneClosing(self, *event: Any) -> None:
        self._detach()
        self.applyPanel.showWarnings(())
        self.forgetResult()


def _sceneWidgets(parent: Any) -> list[Any]:
    """The outermost descendants that take a scene; each looks after its own children."""
    found = []
    for child in parent.children():
        if hasattr(child, "setMRMLScene"):
            found.append(child)
        elif hasattr(child, "children"):
            found += _sceneWidgets(child)
    return found
