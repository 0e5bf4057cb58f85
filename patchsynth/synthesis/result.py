"""What `synthesize` and `detect_abnormality` return. Each result can hold the other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..volume import Pictured, Volume


@dataclass(frozen=True, eq=False, kw_only=True)
class SynthesisResult(Pictured):
    """A synthesized scan and what is needed to judge it. Every volume lies on the first input's grid.

    Attributes
    ----------
    volume
        The synthesized scan, on the atlases' intensity scale; 0 outside ``mask``, or air for a CT.
    mask
        Where the scan was synthesized.
    brain_mask
        The brain, carried over from the atlases' masks; None if they have none.
    uncertainty
        The spread of the candidates at each voxel, in the units of ``volume``; None for a method without candidates.
    atlases
        The names of the atlases that were used.
    alignment
        For each atlas that was aligned, its similarity to the input, from 0 to 1.
    left_out
        Why each other atlas was not used.
    sources
        For each voxel, the three atlases that contributed most, as indices into ``atlases`` (-1 for none), with
        shape (3, k, j, i); None for a method without candidates.
    source_shares
        The share of each of ``sources`` in the voxel's weight, in percent.
    abnormality
        The comparison with the acquired scan, if one was given.
    warnings
        What the user should know before trusting the result.
    notes
        What is merely worth knowing.
    rebuild_score
        How well the atlases rebuild the input itself, up to 1; None if that could not be measured.
    """

    volume: Volume
    mask: Volume
    brain_mask: Volume | None
    uncertainty: Volume | None
    atlases: tuple[str, ...]
    alignment: Mapping[str, float]
    left_out: Mapping[str, str]
    sources: Volume | None
    source_shares: Volume | None
    abnormality: AbnormalityResult | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rebuild_score: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class AbnormalityResult(Pictured):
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
