"""The ModalitySynthesis module of 3D Slicer."""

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

from ModalitySynthesisLib.logic import ModalitySynthesisLogic
from ModalitySynthesisLib.widget import ModalitySynthesisWidget

from patchsynth.slicer_support import layouts, samples

__all__ = ["ModalitySynthesis", "ModalitySynthesisLogic", "ModalitySynthesisTest", "ModalitySynthesisWidget"]


class ModalitySynthesis(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("Modality Synthesis")
        parent.categories = [translate("qSlicerAbstractCoreModule", "PatchSynth")]
        parent.dependencies = []
        parent.contributors = ["PatchSynth contributors"]
        parent.helpText = _(
            "<p>Synthesizes a contrast that was not acquired, such as a T2 from a T1, from a database of other "
            "people's scans. With the acquired scan as well, it maps what is abnormal.</p>"
            "<p>Choose a database, a scan and the contrast to make, and press Apply. To try it, load "
            "<i>Synthesis</i> under PatchSynth in the Sample Data module.</p>"
            "<p>This is research software, not a medical device. A synthesized scan can hide or invent anatomy.</p>"
        )
        parent.acknowledgementText = _(
            "Methods after Ye et al. (MICCAI 2013), Iglesias et al. (MICCAI 2013) and Vemulapalli et al. (ICCV 2015)."
        )
        samples.registerSample("Synthesis", self.resourcePath("Icons/ModalitySynthesis.png"), loadSample)
        slicer.app.connect("startupCompleted()", layouts.reviewLayouts)


def loadSample(voxel_mm: float = 2.0) -> dict[str, Any]:
    """Load a generated patient, and fill in the panel with it and with generated atlases."""
    scans = samples.loadSamplePatient(("T1", "T2"), voxel_mm)
    widget = slicer.util.getModuleWidget("ModalitySynthesis")
    widget.picker.inSceneBox.setChecked(False)
    widget.picker.setPath(samples.sampleDatabase(voxel_mm))
    widget.ui.input1Selector.setCurrentNode(scans["T1"])
    widget.ui.acquiredSelector.setCurrentNode(scans["T2"])
    widget.state.setValue("Target", "T2")
    return scans


class ModalitySynthesisTest(ScriptedLoadableModuleTest):
    """Presses Apply on generated scans. It downloads nothing but missing packages."""

    def setUp(self) -> None:
        slicer.mrmlScene.Clear()

    def runTest(self) -> None:
        self.setUp()
        self.test_synthesis()

    def test_synthesis(self) -> None:
        self.delayDisplay("Synthesizing a T2 from a generated T1")
        scans = loadSample(voxel_mm=4.0)
        widget = slicer.util.getModuleWidget("ModalitySynthesis")
        self.assertEqual(widget.missing(), "")
        widget.apply()
        widget.logic.runner.wait()

        run = widget.logic.lastRun
        brain = run.synthesis.brain_mask.array > 0
        synthesized, acquired = (slicer.util.arrayFromVolume(node)[brain] for node in (run.node, scans["T2"]))
        self.assertGreater(np.corrcoef(synthesized, acquired)[0, 1], 0.8)
        self.assertIsNotNone(run.node.GetNodeReference("PatchSynthAbnormality"))
        widget.showReview()
        widget.review.restore()
        self.delayDisplay("Test passed")
