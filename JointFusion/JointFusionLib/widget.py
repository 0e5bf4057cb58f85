"""The module's panel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from slicer.i18n import tr as _

from patchsynth.database.atlases import Database
from patchsynth.database.contrasts import LABELS
from patchsynth.fusion.options import FusionOptions
from patchsynth.slicer_support.choices import ScanChoice, chosenScans, missingContrast, updateScans
from patchsynth.slicer_support.controls import fillTable, rowNames
from patchsynth.slicer_support.database_picker import DatabasePicker
from patchsynth.slicer_support.module import PatchSynthWidget
from patchsynth.slicer_support.options_panel import OptionsPanel
from patchsynth.slicer_support.review import View

from .logic import JointFusionLogic, Run
from .results_section import ResultsSection
from .segments import labelsOf

_OUTPUT_BOXES = {"labels": "labelsBox", "posteriors": "posteriorsBox", "atlas_weights": "weightsBox"}


class JointFusionWidget(PatchSynthWidget):
    logicClass = JointFusionLogic
    jobModule = "patchsynth.fusion.job"

    def setupPanel(self) -> None:
        ui, state = self.ui, self.state
        self.picker = DatabasePicker(self, ui.databaseSection.layout())
        self.scans = [ScanChoice(self, f"input{number}") for number in (1, 2, 3, 4)]
        for role in ("Mask", "Repair", "Radii"):
            state.bind(role, getattr(ui, f"{role.lower()}Selector"))
        for name, box in _OUTPUT_BOXES.items():
            state.bind(f"FusionOptions.{name}", getattr(ui, box))
        state.bind("PairedDatabase", ui.pairedEdit)
        skip = ["exclude", "intensities", *_OUTPUT_BOXES]
        self.fusionOptions = OptionsPanel(FusionOptions, state, ui.advancedSection.layout(), skip)
        for name in ("patch_radius", "search_radius"):
            self.fusionOptions.widgets[name].setPlaceholderText(_("automatic; or 2; or 2, 2, 1"))
        self.results = ResultsSection(self)
        self._shownWarnings: list[str] = []
        ui.intensitiesTable.connect("cellChanged(int,int)", self._onTick)

    def reviewViews(self) -> list[View]:
        return self.results.views()

    def showReview(self) -> None:
        self.results.colourConfidence()
        super().showReview()

    def forgetResult(self) -> None:
        self.logic.lastRun, self._shownWarnings = None, []
        self.picker.showAlignment({}, {})

    @property
    def inputs(self) -> dict[str, Any]:
        return chosenScans(self.scans)

    @property
    def intensities(self) -> tuple[str, ...]:
        return tuple(name for name in self.picker.contrasts if name in self.state.value("Intensities", []))

    def options(self) -> FusionOptions:
        outputs = {
            name: getattr(self.ui, box).checked and getattr(self.ui, box).enabled for name, box in _OUTPUT_BOXES.items()
        }
        return self.fusionOptions.options(exclude=self.picker.excluded, intensities=self.intensities, **outputs)

    def updatePanel(self) -> None:
        ui, contrasts, listing = self.ui, self.picker.contrasts, self.picker.listing
        updateScans(self.scans, contrasts)
        hasLabels = listing is None or any(LABELS in atlas.images for atlas in listing.atlases)
        ui.labelsBox.setEnabled(hasLabels)
        ui.labelsBox.setText(
            _("Segmentation, with volumes and confidence") if hasLabels else _("The atlases have no labels")
        )
        ui.posteriorsBox.setEnabled(hasLabels and ui.labelsBox.checked)
        own = _("the scan, repaired") if self.state.node("Repair") else _("the scan, rebuilt from the atlases")
        rows = [(name, own if name in self.inputs else _("imputed")) for name in contrasts]
        fillTable(
            ui.intensitiesTable,
            [_("Fuse contrast"), _("Gives")],
            rows,
            [name in self.intensities for name in contrasts],
        )
        self.results.update()
        if (warnings := [self.state.value(name, []) for name in ("Warnings", "Notes")]) != self._shownWarnings:
            self._shownWarnings = warnings
            self.applyPanel.showWarnings(*warnings)

    def missing(self) -> str:
        if problem := self.picker.missing():
            return problem
        if not self.inputs:
            return _("Choose the scan to segment or fuse.")
        if problem := missingContrast(self.scans):
            return problem
        if not (self.intensities or (self.ui.labelsBox.checked and self.ui.labelsBox.enabled)):
            return _("Tick the segmentation, or a contrast to fuse.")
        options, listing = self.options(), self.picker.listing
        matched = () if self.ui.pairedEdit.text.strip() else self.inputs
        needed = dict.fromkeys([*matched, *options.intensities, *[LABELS] * options.labels])
        if listing is not None and not any(needed.keys() <= atlas.images.keys() for atlas in listing.atlases):
            return _("No subject has {contrasts}.").format(contrasts=_(" and ").join(needed))
        return ""

    def apply(self) -> None:
        self.logic.fuse(
            self.inputs,
            self._database(),
            self.options(),
            mask=self.state.node("Mask"),
            repair=self.state.node("Repair"),
            searchRadii=self.state.node("Radii"),
            pairedDatabase=self.ui.pairedEdit.text.strip() or None,
            onDone=self._onFused,
        )

    def _database(self) -> Database:
        database = self.picker.database()
        if not self.picker.inSceneBox.checked:
            return database
        entries = self.picker.sceneAtlases.entries()
        return replace(database, labels=labelsOf(node for node, subject, kind in entries if subject and kind == LABELS))

    def _onTick(self, row: int, column: int) -> None:
        self.state.setValue("Intensities", rowNames(self.ui.intensitiesTable, ticked=True))

    def _onFused(self, run: Run) -> None:
        self._shownWarnings = []
        self.picker.showAlignment(run.result.alignment, run.result.left_out)
        self.results.present(run)
