"""The JointFusion panel on the real scene."""

import numpy as np
import pytest
import qt
import slicer
import vtk

from patchsynth import FusionOptions, Volume, fuse
from patchsynth.demo.cohort import LABEL_TABLE, make_subject, write_database
from patchsynth.slicer_support.nodes import LABELMAP, storeVolume, volumeFromNode

VOXEL_MM = 6.0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_database(tmp_path_factory.mktemp("Atlanten \u00fc"), count=3, voxel_mm=VOXEL_MM, aligned=True)


@pytest.fixture
def panel(host, folder):
    """Ready to apply, on atlases that need no registration."""
    widget = host.open("JointFusion")
    widget.picker.setPath(folder)
    widget.fusionOptions.widgets["aligned"].setChecked(True)
    widget.ui.input1Selector.setCurrentNode(node_of(make_subject(0, VOXEL_MM, aligned=True)["T1"], "patient-T1"))
    return widget


def node_of(volume, name, **kwargs):
    return storeVolume(Volume(volume.array, volume.affine, name), **kwargs)


def tick(panel, contrast):
    table = panel.ui.intensitiesTable
    (item,) = [table.item(row, 0) for row in range(table.rowCount) if table.item(row, 0).text() == contrast]
    item.setCheckState(qt.Qt.Checked)


def apply(host, panel):
    host.click(panel.applyPanel.applyButton)
    host.wait()
    return panel.logic.lastRun


def exported(segmentation, scan):
    """As Slicer's own export makes it."""
    labelmap, ids = slicer.mrmlScene.AddNewNodeByClass(LABELMAP), vtk.vtkStringArray()
    segmentation.GetSegmentation().GetSegmentIDs(ids)
    mode, colours = slicer.vtkSegmentation.EXTENT_REFERENCE_GEOMETRY, segmentation.GetLabelmapConversionColorTableNode()
    assert slicer.modules.segmentations.logic().ExportSegmentsToLabelmapNode(
        segmentation, ids, labelmap, scan, mode, colours
    )
    return slicer.util.arrayFromVolume(labelmap)


def test_the_panel_says_what_is_missing(panel):
    assert panel.applyPanel.applyButton.enabled
    panel.ui.labelsBox.setChecked(False)
    assert "Tick the segmentation" in panel.missing() and not panel.ui.posteriorsBox.enabled
    tick(panel, "T2")
    assert panel.missing() == "" and panel.options().intensities == ("T2",) and not panel.options().labels
    panel.ui.input1Contrast.setCurrentText("FLAIR")
    assert "No subject has FLAIR and T2" in panel.missing()
    panel.ui.input1Selector.setCurrentNode(None)
    assert "Choose the scan" in panel.applyPanel.missingLabel.text and not panel.applyPanel.applyButton.enabled


def test_apply_gives_every_output_and_they_survive_saving(host, panel, folder, tmp_path):
    tick(panel, "T2")
    panel.ui.posteriorsBox.setChecked(True)
    panel.ui.weightsBox.setChecked(True)
    scan = panel.inputs["T1"]
    expected = fuse(
        {"T1": volumeFromNode(scan)}, folder, FusionOptions(aligned=True, intensities="T2", posteriors=True)
    )
    run = apply(host, panel)

    np.testing.assert_array_equal(exported(run.segmentation, scan), expected.labels.array)
    segments = run.segmentation.GetSegmentation()
    thalamus = segments.GetSegment(segments.GetSegmentIdBySegmentName(LABEL_TABLE[10].name))
    assert np.multiply(thalamus.GetColor(), 255) == pytest.approx(LABEL_TABLE[10].colour, abs=0.6)
    assert "PatchSynth.Atlases" in run.segmentation.GetAttributeNames()
    for node, volume in [
        (run.confidence, expected.confidence),
        (run.intensities["T2"], expected.intensities["T2"]),
        (run.posteriors[10], expected.posteriors[10]),
    ]:
        np.testing.assert_array_equal(slicer.util.arrayFromVolume(node), volume.array)
    assert run.intensities["T2"].GetName() == "synthesized T2 (patient-T1)" and len(run.atlasWeights) == 3
    row = list(expected.label_ml).index(10)
    cells = [panel.ui.volumesTable.item(row, column).text() for column in range(3)]
    assert cells == [LABEL_TABLE[10].name, "10", f"{expected.label_ml[10]:.2f}"]

    panel.results.jump(row)
    (view, *_) = panel.review.sliceLogics()
    height = expected.labels.affine[2] @ [*np.argwhere(expected.labels.array == 10).mean(0)[::-1], 1]
    assert abs(view.GetSliceOffset() - height) < 2 * VOXEL_MM
    host.chosen_path = tmp_path / "report.html"
    host.click(panel.ui.reportButton)
    host.wait()
    assert LABEL_TABLE[10].name in host.chosen_path.read_text(encoding="utf-8")
    host.click(panel.reviewBar.toggleButton)
    assert slicer.app.layoutManager().layout == slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView
    assert run.segmentation.GetDisplayNode().GetNumberOfViewNodeIDs() == 0

    host.save_and_reload(tmp_path / "scene.mrb")
    assert panel.intensities == ("T2",) and panel.ui.volumesTable.item(row, 2).text() == cells[2]
    assert not panel.ui.reportButton.enabled
    np.testing.assert_array_equal(exported(panel.state.node("Segmentation"), panel.inputs["T1"]), expected.labels.array)


