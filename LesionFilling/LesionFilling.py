"""The LesionFilling module of 3D Slicer."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

# In a checkout the package lies one folder up; once installed it lies beside this file.
if (Path(__file__).resolve().parents[1] / "patchsynth").is_dir():
    sys.path.append(str(Path(__file__).resolve().parents[1]))

from LesionFillingLib.logic import LesionFillingLogic
from LesionFillingLib.rows import Row
from LesionFillingLib.widget import LesionFillingWidget

from patchsynth.demo.cohort import make_patient
from patchsynth.slicer_support import layouts, samples

__all__ = ["LesionFilling", "LesionFillingLogic", "LesionFillingTest", "LesionFillingWidget", "Row"]


class LesionFilling(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("Lesion Filling")
        parent.categories = [translate("qSlicerAbstractCoreModule", "PatchSynth")]
        parent.dependencies = ["Segmentations", "SegmentEditor"]
        parent.contributors = ["PatchSynth contributors"]
        parent.helpText = _(
            "<p>Replaces lesions by healthy-looking tissue of the same scan, so that they do not mislead "
            "segmentation and registration. The original is never changed.</p>"
            "<p>Choose volumes and their masks and press Apply, or tick Live fill and draw. The tab Suggest drafts "
            "a mask from a FLAIR, which is to be corrected by eye and is not a diagnosis. To try it, load "
            "<i>Lesion filling</i> under PatchSynth in the Sample Data module.</p>"
            "<p>This is research software, not a medical device. Filled tissue is invented.</p>"
        )
        parent.acknowledgementText = _("The method prados is that of Prados et al. (NeuroImage 2016).")
        samples.registerSample("Lesion filling", self.resourcePath("Icons/LesionFilling.png"), loadSample)
        slicer.app.connect("startupCompleted()", layouts.reviewLayouts)


def loadSample(voxel_mm: float = 2.0) -> dict[str, Any]:
    """Load a generated patient, put the scans and their lesions in the table, and go to the largest."""
    scans = samples.loadSamplePatient(("T1", "T2", "lesions"), voxel_mm)
    widget = slicer.util.getModuleWidget("LesionFilling")
    widget.table.setRows([Row(scans["T1"], scans["lesions"]), Row(scans["T2"], None)])
    widget.listLesions()
    widget.lesionList.jump(0)
    return scans


class LesionFillingTest(ScriptedLoadableModuleTest):
    """Fills generated scans, and follows an edit. It downloads nothing but missing packages."""

    def setUp(self) -> None:
        slicer.mrmlScene.Clear()

    def runTest(self) -> None:
        self.setUp()
        self.test_filling()

    def test_filling(self) -> None:
        self.delayDisplay("Filling the lesions of a generated patient")
        scans = loadSample(voxel_mm=4.0)
        widget = slicer.util.getModuleWidget("LesionFilling")
        self.assertEqual(widget.missing(), "")
        widget.apply()
        widget.logic.runner.wait()
        original, filled = (slicer.util.arrayFromVolume(n) for n in (scans["T2"], widget.logic.filledNodes[1]))
        lesions = slicer.util.arrayFromVolume(scans["lesions"]) > 0
        healthy = make_patient(voxel_mm=4.0).healthy["T2"].array[lesions]
        self.assertLess(np.abs(filled[lesions] - healthy).mean(), np.abs(original[lesions] - healthy).mean() / 2)
        np.testing.assert_array_equal(filled[~lesions], original[~lesions])

        self.delayDisplay("Hiding the segment in the editor, which restores the original")
        widget.ui.drawButton.click()
        segmentation = widget.editor.widget.segmentationNode()
        self.assertIs(segmentation, widget.table.current.mask)
        segmentation.GetDisplayNode().SetAllSegmentsVisibility(False)
        widget.logic.refill(widget.table.rows, widget.optionsPanel.options())
        np.testing.assert_array_equal(slicer.util.arrayFromVolume(widget.logic.filledNodes[1]), original)
        widget.review.restore()
        self.delayDisplay("Test passed")
