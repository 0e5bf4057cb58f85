"""The record that every output carries of how it was made."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence

from ._version import __version__
from .options import Options
from .volume import Volume

PREFIX = "PatchSynth."


def provenance(
    content: str,
    method: str,
    options: Options,
    inputs: Mapping[str, Volume],
    database: str = "",
    atlases: Sequence[str] = (),
) -> dict[str, str]:
    """Metadata for an output. ``content`` says what it is, such as "synthesized T2".

    It holds no time and no thread count, so that the same job always writes the same file.
    """
    settings = {name: value for name, value in dataclasses.asdict(options).items() if name != "threads"}
    record = {
        "Content": content,
        "Version": __version__,
        "Method": method,
        "Settings": json.dumps(settings),
        "Inputs": json.dumps({role: volume.name for role, volume in inputs.items()}),
    }
    if atlases:
        record |= {"Database": database, "Atlases": json.dumps(list(atlases))}
    return {PREFIX + key: value for key, value in record.items()}
