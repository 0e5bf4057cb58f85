"""The options of `fill_lesions`."""

from __future__ import annotations

from dataclasses import dataclass

from ..options import Choice, Options, option

METHODS = {
    "patch": Choice("Blend of healthy patches (recommended)", "mirror texture"),
    "prados": Choice(
        "Best single patch (as NiftySeg)", "search_factor min_overlap min_known overlap_exponent smoothing in_plane"
    ),
}


@dataclass(frozen=True, kw_only=True)
class FillOptions(Options):
    """How to fill. An option left at None is chosen from the data; see docs/filling.md."""

    method: str = option("patch", "The filling method.", choices=METHODS)
    dilation_mm: float = option(0.0, "Grow each mask by this distance.", low=0, high=20)
    grow_mask: bool = option(False, "Grow each lesion's mask as far as its rim reaches.")
    mask_threshold: float | None = option(
        None, "Mask values from this one up are lesion (default: 0.5 for probabilities, else all above 0).", kind=float
    )
    label: tuple[int, ...] = option((), "A label of the mask to fill (default: all).", kind=int, many=True)
    align: bool = option(False, "Align the images rigidly to the first, as visits need. Each stays on its own grid.")
    patch_radius: int | None = option(
        None, "Patch radius, in voxels (default: 2; by depth for prados).", kind=int, low=1, high=12
    )
    search_radius: int | None = option(
        None, "Search radius, in voxels (default: 7; by patch for prados).", kind=int, low=1, high=64
    )
    mirror: bool = option(True, "Search the other hemisphere too.")
    texture: float = option(1.0, "Fine detail to restore; 1 is that of healthy tissue, 0 none.", low=0, high=2)
    search_factor: int = option(4, "Search radius over patch radius.", low=1, high=32)
    min_overlap: float = option(0.5, "Share of a patch's known voxels that a match must cover.", low=0, high=1)
    min_known: float = option(0.0, "A patch grows until this share of it is healthy.", low=0, high=0.99)
    overlap_exponent: float = option(2.0, "Above 1, favours matches that cover more voxels.", low=0, high=8)
    smoothing: float = option(0.1, "Weight of each face neighbour in the smoothing.", low=0, high=100)
    in_plane: bool = option(False, "Patches and smoothing stay within a slice.")
