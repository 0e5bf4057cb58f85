"""Patch-based synthesis, abnormality maps, lesion filling, joint fusion and registration for medical images.

The names in ``__all__`` are the public interface. Every submodule is private and may change in any release.
Names load on first use, so importing the package loads neither Numba nor SimpleITK.
"""

import importlib
from typing import Any

from ._version import __version__ as __version__

_EXPORTS = {
    "AlignmentError": "errors",
    "InputError": "errors",
    "PatchSynthError": "errors",
    "Volume": "volume",
    "read_volume": "io.read",
    "write_volume": "io.write",
    "Atlas": "database.atlases",
    "Database": "database.atlases",
    "open_database": "database.layouts",
    "synthesize": "api",
    "SynthesisOptions": "synthesis.options",
    "SynthesisResult": "synthesis.result",
    "detect_abnormality": "abnormality.job",
    "AbnormalityOptions": "abnormality.options",
    "AbnormalityResult": "synthesis.result",
    "evaluate": "evaluation.job",
    "EvaluationResult": "evaluation.result",
    "fill_lesions": "filling.job",
    "FillOptions": "filling.options",
    "FillResult": "filling.result",
    "suggest_lesions": "lesions.job",
    "SuggestOptions": "lesions.options",
    "SuggestResult": "lesions.result",
    "fuse": "fusion.job",
    "FusionOptions": "fusion.options",
    "FusionResult": "fusion.result",
    "register": "registration.job",
    "RegistrationOptions": "alignment.options",
    "RegistrationResult": "registration.result",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'patchsynth' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_EXPORTS[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
