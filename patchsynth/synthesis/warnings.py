"""What a user should be told about a finished synthesis."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..atlas.study import Study
from .engine.problem import Estimate

_FEW_ATLASES = 5
_POOR_MATCH = 0.9
"""Root mean square difference from the best patch, in standard deviations of the contrast."""
_POORLY_MATCHED_SHARE = 0.015


def synthesis_warnings(
    study: Study, mask: np.ndarray, estimate: Estimate, left_out: Mapping[str, str]
) -> tuple[str, ...]:
    notes = list(study.warnings)
    notes += [
        f"{name} was left out: {why}."
        for name, why in left_out.items()
        if why != "excluded" and name not in study.unused
    ]
    if len(study.atlases) < _FEW_ATLASES:
        used = "1 atlas was" if len(study.atlases) == 1 else f"{len(study.atlases)} atlases were"
        notes.append(f"Only {used} used. Expect a rough result with fewer than {_FEW_ATLASES}.")
    if not (mask & study.foreground).any():
        notes.append("The mask or region lies wholly outside the head. Check that it belongs to this scan.")
    if study.atlases_coarser:
        finest_mm = float(study.grid.spacing.min())
        notes.append(
            f"The input has {finest_mm:.2g} mm voxels and the atlases {study.voxel_mm:.2g} mm. Expect the contrast of "
            f"structures down to {study.voxel_mm:.2g} mm; finer edges come from the input alone."
        )
    if study.atlases_stripped and not study.stripped:
        notes.append("The atlases have no skull, so nothing outside the brain can be synthesized.")
    if study.stripped and not study.atlases_stripped and study.brain is None:
        notes.append("The input has no skull, and the atlases have one but no masks. Check the alignment by eye.")

    brain = mask if study.brain is None else mask & study.brain
    uncovered = mask & np.isnan(estimate.value)
    uncovered_ml, in_brain_ml = (np.count_nonzero(m) * study.grid.voxel_ml for m in (uncovered, uncovered & brain))
    if uncovered_ml:
        where = "" if study.brain is None else f" ({in_brain_ml:.1f} mL of it in the brain)"
        notes.append(
            f"{uncovered_ml:.1f} mL lies outside the atlases' or the input's field of view{where}, and is left blank."
        )
    if estimate.mismatch is not None and brain.any():
        share = np.count_nonzero(estimate.mismatch[brain] > _POOR_MATCH) / np.count_nonzero(brain)
        if share > _POORLY_MATCHED_SHARE:
            notes.append(
                f"{share:.0%} of the anatomy looks like nothing in the atlases. It may be disease, an artefact or "
                "another kind of scan; the synthesis there is a guess."
            )
    return tuple(notes)
