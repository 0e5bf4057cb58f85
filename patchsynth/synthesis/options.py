"""The options of `synthesize`."""

from __future__ import annotations

from dataclasses import dataclass

from ..atlas.settings import AtlasOptions
from ..options import option

METHODS = {
    "joint": "Joint patch weights (recommended)",
    "propagation": "Modality propagation (Ye)",
    "patch-average": "Patch averaging (Iglesias)",
    "selection": "Patch selection (Vemulapalli)",
    "unpaired": "Without paired scans (Vemulapalli)",
    "polynomial": "Intensity curve (baseline)",
    "joint-histogram": "Intensity look-up (baseline)",
}
WITHOUT_CANDIDATES = ("polynomial", "joint-histogram")
CRITERIA = ("both", "information", "consistency", "first", "mean")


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
    candidates: int = option(10, "selection, unpaired: patches kept for each voxel.", low=1, high=50)
    candidates_per_atlas: int | None = option(
        None, "unpaired: the most candidates from one atlas (default: an even share).", kind=int, low=1, high=50
    )
    search_levels: int = option(12, "unpaired: the input's histogram bins in the patch search.", low=2, high=64)
    criterion: str = option(
        "both",
        "selection, unpaired: choose by mutual information, consistency or both; or take the first or the mean.",
        choices=CRITERIA,
    )
    consistency_weight: float | None = option(
        None, "selection, unpaired: the weight of consistency beside mutual information.", kind=float, low=0, high=1e6
    )
    intensity_levels: int = option(32, "selection, unpaired: histogram bins for mutual information.", low=2, high=64)
    refinement: bool = option(True, "selection, unpaired: refine by coupled sparse representation.")
    dictionary_atoms: int = option(500, "selection, unpaired: atoms of the refinement.", low=1, high=5000)
    sparsity: int = option(5, "selection, unpaired: atoms that make up one patch.", low=1, high=27)
    seed: int = option(0, "selection, unpaired: picks the patches that atoms are learned from.", low=0, high=2**31 - 1)
    polynomial_degree: int = option(9, "polynomial: its degree.", low=1, high=20)
