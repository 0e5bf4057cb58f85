"""The options of `suggest_lesions`."""

from __future__ import annotations

from dataclasses import dataclass

from ..options import Options, option


@dataclass(frozen=True, kw_only=True)
class SuggestOptions(Options):
    """How to suggest a lesion mask; see docs/suggestion.md."""

    sensitivity: float = option(
        0.75, "Higher marks more: all whose probability exceeds 1 minus this.", low=0.01, high=0.99
    )
    smallest_ml: float = option(0.01, "Leave out lesions smaller than this, in millilitres.", low=0, high=100)
    exclude: tuple[str, ...] = option((), "A subject to leave out of the database.", kind=str, many=True)
