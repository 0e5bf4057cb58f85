"""The grid that methods work on, and the parts of it that are done at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...atlas.checks import DEEP_MM, Probe
from ...atlas.study import Study
from ...box import PaddedBox
from ...limits import require_memory
from ...parallel import parallel_map
from ...patches.interpolate import sharpen
from ...preprocess.masks import dilated
from ...preprocess.resample import resample, row_spans
from ...volume import Grid, bounding_box, grid_of
from .blocks import Blocks
from .detail import Curve, detail_of, tone_curve
from .problem import Needs, Problem, Scale

Put = Callable[[np.ndarray, np.ndarray], None]
"""Copies the wanted part of a problem's array into an image of the workspace."""
_PART_BYTES, _ALL_BYTES = 380e6, 900e6
"""Atlases are sampled for this much of the image at a time, or for more if their own scans leave room in the second."""
_BRAIN_MARGIN, _SHORT_ROW, _OUTSIDE_EFFORT = 2, 14, 0.1
_MOST_MIRRORED = 60
"""So many atlases are varied enough without their mirror images."""
_INTERPOLATION_BLUR = 0.15
"""Linear interpolation adds about this much of the second difference. The subject has not been through it."""


class Workspace:
    """The subject on its own grid; or, if its voxels are finer than the atlases can match, on blocks of them."""

    def __init__(self, study: Study, mask: np.ndarray) -> None:
        self._study, self._contrasts = study, list(study.atlases[0].scans)
        self.blocks = Blocks(study.grid, study.voxel_mm)
        self.grid = self.blocks.grid
        self.scale = Scale(self.grid.spacing, max(study.voxel_mm, float(self.grid.spacing.min())), self.grid.shape)
        self._region = region = study.foreground if study.brain is None else study.brain
        self._spreads = study.remembered("spreads", lambda: _spreads(study, region))
        self.target_spread = self._spreads[self._contrasts[-1]]
        # What one side has and the other lacks must not be compared.
        self._compared = None
        if study.stripped != study.atlases_stripped:
            self._compared = study.foreground if study.stripped else region | mask
        self._source = np.array([self.blocks.means(source) for source in self._fine_sources()], np.float32)
        scanned = np.logical_or.reduce([np.isfinite(volume.array) for volume in study.inputs.values()])
        self.mask = self.blocks.any(mask & scanned & (True if self._compared is None else self._compared))
        self._brain = dilated(self.blocks.any(region), self.scale.voxels(_BRAIN_MARGIN))

    def _fine_sources(self) -> Iterator[np.ndarray]:
        """The inputs on their own grid, in units of their standard deviations."""
        for name, volume in self._study.inputs.items():
            source = volume.array / np.float32(self._spreads[name])
            yield source if self._compared is None else np.where(self._compared, source, np.float32(np.nan))

    def with_detail(self, value: np.ndarray) -> np.ndarray:
        """An estimate on the subject's own grid."""
        if not self.blocks.coarser:
            return value
        fine, curves = self.blocks.interpolated(value), self._study.remembered("curves", self._tone_curves)
        for name, source in zip(self._study.inputs, self._fine_sources(), strict=True):
            source = np.where(self._study.foreground, source, np.float32(np.nan))
            fine += detail_of(self.blocks, value, source, curves.get(name)) / len(self._study.inputs)
        return fine

    def _tone_curves(self) -> dict[str, Curve | None]:
        probe = Probe.within(self._study.grid, self._region, self._study.voxel_mm, DEEP_MM)
        *sources, target = (probe.pooled(self._study.atlases, name) / self._spreads[name] for name in self._contrasts)
        return {name: tone_curve(source, target) for name, source in zip(self._contrasts, sources, strict=False)}

    def problems(self, wanted: np.ndarray, needs: Needs) -> Iterator[tuple[Problem, Put, float]]:
        """Problems whose ``wanted`` parts together make ``wanted``, each with its way back and share of the work."""
        atlases = self._study.atlases
        mirrors = len(atlases) <= _MOST_MIRRORED and all(atlas.mirror is not None for atlas in atlases)
        room = max(_PART_BYTES, _ALL_BYTES - sum(scan.array.nbytes for a in atlases for scan in a.scans.values()))
        regions = [(wanted, needs, False)]
        if needs.outside is not None:
            regions = [(wanted & self._brain, needs, False), (wanted & ~self._brain, needs.outside, True)]
        effort = [np.count_nonzero(region) * (_OUTSIDE_EFFORT if outside else 1) for region, _, outside in regions]
        for (region, own, outside), share in zip(regions, np.divide(effort, sum(effort)), strict=True):
            if not share:
                continue
            own = replace(own, mirrored=own.mirrored and mirrors)
            count = len(self._chosen(own)) * (1 + own.mirrored)
            bytes_per_voxel, parts = 4 * count * (len(self._contrasts) + own.spare_channels), [self.mask]
            if own.context is not None:
                parts = _slabs(region, own.context + own.reach, room / bytes_per_voxel)
            total = sum(map(np.count_nonzero, parts))
            for part in parts:
                mask = part if own.context is None else self.mask & dilated(part, own.context)
                box = PaddedBox(bounding_box(mask), mask.shape, own.reach)
                require_memory(2 * bytes_per_voxel * box.size, "This method, with these atlases,")
                size = share * np.count_nonzero(part) / total
                yield *self._problem(box, part, mask, own, outside), float(size)

    def _chosen(self, needs: Needs) -> np.ndarray:
        """The numbers of the atlases that serve."""
        order = np.argsort([-atlas.score for atlas in self._study.atlases], kind="stable")
        return np.sort(order[: needs.most_atlases])

    def _problem(
        self, box: PaddedBox, wanted: np.ndarray, mask: np.ndarray, needs: Needs, outside: bool
    ) -> tuple[Problem, Put]:
        mirrored, chosen = needs.mirrored, self._chosen(needs)
        # Kernels work along rows, so k and i are exchanged for a thin sagittal slab.
        depth, _, width = box.shape - 2 * needs.reach
        turned = needs.turnable and width < min(depth, _SHORT_ROW)
        order, axis = (slice(None, None, -1), -3) if turned else (slice(None), -1)

        def cut(image: np.ndarray, outside: float = 0) -> np.ndarray:
            return np.ascontiguousarray(box.of(image, outside).swapaxes(-1, axis))

        def put(part: np.ndarray, image: np.ndarray) -> None:
            np.copyto(image[box.in_image], part.swapaxes(-1, axis)[box.in_box], where=wanted[box.in_image])

        served, affine = [mask] * (1 + mirrored), self.grid.affine.copy()
        if mirrored and needs.mirrored_context is not None:
            served[1] = mask & self._brain & dilated(wanted, needs.mirrored_context)
        read = [dilated(cut(voxels), needs.reach[order]) | (needs.context is None) for voxels in served]
        affine[:3, 3] = self.grid.to_world(box.start)
        grid = Grid(box.shape[order], affine[:, [2, 1, 0, 3]] if turned else affine)
        return Problem(
            source=cut(self._source, np.nan),
            atlases=self._atlases(grid, chosen, read, needs.spare_channels),
            target=len(self._contrasts) - 1,
            atlas_numbers=np.tile(chosen, 1 + mirrored),
            mask=cut(mask),
            wanted=cut(wanted),
            brain=cut(self._brain),
            scale=Scale(self.scale.spacing[order], self.scale.unit_mm, self.scale.shape[order]),
            stripped=self._study.stripped and self._study.atlases_stripped,
            outside=outside,
            origin=box.start[order],
            uncut=None if needs.context is None else cut(self.mask),
        ), put

    def _atlases(self, grid: Grid, chosen: np.ndarray, read: list[np.ndarray], spare_channels: int) -> np.ndarray:
        """``read`` has the voxels to sample of the atlases and, if there are two masks, of their mirror images."""
        spans = [row_spans(dilated(np.pad(voxels, 1), 1)) for voxels in read]  # sharpening reads one voxel further
        placed = [
            (atlas, atlas.mirror if side else atlas.matrix, rows)
            for side, rows in enumerate(spans)
            for atlas in (self._study.atlases[number] for number in chosen)
        ]
        stack = np.empty((len(placed), len(self._contrasts) + spare_channels, *grid.shape), np.float32)
        padded = grid.padded(1)
        amounts = (_INTERPOLATION_BLUR * np.minimum(self._study.voxel_mm / grid.spacing, 1) ** 2).astype(np.float32)

        def fill(n: int) -> None:
            (atlas, matrix, rows), channels = placed[n], stack[n, : len(self._contrasts)]
            for name, channel in zip(self._contrasts, channels, strict=True):
                scan, gain = atlas.scans[name], np.float32(1 / self._spreads[name])
                on_voxels = np.array_equal(atlas.matrix, np.eye(4)) and grid_of(scan).matches(self.grid)
                sharpen(resample(scan, padded, matrix, spans=rows), amounts * (not on_voxels), gain, channel)
            np.copyto(channels, np.nan, where=np.isnan(channels).any(axis=0))

        parallel_map(fill, range(len(placed)))
        return stack


