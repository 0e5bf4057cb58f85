"""Retakes the pictures of docs/tutorial-synthesis.md in the test host.

python -m Testing.modules.synthesis_screenshots [ixi] [generated]
"""

import os
import sys
import tempfile

import numpy as np
import slicer

from patchsynth.demo.cohort import make_subject, write_database
from Testing.conftest import SHARED_DATA
from Testing.slicer_host.application import REPOSITORY, start

host = start()
panel = host.open("ModalitySynthesis")


def take(name):
    assert not host.errors, host.errors
    host.screenshot(REPOSITORY / "docs" / "images" / f"synthesis-{name}.png")


def press(button):
    host.click(button)
    host.wait(timeout=1800)


def ixi():
    from patchsynth.slicer_support.nodes import volumeFromNode
    from patchsynth.slicer_support.review import jumpTo
    from patchsynth.volume import grid_of

    os.chdir(SHARED_DATA)
    panel.picker.setPath("ixi-raw")
    scan = host.load_volume(SHARED_DATA / "ixi-raw/IXI102/T1.nii.gz", "IXI102-T1")
    panel.ui.input1Selector.setCurrentNode(scan)
    panel.ui.acquiredSelector.setCurrentNode(host.load_volume(SHARED_DATA / "ixi-raw/IXI102/T2.nii.gz", "IXI102-T2"))
    panel.state.setValue("Excluded", ["IXI102"])
    brain = volumeFromNode(host.load_volume(SHARED_DATA / "ixi-raw/IXI102/mask.nii.gz", labelmap=True))
    ventricles = grid_of(brain).to_world(np.argwhere(brain.array).mean(axis=0)) + np.array([0, 0, 10])
    slicer.util.setSliceViewerLayers(background=scan, fit=True)
    jumpTo(ventricles)
    press(panel.ui.previewButton)
    take("preview")
    press(panel.applyPanel.applyButton)
    panel.ui.overlayBox.setCurrentText("Uncertainty")
    jumpTo(ventricles)
    slicer.util.getNodesByClass("vtkMRMLCrosshairNode")[0].SetCursorPositionRAS(ventricles)
    panel.picker.subjectsSection.collapsed = False
    panel.ui.outputsSection.collapsed = panel.ui.findingsSection.collapsed = True
    take("review")


def generated():
    from patchsynth.slicer_support.nodes import storeVolume

    host.samples["Synthesis"]()
    os.chdir(slicer.app.cachePath)
    panel.picker.setPath(os.path.basename(panel.picker.pathEdit.text))
    panel.picker.subjectsSection.collapsed = panel.ui.outputsSection.collapsed = True
    panel.ui.findingsSection.collapsed = False
    press(panel.applyPanel.applyButton)
    panel.findings.jump(0)
    take("findings")

    for section in ("inputs", "review", "findings"):
        getattr(panel.ui, f"{section}Section").collapsed = True
    slicer.mrmlScene.RemoveNode(panel.state.node("Result").GetNodeReference("PatchSynthFindings"))
    panel.ui.registrationSection.collapsed = False
    panel.ui.fixedSelector.setCurrentNode(panel.inputs["T1"])
    other = storeVolume(make_subject(0, 2.0)["T2"])
    other.SetName("generated-other-T2")
    panel.ui.movingSelector.setCurrentNode(other)
    press(panel.ui.registerButton)
    take("registration")

    panel.ui.registrationSection.collapsed, panel.ui.evaluationSection.collapsed = True, False
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        panel.picker.setPath(write_database("generated-4mm"))
        panel.ui.rivalBox.setCurrentText("polynomial")
        press(panel.ui.evaluateButton)
        take("evaluation")
        os.chdir(REPOSITORY)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["ixi", "generated"]:
        {"ixi": ixi, "generated": generated}[part]()
        host.reset()
        host.open("ModalitySynthesis")
    host.close()
