"""The options of `synthesize`."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from ..atlas.options import AtlasOptions
from ..errors import InputError
from ..options import Choice, option


@dataclass(frozen=True)
class Method(Choice):
    """``module``, in methods/, has ``needs`` and ``estimate``: see engine/problem.py.

    A ``paired`` method needs atlases with the inputs' contrasts beside the target. One that has ``candidates`` gives an
    uncertainty, and says which atlases each voxel came from.
    """

    module: str = ""
    paired: bool = True
    candidates: bool = True


_RADII = "patch_radius search_radius"
_SELECTION = (
    f"{_RADII} candidates criterion consistency_weight intensity_levels refinement dictionary_atoms sparsity seed"
)
METHODS = {
    "joint": Method("Joint patch weights (recommended)", f"{_RADII} preset iterations", "joint"),
    "propagation": Method("Modality propagation (Ye)", f"{_RADII} iterations nearest_atlases", "propagation"),
    "patch-average": Method("Patch averaging (Iglesias)", f"{_RADII} pyramid_levels", "patch_average"),
    "selection": Method("Patch selection (Vemulapalli)", _SELECTION, "selection.paired"),
    "unpaired": Method(
        "Without paired scans (Vemulapalli)",
        f"{_SELECTION} candidates_per_atlas search_levels",
        "selection.unpaired",
        paired=False,
    ),
    "polynomial": Method("Intensity curve (baseline)", "polynomial_degree", "intensity.polynomial", candidates=False),
    "joint-histogram": Method("Intensity look-up (baseline)", "", "intensity.joint_histogram", candidates=False),
}
CRITERIA = ("both", "information", "consistency", "first", "mean")


@dataclass(frozen=True, kw_only=True)
class SynthesisOptions(AtlasOptions):
    """How to synthesize. An option left at None takes the method's own default; see docs/synthesis.md."""

    method: str = option("joint", "The synthesis method.", choices=METHODS)
    preset: str = option("default", "Trades time for accuracy.", choices=("fast", "default", "best"))
    patch_radius: int | None = option(
        None, "Patch radius, in voxels of the database (default: 1; 4 for unpaired).", kind=int, low=0, high=4
    )
    search_radius: int | None = option(
        None, "Search radius, in voxels of the database (default: by method and preset).", kind=int, low=0, high=32
    )
    iterations: int | None = option(
        None, "Passes of search (default: 2, or 1 if fast; 3 for propagation).", kind=int, low=1, high=20
    )
    nearest_atlases: int = option(5, "Atlases searched in each cell.", low=1, high=1000)
    pyramid_levels: int = option(3, "Levels of the search pyramid.", low=1, high=5)
    candidates: int = option(10, "Patches kept for each voxel.", low=1, high=50)
    candidates_per_atlas: int | None = option(
        None, "The most candidates from one atlas (default: an even share).", kind=int, low=1, high=50
    )
    search_levels: int = option(12, "The input's histogram bins in the patch search.", low=2, high=64)
    criterion: str = option(
        "both", "Choose by mutual information, consistency or both; or take the first or the mean.", choices=CRITERIA
    )
    consistency_weight: float | None = option(
        None,
        "The weight of consistency beside mutual information (default: 10; 2 for unpaired).",
        kind=float,
        low=0,
        high=1e6,
    )
    intensity_levels: int = option(32, "Histogram bins for mutual information.", low=2, high=64)
    refinement: bool = option(True, "Refine by coupled sparse representation.")
    dictionary_atoms: int = option(500, "Atoms of the refinement.", low=1, high=5000)
    sparsity: int = option(5, "Atoms that make up one patch.", low=1, high=27)
    seed: int = option(0, "Picks the patches that atoms are learned from.", low=0, high=2**31 - 1)
    polynomial_degree: int = option(9, "The degree of the polynomial.", low=1, high=20)


def atlas_contrasts(method: str, inputs: Collection[str], target: str) -> list[str]:
    """What an atlas must have to synthesize ``target`` by this method."""
    if target in inputs:
        raise InputError(f"{target} is both an input and the target. Choose a contrast that is not an input.")
    return [*inputs, target] if METHODS[method].paired else [target]
