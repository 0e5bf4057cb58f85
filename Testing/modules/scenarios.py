"""The tutorials, and faults that were seen in the real Slicer, as a user plays them.

Each scenario takes a user and a scratch folder. CI plays them in the test host, and Testing/run_in_slicer.py in the
application, so they use nothing that Slicer lacks.
"""

import contextlib
import os
import re
import sys
import time
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import qt
import slicer
from scipy.spatial.transform import Rotation

from patchsynth import Volume
from patchsynth.demo.cohort import make_subject, write_database
from patchsynth.slicer_support import runner, slices
from patchsynth.slicer_support.nodes import LABELMAP, storeVolume, volumeFromNode
from patchsynth.volume import grid_of
from patchsynth.worker import packages as worker_packages
from Testing.lesions.cases import make_flair

SCENARIOS = []
LAYOUTS = slicer.vtkMRMLLayoutNode
LESION = (12, 20, 14)


def scenario(function):
    SCENARIOS.append(function)
    return function


def layers(panel):
    """What each review view shows: its background, its foreground and the opacity of that."""
    views = [(view.GetBackgroundLayer(), view.GetForegroundLayer(), view) for view in panel.review.sliceLogics()]
    return [
        (back.GetVolumeNode(), front.GetVolumeNode(), round(view.GetSliceCompositeNode().GetForegroundOpacity(), 2))
        for back, front, view in views
    ]


def distances(panel, ras):
    """How far a point lies from the plane of each review view."""
    nodes = [view.GetSliceNode() for view in panel.review.sliceLogics()]
    return np.array([np.linalg.norm(slices.ontoPlane(node, ras) - ras) for node in nodes])


def press(user, button):
    user.click(button)
    user.wait()
    assert not user.errors, user.errors


def settle(user, panel):
    user.wait(lambda: not (panel._editTimer.active or panel._listTimer.active or panel.logic.runner.busy))


def synthesized(user, folder):
    """The synthesis panel after Apply with an acquired scan, on three coarse atlases."""
    panel, subject = user.open("ModalitySynthesis"), make_subject(0, 6.0, aligned=True)
    panel.picker.setPath(write_database(folder / "atlases", count=4, voxel_mm=6.0, aligned=True, ending=".nrrd"))
    panel.picker.table.item(3, 0).setCheckState(qt.Qt.Unchecked)
    for contrast, selector in (("T1", panel.ui.input1Selector), ("T2", panel.ui.acquiredSelector)):
        name = f"sub-0123_ses-baseline_acq-highres_{contrast}w"
        selector.setCurrentNode(storeVolume(Volume(subject[contrast].array, subject[contrast].affine, name)))
    panel.state.setValue("Target", "T2")
    panel.synthesisOptions.widgets["aligned"].setChecked(True)
    press(user, panel.applyPanel.applyButton)
    return panel


def lesioned(user, affine=None, masked=True):
    """The filling panel with two noisy scans of one bright lesion, and the RAS position of that."""
    affine = np.eye(4) if affine is None else affine
    offsets = (np.indices((40, 48, 48)).T - LESION).T * np.linalg.norm(affine[:3, :3], axis=0)[::-1, None, None, None]
    lesion, panel = np.linalg.norm(offsets, axis=0) <= 4, user.open("LesionFilling")
    for line, name in enumerate(("FLAIR", "T2")):
        tissue = np.random.default_rng(line).normal(230, 4, lesion.shape).astype(np.float32)
        panel.table.lines[line].volume.setCurrentNode(storeVolume(Volume(tissue + 70 * lesion, affine, name)))
    if masked:
        mask = storeVolume(Volume(lesion.astype(np.uint8), affine, "mask"), nodeClass=LABELMAP)
        panel.table.lines[0].mask.setCurrentNode(mask)
    return panel, grid_of(volumeFromNode(panel.table.current.volume)).to_world(np.array(LESION))


def filled_at(panel, ras):
    filled = volumeFromNode(panel.logic.filledNodes[0])
    return filled.array[tuple(np.rint(grid_of(filled).to_index(ras)).astype(int))]


