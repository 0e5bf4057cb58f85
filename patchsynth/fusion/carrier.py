"""Carrying placed atlases, and their mirror images, onto the subject through a quick deformation of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from ..alignment.deform import SHORTEST_AXIS, deform
from ..alignment.deformation import Deformation
from ..alignment.fields import Field
from ..alignment.options import RegistrationOptions
from ..atlas.prepare import prepared_scan
from ..atlas.study import Study
from ..database.atlases import load_image
from ..database.contrasts import LABELS
from ..errors import AlignmentError, InputError
from ..parallel import parallel_map
from ..preprocess.resample import thumbnail
from ..preprocess.scan import Scan
from ..preprocess.series import whole_numbers
from ..progress import Progress
from ..volume import Grid, Volume, grid_of
from .options import FusionOptions
from .sides import exchanged

_USUAL_ON_SCAN, _LEAST_ON_SCAN = 0.85, 0.1
_STIFF, _STEPS = RegistrationOptions(smoothing_mm=3.0), (20, 30, 30, 10)
_STIFF_IF_LARGE, _STEPS_IF_LARGE, _MANY_VOXELS = RegistrationOptions(smoothing_mm=6.0), (12, 16, 8), 1_000_000
"""The coarse levels decide which gyrus is which. A large scan is halved, and the patch search does the rest."""


class Carrier:
    """Registers to ``focus``, and samples the ``wanted`` voxels of ``grid``. It can carry the study's atlases once."""

    def __init__(self, study: Study, focus: Volume, grid: Grid, wanted: np.ndarray, options: FusionOptions) -> None:
        self._waiting, self._grid, self._wanted, self._options = dict(enumerate(study.atlases)), grid, wanted, options
        atlas_ml = grid_of(next(iter(study.atlases[0].scans.values()))).voxel_ml
        self.large = focus.array.size * min(grid.voxel_ml / atlas_ml, 1) > _MANY_VOXELS
        self._halved_mm = 2 * max(study.voxel_mm, float(grid.spacing.min()))
        self._focus = self._to_register(focus)

    def carry(
        self, scans: Sequence[str], partners: Mapping[int, int], progress: Progress
    ) -> tuple[dict[str, list[np.ndarray]], list[str]]:
        """For each contrast and the labels, a (1, k, j, i) array an atlas; and warnings.

        With ``partners`` of the labels, the mirror images follow.
        """
        options, on_scan = self._options, dict[str, float]()

        def views_of(number: int) -> list[dict[str, np.ndarray]]:
            placed, views = self._waiting.pop(number), list[dict[str, np.ndarray]]()
            moving = self._to_register(placed.scans[scans[0]])
            if options.labels:
                labels = whole_numbers(load_image(placed.atlas, LABELS))
                on_scan[placed.atlas.name] = _share_on_scan(labels, prepared_scan(placed.atlas, scans[0], options).scan)
            for matrix in [placed.matrix] if placed.mirror is None or not partners else [placed.matrix, placed.mirror]:
                deformation = Deformation(self._grid, matrix, self._field(moving, matrix))
                view = {name: deformation.image(placed.scans[name], self._wanted) for name in scans}
                if options.labels:
                    moved = deformation.labels(labels)
                    view[LABELS] = exchanged(moved, partners) if views else moved
                views.append(view)
            return views

        sides = zip(*parallel_map(views_of, list(self._waiting), progress), strict=True)
        views = [view for side in sides for view in side]
        return {name: [view[name][np.newaxis] for view in views] for name in views[0]}, _misplaced(on_scan)

    def _to_register(self, scan: Volume) -> Volume:
        return thumbnail(scan, self._halved_mm) if self.large and self._options.deformable else scan

    def _field(self, moving: Volume, matrix: np.ndarray) -> Field | None:
        """None too for a scan that is too thin, or has too little in common with the atlas."""
        if not self._options.deformable or min(self._focus.array.shape) < SHORTEST_AXIS:
            return None
        settings, steps = (_STIFF_IF_LARGE, _STEPS_IF_LARGE) if self.large else (_STIFF, _STEPS)
        try:
            return deform(self._focus, moving, matrix, settings, Progress(), steps)
        except AlignmentError:
            return None


def _share_on_scan(labels: Volume, scan: Scan) -> float:
    """The share of an atlas's labelled voxels that lie on the anatomy of its own scan."""
    voxels = np.flatnonzero(labels.array)
    if not len(voxels):
        return 1.0
    sampled = np.transpose(np.unravel_index(voxels[:: 1 + len(voxels) // 5000], labels.array.shape))
    at = grid_of(scan.volume).to_index(grid_of(labels).to_world(sampled))
    return float(ndimage.map_coordinates(scan.foreground, at.T, order=0, mode="grid-constant").mean())


def _misplaced(on_scan: Mapping[str, float]) -> list[str]:
    notes = {
        name: f"Only {share:.0%} of the labelled voxels of {name} lie on its scan. Check the files' headers."
        for name, share in sorted(on_scan.items())
        if share < _USUAL_ON_SCAN
    }
    for name, note in notes.items():
        if on_scan[name] < _LEAST_ON_SCAN:
            raise InputError(note)
    return list(notes.values())
