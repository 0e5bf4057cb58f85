"""What `detect_abnormality` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..synthesis.result import SynthesisResult
from ..volume import Volume


@dataclass(frozen=True, eq=False, kw_only=True)
class AbnormalityResult:
    """An abnormality map and what it was made from. Every volume lies on the first input's grid.

    Attributes
    ----------
    map
        Higher is more abnormal; 0 outside ``mask``.
    units
        The units of ``map`` and ``threshold``, in words.
    threshold
        The level above which little of a healthy brain lies.
    mask
        Where the scans were compared.
    acquired
        The acquired scan, aligned with the input and on the synthesized scan's intensity scale. Where it has no data
        it is 0, or air in a CT.
    healthy
        The healthy scan that it was compared with: the synthesized one, or the warped atlas for the method "atlas".
    synthesis
        The synthesis of the acquired contrast from the inputs.
    scores
        How well the synthesized scan agrees with the acquired one in ``mask``: "correlation", "SNR (dB)", "PSNR (dB)"
        and "SSIM".
    warnings
        What the user should know before trusting the map, the synthesis's warnings included.
    """

    map: Volume
    units: str
    threshold: float
    mask: Volume
    acquired: Volume
    healthy: Volume
    synthesis: SynthesisResult
    scores: Mapping[str, float]
    warnings: tuple[str, ...] = ()
