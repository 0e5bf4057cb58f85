"""A synthesis in the scene: the synthesized volume, whose references lead to all that belongs to it."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from patchsynth.slicer_support.nodes import resultName, storeTable, storeVolume
from patchsynth.synthesis.result import AbnormalityResult, SynthesisResult
from patchsynth.synthesis.uncertainty import relative_uncertainty
from patchsynth.volume import Volume

INPUT = "PatchSynthInput"
UNCERTAINTY = "PatchSynthUncertainty"
ACQUIRED = "PatchSynthAcquired"
HEALTHY = "PatchSynthHealthy"
ABNORMALITY = "PatchSynthAbnormality"
SCORES = "PatchSynthScores"
FINDINGS = "PatchSynthFindings"
FINDINGS_TABLE = "PatchSynthFindingsTable"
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
    node = storeNamed(result.volume, result.volume.name, node, scan)
    node.SetNodeReferenceID(INPUT, scan.GetID())
    summary: dict[str, Any] = {"warnings": list(result.warnings)}
    parts = {UNCERTAINTY: relative_uncertainty(result), ACQUIRED: None, HEALTHY: None, ABNORMALITY: None}
    scores = None
    if abnormality is not None:
        parts |= {ACQUIRED: abnormality.acquired, ABNORMALITY: abnormality.map}
        if not np.array_equal(abnormality.healthy.array, result.volume.array):
            parts[HEALTHY] = abnormality.healthy
        highest = max(float(abnormality.map.array.max()), 2 * abnormality.threshold)
        summary = {"warnings": list(abnormality.warnings), "units": abnormality.units, "highest": float(highest)}
        summary["threshold"] = float(abnormality.threshold)
        columns = {name: [value] for name, value in abnormality.scores.items()}
        scores = storeTable(resultName(_("scores"), scan), columns, node.GetNodeReference(SCORES))
    _setPart(node, SCORES, scores)
    hideFindings(node)
    for role in (FINDINGS, FINDINGS_TABLE):
        _setPart(node, role, None)
    titles = {UNCERTAINTY: _("uncertainty"), ABNORMALITY: _("abnormality")}
    for role, volume in parts.items():
        title = titles.get(role) or (volume.name.removesuffix(" (aligned)") if volume else "")
        _setPart(node, role, storeNamed(volume, title, node.GetNodeReference(role), scan) if volume else None)
    node.SetAttribute(_SUMMARY, json.dumps(summary | {"notes": list(result.notes)}))
    return node


def storeNamed(volume: Volume, content: str, node: Any, scan: Any) -> Any:
    """Store a volume under a name that says what it is and whose, also when it overwrites ``node``."""
    name = resultName(content, scan)
    node = storeVolume(replace(volume, name=name), node, like=scan)
    if not node.GetName().startswith(name):
        node.SetName(slicer.mrmlScene.GenerateUniqueName(name))
    return node


def hideFindings(node: Any) -> None:
    """Segments show in every view, so those of an earlier result would be taken for the new one's."""
    if node and (findings := node.GetNodeReference(FINDINGS)):
        findings.GetDisplayNode().SetVisibility(False)


def summaryOf(node: Any) -> dict[str, Any]:
    """A stored synthesis's ``warnings`` and, if it has an abnormality map, that map's ``units`` and ``threshold``."""
    return json.loads(node.GetAttribute(_SUMMARY) or "{}") if node else {}


def updateSummary(node: Any, **changes: Any) -> None:
    node.SetAttribute(_SUMMARY, json.dumps(summaryOf(node) | changes))


def _setPart(node: Any, role: str, part: Any) -> None:
    node.SetNodeReferenceID(role, part.GetID() if part else None)
