"""The module's job, on nodes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import slicer
from slicer.i18n import tr as _

from patchsynth.database.layouts import DatabaseSource
from patchsynth.errors import InputError
from patchsynth.fusion.options import FusionOptions
from patchsynth.fusion.result import FusionResult
from patchsynth.slicer_support.module import PatchSynthLogic
from patchsynth.slicer_support.nodes import maskFromNode, ownAffine, resultName, storeVolume, volumeFromNode
from patchsynth.volume import Volume, bounding_box, crop

from .segments import storeSegmentation, storeVolumesTable

_MOST_SHARE_BYTES = 500e6
"""Posteriors or weights that would take more than this are each cut to the box where they are not 0."""


@dataclass(frozen=True)
class Run:
    """What a job took, and the nodes that it made. Those that were not asked for are None or empty."""

    scan: Any
    inputs: dict[str, Volume]
    mask: Volume | None
    result: FusionResult
    segmentation: Any
    table: Any
    confidence: Any
    intensities: dict[str, Any]
    posteriors: dict[int, Any]
    atlasWeights: dict[str, Any]


class JointFusionLogic(PatchSynthLogic):
    """`fuse` starts a job and returns; ``onDone`` gets the outcome. In a script, wait for it::

    logic = slicer.util.getModuleLogic("JointFusion")
    logic.fuse({"T1": slicer.util.getNode("patient")}, "/data/atlases")
    logic.runner.wait()
    segmentation = logic.lastRun.segmentation
    """

    def __init__(self) -> None:
        super().__init__()
        self.lastRun: Run | None = None

    def fuse(
        self,
        inputs: Mapping[str, Any],
        database: DatabaseSource,
        options: FusionOptions | None = None,
        *,
        mask: Any = None,
        repair: Any = None,
        searchRadii: Any = None,
        exclusions: Mapping[int, Any] | None = None,
        pairedDatabase: DatabaseSource | None = None,
        onDone: Callable[[Run], object] | None = None,
    ) -> None:
        """`patchsynth.fuse` of volume nodes, given by contrast. Masks are volume or segmentation nodes.

        Results always go to new nodes, so that a segmentation that was corrected by hand is never lost.
        """
        if not inputs:
            raise InputError(_("Choose the scan to segment or fuse."))
        scan = next(iter(inputs.values()))
        volumes = {contrast: volumeFromNode(node) for contrast, node in inputs.items()}
        maskVolume = maskFromNode(mask, scan) if mask else None
        kwargs = {
            "mask": maskVolume,
            "repair": maskFromNode(repair, scan) if repair else None,
            "search_radii": volumeFromNode(searchRadii) if searchRadii else None,
            "exclusions": {value: maskFromNode(node, scan) for value, node in (exclusions or {}).items()},
            "paired_database": pairedDatabase,
        }

        def store(result: FusionResult) -> None:
            self.lastRun = Run(
                scan,
                volumes,
                maskVolume,
                result,
                segmentation=storeSegmentation(result, scan) if result.labels else None,
                table=storeVolumesTable(result, scan) if result.labels else None,
                confidence=result.confidence and _storeNamed(replace(result.confidence, name=_("confidence")), scan),
                intensities={name: _storeNamed(volume, scan) for name, volume in result.intensities.items()},
                posteriors=_storeShares(result.posteriors, _("posteriors"), scan),
                atlasWeights=_storeShares(result.atlas_weights, _("atlas weights"), scan),
            )
            if onDone:
                onDone(self.lastRun)

        self.runner.start("patchsynth:fuse", [volumes, database, options], kwargs, store, [scan])


def _storeNamed(volume: Volume, scan: Any) -> Any:
    return storeVolume(replace(volume, name=resultName(volume.name, scan)), like=scan)


def _storeShares(volumes: Mapping[Any, Volume], title: str, scan: Any) -> dict[Any, Any]:
    """Volume nodes in a closed folder of the Data module."""
    if not volumes:
        return {}
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    folder = hierarchy.CreateFolderItem(hierarchy.GetSceneItemID(), resultName(title, scan))
    nodes = {}
    for key, volume in volumes.items():
        if len(volumes) * volume.array.nbytes <= _MOST_SHARE_BYTES:
            nodes[key] = _storeNamed(volume, scan)
        else:
            nodes[key] = _storeCropped(volume, scan)
        hierarchy.CreateItem(folder, nodes[key])
    hierarchy.SetItemExpanded(folder, False)
    return nodes


def _storeCropped(volume: Volume, scan: Any) -> Any:
    """As a part of the scan's own lattice, under the scan's parent transform."""
    used = volume.array > 0
    part = crop(replace(volume, affine=ownAffine(scan)), bounding_box(used, 1) if used.any() else (slice(0, 1),) * 3)
    node = storeVolume(replace(part, name=resultName(volume.name, scan)))
    node.SetAndObserveTransformNodeID(scan.GetTransformNodeID())
    return node
