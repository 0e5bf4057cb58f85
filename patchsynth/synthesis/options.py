"""The options of `synthesize`."""

from __future__ import annotations

from dataclasses import dataclass

from ..atlas.settings import AtlasOptions
from ..options import option

METHODS = ("joint", "propagation", "patch-average", "selection", "unpaired", "polynomial", "joint-histogram")
WITHOUT_CANDIDATES = ("polynomial", "joint-histogram")


@dataclass(frozen=True, kw_only=True)
class SynthesisOptions(AtlasOptions):
    """How to synthesize. An option left at None takes the method's own default; see docs/synthesis.md."""

    method: str = option("joint", "The synthesis method.", choices=METHODS)
    preset: str = option("default", "joint: trades time for accuracy.", choices=("fast", "default", "best"))
    patch_radius: int | None = option(None, "Patch radius, in voxels of the database.", kind=int, low=0, high=4)
    search_radius: int | None = option(None, "Search radius, in voxels of the database.", kind=int, low=0, high=32)
    iterations: int | None = option(None, "joint, propagation: passes of search.", kind=int, low=1, high=20)
    nearest_atlases: int = option(5, "propagation: atlases searched in each cell.", low=1, high=1000)
    pyramid_levels: int = option(3, "patch-average: levels of the search pyramid.", low=1, high=5)
