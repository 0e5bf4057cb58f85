"""Segmentation through synthesis (Iglesias et al. 2013): a scan stands in for one of the atlases' contrast."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

from ..atlas.options import AtlasOptions
from ..database.atlases import Database
from ..database.contrasts import LABELS, LESIONS, MASK
from ..database.identity import person_of
from ..database.layouts import open_database
from ..errors import InputError
from ..options import specs_of
from ..progress import Progress
from ..synthesis.job import Request, run_synthesis
from ..synthesis.options import SynthesisOptions
from ..volume import Volume


def stand_in(
    inputs: Mapping[str, Volume],
    database: Database,
    paired: Database | str | os.PathLike[str],
    wanted: Collection[str],
    options: AtlasOptions,
    progress: Progress,
) -> tuple[dict[str, Volume], tuple[str, ...]]:
    """Inputs that the atlases of ``database`` can be matched with, synthesized from ``paired``, and any warnings.

    The contrast is the one, not among the inputs, that ``paired`` has and that most atlases with all of ``wanted``
    have; of equals, T1 or else the first by name. Contrast names must be canonical.
    """
    paired = open_database(paired)
    offered = set(paired.contrasts) - {*inputs, LABELS, MASK, LESIONS}
    useful = [atlas for atlas in database.atlases if set(wanted) <= set(atlas.images)]
    counts = Counter(contrast for atlas in useful for contrast in sorted(offered & set(atlas.images)))
    if not counts:
        raise InputError(
            f"{paired.name} must pair {' and '.join(inputs)} with another contrast that the atlases of {database.name} "
            f"have beside their {' and '.join(wanted)}. It has: {', '.join(paired.contrasts)}; they have: "
            f"{', '.join(database.contrasts)}."
        )
    contrast = min(counts, key=lambda name: (-counts[name], name != "T1", name))
    people = {person_of(atlas.name) for atlas in paired.atlases}
    shared = SynthesisOptions(**{name: getattr(options, name) for name in specs_of(AtlasOptions)})
    excluded = tuple(person_of(name) for name in options.exclude if person_of(name) in people)
    made = run_synthesis(Request(inputs, paired, contrast, replace(shared, exclude=excluded)), progress)
    return {contrast: made.volume}, made.warnings