def _spreads(study: Study, region: np.ndarray) -> dict[str, float]:
    """Each contrast's standard deviation: in the atlases, or else in the subject."""
    probe = Probe(study.grid, region, study.voxel_mm)
    spreads = {name: _spread(probe.pooled(study.atlases, name)) for name in study.atlases[0].scans}
    return spreads | {name: _spread(probe.values(own)) for name, own in study.inputs.items() if name not in spreads}


def _spread(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.std(dtype=np.float64) if known.size else 0.0) or 1.0


def _slabs(wanted: np.ndarray, margin: np.ndarray, most_voxels: float) -> list[np.ndarray]:
    """``wanted`` cut along its longest axis, so that each part with its margins has about ``most_voxels`` at most."""
    box = bounding_box(wanted)
    sizes = np.array([part.stop - part.start for part in box])
    axis = int(sizes.argmax())
    thickness = most_voxels / np.delete(sizes + 2 * margin, axis).prod() - 2 * margin[axis]
    count = int(np.ceil(sizes[axis] / max(thickness, 2 * margin[axis], 1)))
    slab = np.expand_dims(
        (np.arange(wanted.shape[axis]) - box[axis].start) * count // sizes[axis], [a for a in range(3) if a != axis]
    )
    return [part for n in range(count) if (part := wanted & (slab == n)).any()]
