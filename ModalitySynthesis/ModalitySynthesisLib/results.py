"""A synthesis in the scene: the synthesized volume, whose references lead to all that belongs to it."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import slicer
from slicer.i18n import tr as _

from patchsynth.slicer_support.nodes import storeTable, storeVolume
from patchsynth.synthesis.result import SynthesisResult
from patchsynth.volume import Volume

if TYPE_CHECKING:
    from patchsynth.abnormality.result import AbnormalityResult

INPUT, UNCERTAINTY, ACQUIRED, ABNORMALITY, SCORES, FINDINGS = (
    f"PatchSynth{role}" for role in ("Input", "Uncertainty", "Acquired", "Abnormality", "Scores", "Findings")
)
_SUMMARY = "PatchSynth.Summary"


@dataclass(frozen=True)
class Run:
    """What a job took and returned. It is not saved with the scene."""

    node: Any
    inputs: dict[str, Volume]
    mask: Volume | None
    synthesis: SynthesisResult
    abnormality: AbnormalityResult | None


def storeSynthesis(result: SynthesisResult, abnormality: AbnormalityResult | None, scan: Any, node: Any) -> Any:
    """Add the result's volumes on the grid of the node ``scan``, overwriting ``node`` and its parts if it is given."""
    node = storeVolume(result.volume, node, like=scan)
    if not node.GetName().startswith(result.volume.name):
        node.SetName(slicer.mrmlScene.GenerateUniqueName(result.volume.name))
    node.SetNodeReferenceID(INPUT, scan.GetID())
    node.SetNodeReferenceID(FINDINGS, None)
    summary: dict[str, Any] = {"warnings": list(result.warnings)}
    parts = {UNCERTAINTY: result.uncertainty, ACQUIRED: None, ABNORMALITY: None}
    scores = None
    if abnormality is not None:
        parts |= {ACQUIRED: abnormality.acquired, ABNORMALITY: abnormality.map}
        summary["warnings"] = list(dict.fromkeys([*result.warnings, *abnormality.warnings]))
        summary |= {"units": abnormality.units, "threshold": float(abnormality.threshold)}
        columns = {name: [value] for name, value in abnormality.scores.items()}
        scores = storeTable(_("{name} scores").format(name=node.GetName()), columns, node.GetNodeReference(SCORES))
    node.SetNodeReferenceID(SCORES, scores.GetID() if scores else None)
    for role, volume in parts.items():
        part = storeVolume(volume, node.GetNodeReference(role), like=scan) if volume else None
        if volume and part and not part.GetName().startswith(volume.name):
            part.SetName(slicer.mrmlScene.GenerateUniqueName(volume.name))
        node.SetNodeReferenceID(role, part.GetID() if part else None)
    node.SetAttribute(_SUMMARY, json.dumps(summary))
    return node


def summaryOf(node: Any) -> dict[str, Any]:
    """A stored synthesis's ``warnings`` and, if it has an abnormality map, its ``units`` and default ``threshold``."""
    return json.loads(node.GetAttribute(_SUMMARY) or "{}") if node else {}
