"""The ModalitySynthesis panel from Apply onwards, with the real worker."""

import numpy as np
import pytest
import qt
import slicer
import vtk
from scipy import ndimage

from patchsynth import Volume, synthesize
from patchsynth.demo.cohort import make_patient, make_subject, write_database
from patchsynth.preprocess.resample import resample
from patchsynth.slicer_support.nodes import addNode, maskFromNode, storeVolume, volumeFromNode
from patchsynth.volume import grid_of
from Testing.modules.test_nodes import SHIFT, put_under
from Testing.slicer_host.pythonqt import unwrap

CONVENTIONAL = slicer.vtkMRMLLayoutNode.SlicerLayoutConventionalView


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_database(tmp_path_factory.mktemp("atlases"), count=4)


@pytest.fixture(scope="module")
def patient():
    return make_patient()


@pytest.fixture
def panel(host, folder, patient):
    panel = host.open("ModalitySynthesis")
    panel.picker.setPath(folder)
    panel.ui.input1Selector.setCurrentNode(load(patient.images["T1"], "patient-T1"))
    panel.ui.targetContrast.setCurrentText("T2")
    panel.synthesisOptions.choose("preset", "fast")
    panel.synthesisOptions.widgets["threads"].setValue(1)
    return panel


@pytest.fixture
def small_folder(panel, tmp_path):
    """Switches the panel to three coarse atlases that need no preparation."""
    panel.picker.setPath(write_database(tmp_path / "small", count=3, voxel_mm=8.0, aligned=True))
    panel.ui.input1Selector.setCurrentNode(load(make_subject(0, 8.0, aligned=True)["T1"], "small-T1"))
    panel.synthesisOptions.widgets["aligned"].setChecked(True)
    return tmp_path / "small"


def load(volume, name):
    return storeVolume(Volume(volume.array, volume.affine, name))


def press(host, button):
    host.click(button)
    host.wait()
    assert not host.errors


def shown(panel):
    """Each view's background, after checking that the views are linked and look at the same place."""
    views = panel.review.sliceLogics()
    composites = [view.GetSliceCompositeNode() for view in views]
    planes = [slicer.util.arrayFromVTKMatrix(view.GetSliceNode().GetXYToRAS())[:, [0, 1, 3]] for view in views]
    np.testing.assert_allclose(planes, [planes[0]] * len(planes), atol=1e-6)
    assert all(composite.GetLinkedControl() for composite in composites)
    return [slicer.mrmlScene.GetNodeByID(composite.GetBackgroundVolumeID()) for composite in composites]


