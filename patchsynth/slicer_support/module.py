"""The bases of the three modules' logic and widget classes."""

from __future__ import annotations

import logging
import os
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
from .controls import ApplyPanel, scrolling
from .nodes import silenceSegmentations
from .review import Review, View
from .review_bar import ReviewBar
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
        self.runner.start("patchsynth.worker.process:save_report", [path, result, inputs, mask], onResult=onDone)


class PatchSynthWidget(ScriptedLoadableModuleWidget, VTKObservationMixin):
    """Loads Resources/UI/<Module>.ui, and looks after the parameter node, the scene's events, Apply and the review.

    The form has a QTabWidget named ``tabs``, whose pages scroll; Apply, warnings and the review's controls stay below.
    A module sets ``logicClass`` and ``jobModule`` and overrides `setupPanel`, `missing`, `apply` and `reviewViews`,
    and perhaps `updatePanel` and `forgetResult`.
    """

    logicClass: type[PatchSynthLogic]
    jobModule: str
    pagesWithoutApply: tuple[str, ...] = ()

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

    def reviewViews(self) -> list[View]:
        """What Side by side shows; nothing if there is no result."""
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
        self.logic.runner.onStored = self.refresh
        self.review = Review(self.refresh)
        self._buildFrame()
        self.setupPanel()
        self.logic.runner.listeners.append(self._onProgress)
        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self._onSceneClosing)
        self.addObserver(scene, scene.StartImportEvent, self._detach)
        # Selectors and the Segment Editor rebuild their lists after a close or an import, and change their choice as
        # they do. So the panel is attached again after all of them.
        self.addObserver(scene, scene.EndBatchProcessEvent, self._onSceneSettled, priority=-100.0)
        self._attach()

    def _buildFrame(self) -> None:
        tabs, layout = self.ui.tabs, self.form.layout()
        self._pages = [tabs.widget(index) for index in range(tabs.count)]
        for page in self._pages:
            title = tabs.tabText(0)
            tabs.removeTab(0)
            tabs.addTab(scrolling(page), title)
        tabs.setCurrentIndex(0)
        tabs.connect("currentChanged(int)", lambda index: self.refresh())
        self.messages, self.buttons = qt.QVBoxLayout(), qt.QHBoxLayout()
        layout.addLayout(self.messages)
        self.reviewBar = ReviewBar(layout, self.review, self.guarded(self.toggleReview))
        layout.addLayout(self.buttons)
        self.applyPanel = ApplyPanel(self.messages, self.buttons, self.logic.runner, self.guarded(self._onApply))

    def enter(self) -> None:
        self._attach()
        self.logic.runner.warmUp(self.jobModule)

    def exit(self) -> None:
        self.review.restore()

    def cleanup(self) -> None:
        self.removeObservers()
        self._detach()
        if self.logic is not None:
            self.review.close()
            self.logic.runner.close()

    def refresh(self) -> None:
        if self.state.parameterNode is None:
            return
        self.updatePanel()
        self.reviewBar.update(bool(self.reviewViews()))
        try:
            missing = self.missing()
        except PatchSynthError as error:
            missing = str(error)
        self.applyPanel.showMissing(missing, self._pages[self.ui.tabs.currentIndex].name not in self.pagesWithoutApply)

    def showPage(self, page: Any) -> None:
        """Open the tab of one of the form's pages."""
        if (index := self._pages.index(page)) != self.ui.tabs.currentIndex:
            self._releaseFocus("QWidget")
            self.ui.tabs.setCurrentIndex(index)

    def showReview(self) -> None:
        if views := self.reviewViews():
            self.review.show(views)

    def toggleReview(self) -> None:
        if self.review.active:
            self.review.restore()
        else:
            self.showReview()

    def _releaseFocus(self, kind: str = "QAbstractButton") -> None:
        """Take the focus from a widget of this kind, before that is hidden or disabled.

        Qt would pass the focus on to the next field and scroll there, and the user's next shortcut key would edit it.
        """
        focused = self.form.window().focusWidget()
        if focused and self.form.isAncestorOf(focused) and focused.inherits(kind):
            self.form.setFocus()

    def guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """``action`` as a slot that shows its errors, which Slicer would otherwise only print."""

        def slot() -> None:
            self._releaseFocus()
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

    def askForFile(self, title: str, name: str) -> str:
        """A path with the ending of ``name``; empty if the user declines."""
        ending = os.path.splitext(name)[1]
        path = qt.QFileDialog.getSaveFileName(self.parent, title, name, f"{ending[1:].upper()} (*{ending})")
        if path and not path.lower().endswith((ending, ending[:4])):
            path += ending
            question = _("{name} exists. Replace it?").format(name=os.path.basename(path))
            if os.path.exists(path) and not slicer.util.confirmOkCancelDisplay(question):
                return ""
        return path

    def saveReport(self, result: object, inputs: Mapping[str, Volume], mask: Volume | None = None) -> None:
        """Ask where the HTML report should go, write it and open it."""
        if path := self.askForFile(_("Save report"), "report.html"):
            url = qt.QUrl.fromLocalFile(path)
            self.logic.saveReport(path, result, inputs, mask, lambda done: qt.QDesktopServices.openUrl(url))

    def _onApply(self) -> None:
        self.applyPanel.showWarnings(())
        self.apply()

    def _onProgress(self) -> None:
        changed, self._wasBusy = self._wasBusy != self.logic.runner.busy, self.logic.runner.busy
        if changed:
            self._releaseFocus("QPushButton")
        self.applyPanel.showProgress()
        if changed:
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
        self.review.restore()
        self.showPage(self._pages[0])
        self.forgetResult()
        silenceSegmentations()


def _sceneWidgets(parent: Any) -> list[Any]:
    """The outermost descendants that take a scene; each looks after its own children."""
    found = []
    for child in parent.children():
        if hasattr(child, "setMRMLScene"):
            found.append(child)
        elif hasattr(child, "children"):
            found += _sceneWidgets(child)
    return found
