import numpy as np
import pytest
import slicer
import vtk

from patchsynth import InputError, Volume, write_volume
from patchsynth.slicer_support import nodes
from patchsynth.volume import grid_of, reorient

OBLIQUE = np.array([[0, -2, 0, 5], [1.6, 0, -1.8, -7], [1.2, 0, 2.4, 11], [0, 0, 0, 1]])
SHIFT = np.array([[1.0, 0, 0, 0], [0, 1, 0, 4], [0, 0, 1, 3], [0, 0, 0, 1]])


def ramp(affine=OBLIQUE):
    return Volume(np.arange(4 * 5 * 6, dtype=np.float32).reshape(4, 5, 6), affine, "ramp")


def assert_same_image(actual, expected):
    actual = reorient(actual, expected.affine)
    assert grid_of(actual).matches(grid_of(expected))
    np.testing.assert_array_equal(actual.array, expected.array)


def put_under(node, matrix):
    transform = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTransformNode")
    slicer.util.updateTransformMatrixFromArray(transform, matrix)
    node.SetAndObserveTransformNodeID(transform.GetID())
    return transform


def test_a_left_handed_volume_keeps_its_place(host, tmp_path):
    volume = ramp(OBLIQUE @ np.diag([-1, 1, 1, 1]))
    write_volume(volume, tmp_path / "left.nii.gz")
    for node in (host.load_volume(tmp_path / "left.nii.gz"), nodes.storeVolume(volume)):
        assert np.linalg.det(nodes.worldAffine(node)) > 0
        assert_same_image(nodes.volumeFromNode(node), volume)


def test_nested_parent_transforms_are_honoured_and_passed_on(host):
    node = nodes.storeVolume(ramp())
    turn = np.array([[0.0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    put_under(put_under(node, SHIFT), turn)
    volume = nodes.volumeFromNode(node)
    assert_same_image(volume, ramp(turn @ SHIFT @ OBLIQUE))
    output = nodes.storeVolume(volume, like=node)
    assert output.GetParentTransformNode() is node.GetParentTransformNode()
    assert_same_image(nodes.volumeFromNode(output), volume)
    with pytest.raises(InputError, match="overwritten"):
        nodes.storeVolume(volume, node, like=node)


def test_an_extent_that_does_not_start_at_zero(host):
    node = nodes.storeVolume(ramp(np.eye(4)))
    node.GetImageData().SetExtent(0, 5, 4, 8, 3, 6)
    assert_same_image(nodes.volumeFromNode(node), ramp(SHIFT))
    assert_same_image(nodes.volumeFromNode(nodes.storeVolume(ramp(SHIFT), like=node)), ramp(SHIFT))


def test_unusable_nodes_are_refused_by_name(host):
    with pytest.raises(InputError, match="blank is empty"):
        nodes.volumeFromNode(nodes.addNode(nodes.SCALAR_VOLUME, "blank"))
    node = nodes.storeVolume(ramp())
    put_under(node, SHIFT).SetAndObserveTransformToParent(vtk.vtkThinPlateSplineTransform())
    with pytest.raises(InputError, match="ramp is under a non-linear transform"):
        nodes.volumeFromNode(node)


def test_a_segmentation_gives_its_visible_segments_where_they_are_seen(host):
    reference = nodes.storeVolume(ramp(np.eye(4)))
    segmentation = nodes.addNode("vtkMRMLSegmentationNode", "lesions")
    segmentation.CreateDefaultDisplayNodes()
    for name, voxel in (("shown", (0, 0, 2)), ("hidden", (0, 0, 4))):
        array = np.zeros((4, 5, 6), np.uint8)
        array[voxel] = 1
        segmentation.GetSegmentation().AddEmptySegment(name)
        slicer.util.updateSegmentBinaryLabelmapFromArray(array, segmentation, name, reference)
    segmentation.GetDisplayNode().SetSegmentVisibility("hidden", False)
    put_under(segmentation, SHIFT)
    assert np.argwhere(nodes.maskFromNode(segmentation, reference).array).tolist() == [[3, 4, 2]]
    assert np.argwhere(nodes.maskFromNode(segmentation, reference, ["hidden"]).array).tolist() == [[3, 4, 4]]


@pytest.mark.parametrize("value", [True, np.float16(0.5), np.int64(70000), np.int64(2**40)])
def test_any_voxel_type_and_the_provenance_survive_saving(host, tmp_path, value):
    record = {"PatchSynth.Inputs": '{"T1": "a;b:c <\u00fc> 5%"}'}
    nodes.storeVolume(Volume(np.full((2, 2, 2), value), np.eye(4), "kept", record))
    host.save_and_reload(tmp_path / "scene.mrb")
    volume = nodes.volumeFromNode(slicer.util.getNode("kept"))
    assert (volume.array == value).all() and volume.metadata == record