@contextlib.contextmanager
def lacking_a_package(folder):
    """New runners need a package that pip finds only in the folder ``wheels``, which is still empty."""
    (folder / "wheels").mkdir()
    with (
        mock.patch.dict(os.environ, PIP_NO_INDEX="1", PIP_FIND_LINKS=str(folder / "wheels")),
        mock.patch.multiple(worker_packages, REQUIREMENTS=("lacking>=1",), to_install=worker_packages.unmet),
        mock.patch.object(runner, "packageFolder", lambda: folder / "packages"),
    ):
        yield


@scenario
def synthesis_tutorial(user, folder):
    user.load_sample("Synthesis")
    panel = user.open("ModalitySynthesis")
    scan = panel.inputs["T1"]
    panel.synthesisOptions.choose("preset", "fast")
    press(user, panel.ui.previewButton)
    assert [view[0] for view in layers(panel)] == [scan, panel.state.node("Preview")]
    press(user, panel.applyPanel.applyButton)
    assert [view[0] for view in layers(panel)][:2] == [scan, panel.state.node("Result")]
    panel.ui.thresholdSlider.value = panel.ui.thresholdSlider.maximum / 3
    panel.findings.jump(0)
    place = slices.userPlace()
    assert user.in_sight(panel.reviewBar.colourBar.widget) and panel.reviewBar.colourBar.title.text == "Abnormality:"
    assert float(panel.reviewBar.colourBar.low.text) == float(f"{panel.ui.thresholdSlider.value:.3g}")

    user.click(panel.ui.sendButton)
    filling = slicer.util.getModuleWidget("LesionFilling")
    user.wait(lambda: filling.review.active)
    settle(user, filling)
    assert layers(filling)[1][0] is filling.logic.filledNodes[0]
    assert distances(filling, place).max() < 0.1, "Edit and fill left the finding"


@scenario
def filling_tutorial(user, folder):
    user.load_sample("Lesion filling")
    panel = user.open("LesionFilling")
    press(user, panel.applyPanel.applyButton)
    row, (view, _) = panel.table.current, panel.review.sliceLogics()
    assert layers(panel) == [(row.volume, None, 0), (panel.logic.filledNodes[0], row.volume, 0)]
    mask = volumeFromNode(row.mask)
    heights = grid_of(mask).to_world(np.argwhere(mask.array)) - slices.centreOf(view.GetSliceNode())
    assert np.sum(np.abs(heights @ slices.frameOf(view.GetSliceNode())[:3, 2]) < 0.5) > 20, "no lesion in this slice"

    settle(user, panel)
    outline = panel.outline.node
    drawn = slicer.util.arrayFromSegmentBinaryLabelmap(outline, outline.GetSegmentation().GetNthSegmentID(0), row.mask)
    assert np.array_equal(drawn > 0, mask.array > 0) and not outline.GetDisplayNode().GetVisibility2DFill()

    user.chosen_path = folder / "visit 1.2"
    press(user, panel.ui.reportButton)
    assert [path.name for path in folder.iterdir()] == ["visit 1.2.html"]
    user.answer = False
    press(user, panel.ui.reportButton)
    assert "visit 1.2.html exists" in user.questions[-1] and len(user.opened) == 1


@scenario
def fusion_tutorial(user, folder):
    user.load_sample("Fusion")
    panel = user.open("JointFusion")
    panel.fusionOptions.widgets["deformable"].setChecked(False)
    panel.state.setValue("Intensities", ["T2"])
    press(user, panel.applyPanel.applyButton)
    run = panel.logic.lastRun
    assert layers(panel) == [(run.scan, None, 0), (run.scan, run.confidence, 0.7), (run.intensities["T2"], run.scan, 0)]
    display = run.confidence.GetDisplayNode()
    assert display.GetApplyThreshold() and 0 < display.GetLowerThreshold() < display.GetUpperThreshold() < 1
    assert user.in_sight(panel.ui.volumesTable) and panel.reviewBar.toggleButton.text == "Back to my layout"

    slicer.app.layoutManager().setLayout(LAYOUTS.SlicerLayoutOneUpRedSliceView)
    assert panel.reviewBar.toggleButton.text == "Side by side"
    assert run.segmentation.GetDisplayNode().GetNumberOfViewNodeIDs() == 0
    user.click(panel.reviewBar.toggleButton)
    close_quietly(user, folder)


