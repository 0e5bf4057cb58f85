"""Corrective learning: what fusion gets wrong on a database's own atlases, each left out in turn.

After Wang et al. 2011, "A learning-based wrapper method to correct systematic errors in automatic image segmentation".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..atlas.prepare import RECIPE as PREPARATION_RECIPE
from ..database.atlases import Atlas, Database, load_image
from ..database.contrasts import LABELS, LESIONS, MASK
from ..database.identity import person_of
from ..database.labels import paired_labels
from ..errors import AlignmentError, InputError
from ..io.cache import Arrays, cached, fingerprint
from ..limits import TooLittleMemoryError
from ..progress import Progress
from .contests import Contests, balanced_odds
from .election import Maps, hold_election
from .network import Layers, trained
from .options import FusionOptions, with_defaults

_RECIPE = 3
"""Raise it when a change to the fusion or to `Contests.features` makes a cached correction stale."""
FEWEST_ATLASES, _LESSONS, _FEWEST_LESSONS = 8, 6, 4
_SAMPLES, _DRAWS_A_VOXEL, _SMALL_LABEL = 150_000, 5, 500
"""A scan that cannot give these samples, such as a crop, has too few close votes to learn from."""
_UNRELATED = {"threads", "exclude", "intensities", "posteriors", "atlas_weights"}


def learned_correction(
    database: Database, contrasts: Sequence[str], options: FusionOptions, progress: Progress
) -> Layers | None:
    """For inputs of these contrasts; None if it is not wanted, or the atlases are too few or too small."""
    atlases = database.atlases
    if not options.correction or len(atlases) < FEWEST_ATLASES:
        return None
    options = with_defaults(options)

    def build() -> Arrays:
        plain, lessons = replace(options, intensities=(), posteriors=False, atlas_weights=False), []
        step = Progress(lambda done, _: progress(done, "Learning a correction, once for this database"))
        for n in range(_LESSONS):
            atlas = atlases[n * len(atlases) // _LESSONS]
            others = tuple(other for other in atlases if person_of(other.name) != person_of(atlas.name))
            lessons += _lesson(atlas, replace(database, atlases=others), contrasts, plain, step.part(n, _LESSONS + 1))
            if lessons and len(lessons[0][0]) < _SAMPLES:
                break
        if len(lessons) < _FEWEST_LESSONS:
            return {}
        step(_LESSONS / (_LESSONS + 1))
        return {str(n): layer for n, layer in enumerate(trained(*map(np.concatenate, zip(*lessons, strict=True))))}

    images = [[fingerprint(a.images[c]) for c in (*contrasts, LABELS, MASK, LESIONS) if c in a.images] for a in atlases]
    settings = {name: value for name, value in vars(options).items() if name not in _UNRELATED}
    key = _RECIPE, PREPARATION_RECIPE, contrasts, images, settings, paired_labels(database.labels)
    return list(cached("corrections", key, build).values()) or None


def _lesson(
    atlas: Atlas, others: Database, contrasts: Sequence[str], options: FusionOptions, progress: Progress
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Features, odds and answers of one atlas's close votes; nothing if it cannot be segmented.

    Voxels of small structures are drawn more often, as each counts for more in their Dice.
    """
    try:
        inputs = {contrast: load_image(atlas, contrast) for contrast in contrasts}
        lesions = load_image(atlas, LESIONS) if LESIONS in atlas.images else None
        series, gathered, votes, _ = hold_election(inputs, others, options, Maps(lesions=lesions), progress)
        truth = series.whole_numbers(load_image(atlas, LABELS))[(..., *gathered.box)][gathered.region]
    except TooLittleMemoryError:
        raise  # It must not be cached as a database that teaches nothing.
    except (AlignmentError, InputError):
        return []
    odds = balanced_odds(votes)
    contests = Contests(votes, gathered, odds)
    voxels = contests.voxels
    voxels = voxels[(truth[voxels] == votes.labels[voxels]) | (truth[voxels] == votes.second_labels[voxels])]
    sizes = np.bincount(np.searchsorted(votes.values, votes.labels), minlength=len(votes.values))
    worth = (votes.values > 0) / (sizes + _SMALL_LABEL)
    chances = sum(worth[np.searchsorted(votes.values, own[voxels])] for own in (votes.labels, votes.second_labels))
    if not len(voxels):
        return []
    count = min(_SAMPLES, _DRAWS_A_VOXEL * len(voxels))
    drawn = np.sort(np.random.default_rng(0).choice(voxels, count, p=chances / np.sum(chances)))
    return [(contests.features(drawn), odds[drawn], truth[drawn] == votes.second_labels[drawn])]
