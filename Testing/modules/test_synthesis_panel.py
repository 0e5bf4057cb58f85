"""The ModalitySynthesis panel up to Apply. No job runs here."""

import shutil

import numpy as np
import pytest
import qt
import slicer

from patchsynth import SynthesisOptions, Volume
from patchsynth.demo.cohort import write_database
from patchsynth.slicer_support.nodes import LABELMAP, storeVolume


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_database(tmp_path_factory.mktemp("Atlanten \u00fc"), count=3, voxel_mm=8.0)


@pytest.fixture
def panel(host):
    return host.open("ModalitySynthesis")


def scan(name, **kwargs):
    return storeVolume(Volume(np.ones((3, 3, 3), np.uint8), np.eye(4), name), **kwargs)


def missing(panel):
    text = panel.applyPanel.missingLabel.text
    assert panel.applyPanel.applyButton.enabled == panel.ui.previewButton.enabled == (not text)
    return text


def make_ready(panel, folder):
    panel.picker.setPath(folder)
    panel.ui.input1Selector.setCurrentNode(scan("patient_T1w"))
    panel.ui.targetContrast.setCurrentText("T2")


def test_the_panel_says_what_is_missing(host, panel, folder, tmp_path):
    assert "Choose an atlas database" in missing(panel)
    host.chosen_path = tmp_path
    panel.picker.chooseFolder()
    assert "is empty" in missing(panel)
    panel.picker.setPath(folder)
    assert panel.picker.subjectsSection.text == "3 of 3 subjects: FA, PD, T1, T2"
    assert "Choose the scan" in missing(panel)
    node = scan("series 4")
    panel.ui.input1Selector.setCurrentNode(node)
    assert "which contrast series 4" in missing(panel)
    panel.ui.input1Contrast.setCurrentText("t1w")
    assert "contrast to synthesize" in missing(panel)
    panel.ui.targetContrast.setCurrentText("T2")
    assert missing(panel) == ""
    panel.ui.input2Selector.setCurrentNode(scan("another-T1"))
    assert "same contrast" in missing(panel)
    panel.ui.input2Selector.setCurrentNode(None)
    panel.ui.outputSelector.setCurrentNode(node)
    assert "must not be one of the inputs" in missing(panel)


def test_a_deleted_input_is_not_replaced_by_its_neighbour(panel, folder):
    scan("someone-else-T1")
    make_ready(panel, folder)
    slicer.mrmlScene.RemoveNode(panel.inputs["T1"])
    assert panel.ui.input1Selector.currentNode() is None
    assert "Choose the scan" in missing(panel)


def test_a_typed_contrast_lasts_until_another_scan_is_chosen(panel):
    earlier, node = scan("earlier"), scan("series 4")
    panel.ui.input1Selector.setCurrentNode(node)
    panel.ui.input1Contrast.setCurrentText("PD")
    slicer.mrmlScene.RemoveNode(earlier)
    node.SetName("after the T1")
    assert panel.inputs == {"PD": node}
    other = scan("other-T2")
    panel.ui.input1Selector.setCurrentNode(other)
    assert panel.inputs == {"T2": other}


def test_unpaired_is_offered_when_there_are_no_pairs(host, panel, folder, tmp_path):
    shutil.copytree(folder, tmp_path / "only", ignore=shutil.ignore_patterns("T1*", "PD*", "FA*"))
    make_ready(panel, tmp_path / "only")
    assert missing(panel) == "No subject has T1 and T2."
    host.click(panel.ui.unpairedButton)
    assert missing(panel) == "" and panel.options().method == "unpaired"
    assert not panel.ui.unpairedButton.visible


def test_the_options_start_at_their_defaults_and_follow_the_method(panel):
    widgets = panel.synthesisOptions.widgets
    assert panel.options() == SynthesisOptions()
    assert not widgets["nearest_atlases"].visible
    panel.synthesisOptions.choose("method", "propagation")
    assert widgets["nearest_atlases"].visible and not widgets["preset"].visible
    widgets["nearest_atlases"].setValue(2)
    widgets["patch_radius"].setValue(2)
    widgets["quantitative"].setText("MD, R1")
    expected = SynthesisOptions(method="propagation", nearest_atlases=2, patch_radius=2, quantitative=("MD", "R1"))
    assert panel.options() == expected


def test_the_panel_is_saved_with_the_scene_and_cleared_with_it(host, panel, folder, tmp_path):
    make_ready(panel, folder)
    panel.ui.input2Selector.setCurrentNode(scan("second"))
    panel.ui.input2Contrast.setCurrentText("PD")
    panel.synthesisOptions.widgets["search_radius"].setValue(2)
    panel.picker.table.item(1, 0).setCheckState(qt.Qt.Unchecked)
    host.save_and_reload(tmp_path / "scene.mrb")
    assert {key: node.GetName() for key, node in panel.inputs.items()} == {"T1": "patient_T1w", "PD": "second"}
    assert panel.options() == SynthesisOptions(search_radius=2, exclude=("generated02",))
    assert panel.target == "T2" and missing(panel) == ""
    slicer.mrmlScene.Clear(False)
    assert panel.options() == SynthesisOptions() and "Choose an atlas database" in missing(panel)


def test_settings_of_a_newer_release_are_left_alone(host, panel, folder):
    node = panel.logic.getParameterNode()
    node.SetParameter("FormatVersion", "2")
    node.SetParameter("Database", "stored some other way")
    host.open(None)
    host.open("ModalitySynthesis")
    assert "newer PatchSynth" in panel.applyPanel.warningsLabel.text
    make_ready(panel, folder)
    assert missing(panel) == ""
    assert node.GetParameter("Database") == "stored some other way"


def test_problems_of_the_database_are_listed(panel, folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    shutil.copy(copy / "generated01" / "T1.nii.gz", copy / "generated01" / "t1w.nii.gz")
    panel.picker.setPath(copy)
    assert panel.picker.problemsLabel.visible and "generated01" in panel.picker.problemsLabel.text


def test_volumes_of_the_scene_as_atlases(host, panel, folder):
    panel.picker.inSceneBox.setChecked(True)
    host.load_volume(folder / "generated01" / "T1.nii.gz")
    scan("anna-t2w"), scan("anna_seg", nodeClass=LABELMAP), scan("unknown")
    table = panel.picker.sceneAtlases.table
    host.wait(lambda: table.rowCount == 4)
    table.item(3, 1).setText("anna")
    table.item(3, 2).setText("T1")
    found = {atlas.name: sorted(atlas.images) for atlas in panel.picker.database().atlases}
    assert found == {"anna": ["T1", "T2", "labels"], "generated01": ["T1"]}
    panel.ui.input1Selector.setCurrentNode(slicer.util.getNode("unknown"))
    assert panel.options().exclude == ("anna",)
    table.item(3, 2).setText("T2")
    assert missing(panel) == "Two volumes are given as the T2 of anna."


def test_the_download_asks_first(host, panel, folder, tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(panel.logic.runner, "start", lambda job, args, onResult: started.append((args, onResult)))
    host.answer, host.chosen_path = False, tmp_path
    panel.picker.download()
    assert "CC BY-SA" in host.questions[0] and not started
    host.answer = True
    panel.picker.download()
    ((args, onResult),) = started
    assert args == [str(tmp_path / "ixi")]
    onResult(folder)
    assert len(panel.picker.listing.atlases) == 3
