"""The JointFusion module of 3D Slicer."""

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

from JointFusionLib.logic import JointFusionLogic
from JointFusionLib.widget import JointFusionWidget

from patchsynth.demo.cohort import LABEL_TABLE, make_patient
from patchsynth.slicer_support import layouts, samples

__all__ = ["JointFusion", "JointFusionLogic", "JointFusionTest", "JointFusionWidget"]


class JointFusion(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("Joint Fusion")
        parent.categories = [translate("qSlicerAbstractCoreModule", "PatchSynth")]
        parent.dependencies = []
        parent.contributors = ["PatchSynth contributors"]
        parent.helpText = _(
            "<p>Segments a scan from a database of labelled atlases, which it registers itself. It can also fuse "
            "their intensities: to impute a contrast, to replace an artefact or a lesion, or to sharpen a template.</p>"
            "<p>Choose a database and a scan, tick the outputs, and press Apply. To try it, load "
            "<i>Fusion</i> under PatchSynth in the Sample Data module.</p>"
            "<p>This is research software, not a medical device. A segmentation is only as good as its atlases, and "
            "a fused scan can hide or invent anatomy.</p>"
        )
        parent.acknowledgementText = _(
            "Methods after Wang et al. (IEEE TPAMI 2013) and the Joint Intensity Fusion of Avants and Tustison."
        )
        samples.registerSample("Fusion", self.resourcePath("Icons/JointFusion.png"), loadSample)
        slicer.app.connect("startupCompleted()", layouts.reviewLayouts)


def loadSample(voxel_mm: float = 2.0) -> dict[str, Any]:
    """Load a generated patient, and fill in the panel with it and with generated atlases."""
    scans = samples.loadSamplePatient(("T1",), voxel_mm)
    widget = slicer.util.getModuleWidget("JointFusion")
    widget.picker.inSceneBox.setChecked(False)
    widget.picker.setPath(samples.sampleDatabase(voxel_mm))
    widget.ui.input1Selector.setCurrentNode(scans["T1"])
    return scans


class JointFusionTest(ScriptedLoadableModuleTest):
    """Presses Apply on generated scans. It downloads nothing but missing packages."""

    def setUp(self) -> None:
        slicer.mrmlScene.Clear()

    def runTest(self) -> None:
        self.setUp()
        self.test_fusion()

    def test_fusion(self) -> None:
        self.delayDisplay("Segmenting a generated T1, and imputing its T2")
        scan = loadSample(voxel_mm=4.0)["T1"]
        widget = slicer.util.getModuleWidget("JointFusion")
        widget.state.setValue("Intensities", ["T2"])
        self.assertEqual(widget.missing(), "")
        widget.apply()
        widget.logic.runner.wait()

        run, truth = widget.logic.lastRun, make_patient(voxel_mm=4.0).images
        segmentId = run.segmentation.GetSegmentation().GetSegmentIdBySegmentName(LABEL_TABLE[2].name)
        found = slicer.util.arrayFromSegmentBinaryLabelmap(run.segmentation, segmentId, scan) > 0
        wanted, brain = truth["labels"].array == 2, truth["mask"].array > 0
        self.assertGreater(2 * np.sum(found & wanted) / (found.sum() + wanted.sum()), 0.8)
        imputed = slicer.util.arrayFromVolume(run.intensities["T2"])
        self.assertGreater(np.corrcoef(imputed[brain], truth["T2"].array[brain])[0, 1], 0.7)
        widget.showReview()
        widget.review.restore()
        self.delayDisplay("Test passed")
