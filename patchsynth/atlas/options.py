"""The options that every job on a database shares."""

from __future__ import annotations

from dataclasses import dataclass

from ..database.contrasts import canonical_contrast, is_quantitative
from ..limits import MAX_ATLASES
from ..options import Options, option


@dataclass(frozen=True, kw_only=True)
class AtlasOptions(Options):
    """Which atlases a job uses, and how they and the input are prepared."""

    exclude: tuple[str, ...] = option((), "A subject to leave out of the database.", kind=str, many=True)
    max_atlases: int = option(30, "Use at most this many atlases: those most like the input.", low=1, high=MAX_ATLASES)
    aligned: bool = option(False, "The input and the atlases share a grid and an intensity scale: skip preprocessing.")
    bias_correction: bool = option(True, "Correct the bias field with N4.")
    quantitative: tuple[str, ...] = option(
        (), "A further contrast that keeps its units, as FA, CT and ADC do.", kind=str, many=True
    )


def keeps_units(contrast: str, options: AtlasOptions) -> bool:
    return is_quantitative(contrast) or contrast in map(canonical_contrast, options.quantitative)
