"""The LesionFilling panel on the real scene, with edits through Slicer's own segment editor logic."""

import types

import numpy as np
import pytest
import slicer
from LesionFillingLib.rows import Row

from patchsynth import Volume, fill_lesions
from patchsynth.slicer_support.nodes import LABELMAP, maskFromNode, storeVolume, volumeFromNode
from patchsynth.volume import grid_of
from Testing.filling.cases import ball, tissue
from Testing.slicer_host.pythonqt import unwrap

SHAPE = (30, 44, 48)
FIRST, SECOND = (10, 12, 12), (20, 32, 34)


def array(node):
    return slicer.util.arrayFromVolume(node).copy()


@pytest.fixture
def scene(host):
    """A scan with two bright lesions in the table, and a labelmap of the first."""
    affine = np.diag([-1.0, -1.0, 1.0, 1.0])
    affine[:3, 3] = 20, 30, -5
    first, second = ball(SHAPE, FIRST, 3), ball(SHAPE, SECOND, 3)
    scan = storeVolume(Volume(np.where(first | second, 900, tissue(SHAPE)).astype(np.int16), affine, "T1"))
    labels = storeVolume(Volume(first.astype(np.uint8), affine, "mask"), nodeClass=LABELMAP)
    panel = host.open("LesionFilling")
    panel.table.lines[0].volume.setCurrentNode(scan)
    panel.table.lines[0].mask.setCurrentNode(labels)

    def settle():
        host.wait(lambda: not (panel._editTimer.active or panel.logic.runner.busy))

    def stroke(index, radius=3.0, erase=False):
        unwrap(panel.editor.widget).stroke(grid_of(volumeFromNode(scan)).to_world(np.array(index)), radius, erase)

    def go_live():
        host.click(panel.ui.drawButton)
        panel.liveCheckBox.setChecked(True)
        settle()

    return types.SimpleNamespace(original=array(scan), filled=lambda: array(panel.logic.filledNodes[0]), **locals())


def test_the_self_test_passes(host):
    host.open("LesionFilling")
    host.load("LesionFilling").LesionFillingTest().runTest()


def test_the_panel_says_what_is_missing(host, scene):
    line, label = scene.panel.table.lines[0], scene.panel.applyPanel.missingLabel
    assert scene.panel.applyPanel.applyButton.enabled
    scene.panel.table.lines[1].volume.setCurrentNode(scene.scan)
    assert "twice" in label.text
    scene.panel.table.lines[1].volume.setCurrentNode(None)
    line.mask.setCurrentNode(scene.scan)
    assert "its own" in label.text
    line.mask.setCurrentNode(None)
    assert "mask for T1" in label.text
    slicer.mrmlScene.RemoveNode(scene.scan)
    assert "Choose a volume" in label.text
    assert not scene.panel.applyPanel.applyButton.enabled


def test_apply_gives_the_result_of_fill_lesions_in_a_node_of_its_own(host, scene, tmp_path):
    panel = scene.panel
    host.click(panel.applyPanel.applyButton)
    scene.settle()
    (node,) = panel.logic.filledNodes
    expected = fill_lesions(volumeFromNode(scene.scan), volumeFromNode(scene.labels)).volumes[0].array
    assert np.array_equal(scene.filled(), expected) and scene.filled().dtype == np.int16
    assert np.array_equal(array(scene.scan), scene.original)
    assert node.GetName() == "filled (T1)" and node.GetAttribute("PatchSynth.Method") == "patch"

    def shown():
        return [logic.GetBackgroundLayer().GetVolumeNode() for logic in panel.review.sliceLogics()]

    assert shown() == [scene.scan, node]
    host.click(panel.ui.originalButton)
    assert shown() == [scene.scan, scene.scan]
    host.click(panel.ui.originalButton)
    host.click(panel.reviewBar.toggleButton)
    assert shown() == []

    host.chosen_path = tmp_path / "report.html"
    host.click(panel.ui.reportButton)
    host.wait()
    assert "T1" in host.chosen_path.read_text(encoding="utf-8")
    host.click(panel.applyPanel.applyButton)
    scene.settle()
    assert panel.logic.filledNodes == [node]


