"""What `evaluate` returns. Slicer's own process unpickles it, so it needs numpy alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean

from ..volume import Pictured

MEAN_DICE = "mean Dice"


@dataclass(frozen=True, eq=False, kw_only=True)
class EvaluationResult(Pictured):
    """Scores of a leave-one-out evaluation.

    Attributes
    ----------
    scores
        ``scores[method][subject][name]``, with the names "correlation", "SNR (dB)", "PSNR (dB)" and "SSIM". For
        labels, they are "mean Dice" and, for each structure's Dice, its value and name. Every method has the same
        subjects.
    left_out
        Why each other subject was not scored.
    warnings
        What the user should know before trusting the scores.
    """

    scores: Mapping[str, Mapping[str, Mapping[str, float]]]
    left_out: Mapping[str, str]
    warnings: tuple[str, ...] = ()

    @property
    def means(self) -> dict[str, dict[str, float]]:
        """``means[method][name]``, over the subjects."""
        return {
            method: {
                name: fmean(own[name] for own in rows.values() if name in own)
                for name in dict.fromkeys(name for own in rows.values() for name in own)
            }
            for method, rows in self.scores.items()
        }