def test_apply_gives_what_the_function_does_and_reviews_it(host, panel, folder, tmp_path):
    scan = panel.inputs["T1"]
    put_under(scan, SHIFT)
    before = volumeFromNode(scan)
    slicer.app.layoutManager().setLayout(CONVENTIONAL)
    panel.picker.table.item(3, 0).setCheckState(qt.Qt.Unchecked)
    press(host, panel.applyPanel.applyButton)

    node = panel.state.node("Result")
    expected = synthesize({"T1": before}, folder, "T2", panel.options())
    np.testing.assert_array_equal(volumeFromNode(node).array, expected.volume.array)
    assert grid_of(volumeFromNode(node)).matches(grid_of(before))
    np.testing.assert_array_equal(volumeFromNode(scan).array, before.array)
    assert node.GetName() == "synthesized T2 (patient-T1)" and node.GetAttribute("PatchSynth.Method") == "joint"
    remarks = [panel.picker.table.item(row, 2).text() for row in range(4)]
    assert remarks == [f"{score:.2f}" for score in expected.alignment.values()] + [expected.left_out["generated04"]]

    voxel = tuple(np.array(before.array.shape) // 2)
    slicer.util.getNodesByClass("vtkMRMLCrosshairNode")[0].SetCursorPositionRAS(grid_of(before).to_world(voxel))
    assert panel.ui.sourcesLabel.text.startswith(expected.atlases[expected.sources.array[0][voxel]])

    assert shown(panel) == [scan, node, node]
    panel.ui.fadeSlider.value = 40
    assert panel.review.sliceLogics()[1].GetSliceCompositeNode().GetForegroundOpacity() == pytest.approx(0.4)
    host.click(panel.reviewBar.toggleButton)
    assert slicer.app.layoutManager().layout == CONVENTIONAL
    host.click(panel.reviewBar.toggleButton)
    host.open(None)
    assert slicer.app.layoutManager().layout == CONVENTIONAL
    slicer.mrmlScene.RemoveNode(node)
    assert panel.ui.sourcesLabel.text == "" and not panel.ui.reportButton.enabled


def test_findings_from_the_threshold_to_lesion_filling(host, panel, patient, tmp_path):
    panel.ui.acquiredSelector.setCurrentNode(load(patient.images["T2"], "patient-T2"))
    press(host, panel.applyPanel.applyButton)
    result, table = panel.state.node("Result"), panel.ui.findingsTable
    acquired = result.GetNodeReference("PatchSynthAcquired")
    assert shown(panel)[1:] == [result, acquired, acquired]
    assert panel.reviewBar.colourBar.title.text == "Abnormality:"
    panel.ui.overlayBox.setCurrentText("Uncertainty")
    assert panel.reviewBar.colourBar.title.text == "Uncertainty:"
    assert acquired.GetDisplayNode().GetWindow() == pytest.approx(result.GetDisplayNode().GetWindow())
    assert float(panel.ui.scoresTable.item(0, 0).text()) == pytest.approx(
        panel.logic.lastRun.abnormality.scores["correlation"], abs=1e-3
    )
    host.chosen_path = tmp_path / "Bericht \u00fc.html"
    press(host, panel.ui.reportButton)
    assert "patient-T1" in host.chosen_path.read_text(encoding="utf-8") and len(host.opened) == 1

    host.save_and_reload(tmp_path / "scene.mrb")
    result = panel.state.node("Result")
    heat = volumeFromNode(result.GetNodeReference("PatchSynthAbnormality"))
    panel.ui.smallestBox.value = 0
    panel.ui.thresholdSlider.value = float(heat.array.max()) / 2
    above = heat.array > panel.ui.thresholdSlider.value
    segments = result.GetNodeReference("PatchSynthFindings")
    np.testing.assert_array_equal(maskFromNode(segments, result).array, above)
    assert table.rowCount == ndimage.label(above, np.ones((3, 3, 3)))[1] > 0
    first = maskFromNode(segments, result, segments.GetSegmentation().GetSegmentIDs()[:1]).array
    assert float(table.item(0, 1).text()) == pytest.approx(first.sum() * grid_of(heat).voxel_ml, rel=0.01)
    unwrap(table).cellClicked.emit(0, 0)
    peak = grid_of(heat).to_world(np.unravel_index(np.argmax(heat.array * first), first.shape))
    red = slicer.app.layoutManager().sliceWidget("Red").mrmlSliceNode()
    assert red.GetSliceOffset() == pytest.approx(peak[2], abs=0.01)

    host.click(panel.ui.sendButton)
    assert slicer.util.getModuleWidget("LesionFilling").parent.isEntered
    np.testing.assert_array_equal(maskFromNode(slicer.util.getNode("lesions (*"), result).array, above)
    host.wait()


def test_previews_agree_with_the_full_result(host, panel):
    scan = volumeFromNode(panel.inputs["T1"])
    centre = grid_of(scan).to_world(np.array(scan.array.shape) // 2)
    slicer.app.layoutManager().sliceWidget("Red").mrmlSliceNode().JumpSliceByOffsetting(*centre)
    press(host, panel.ui.previewButton)
    node = panel.state.node("Preview")
    plane = volumeFromNode(node).array
    assert panel.review.sliceLogics()[1].GetSliceOffset() == pytest.approx(centre[2], abs=0.01)

    roi = addNode("vtkMRMLMarkupsROINode", "box")
    roi.SetCenter(centre)
    roi.SetSize(40, 24, 32)
    panel.ui.regionSelector.setCurrentNode(roi)
    press(host, panel.ui.previewButton)
    box = volumeFromNode(node).array
    offsets = np.abs(grid_of(scan).to_world(np.argwhere(box)) - centre).max(axis=0)
    assert (offsets <= [20, 12, 16]).all() and (offsets >= [16, 8, 12]).all()

    press(host, panel.applyPanel.applyButton)
    assert panel.review.sliceLogics()[2].GetSliceOffset() == pytest.approx(centre[2], abs=0.01)
    full = volumeFromNode(panel.state.node("Result")).array
    for part in (plane, box):
        assert 0 < np.count_nonzero(part) < np.count_nonzero(full) / 5
        # Rounding can decide between two equally good patches, which moves a few voxels slightly.
        assert np.isclose(part, full, rtol=1e-3)[part != 0].mean() > 0.995
        np.testing.assert_allclose(part[part != 0], full[part != 0], atol=2e-3 * full.max())

    roi.SetCenter(900, 0, 0)
    host.click(panel.ui.previewButton)
    assert "lies outside patient-T1" in host.take_error()


def test_scene_atlases_and_overwriting_an_output(host, panel, small_folder):
    output = load(make_subject(0, 8.0)["T1"], "Volume")
    panel.ui.outputSelector.setCurrentNode(output)
    press(host, panel.applyPanel.applyButton)
    assert output.GetName() == "synthesized T2 (small-T1)"
    fromFiles = volumeFromNode(output).array

    for path in small_folder.glob("generated*/*"):
        host.load_volume(path, labelmap=path.name.startswith(("mask", "labels")))
    panel.picker.inSceneBox.setChecked(True)
    count = len(slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode"))
    press(host, panel.applyPanel.applyButton)
    assert len(slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")) == count
    assert output.GetAttribute("PatchSynth.Database") == "the scene"
    np.testing.assert_allclose(volumeFromNode(output).array, fromFiles, atol=1e-3 * fromFiles.max())


def test_unpaired_synthesis_from_atlases_of_the_target_alone(host, panel, small_folder):
    for path in small_folder.glob("*/T1*"):
        path.unlink()
    panel.picker.setPath(small_folder)
    host.click(panel.ui.unpairedButton)
    panel.synthesisOptions.widgets["search_radius"].setValue(1)
    panel.synthesisOptions.widgets["dictionary_atoms"].setValue(30)
    press(host, panel.applyPanel.applyButton)
    assert panel.state.node("Result").GetAttribute("PatchSynth.Method") == "unpaired"


def test_a_refused_or_cancelled_job_adds_nothing(host, panel):
    panel.ui.maskSelector.setCurrentNode(addNode("vtkMRMLSegmentationNode", "blank mask"))
    host.click(panel.applyPanel.applyButton)
    assert not panel.applyPanel.applyButton.enabled
    host.wait()
    assert "blank mask" in host.take_error()
    panel.ui.maskSelector.setCurrentNode(None)
    host.click(panel.applyPanel.applyButton)
    slicer.mrmlScene.RemoveNode(panel.inputs["T1"])
    host.wait()
    assert "was deleted" in panel.applyPanel.statusLabel.text
    assert not slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")


@pytest.mark.parametrize("model", ["affine", "diffeomorphic"])
def test_slicer_applies_the_registration_the_way_it_was_meant(host, panel, model, tmp_path):
    moving = load(make_subject(0)["T2"], "other-T2")
    put_under(moving, SHIFT)
    panel.ui.fixedSelector.setCurrentNode(panel.inputs["T1"])
    panel.ui.movingSelector.setCurrentNode(moving)
    panel.registration.options.choose("model", model)
    if model == "affine":
        panel.registration.options.choose("metric", "mutual-information")
        panel.picker.setPath("")
    host.click(panel.ui.registerButton)
    result = panel.logic.runner.wait()
    assert [node.GetName() for node in shown(panel)] == ["patient-T1", "registered (other-T2)", "patient-T1"]
    host.save_and_reload(tmp_path / "scene.mrb")

    moved, fixed = slicer.util.getNode("registered (other-T2)"), volumeFromNode(panel.inputs["T1"])
    toMoving = vtk.vtkGeneralTransform()
    moved.GetParentTransformNode().GetTransformFromWorld(toMoving)
    flip = np.array([-1, -1, 1])
    for point in grid_of(fixed).to_world(np.argwhere(fixed.array > fixed.array.mean())[::500]):
        expected = flip * result.transform.TransformPoint(tuple(flip * point))
        # Slicer interpolates the field cubically, and ITK linearly.
        np.testing.assert_allclose(toMoving.TransformPoint(point), expected, atol=min(fixed.spacing) / 10)
    moved.HardenTransform()
    seen = resample(volumeFromNode(moved), grid_of(fixed))
    assert np.corrcoef(np.nan_to_num(seen).ravel(), result.volume.array.ravel())[0, 1] > 0.95


def test_leave_one_out_gives_a_table_and_a_plot(host, panel, small_folder):
    panel.ui.rivalBox.setCurrentIndex(panel.ui.rivalBox.findData("polynomial"))
    host.click(panel.ui.evaluateButton)
    result = panel.logic.runner.wait()
    assert panel.ui.evaluationTable.rowCount == 2 + 2 * 3
    chart = slicer.util.getNodesByClass("vtkMRMLPlotViewNode")[0].GetPlotChartNode()
    for index, method in enumerate(["joint", "polynomial"]):
        series = chart.GetNthPlotSeriesNode(index)
        plotted = slicer.util.arrayFromTableColumn(series.GetTableNode(), series.GetYColumnName())
        assert list(plotted) == [scores["correlation"] for scores in result.scores[method].values()]