def test_atlases_from_the_scene_keep_their_labels_names(host, panel):
    colours = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLColorTableNode", "my labels")
    colours.SetTypeToUser()
    colours.SetNumberOfColors(11)
    colours.SetColor(10, "Thalamus", 1.0, 0.0, 0.0, 1.0)
    for seed in (1, 2):
        atlas = make_subject(seed, VOXEL_MM, aligned=True)
        node_of(atlas["T1"], f"s{seed}-T1")
        labels = Volume(
            np.where(atlas["labels"].array == 49, 70_000, atlas["labels"].array.astype(np.int32)), atlas["T1"].affine
        )
        node_of(labels, f"s{seed}-labels", nodeClass=LABELMAP).GetDisplayNode().SetAndObserveColorNodeID(
            colours.GetID()
        )
    panel.picker.inSceneBox.setChecked(True)
    run = apply(host, panel)
    segments = run.segmentation.GetSegmentation()
    values = {
        segments.GetSegment(i).GetName(): segments.GetSegment(i).GetLabelValue() for i in segments.GetSegmentIDs()
    }
    assert run.result.atlases == ("s1", "s2") and values["Thalamus"] == 10 and values["Label 70000"] == 70_000


def test_results_follow_a_transformed_scan_and_large_posteriors_are_cropped(host, panel, monkeypatch):
    monkeypatch.setattr("JointFusionLib.logic._MOST_SHARE_BYTES", 0)
    scan, shift = panel.inputs["T1"], slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    matrix = np.eye(4)
    matrix[0, 3] = 30
    shift.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(matrix))
    scan.SetOrigin(np.array(scan.GetOrigin()) - matrix[:3, 3])
    scan.SetAndObserveTransformNodeID(shift.GetID())
    panel.ui.posteriorsBox.setChecked(True)
    run = apply(host, panel)
    assert not run.result.warnings and run.segmentation.GetTransformNodeID() == shift.GetID()
    np.testing.assert_array_equal(exported(run.segmentation, scan), run.result.labels.array)
    part, whole = volumeFromNode(run.posteriors[10]), run.result.posteriors[10]
    peaks = [v.affine @ [*np.unravel_index(v.array.argmax(), v.array.shape)[::-1], 1] for v in (part, whole)]
    assert part.array.size < whole.array.size / 4 and peaks[0] == pytest.approx(peaks[1], abs=1e-3)


def test_a_repair_changes_only_the_marked_voxels_and_a_second_run_keeps_the_first(host, panel):
    first, scan = apply(host, panel), volumeFromNode(panel.inputs["T1"])
    hole = np.zeros(scan.array.shape, np.uint8)
    hole[tuple(slice(n // 2 - 2, n // 2 + 2) for n in hole.shape)] = 1
    panel.ui.repairSelector.setCurrentNode(node_of(Volume(hole, scan.affine), "artefact", nodeClass=LABELMAP))
    panel.ui.labelsBox.setChecked(False)
    tick(panel, "T1")
    repaired = slicer.util.arrayFromVolume(apply(host, panel).intensities["T1"])
    np.testing.assert_array_equal(repaired != scan.array, hole > 0)
    assert first.segmentation.GetScene() and not panel.ui.volumesTable.visible


def test_cancel_removal_and_a_refusal_leave_the_scene_as_it_was(host, panel):
    host.click(panel.applyPanel.applyButton)
    host.click(panel.applyPanel.cancelButton)
    scan = volumeFromNode(panel.inputs["T1"])
    panel.ui.maskSelector.setCurrentNode(node_of(Volume(0 * scan.array, scan.affine), "nothing"))
    assert apply(host, panel) is None and "nothing is empty" in host.take_error()
    panel.ui.maskSelector.setCurrentNode(None)
    host.click(panel.applyPanel.applyButton)
    slicer.mrmlScene.RemoveNode(panel.inputs["T1"])
    host.wait()
    assert not slicer.util.getNodesByClass("vtkMRMLSegmentationNode") and "Choose the scan" in panel.missing()
