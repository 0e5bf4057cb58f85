"""Patch-based synthesis, abnormality maps, lesion filling, joint fusion and registration for medical images.

The names in ``__all__`` are the public interface. Every submodule is private and may change in any release.
Names load on first use, so importing the package loads neither Numba nor SimpleITK.
"""

import importlib
import re
from pathlib import Path
from typing import Any

from ._version import __version__ as __version__

_EXPORTS = {
    name: module
    for module, name in re.findall(r"from \.([a-z.]+) import (\w+)", Path(__file__).with_suffix(".pyi").read_text())
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'patchsynth' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_EXPORTS[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