def test_the_fill_follows_paint_erase_and_undo(scene):
    scene.go_live()
    before = scene.filled()
    assert before[scene.first].max() < 300 and (before[scene.second] == 900).all()

    scene.stroke(SECOND)
    scene.settle()
    painted = scene.filled()
    assert painted.max() < 300
    assert np.array_equal(painted[~scene.second], before[~scene.second])

    scene.stroke(FIRST, 5.0, erase=True)
    scene.settle()
    assert np.array_equal(scene.filled(), np.where(scene.second, painted, scene.original))

    scene.panel.editor.widget.undo()
    scene.settle()
    assert scene.filled().max() < 300
    scene.panel.editor.widget.undo()
    scene.settle()
    assert np.array_equal(scene.filled()[~scene.first], scene.original[~scene.first])
    assert np.array_equal(array(scene.scan), scene.original) and np.array_equal(array(scene.labels), scene.first)


def test_a_newer_edit_supersedes_a_running_one_and_takes_over_its_lesions(scene, monkeypatch):
    scene.go_live()
    panel, sent = scene.panel, []
    start = panel.logic.runner.start
    monkeypatch.setattr(panel.logic.runner, "start", lambda *a: (sent.append(a[1][0][0][0].wanted.sum()), start(*a)))
    for index, erase in ((SECOND, False), ((6, 36, 10), False), ((24, 8, 40), False), ((24, 8, 40), True)):
        scene.stroke(index, erase=erase)
        panel.logic.refill(panel.table.rows)
        assert panel.logic.runner.busy
    scene.settle()
    size = scene.second.sum()
    assert sent == [size, 2 * size, 3 * size, 2 * size]
    lesions = scene.first | scene.second | ball(SHAPE, (6, 36, 10), 3)
    assert scene.filled().max() < 300 and not panel.logic.hasPending
    assert np.array_equal(scene.filled()[~lesions], scene.original[~lesions])


def test_a_large_lesion_is_drafted_then_refined_and_listed_with_its_source(host, scene, monkeypatch):
    scene.go_live()
    panel, seen = scene.panel, []
    start = panel.logic.runner.start

    def watched(*job):
        seen.append((job[1][1].mirror, scene.filled()[scene.second].max() < 300, panel.logic.hasPending))
        start(*job)

    monkeypatch.setattr(panel.logic.runner, "start", watched)
    scene.stroke((15, 29, 26), 14.0)
    scene.settle()
    assert seen == [(False, False, True), (True, True, True)] and not panel.logic.hasPending
    panel.listLesions()
    assert [lesion.source for lesion in panel.lesionList.lesions] == ["guess", "surrounding tissue"]


def test_a_live_fill_grows_the_mask_over_a_rim(scene):
    scene.go_live()
    distance = np.linalg.norm(np.moveaxis(np.indices(SHAPE), 0, -1) - FIRST, axis=-1)
    slicer.util.updateVolumeFromArray(scene.scan, scene.original + (100 * (6 - distance).clip(0, 3)).astype(np.int16))
    scene.panel.optionsPanel.widgets["grow_mask"].setChecked(True)
    scene.settle()
    assert scene.filled()[distance < 5].max() < 300


def test_an_edit_during_apply_is_filled_afterwards(host, scene):
    scene.go_live()
    host.click(scene.panel.applyPanel.applyButton)
    scene.stroke(SECOND)
    scene.settle()
    assert scene.filled().max() < 300


def test_a_cancelled_live_fill_is_reported(host, scene):
    scene.go_live()
    scene.stroke(SECOND)
    host.wait(lambda: scene.panel.logic.runner.busy)
    host.click(scene.panel.applyPanel.cancelButton)
    scene.settle()
    assert scene.panel.pendingLabel.visible and (scene.filled()[scene.second] == 900).all()


def test_one_segment_or_all_visible_ones_and_dilation(scene):
    scene.go_live()
    panel, segmentation = scene.panel, scene.panel.table.current.mask
    other = segmentation.GetSegmentation().AddEmptySegment("", "other")
    panel.editor.widget.setCurrentSegmentID(other)
    scene.stroke(SECOND)
    scene.settle()
    assert scene.filled().max() < 300
    segmentation.GetDisplayNode().SetSegmentVisibility(other, False)
    scene.settle()
    assert (scene.filled()[scene.second] == 900).all()
    panel.table.lines[0].segment.setCurrentIndex(2)
    scene.settle()
    assert (scene.filled()[scene.first] == 900).all() and scene.filled()[scene.second].max() < 300
    panel.optionsPanel.widgets["dilation_mm"].setText("2")
    scene.settle()
    changed = scene.filled() != scene.original
    assert changed[~scene.second].sum() > 100 and not changed[~ball(SHAPE, SECOND, 5.01)].any()
    segmentation.RemoveSegment(other)
    scene.settle()
    assert "no longer has" in panel.liveLabel.text