@scenario
def each_view_keeps_its_own_opacity(user, folder):
    panel = synthesized(user, folder)
    for fade in (40, 0):
        panel.ui.fadeSlider.value = fade
        assert [opacity for *_, opacity in layers(panel)] == [0, fade / 100, fade / 100, 0.7]
    user.click(panel.reviewBar.flickerButton)
    for opacity in (1, 0, 1):
        user.wait(lambda opacity=opacity: layers(panel)[1][2] == opacity, timeout=10)
        assert layers(panel)[3][2] == 0.7
    user.click(panel.reviewBar.flickerButton)
    assert layers(panel)[1][2] == 0
    names = [node.GetName() for view in layers(panel)[1:] for node in view[:2] if node]
    assert max(map(len, names)) <= 32 and len({name[:6] for name in names}) == len(set(names))


@scenario
def the_end_of_a_job_leaves_the_fields_alone(user, folder):
    panel = synthesized(user, folder)
    panel.showPage(panel.ui.setupPage)
    for button in (panel.ui.previewButton, panel.applyPanel.applyButton):
        press(user, button)
        assert panel.form.window().focusWidget().name == panel.form.name
    panel.picker.setPath(panel.picker.pathEdit.text + "v")
    panel.picker.setPath(folder / "atlases")
    assert panel.picker.excluded == ("generated04",)
    panel.picker.setPath(write_database(folder / "others", count=4, voxel_mm=8.0, ending=".nrrd"))
    assert panel.picker.excluded == ()


def live_at_a_lesion(user):
    panel, ras = lesioned(user, masked=False)
    user.click(panel.ui.drawButton)
    user.click(panel.liveCheckBox)
    settle(user, panel)
    slices.jumpTo(ras)
    return panel, ras


@scenario
def a_painted_lesion_vanishes(user, folder):
    panel, ras = live_at_a_lesion(user)
    user.paint(panel.editor.widget, panel.review.sliceLogics()[1], ras, 5.5)
    user.wait(lambda: filled_at(panel, ras) < 250, timeout=120)
    user.wait()
    assert not panel.pendingLabel.visible and not panel.applyPanel.warningsLabel.text
    assert all(map(user.in_sight, (panel.liveCheckBox, panel.applyPanel.applyButton, panel.reviewBar.toggleButton)))


@scenario
def a_clicked_lesion_vanishes_and_comes_back(user, folder):
    panel, ras = live_at_a_lesion(user)
    user.click(panel.ui.clickButton)
    for is_filled in (True, False):
        user.click_at(panel.review.sliceLogics()[1], ras)
        user.wait(lambda wanted=is_filled: (filled_at(panel, ras) < 250) == wanted, timeout=120)
        settle(user, panel)
        assert [round(lesion.volume_ml, 1) for lesion in panel.lesionList.lesions] == [0.3] * is_filled
    user.open(None)
    assert not slicer.util.getNodesByClass("vtkMRMLMarkupsNode") and not user.errors


@scenario
def a_suggestion_is_stepped_through_and_the_slider_keeps_the_edits(user, folder):
    panel = user.open("LesionFilling")
    panel.ui.flairSelector.setCurrentNode(storeVolume(make_flair()[0]))
    press(user, panel.ui.suggestButton)

    def sizes(sensitivity):
        panel.ui.sensitivitySlider.setValue(sensitivity)
        user.wait(lambda: not panel.suggestSection.timer.active)
        settle(user, panel)
        return [lesion.volume_ml for lesion in panel.lesionList.lesions]

    first = sizes(75)
    assert len(first) >= 4
    for key in "XK":
        user.key(key)
    assert sizes(75) == first[1:]
    assert sizes(90)[0] < first[0] and sizes(1)[0] == first[1]
    user.save_and_reload(folder / "scene.mrb")
    panel = user.open("LesionFilling")
    assert sizes(75) == first[1:]
    user.chosen_path = folder / "lesions"
    user.click(panel.ui.csvButton)
    assert len((folder / "lesions.csv").read_bytes().splitlines()) == len(first)


