"""The options of `detect_abnormality`."""

from __future__ import annotations

from dataclasses import dataclass

from ..options import Options, option

METHODS = {
    "robust": "Against a healthy synthesis (recommended)",
    "subtraction": "Plain subtraction",
    "atlas": "Against the nearest atlas",
}


@dataclass(frozen=True, kw_only=True)
class AbnormalityOptions(Options):
    """How to compare an acquired scan with a healthy one; see docs/abnormality.md."""

    method: str = option("robust", "How the abnormality map is made.", choices=METHODS)
    direction: str = option(
        "auto",
        "Which change counts as abnormal. auto: bright on T2, FLAIR, PD and T1CE, dark on T1 and FA, otherwise both.",
        choices={"auto": "As usual for the contrast", "bright": "Too bright", "dark": "Too dark", "both": "Either"},
    )
    smoothing_mm: float = option(3.0, "Sigma of the map's smoothing. Less keeps smaller lesions.", low=0, high=20)