def test_the_chosen_segment_lasts_until_another_mask_is_chosen(host, scene):
    host.click(scene.panel.ui.drawButton)
    table = scene.panel.table
    table.lines[0].segment.setCurrentIndex(1)
    chosen = table.current
    slicer.mrmlScene.RemoveNode(scene.labels)
    chosen.mask.SetName("renamed")
    assert chosen.segmentId and table.current == chosen
    table.lines[0].mask.setCurrentNode(slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode"))
    assert table.current.segmentId == ""


def test_the_fill_stays_in_view_when_its_mask_is_made_editable(host, scene):
    host.click(scene.panel.applyPanel.applyButton)
    scene.settle()
    scene.go_live()
    shown = [logic.GetBackgroundLayer().GetVolumeNode() for logic in scene.panel.review.sliceLogics()]
    assert shown == [scene.scan, *scene.panel.logic.filledNodes]


def test_segments_are_read_as_slicer_exports_them_under_a_transform(host, scene):
    host.click(scene.panel.ui.drawButton)
    row, shift = scene.panel.table.current, np.eye(4)
    shift[:3, 3] = -4, -6, 3
    transform = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTransformNode")
    slicer.util.updateTransformMatrixFromArray(transform, shift)
    row.mask.SetAndObserveTransformNodeID(transform.GetID())
    marked = row.marked(scene.panel.optionsPanel.options()).array
    assert np.array_equal(marked, ball(SHAPE, (13, 18, 16), 3))
    assert np.array_equal(marked, maskFromNode(row.mask, row.volume).array)


def test_a_changed_original_or_a_deleted_fill_starts_afresh(scene):
    scene.go_live()
    slicer.util.updateVolumeFromArray(scene.scan, scene.original + 1000)
    scene.settle()
    assert scene.filled().min() > 1000 and scene.filled()[scene.first].max() < 1300
    slicer.mrmlScene.RemoveNode(scene.panel.logic.filledNodes[0])
    scene.stroke(SECOND)
    scene.settle()
    assert scene.filled().max() < 1300


def test_a_fill_that_is_itself_an_input_is_not_overwritten(host, scene):
    host.click(scene.panel.applyPanel.applyButton)
    scene.settle()
    (first,) = scene.panel.logic.filledNodes
    scene.panel.table.lines[1].volume.setCurrentNode(first)
    host.click(scene.panel.applyPanel.applyButton)
    scene.settle()
    assert len({first, scene.scan, *scene.panel.logic.filledNodes}) == 4


def test_the_list_of_lesions_jumps_to_each(host, scene):
    host.click(scene.panel.ui.drawButton)
    scene.stroke(SECOND, 4.0)
    table = scene.panel.ui.lesionTable
    host.wait(lambda: table.rowCount == 2)
    sizes = [ball(SHAPE, SECOND, 4).sum(), scene.first.sum()]
    assert [table.item(row, 0).text() for row in range(2)] == [f"{size / 1000:.3f}" for size in sizes]
    red = slicer.app.layoutManager().sliceWidget("Red").sliceLogic().GetSliceNode()
    for row, centre in enumerate((SECOND, FIRST)):
        table.setCurrentCell(row, 0)
        assert red.GetSliceToRAS().GetElement(2, 3) == pytest.approx(centre[0] - 5)


def test_another_module_hands_over_volumes_on_different_grids(host, scene):
    host.click(scene.panel.ui.drawButton)
    scan = volumeFromNode(scene.scan)
    thick = storeVolume(Volume(scan.array[::2], scan.affine @ np.diag([1, 1, 2, 1]), "FLAIR"))
    scene.panel.editLesions([scene.scan, thick], scene.panel.table.current.mask)
    scene.settle()
    assert [array(node)[k, 12, 12] < 300 for node, k in zip(scene.panel.logic.filledNodes, (10, 5), strict=True)] == [
        True
    ] * 2


def test_the_table_survives_saving_and_a_running_fill_survives_closing(host, scene, tmp_path):
    scene.go_live()
    panel = scene.panel
    panel.table.lines[0].segment.setCurrentIndex(1)
    segment = panel.table.current.segmentId
    scene.stroke(SECOND)
    host.wait(lambda: panel.logic.runner.busy)
    host.save_and_reload(tmp_path / "scene.mrb")
    scene.settle()
    assert panel.table.rows == [Row(slicer.util.getNode("T1"), slicer.util.getNode("lesions (T1)"), segment)]
    assert not panel.liveCheckBox.checked and panel.reviewBar.toggleButton.enabled
    assert panel.editor.widget.sourceVolumeNode() is panel.table.current.volume
    host.open(None)
    assert not unwrap(panel.editor.widget).has_shortcuts
