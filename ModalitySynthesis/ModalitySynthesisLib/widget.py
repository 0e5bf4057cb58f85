"""The module's panel: the inputs and Apply. The other sections have files of their own."""

from __future__ import annotations

from typing import Any

import slicer
from slicer.i18n import tr as _

from patchsynth.abnormality.options import AbnormalityOptions
from patchsynth.slicer_support.choices import ScanChoice, chosenScans, missingContrast, offer, updateScans
from patchsynth.slicer_support.database_picker import DatabasePicker
from patchsynth.slicer_support.display import windowInside
from patchsynth.slicer_support.module import PatchSynthWidget
from patchsynth.slicer_support.options_panel import OptionsPanel
from patchsynth.slicer_support.review import View
from patchsynth.synthesis.options import METHODS, SynthesisOptions
from patchsynth.synthesis.result import SynthesisResult

from .evaluation_section import EvaluationSection
from .findings_section import FindingsSection
from .logic import ModalitySynthesisLogic
from .registration_section import RegistrationSection
from .results import Run, hideFindings, summaryOf
from .review_section import ReviewSection


class ModalitySynthesisWidget(PatchSynthWidget):
    logicClass = ModalitySynthesisLogic
    jobModule = "patchsynth.synthesis.job"
    pagesWithoutApply = ("registrationPage", "evaluationPage")

    def setupPanel(self) -> None:
        ui, state = self.ui, self.state
        self.picker = DatabasePicker(self, ui.databaseSection.layout())
        self.scans = [ScanChoice(self, f"input{number}") for number in (1, 2, 3, 4)]
        for role in ("Acquired", "Mask", "Output", "Region"):
            state.bind(role, getattr(ui, f"{role.lower()}Selector"))
        self.synthesisOptions = OptionsPanel(
            SynthesisOptions,
            state,
            ui.synthesisOptions.layout(),
            skip=["exclude"],
            main=ui.inputsSection.layout(),
            mainNames=["method", "preset"],
        )
        self.abnormalityOptions = OptionsPanel(AbnormalityOptions, state, ui.abnormalityGroup.layout(), ["threads"])
        self.results = ReviewSection(self)
        self.findings = FindingsSection(self)
        self.registration = RegistrationSection(self)
        self.evaluation = EvaluationSection(self)
        self._warnedOf: Any = None
        ui.targetContrast.connect("currentTextChanged(QString)", lambda text: state.setValue("Target", text))
        ui.previewButton.connect("clicked()", self.guarded(self.preview))
        ui.unpairedButton.connect("clicked()", self.guarded(lambda: self.synthesisOptions.choose("method", "unpaired")))

    def reviewViews(self) -> list[View]:
        return self.results.views()

    def forgetResult(self) -> None:
        self.logic.lastRun = self._warnedOf = None
        self.picker.showAlignment({}, {})
        self.evaluation.clear()

    @property
    def inputs(self) -> dict[str, Any]:
        return chosenScans(self.scans)

    @property
    def target(self) -> str:
        return self.ui.targetContrast.currentText

    def options(self) -> SynthesisOptions:
        own = self.picker.subjectsOf([*self.inputs.values(), self.state.node("Acquired")])
        return self.synthesisOptions.options(exclude=tuple(dict.fromkeys([*self.picker.excluded, *own])))

    def updatePanel(self) -> None:
        ui, contrasts = self.ui, self.picker.contrasts
        updateScans(self.scans, contrasts, reserved=1)
        others = [contrast for contrast in contrasts if contrast not in self.inputs]
        target = self.state.value("Target", "")
        offer(ui.targetContrast, contrasts, target if target in contrasts else others[0] if len(others) == 1 else "")
        self.synthesisOptions.refresh()
        self.abnormalityOptions.refresh()
        ui.abnormalityGroup.setVisible(self.state.node("Acquired") is not None)
        ui.unpairedButton.setVisible(self._lacksPairs())
        for section in (self.results, self.findings, self.registration, self.evaluation):
            section.update()
        if (result := self.state.node("Result")) is not self._warnedOf:
            self._warnedOf = result
            self.applyPanel.showWarnings(*(summaryOf(result).get(name, ()) for name in ("warnings", "notes")))

    def refresh(self) -> None:
        super().refresh()
        self.ui.previewButton.setEnabled(self.applyPanel.applyButton.enabled)

    def missing(self) -> str:
        if problem := self.picker.missing():
            return problem
        if not self.inputs:
            return _("Choose the scan to synthesize from.")
        if problem := missingContrast(self.scans):
            return problem
        if not self.target or self.target in self.inputs:
            return _("Choose a contrast to synthesize that is not among the inputs.")
        if self._lacksPairs():
            return _("No subject has {contrasts}.").format(contrasts=_(" and ").join([*self.inputs, self.target]))
        if (output := self.state.node("Output")) and output in (*self.inputs.values(), self.state.node("Acquired")):
            return _("The output must not be one of the inputs.")
        self.options()  # These raise for a value out of range.
        self.abnormalityOptions.options()
        return ""

    def apply(self) -> None:
        self.logic.synthesize(
            self.inputs,
            self.picker.database(),
            self.target,
            self.options(),
            mask=self.state.node("Mask"),
            acquired=self.state.node("Acquired"),
            abnormality=self.abnormalityOptions.options(threads=self.options().threads),
            output=self.state.node("Output"),
            onDone=self._onSynthesized,
        )

    def preview(self) -> None:
        scan, views = next(iter(self.inputs.values())), self.review.sliceLogics()
        sliceNode = views[0].GetSliceNode() if views else slicer.mrmlScene.GetSingletonNode("Red", "vtkMRMLSliceNode")
        region = self.state.node("Region") or sliceNode

        def show(node: Any, result: SynthesisResult) -> None:
            windowInside(node, result.mask.array > 0)
            self.applyPanel.showWarnings(result.warnings, result.notes)
            if self.parent.isEntered:
                self.review.show([View(scan), View(node, scan)], region)

        database, mask = self.picker.database(), self.state.node("Mask")
        self.logic.preview(self.inputs, database, self.target, region, self.options(), mask=mask, onDone=show)

    def _lacksPairs(self) -> bool:
        """Whether the chosen method needs subjects with both the inputs and the target, and there are none."""
        needed, listing = {*self.inputs, self.target}, self.picker.listing
        method = self.synthesisOptions.widgets["method"].currentData
        if listing is None or len(needed) < 2 or "" in needed or not METHODS[method].paired:
            return False
        return not any(needed <= set(atlas.images) for atlas in listing.atlases)

    def _onSynthesized(self, run: Run) -> None:
        self._warnedOf = None
        self.picker.showAlignment(run.synthesis.alignment, run.synthesis.left_out)
        hideFindings(self.state.node("Result"))
        if run.abnormality is not None:
            self.findings.find(run.node, run.abnormality.threshold)
        self.results.present(run)
