"""The pictures of the docs: python Testing/run_in_slicer.py /path/to/Slicer --screenshots"""

import os
import time
from pathlib import Path

import numpy as np
import slicer

from patchsynth.demo.cohort import write_database
from patchsynth.slicer_support import slices
from patchsynth.slicer_support.nodes import volumeFromNode
from patchsynth.volume import grid_of
from Testing.modules.scenarios import filled_at, press, settle

REPOSITORY = Path(__file__).resolve().parents[2]
DATA = REPOSITORY.parent / "shared" / "data"


def take(user, name):
    user.screenshot(REPOSITORY / "docs" / "images" / f"{name}.png")


def with_ixi(user, module):
    """The module's panel with the IXI database, under a relative path, so that no picture shows a machine's folders."""
    os.chdir(DATA)
    panel = user.open(module)
    panel.logic.runner._client.stop()  # The next worker starts in this folder.
    panel.picker.setPath("ixi-raw")
    return panel


def synthesis(user, folder):
    panel = with_ixi(user, "ModalitySynthesis")
    panel.state.setValue("Excluded", ["IXI102"])
    brain = volumeFromNode(user.load_volume("ixi-raw/IXI102/mask.nii.gz", labelmap=True))
    panel.ui.acquiredSelector.setCurrentNode(user.load_volume("ixi-raw/IXI102/T2.nii.gz", "IXI102-T2"))
    panel.ui.input1Selector.setCurrentNode(user.load_volume("ixi-raw/IXI102/T1.nii.gz", "IXI102-T1", show=True))
    ventricles = grid_of(brain).to_world(np.argwhere(brain.array).mean(axis=0)) + np.array([0, 0, 10])
    slices.jumpTo(ventricles)
    press(user, panel.ui.previewButton)
    take(user, "synthesis-preview")
    press(user, panel.applyPanel.applyButton)
    panel.ui.overlayBox.setCurrentText("Uncertainty")
    slicer.util.getNodesByClass("vtkMRMLCrosshairNode")[0].SetCursorPositionRAS(ventricles)
    take(user, "synthesis-review")

    slicer.mrmlScene.RemoveNode(panel.state.node("Result").GetNodeReference("PatchSynthFindings"))
    panel.state.setValue("Excluded", ["IXI102", "IXI104"])
    panel.ui.fixedSelector.setCurrentNode(panel.inputs["T1"])
    panel.ui.movingSelector.setCurrentNode(user.load_volume("ixi-raw/IXI104/T2.nii.gz", "IXI104-T2"))
    press(user, panel.ui.registerButton)
    take(user, "synthesis-registration")


def findings(user, folder):
    user.load_sample("Synthesis")
    panel = user.open("ModalitySynthesis")
    press(user, panel.applyPanel.applyButton)
    panel.findings.jump(0)
    user.reveal(panel.ui.sendButton)
    take(user, "synthesis-findings")
    panel.picker.setPath(write_database(folder / "generated", ending=".nrrd"))
    panel.ui.rivalBox.setCurrentIndex(panel.ui.rivalBox.findData("polynomial"))
    press(user, panel.ui.evaluateButton)
    take(user, "synthesis-evaluation")


def filling(user, folder):
    panel, lesion = user.open("LesionFilling"), np.array([16.0, -15.0, 33.0])
    scan = user.load_volume(DATA / "ms-longitudinal/visit1/FLAIR.nii.gz", "FLAIR", show=True)
    panel.table.lines[0].volume.setCurrentNode(scan)
    slices.jumpTo(lesion)
    user.click(panel.ui.drawButton)
    user.click(panel.liveCheckBox)
    settle(user, panel)
    before = filled_at(panel, lesion)
    user.paint(panel.editor.widget, panel.review.sliceLogics()[1], lesion, 7.0)
    user.wait(lambda: filled_at(panel, lesion) != before)
    settle(user, panel)
    print(f"The painted lesion went from {before:.0f} to {filled_at(panel, lesion):.0f}.")
    take(user, "lesion-filling")
    if user.pointer:  # A real click has pauses of its own.
        return
    view, seconds = panel.review.sliceLogics()[1], []
    for step in range(1, 7):
        place = lesion + np.array([-55 + 2 * step, 14 * step - 50, 0])
        before = volumeFromNode(panel.logic.filledNodes[0]).array
        user.paint(panel.editor.widget, view, place, 4.0)
        start = time.perf_counter() - 0.02  # The button's release waited that long.
        user.wait(lambda: not (panel._editTimer.active or panel.logic.hasPending))
        view.GetSliceNode().Modified()
        slicer.util.forceRenderAllViews()
        seconds.append(time.perf_counter() - start)
        assert (before != volumeFromNode(panel.logic.filledNodes[0]).array).any()
        settle(user, panel)
    print(f"From the end of a stroke to the filled view: {np.round(seconds, 2)} s")


def suggestion(user, folder):
    panel = user.open("LesionFilling")
    for name, selector in (("T1", panel.ui.t1Selector), ("FLAIR", panel.ui.flairSelector)):
        selector.setCurrentNode(user.load_volume(DATA / f"ms-longitudinal/visit1/{name}.nii.gz", name, show=True))
    press(user, panel.ui.suggestButton)
    for key in "KK":
        user.key(key)
    settle(user, panel)
    take(user, "lesion-suggestion")


def fusion(user, folder):
    panel = with_ixi(user, "JointFusion")
    panel.ui.input1Selector.setCurrentNode(user.load_volume("ixi-raw/IXI150/T1.nii.gz", "IXI150-T1", show=True))
    panel.state.setValue("Excluded", ["IXI150"])
    panel.state.setValue("Intensities", ["T2"])
    press(user, panel.applyPanel.applyButton)
    panel.results.jump(list(panel.logic.lastRun.result.label_ml).index(59))
    take(user, "joint-fusion")


PICTURES = (synthesis, findings, filling, suggestion, fusion)