@scenario
def a_lesion_painted_on_one_slice_is_warned_of(user, folder):
    panel, ras = live_at_a_lesion(user)
    slicer.mrmlScene.GetSingletonNode("LesionFilling", "vtkMRMLSegmentEditorNode").SetAttribute("BrushSphere", "0")
    user.paint(panel.editor.widget, panel.review.sliceLogics()[1], ras, 5.5)
    user.wait(lambda: "beyond its mask (top, bottom)" in panel.applyPanel.warningsLabel.text, timeout=120)
    settle(user, panel)
    assert panel.applyPanel.warningsLabel.visible and panel.ui.lesionTable.item(0, 3).text() == "top, bottom"


@scenario
def the_review_keeps_its_plane_place_and_zoom(user, folder):
    panel, ras = lesioned(user)
    press(user, panel.applyPanel.applyButton)
    settle(user, panel)
    panel.lesionList.jump(0)
    node = panel.review.sliceLogics()[0].GetSliceNode()
    node.SetFieldOfView(*(np.array(node.GetFieldOfView()) / (3, 3, 1)))
    panel.lesionList.jump(0)
    user.click(panel.reviewBar.planeButtons["Coronal"])
    bar = panel.reviewBar
    changes = [[panel.table.lines[1].shown], [bar.toggleButton] * 2, [panel.liveCheckBox], [panel.ui.originalButton]]
    for buttons in ([], *changes):
        for button in buttons:
            user.click(button)
            settle(user, panel)
        assert distances(panel, ras).max() < 0.1 and layers(panel)[0][0] is panel.table.current.volume
        for view in panel.review.sliceLogics():
            assert slices.planeOf(view.GetSliceNode()) == "Coronal" and slices.isInSight(view.GetSliceNode(), ras)
            assert abs(slices.zoomOf(view.GetSliceNode(), panel.table.current.volume) - 3) < 0.1


@scenario
def the_review_follows_oblique_slices(user, folder):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xy", (20, 5), degrees=True).as_matrix() * (1, 1, 4)
    panel, _ = lesioned(user, affine)
    press(user, panel.applyPanel.applyButton)
    grid = grid_of(volumeFromNode(panel.table.current.volume))
    for view in panel.review.sliceLogics():
        frame = slices.frameOf(view.GetSliceNode())
        k = grid.to_index(frame[:3, 3] + np.array([[0, 0], [30, 0], [0, 30]]) @ frame[:3, :2].T)[:, 0]
        assert np.abs(k - round(k[0])).max() < 0.01, "the view cuts through several slices"


@scenario
def the_review_outlasts_loading_and_saving(user, folder):
    panel = synthesized(user, folder)
    before = layers(panel)
    loaded = user.load_volume(folder / "atlases" / "generated01" / "T1.nrrd", show=True)
    assert layers(panel) == before and slices.userViews()[0].GetBackgroundLayer().GetVolumeNode() is loaded

    user.save_and_reload(folder / "scene.mrb")
    with zipfile.ZipFile(folder / "scene.mrb") as bundle:
        (scene,) = [bundle.read(name).decode() for name in bundle.namelist() if name.endswith(".mrml")]
    plain, plainScene = slicer.vtkMRMLLayoutLogic(), slicer.vtkMRMLScene()
    slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(plainScene, True)
    plain.SetMRMLScene(plainScene)
    number = int(re.search(r'currentViewArrangement="(\d+)"', scene)[1])
    assert plain.GetLayoutNode().IsLayoutDescription(number), "a Slicer without PatchSynth would show no views"
    assert "PatchSynth" not in slicer.app.layoutManager().layoutLogic().GetLayoutNode().GetCurrentLayoutDescription()
    user.click(panel.reviewBar.toggleButton)
    assert layers(panel)[1][0] is panel.state.node("Result")


