"""What a user should be told about a finished synthesis."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..atlas.study import Study
from .engine.problem import Estimate

_FEW_ATLASES, _MUCH_BLANK = 5, 0.005


def synthesis_messages(
    study: Study, mask: np.ndarray, estimate: Estimate, left_out: Mapping[str, str]
) -> tuple[list[str], list[str]]:
    """Warnings, which say that the result may be wrong, and notes, which are merely worth knowing."""
    warnings, notes = study.messages()
    warnings += [
        f"{name} was left out: {why}."
        for name, why in left_out.items()
        if why != "excluded" and name not in study.unused
    ]
    if len(study.atlases) < _FEW_ATLASES:
        used = "1 atlas was" if len(study.atlases) == 1 else f"{len(study.atlases)} atlases were"
        warnings.append(f"Only {used} used. Expect a rough result with fewer than {_FEW_ATLASES}.")
    if not (mask & study.foreground).any():
        warnings.append("The mask or region lies wholly outside the head. Check that it belongs to this scan.")
    if study.atlases_stripped and not study.stripped:
        notes.append("The atlases have no skull, so nothing outside the brain can be synthesized.")
    if study.stripped and not study.atlases_stripped and study.brain is None:
        warnings.append("The input has no skull, and the atlases have one but no masks. Check the alignment by eye.")

    brain = mask if study.brain is None else mask & study.brain
    uncovered = mask & np.isnan(estimate.value)
    uncovered_ml, in_brain_ml = (np.count_nonzero(m) * study.grid.voxel_ml for m in (uncovered, uncovered & brain))
    if uncovered_ml:
        where = "" if study.brain is None else f" ({in_brain_ml:.1f} mL of it in the brain)"
        matters = np.count_nonzero(uncovered & brain) > _MUCH_BLANK * np.count_nonzero(brain)
        (warnings if matters else notes).append(
            f"{uncovered_ml:.1f} mL lies outside the atlases' or the input's field of view{where}, and is left blank."
        )
    return warnings, notes
