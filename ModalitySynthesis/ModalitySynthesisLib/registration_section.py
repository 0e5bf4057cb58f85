"""The section that registers two scans of different contrasts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from slicer.i18n import tr as _

from patchsynth.alignment.options import RegistrationOptions
from patchsynth.errors import InputError
from patchsynth.registration.result import RegistrationResult
from patchsynth.slicer_support.choices import ScanChoice
from patchsynth.slicer_support.controls import showText
from patchsynth.slicer_support.options_panel import OptionsPanel
from patchsynth.slicer_support.review import View

if TYPE_CHECKING:
    from .widget import ModalitySynthesisWidget


class RegistrationSection:
    def __init__(self, panel: ModalitySynthesisWidget) -> None:
        self._panel, ui = panel, panel.ui
        self.fixed, self.moving = ScanChoice(panel, "fixed"), ScanChoice(panel, "moving")
        self.options = OptionsPanel(
            RegistrationOptions,
            panel.state,
            ui.registrationAdvanced.layout(),
            skip=["threads"],
            main=ui.registrationInputs.layout(),
            mainNames=["model"],
        )
        ui.registerButton.connect("clicked()", panel.guarded(self.register))

    def update(self) -> None:
        for scan in (self.fixed, self.moving):
            scan.update(self._panel.picker.contrasts)
        self.options.refresh()
        missing = self._missing()
        showText(self._panel.ui.registrationLabel, missing)
        self._panel.ui.registerButton.setEnabled(not missing and not self._panel.logic.runner.busy)

    def register(self) -> None:
        panel, fixed = self._panel, self.fixed.node
        synthesis = panel.options()

        def show(moved: Any, result: RegistrationResult) -> None:
            panel.applyPanel.showWarnings(result.warnings)
            if panel.parent.isEntered:
                panel.review.show([View(fixed), View(moved), View(fixed, moved, 0.5)])

        panel.logic.register(
            {self.fixed.contrast: fixed},
            {self.moving.contrast: self.moving.node},
            panel.picker.database() if self._needsDatabase() else None,
            self.options.options(threads=synthesis.threads),
            synthesis=synthesis,
            onDone=show,
        )

    def _missing(self) -> str:
        if self.fixed.node is None or self.moving.node is None or self.fixed.node is self.moving.node:
            return _("Choose two different scans.")
        try:
            atlases = self._panel.picker.missing() if self._needsDatabase() else ""
        except InputError as error:
            return str(error)
        return self.fixed.missing() or self.moving.missing() or atlases

    def _needsDatabase(self) -> bool:
        return self.options.options().metric == "correlation" and self.fixed.contrast != self.moving.contrast
