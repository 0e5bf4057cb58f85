"""The options of `register`."""

from __future__ import annotations

from dataclasses import dataclass

from ..options import Choice, Options, option


@dataclass(frozen=True, kw_only=True)
class RegistrationOptions(Options):
    """How to register; see docs/registration.md."""

    model: str = option(
        "diffeomorphic",
        "The deformation that follows the affine alignment: fine, coarse, or none.",
        choices={
            "diffeomorphic": Choice("Fine deformation", "smoothing_mm"),
            "bspline": Choice("Coarse deformation", "control_spacing_mm"),
            "affine": "Affine only",
        },
    )
    metric: str = option(
        "correlation",
        "Correlate the moving scan with a synthesis of its contrast, or compare the two scans directly.",
        choices={"correlation": "Through a synthesized scan", "mutual-information": "Mutual information"},
    )
    smoothing_mm: float = option(2.0, "The Gaussian that smooths each step.", low=1, high=50)
    control_spacing_mm: float = option(30.0, "The distance between control points.", low=5, high=500)
