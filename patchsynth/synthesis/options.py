"""The options of `synthesize`."""

from __future__ import annotations

from dataclasses import dataclass

from ..options import Options, option

METHODS = ("joint", "propagation", "patch-average", "selection", "unpaired", "polynomial", "joint-histogram")


@dataclass(frozen=True, kw_only=True)
class SynthesisOptions(Options):
    """How to synthesize. An option left at None takes the method's own default; see docs/synthesis.md."""

    method: str = option("joint", "The synthesis method.", choices=METHODS)
    preset: str = option("default", "joint: trades time for accuracy.", choices=("fast", "default", "best"))
    exclude: tuple[str, ...] = option((), "A subject to leave out of the database.", kind=str, many=True)
    aligned: bool = option(False, "The input and the atlases share a grid and an intensity scale: skip preprocessing.")
    bias_correction: bool = option(True, "Correct the bias field with N4.")
    quantitative: tuple[str, ...] = option(
        (), "A further contrast that keeps its units, as FA, CT and ADC do.", kind=str, many=True
    )
    patch_radius: int | None = option(None, "Patch radius, in voxels of the database.", kind=int, low=0, high=8)
    search_radius: int | None = option(None, "Search radius, in voxels of the database.", kind=int, low=0, high=32)
    iterations: int | None = option(None, "joint, propagation: passes of search.", kind=int, low=1, high=20)
    nearest_atlases: int = option(5, "propagation: atlases searched in each cell.", low=1, high=1000)
    pyramid_levels: int = option(3, "patch-average: levels of the search pyramid.", low=1, high=5)
