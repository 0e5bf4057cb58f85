"""The options of `fuse`."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..atlas.options import AtlasOptions
from ..errors import InputError
from ..options import Choice, option

MAX_SEARCH_RADIUS = 32
_JOINT = "patch_radius search_radius metric alpha beta nonnegative mirrored correction"


@dataclass(frozen=True, kw_only=True)
class FusionOptions(AtlasOptions):
    """What to fuse, and how; see docs/fusion.md.

    A radius is one number, which counts voxels of the finest axis and shrinks along thicker ones, or one number of
    voxels for each of the first input's axes, in the order i, j, k, time.
    """

    labels: bool = option(True, "Fuse the atlases' labels.")
    intensities: tuple[str, ...] = option((), "A contrast to fuse; the input need not have it.", kind=str, many=True)
    posteriors: bool = option(False, "Keep each label's share of the vote.")
    atlas_weights: bool = option(False, "Keep each atlas's share of the vote.")
    method: str = option(
        "joint",
        "Joint weights, or one equal vote per atlas.",
        choices={"joint": Choice("Joint fusion (recommended)", _JOINT), "majority": "Majority vote"},
    )
    deformable: bool = option(True, "Register the atlases deformably, after the affine alignment.")
    patch_radius: tuple[int, ...] = option(
        (), "Patch radius, in voxels (default: 1; 2 if aligned).", kind=int, low=0, high=7, many=True
    )
    search_radius: tuple[int, ...] = option(
        (), "Search radius, in voxels (default: 2; 3 if aligned).", kind=int, low=0, high=MAX_SEARCH_RADIUS, many=True
    )
    metric: str | None = option(
        None,
        "Search by correlation or by mean squares (default: msq; pc if aligned).",
        kind=str,
        choices={"pc": "Correlation", "msq": "Mean squared difference"},
    )
    alpha: float = option(0.1, "Added to the diagonal of the error matrix; larger evens the weights.", low=0, high=1e6)
    beta: float = option(2.0, "Exponent of the error matrix; larger favours the best atlases.", low=0, high=16)
    nonnegative: bool = option(False, "Find the best non-negative weights, rather than clip the negative ones.")
    mirrored: bool = option(True, "Also use each atlas's mirror image, if the labels' names pair left and right.")
    correction: bool = option(True, "Correct the labels as learned from the atlases. It costs six fusions, once.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.labels or self.intensities):
            raise InputError("There is nothing to fuse: ask for labels, intensities or both.")
        if self.posteriors and not self.labels:
            raise InputError("Posteriors are shares of the label vote, so they need labels.")
        for name in ("patch_radius", "search_radius"):
            if len(getattr(self, name)) > 4:
                raise InputError(f"{name} must be one number, or one for each axis; not {getattr(self, name)}.")


def with_defaults(options: FusionOptions) -> FusionOptions:
    """Aligned atlases get ANTs' settings, which need no common intensity scale. Preprocessing gives one."""
    return replace(
        options,
        patch_radius=options.patch_radius or (2 if options.aligned else 1,),
        search_radius=options.search_radius or (3 if options.aligned else 2,),
        metric=options.metric or ("pc" if options.aligned else "msq"),
    )


def settles_close_votes(options: FusionOptions) -> bool:
    """Whether close votes are decided again. Aligned atlases keep ANTs' labels."""
    return options.labels and options.method == "joint" and not options.aligned
