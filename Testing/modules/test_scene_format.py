"""Saved scenes must go on opening. FORMAT_1 is what users have on disk: add to it, and never change it."""

import numpy as np
import pytest
import slicer
from LesionFillingLib.rows import Row

from patchsynth import AbnormalityOptions, FillOptions, FusionOptions, RegistrationOptions, SynthesisOptions, Volume
from patchsynth.demo.cohort import write_database
from patchsynth.slicer_support.nodes import LABELMAP, addNode, storeTable, storeVolume

FORMAT_1 = {
    "ModalitySynthesis": {
        "DatabaseInScene": "false",
        "Excluded": '["generated02"]',
        "Input1Contrast": '"PD"',
        "Input2Contrast": "null",
        "Target": '"T2"',
        "SynthesisOptions.method": '"propagation"',
        "SynthesisOptions.max_atlases": "7",
        "SynthesisOptions.bias_correction": "false",
        "SynthesisOptions.quantitative": '"MD, R1"',
        "SynthesisOptions.nearest_atlases": "2",
        "SynthesisOptions.patch_radius": "-1",
        "AbnormalityOptions.direction": '"dark"',
        "AbnormalityOptions.smoothing_mm": '"1.5"',
        "SmallestFindingMl": "0.5",
        "FixedContrast": '"PD"',
        "MovingContrast": '"FA"',
        "RegistrationOptions.model": '"bspline"',
        "RegistrationOptions.control_spacing_mm": '"20"',
        "EvaluationSource": '"FA"',
        "EvaluationTarget": '"T1"',
        "EvaluationRival": '"polynomial"',
    },
    "LesionFilling": {
        "Segment0": '"plaque"',
        "Segment1": '""',
        "Current": "1",
        "FillOptions.method": '"prados"',
        "FillOptions.dilation_mm": '"2"',
        "FillOptions.search_factor": "3",
    },
    "JointFusion": {
        "DatabaseInScene": "false",
        "Excluded": '["generated02"]',
        "Input1Contrast": '"PD"',
        "Intensities": '["T2"]',
        "PairedDatabase": '"/data/pairs"',
        "Warnings": '["Few atlases."]',
        "FusionOptions.posteriors": "true",
        "FusionOptions.deformable": "false",
        "FusionOptions.search_radius": '"2, 2, 1"',
        "FusionOptions.metric": '"msq"',
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_database(tmp_path_factory.mktemp("atlases"), count=3, voxel_mm=8.0)


def volume(name, **kwargs):
    return storeVolume(Volume(np.ones((3, 3, 3), np.uint8), np.eye(4), name), **kwargs)


def refer(node, **roles):
    for role, other in roles.items():
        node.SetNodeReferenceID(role, other.GetID())


def reopened(host, tmp_path, module, database=None, **roles):
    """The module's panel after a scene with these references and FORMAT_1 has been saved and opened."""
    panel = host.open(module)
    node = panel.logic.getParameterNode()
    with slicer.util.NodeModify(node):
        for name, value in {"FormatVersion": "1", **FORMAT_1[module]}.items():
            node.SetParameter(name, value)
        if database:
            node.SetParameter("Database", f'"{database.as_posix()}"')
        refer(node, **roles)
    host.save_and_reload(tmp_path / "scene.mrb")
    return panel


def shown(*selectors):
    return [selector.currentNode() and selector.currentNode().GetName() for selector in selectors]


def test_format_1_fills_modality_synthesis(host, folder, tmp_path):
    first, second, result = volume("first"), volume("second-T1"), volume("result")
    result.SetAttribute("PatchSynth.Summary", '{"warnings": ["Few."], "units": "SD", "highest": 9.0, "threshold": 4.0}')
    refer(
        result,
        PatchSynthInput=first,
        PatchSynthAbnormality=volume("map"),
        PatchSynthUncertainty=volume("doubt"),
        PatchSynthScores=storeTable("scores", {"SSIM": [0.75]}),
    )
    panel = reopened(
        host,
        tmp_path,
        "ModalitySynthesis",
        folder,
        **{"Input1": first, "Input2": second, "Fixed": first, "Moving": second, "Result": result},
        **{"Acquired": volume("acquired"), "Mask": volume("mask", nodeClass=LABELMAP), "Output": volume("output")},
        Region=addNode("vtkMRMLMarkupsROINode", "box"),
    )
    ui = panel.ui
    assert {key: node.GetName() for key, node in panel.inputs.items()} == {"PD": "first", "T1": "second-T1"}
    assert shown(ui.input1Selector, ui.fixedSelector, ui.movingSelector) == ["first", "first", "second-T1"]
    assert shown(ui.acquiredSelector, ui.maskSelector) == ["acquired", "mask"]
    assert shown(ui.outputSelector, ui.regionSelector) == ["output", "box"]
    assert panel.target == "T2" and panel.missing() == ""
    assert panel.options() == SynthesisOptions(
        method="propagation",
        max_atlases=7,
        bias_correction=False,
        quantitative=("MD", "R1"),
        nearest_atlases=2,
        exclude=("generated02",),
    )
    assert panel.abnormalityOptions.options() == AbnormalityOptions(direction="dark", smoothing_mm=1.5)
    assert panel.registration.options.options() == RegistrationOptions(model="bspline", control_spacing_mm=20.0)
    boxes = ui.fixedContrast, ui.movingContrast, ui.sourceBox, ui.scoredBox
    assert [box.currentText for box in boxes] == ["PD", "FA", "FA", "T1"]
    assert ui.rivalBox.currentData == "polynomial"
    assert (ui.smallestBox.value, ui.thresholdSlider.value, ui.overlayBox.count) == (0.5, 4.0, 2)
    host.reveal(ui.scoresLabel)
    assert ui.scoresLabel.visible and ui.scoresTable.item(0, 0).text() == "0.75"
    assert "Few." in panel.applyPanel.warningsLabel.text


def test_format_1_fills_lesion_filling(host, tmp_path):
    lesions, first, filled = addNode("vtkMRMLSegmentationNode", "lesions"), volume("first"), volume("filled")
    lesions.GetSegmentation().AddEmptySegment("plaque", "a plaque")
    slicer.util.updateSegmentBinaryLabelmapFromArray(np.ones((3, 3, 3), np.uint8), lesions, "plaque", first)
    second = volume("second")
    refer(filled, PatchSynthOriginal=second)
    panel = reopened(host, tmp_path, "LesionFilling", Volume0=first, Mask0=lesions, Volume1=second)
    first, second, lesions = map(slicer.util.getNode, ("first", "second", "lesions"))
    assert panel.table.rows == [Row(first, lesions, "plaque"), Row(second, lesions, "plaque")]
    top, bottom = panel.table.lines[:2]
    assert shown(top.volume, top.mask, bottom.volume, bottom.mask) == ["first", "lesions", "second", None]
    assert top.segment.currentText == "a plaque" and bottom.shown.checked and panel.reviewBar.toggleButton.enabled
    assert panel.optionsPanel.options() == FillOptions(method="prados", dilation_mm=2.0, search_factor=3)


def test_format_1_fills_joint_fusion(host, folder, tmp_path):
    table = storeTable("volumes", {"Segment": ["cortex"], "Label": ["2"], "Volume (mL)": [1.5]})
    roles = {role: volume(role) for role in ("Input1", "Mask", "Repair", "Radii")}
    panel = reopened(host, tmp_path, "JointFusion", folder, Table=table, **roles)
    ui = panel.ui
    assert shown(ui.input1Selector, ui.maskSelector, ui.repairSelector, ui.radiiSelector) == list(roles)
    assert list(panel.inputs) == ["PD"] and ui.pairedEdit.text == "/data/pairs"
    assert panel.options() == FusionOptions(
        exclude=("generated02",),
        intensities=("T2",),
        posteriors=True,
        deformable=False,
        search_radius=(2, 2, 1),
        metric="msq",
    )
    assert ui.volumesTable.item(0, 2).text() == "1.50" and "Few atlases." in panel.applyPanel.warningsLabel.text


@pytest.mark.parametrize(("module", "role"), [("ModalitySynthesis", "Input1"), ("LesionFilling", "Volume0")])
def test_a_scene_added_to_an_open_one_keeps_its_choices(host, tmp_path, module, role):
    """Every selector loses its node at the end of an import, and announces that as a choice."""
    panel = host.open(module)
    selector = panel.ui.input1Selector if role == "Input1" else panel.table.lines[0].volume
    selector.setCurrentNode(volume("saved"))
    assert slicer.mrmlScene.WriteToMRB(str(tmp_path / "scene.mrb"))
    selector.setCurrentNode(volume("open"))
    assert slicer.mrmlScene.ReadFromMRB(str(tmp_path / "scene.mrb"), False)
    assert shown(selector) == ["saved"] and panel.state.node(role) is selector.currentNode()