def close_quietly(user, folder):
    """Close the scene, and fail if Slicer writes anything to standard error, as it does with every warning."""
    kept = os.dup(2)
    with open(folder / "log", "wb") as log:
        os.dup2(log.fileno(), 2)
        try:
            slicer.mrmlScene.Clear(False)
            user.wait()
        finally:
            os.dup2(kept, 2)
            os.close(kept)
    assert not (folder / "log").read_text("utf-8"), (folder / "log").read_text("utf-8")


@scenario
def closing_a_scene_logs_nothing(user, folder):
    panel, _ = lesioned(user)
    press(user, panel.applyPanel.applyButton)
    settle(user, panel)
    close_quietly(user, folder)
    lesioned(user)
    user.click(panel.ui.drawButton)
    user.click(panel.liveCheckBox)
    settle(user, panel)
    close_quietly(user, folder)
    press(user, synthesized(user, folder).applyPanel.applyButton)
    close_quietly(user, folder)


@scenario
def a_failed_installation_is_forgotten(user, folder):
    with lacking_a_package(folder):
        failed, other, errors = runner.JobRunner(), runner.JobRunner(), []
        failed.onError = lambda message, details: errors.append(message)
        try:
            failed.start("lacking:answer")
            user.wait(lambda: errors)
            assert "could not be installed" in errors[0] and not (folder / "packages").exists()
            with zipfile.ZipFile(folder / "wheels" / "lacking-1.0-py3-none-any.whl", "w") as wheel:
                wheel.writestr("lacking.py", "def answer(): return 42")
                wheel.writestr("lacking-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: lacking\nVersion: 1.0\n")
                wheel.writestr("lacking-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
                wheel.writestr("lacking-1.0.dist-info/RECORD", "")
            for each in (other, failed):
                each.start("lacking:answer")
                assert each.wait() == 42
            assert "lacking" not in sys.modules
        finally:
            failed.close()
            other.close()


@scenario
def declining_the_installation_fills_nothing(user, folder):
    panel, _ = lesioned(user)
    user.answer = False
    with (
        lacking_a_package(folder),
        mock.patch.object(panel.logic.runner, "_packagesFound", False),
        mock.patch.object(runner, "_isUnattended", lambda: False),
    ):
        user.click(panel.liveCheckBox)
        user.wait(lambda: user.questions and not panel.liveCheckBox.checked)
    assert len(user.questions) == 1 and not slicer.util.getNodes("*filled*")


@scenario
def packages_avoid_a_read_only_slicer(user, folder):
    own, mkdir = Path(slicer.app.slicerRevisionUserSettingsFilePath).parent, Path.mkdir
    assert runner.packageFolder().is_relative_to(own)

    def refuse(path, *args, **kwargs):
        if path.is_relative_to(own):
            raise PermissionError(path)
        mkdir(path, *args, **kwargs)

    with mock.patch.object(Path, "mkdir", refuse), mock.patch.object(worker_packages, "REQUIREMENTS", ("lacking",)):
        assert not runner.packageFolder().is_relative_to(own) and runner.packageFolder().is_absolute()


@scenario
def a_slow_start_does_not_predict_a_slow_end(user, folder):
    jobs, now = runner.JobRunner(), [0.0]
    with mock.patch.object(runner.JobRunner, "busy", True), mock.patch.object(time, "monotonic", lambda: now[0]):
        left = []
        for now[0], fraction, step in ((0, 0, "Preparing"), (60, 0.25, "Preparing"), (61, 0.3, "Go"), (65, 0.65, "Go")):
            jobs._show(fraction, step)
            left.append(jobs.secondsLeft and round(jobs.secondsLeft))
    jobs.close()
    assert left == [None, None, None, 4]
