"""What `suggest_lesions` returns."""

from __future__ import annotations

from dataclasses import dataclass

from ..filling.result import Lesion
from ..volume import Pictured, Volume


@dataclass(frozen=True, eq=False, kw_only=True)
class SuggestResult(Pictured):
    """A draft of a lesion mask, to be corrected by eye. The volumes lie on the FLAIR's grid.

    Attributes
    ----------
    mask
        1 in the suggested lesions.
    probability
        That a voxel is part of a lesion, from 0 to 1.
    brain_mask
        Where lesions were looked for.
    lesions
        The largest first. Each has ``volume_ml`` and a RAS ``position``.
    warnings
        What the user should know before trusting the result.
    notes
        What is merely worth knowing.
    """

    mask: Volume
    probability: Volume
    brain_mask: Volume
    lesions: tuple[Lesion, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
