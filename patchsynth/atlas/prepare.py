"""Preparing atlases once: bias correction of each scan, and each atlas's affine transform to one reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..alignment.affine import register_scans
from ..database.atlases import Atlas, load_image
from ..database.contrasts import MASK
from ..errors import AlignmentError, InputError
from ..io.cache import Arrays, cached, fingerprint
from ..metrics import known_mean
from ..parallel import parallel_map
from ..preprocess.bias import correct_bias
from ..preprocess.intensity import landmarks
from ..preprocess.masks import mask_on, voxels_in
from ..preprocess.resample import coarser, resample
from ..preprocess.scan import Scan, separate_background
from ..progress import Progress
from ..volume import Grid, Volume, bounding_box, grid_of
from .options import AtlasOptions, keeps_units

RECIPE = 9
"""Raise it when a change here or in preprocess/ makes cached data stale."""
_MARGIN_MM = 12.0
_TEMPLATE_VOXELS = 64
_REFERENCES_TRIED = 3
_MIRROR = np.diag([-1.0, 1.0, 1.0, 1.0])


@dataclass(frozen=True, eq=False)
class PreparedScan:
    """A bias-corrected scan, cut to its foreground. ``brain`` is the atlas's mask, or a stripped scan's foreground."""

    scan: Scan
    brain: np.ndarray | None
    landmarks: np.ndarray


@dataclass(frozen=True, eq=False)
class Member:
    """An atlas in the reference's space. ``matrix`` maps points of the reference to the atlas.

    ``thumbnail`` and ``brain`` lie on the template's grid.
    """

    atlas: Atlas
    matrix: np.ndarray
    thumbnail: np.ndarray
    brain: np.ndarray | None
    stripped: bool


@dataclass(frozen=True, eq=False)
class Population:
    """Atlases aligned to one of them. ``template`` is their mean, and ``brain`` the share of their masks at each voxel.

    ``mirror`` maps the reference to its own other side.
    """

    members: list[Member]
    template: Scan
    brain: Volume | None
    mirror: np.ndarray
    failed: dict[str, str]


def _key(atlas: Atlas, contrast: str, options: AtlasOptions) -> tuple[object, ...]:
    images = [fingerprint(atlas.images[name]) for name in (contrast, MASK) if name in atlas.images]
    return RECIPE, *images, options.bias_correction, keeps_units(contrast, options)


def prepared_scan(atlas: Atlas, contrast: str, options: AtlasOptions) -> PreparedScan:
    name = f"the {contrast} of {atlas.name}"

    def build() -> Arrays:
        image, quantitative = load_image(atlas, contrast), keeps_units(contrast, options)
        scan = separate_background(Volume(image.array, image.affine, name), quantitative)
        volume, grid = scan.volume, grid_of(scan.volume)
        brain = scan.foreground if scan.stripped else None
        if MASK in atlas.images:
            mask = load_image(atlas, MASK)
            brain = mask_on(Volume(mask.array, mask.affine, f"of {atlas.name}"), grid, f"its {contrast}")
        region = scan.foreground if brain is None else brain & scan.foreground
        if not region.any():
            raise InputError(f"The mask of {atlas.name} lies outside its {contrast}.")
        if options.bias_correction and not quantitative:
            volume = correct_bias(volume, region)
        box = bounding_box(scan.foreground, voxels_in(_MARGIN_MM, grid))
        return {
            "array": volume.array[box],
            "affine": grid.crop(box).affine,
            "foreground": scan.foreground[box],
            "stripped": np.array(scan.stripped),
            "landmarks": landmarks(volume.array[region]),
        } | ({} if brain is None else {"brain": brain[box]})

    stored = cached("scans", _key(atlas, contrast, options), build)
    scan = Scan(Volume(stored["array"], stored["affine"], name), stored["foreground"], bool(stored["stripped"]))
    return PreparedScan(scan, stored.get("brain"), stored["landmarks"])


def prepared_landmarks(atlas: Atlas, contrast: str, options: AtlasOptions) -> np.ndarray:
    """They have an entry of their own, so that all are known before any scan is loaded."""
    key = _key(atlas, contrast, options)
    return cached("landmarks", key, lambda: {"own": prepared_scan(atlas, contrast, options).landmarks})["own"]


def align_population(
    atlases: Sequence[Atlas], contrast: str, options: AtlasOptions, progress: Progress | None = None
) -> Population:
    """Align the atlases, by one contrast, to the first of them that most of the others can be aligned to."""
    best: Population | None = None
    for reference in atlases[:_REFERENCES_TRIED]:
        population = _align_to(reference, atlases, contrast, options, progress or Progress())
        if best is None or len(population.members) > len(best.members):
            best = population
        if 2 * len(best.members) > len(atlases):
            break
    assert best is not None
    return best


def _align_to(
    reference: Atlas, atlases: Sequence[Atlas], contrast: str, options: AtlasOptions, progress: Progress
) -> Population:
    fixed, reference_key = prepared_scan(reference, contrast, options), _key(reference, contrast, options)
    grid = _template_grid(grid_of(fixed.scan.volume))

    def join(atlas: Atlas) -> Member | str:
        def build() -> Arrays:
            own = prepared_scan(atlas, contrast, options)
            matrix = np.eye(4)
            if atlas is not reference:
                try:
                    matrix = np.linalg.inv(register_scans(own.scan, fixed.scan, "affine", fixed.brain).matrix)
                except AlignmentError as error:
                    return {"failure": np.array(error._cause)}
            gain = 1.0 if keeps_units(contrast, options) else 1 / max(np.median(own.landmarks), 1e-30)
            stored = {"matrix": matrix, "stripped": np.array(own.scan.stripped)}
            stored["thumbnail"] = (gain * resample(own.scan.volume, grid, matrix)).astype(np.float32)
            if own.brain is not None:
                stored["brain"] = np.nan_to_num(resample(Volume(own.brain, own.scan.volume.affine), grid, matrix))
            return stored

        stored = cached("transforms", (reference_key, _key(atlas, contrast, options)), build)
        if "failure" in stored:
            return f"could not be aligned with {reference.name}: {stored['failure']}"
        return Member(atlas, stored["matrix"], stored["thumbnail"], stored.get("brain"), bool(stored["stripped"]))

    joined = parallel_map(join, atlases, progress)
    members = [member for member in joined if isinstance(member, Member)]
    brains = [member.brain for member in members if member.brain is not None]
    brain = Volume(known_mean(brains), grid.affine) if brains else None
    stripped = 2 * sum(member.stripped for member in members) > len(members)
    mean = known_mean(member.thumbnail for member in members if member.stripped == stripped)
    mean = np.nan_to_num(mean) if stripped else mean
    foreground = resample(Volume(fixed.scan.foreground, fixed.scan.volume.affine), grid) > 0.5
    if stripped and brain is not None:
        foreground = brain.array > 0.5
    return Population(
        members,
        Scan(Volume(mean, grid.affine, f"the atlases' {contrast}"), foreground, stripped),
        brain,
        cached("mirrors", reference_key, lambda: {"matrix": _mirror_of(fixed)})["matrix"],
        {atlas.name: why for atlas, why in zip(atlases, joined, strict=True) if isinstance(why, str)},
    )


def _template_grid(grid: Grid) -> Grid:
    voxel_mm = np.cbrt(np.prod(grid.shape * grid.spacing)) / _TEMPLATE_VOXELS
    return coarser(grid, np.maximum(voxel_mm / grid.spacing, 1))


def _mirror_of(prepared: PreparedScan) -> np.ndarray:
    """The map of a scan to its own mirror image; NaN if it has no such symmetry."""
    scan = prepared.scan
    flipped = Scan(Volume(scan.volume.array, _MIRROR @ scan.volume.affine), scan.foreground, scan.stripped)
    try:
        return _MIRROR @ register_scans(scan, flipped, "rigid", prepared.brain).matrix
    except AlignmentError:
        return np.full((4, 4), np.nan)
