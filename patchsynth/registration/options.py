"""The options of `register`."""

from __future__ import annotations

from dataclasses import dataclass

from ..options import Options, option


@dataclass(frozen=True, kw_only=True)
class RegistrationOptions(Options):
    """How to register; see docs/registration.md."""

    model: str = option(
        "diffeomorphic",
        "The deformation that follows the affine alignment: fine, coarse, or none.",
        choices={"diffeomorphic": "Fine deformation", "bspline": "Coarse deformation", "affine": "Affine only"},
    )
    metric: str = option(
        "correlation",
        "Correlate the moving scan with a synthesis of its contrast, or compare the two scans directly.",
        choices={"correlation": "Through a synthesized scan", "mutual-information": "Mutual information"},
    )
    smoothing_mm: float = option(3.0, "diffeomorphic: the Gaussian that smooths each step.", low=1, high=50)
    control_spacing_mm: float = option(30.0, "bspline: the distance between control points.", low=5, high=500)
