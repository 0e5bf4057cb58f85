"""Retakes the picture of docs/tutorial-fusion.md in the test host: python -m Testing.modules.fusion_screenshots"""

import os

from Testing.conftest import SHARED_DATA
from Testing.slicer_host.application import REPOSITORY, start

if __name__ == "__main__":
    host = start()
    panel = host.open("JointFusion")
    os.chdir(SHARED_DATA)
    panel.picker.setPath("ixi-raw")
    panel.ui.input1Selector.setCurrentNode(host.load_volume(SHARED_DATA / "ixi-raw/IXI150/T1.nii.gz", "IXI150-T1"))
    panel.state.setValue("Excluded", ["IXI150"])
    panel.state.setValue("Intensities", ["T2"])
    host.click(panel.applyPanel.applyButton)
    host.wait(timeout=1800)
    assert not host.errors, host.errors
    panel.results.jump(list(panel.logic.lastRun.result.label_ml).index(59))
    host.screenshot(REPOSITORY / "docs" / "images" / "joint-fusion.png")
    host.close()
