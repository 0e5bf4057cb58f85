"""`fill_lesions`: from the user's volumes and masks to the arrays that a method fills, and back."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..io.read import Image, read_optional, read_volume
from ..io.storage import header_warnings, on_grid_of, round_to_storage
from ..limits import require_memory
from ..options import ignored_options, options_or_default
from ..parallel import job_threads, meanwhile
from ..preprocess.masks import mask_on
from ..preprocess.resample import resample
from ..progress import Progress, ProgressCallback
from ..provenance import provenance
from ..volume import Box, Grid, Volume, grid_of, reorient
from . import anatomy, guizard, prados
from .alignment import align_to_first
from .coverage import coverage_warnings
from .extent import working_box
from .listing import lesions_by_voxel
from .masks import lesion_mask
from .options import FillOptions
from .result import GUESS, OTHER_SIDE, SURROUNDINGS, FillResult, Lesion
from .scans import Scans

_METHODS = {"patch": anatomy.fill, "prados": prados.fill, "guizard": guizard.fill}
_BYTES_PER_VOXEL = {"patch": 10, "prados": 32, "guizard": 20}


@dataclass(frozen=True, eq=False)
class _Filling:
    """An input and its output, with arrays as (frames, k, j, i). ``pose`` maps the first image's space to its own."""

    volume: Volume
    pose: np.ndarray
    lesions: np.ndarray
    filled: np.ndarray
    unfilled: np.ndarray
    listed: list[Lesion] = dataclasses.field(default_factory=list)

    @property
    def frames(self) -> np.ndarray:
        return self.volume.array.reshape(self.lesions.shape)

    @property
    def grid(self) -> Grid:
        """The image's lattice in the first image's space."""
        return Grid(self.lesions.shape[1:], np.linalg.inv(self.pose) @ self.volume.affine)


def fill_lesions(
    images: Image | Sequence[Image],
    masks: Image | Sequence[Image],
    options: FillOptions | None = None,
    *,
    search_mask: Image | None = None,
    progress: ProgressCallback | None = None,
) -> FillResult:
    """Replace lesions by healthy-looking tissue taken from the same scans.

    Parameters
    ----------
    images
        Scans of one person: any contrasts and time points, on any grids, 3D or with further axes.
    masks
        One mask for all images, or one for each: binary, labelled or probabilities, on any grid.
        A 3D mask covers every volume of a 4D or 5D image.
    options
        Set ``grow_mask`` if a rim stays visible around the lesions, and ``align`` for visits that are not aligned.
    search_mask
        Healthy patches are taken only from where this is above 0.
    progress
        Called with the fraction done and the current step.

    Returns
    -------
    FillResult
        Its ``volumes`` are the filled scans, and its ``lesions`` say where each fill came from.

    Raises
    ------
    InputError
        If the masks do not go with the images.
    AlignmentError
        If ``options.align`` is set and an image cannot be aligned to the first.

    References
    ----------
    The method ``prados`` is that of Prados et al., NeuroImage 139 (2016), 376-384.

    Examples
    --------
    >>> result = ps.fill_lesions(["t1.nii.gz", "flair.nii.gz"], "lesions.nii.gz", ps.FillOptions(grow_mask=True))
    >>> len(result.volumes)
    2
    >>> ps.write_volume(result.volumes[0], "t1-filled.nii.gz")
    """
    options = options_or_default(options, FillOptions)
    volumes, lesions = _as_list(images), _as_list(masks)
    result = fill_with(options.method, volumes, lesions, options, read_optional(search_mask), Progress(progress))
    return dataclasses.replace(result, warnings=ignored_options(options) + result.warnings)


def fill_with(
    method: str,
    volumes: list[Volume],
    masks: list[Volume],
    options: FillOptions,
    search_mask: Volume | None,
    progress: Progress,
) -> FillResult:
    """`fill_lesions` with any method, also Guizard's, which only ``seg_FillLesions`` offers."""
    if not volumes:
        raise InputError("Give at least one image to fill.")
    if len(masks) not in (1, len(volumes)):
        raise InputError(f"There are {len(volumes)} images and {len(masks)} masks. Give one mask for all, or one each.")
    if search_mask is not None and not (search_mask.array > 0).any():
        raise InputError(f"The search mask {search_mask.name} is empty.")
    require_memory(sum(v.array.nbytes + v.array.size * _BYTES_PER_VOXEL[method] for v in volumes), "Filling")
    with job_threads(options.threads):
        start = 0.5 if options.align else 0.0
        poses, warnings = align_to_first(volumes, masks, options, progress.span(0, start, "Aligning the images"))
        images = []
        for index, (volume, pose) in enumerate(zip(volumes, poses, strict=True)):
            to_mask = np.linalg.inv(pose) if options.align and len(masks) == 1 else None
            lesions, notes = lesion_mask(masks[index % len(masks)], volume, options, to_mask)
            filled = volume.array.reshape(lesions.shape).copy()
            images.append(_Filling(volume, pose, lesions, filled, np.zeros(lesions.shape, bool)))
            warnings += notes
        groups, step = _by_grid(images), progress.span(start, 1, "Filling lesions")
        for index, group in enumerate(groups):
            others = [image for image in images if image not in group]
            warnings += _fill_group(method, group, others, options, search_mask, step.part(index, len(groups)))
        step(1.0)
    roles = {"image": volumes, "mask": masks, "search mask": [search_mask] if search_mask else []}
    inputs = {f"{role} {n}": volume for role, given in roles.items() for n, volume in enumerate(given, 1)}
    return _result(images, method, options, inputs, header_warnings(volumes) + warnings)


def _as_list(images: Image | Sequence[Image]) -> list[Volume]:
    is_many = isinstance(images, Sequence) and not isinstance(images, str)
    return [read_volume(image) for image in (images if is_many else [images])]  # type: ignore[union-attr]


def _by_grid(images: list[_Filling]) -> list[list[_Filling]]:
    """Images are filled on their own grid, together with the others that share it."""
    groups: list[list[_Filling]] = []
    for image in images:
        if group := next((group for group in groups if group[0].grid.matches(image.grid)), None):
            group.append(image)
        else:
            groups.append([image])
    return groups


def _fill_group(
    method: str,
    group: list[_Filling],
    others: list[_Filling],
    options: FillOptions,
    search_mask: Volume | None,
    progress: Progress,
) -> list[str]:
    """Write into the outputs of images on one grid, with the others as guides. Returns warnings."""
    frames = [(image, frame) for image in group for frame in range(len(image.lesions))]
    anywhere = np.logical_or.reduce([image.lesions.any(axis=0) for image in group])
    if not anywhere.any():
        return []
    # The default method works in RAS order near the lesions; the others, like NiftySeg, on the array as it is stored.
    box: Box = (slice(None), slice(None), slice(None))
    if method == "patch" and search_mask is None:
        box = working_box(anywhere, group[0].grid, options)
    stored = group[0].grid.crop(box).affine

    def working(array: np.ndarray) -> Volume:
        part = Volume(array[box], stored)
        return reorient(part) if method == "patch" else part

    lesions = [working(image.lesions[frame]) for image, frame in frames]
    grid = grid_of(lesions[0])
    arrays = [_measured(working(image.frames[frame]).array) for image, frame in frames]
    for other in others:
        for frame, lesion in zip(other.frames, other.lesions, strict=True):
            healthy = Volume(np.where(lesion, np.float32(np.nan), _measured(frame)), other.grid.affine)
            arrays.append(resample(healthy, grid, None, "linear"))
    scans = Scans(arrays, [lesion.array for lesion in lesions], grid, _allowed(search_mask, grid))

    def survey(number: int) -> tuple[list[str], dict[tuple[int, ...], Lesion]]:
        (image, frame), own = frames[number], lesions[number].array
        gaps = coverage_warnings(image.frames[frame][box], image.lesions[frame][box], grid_of(image.volume).crop(box))
        return gaps, {} if frame else lesions_by_voxel(own, Grid(grid.shape, image.pose @ grid.affine))

    warnings = []
    with meanwhile(lambda: [survey(number) for number in range(len(frames))]) as surveyed:
        fills, surveys = _METHODS[method](scans, options, progress), surveyed()
    for (image, frame), fill, (uncovered, found) in zip(frames, fills, surveys, strict=True):
        sources = {tuple(int(at[0]) for at in voxels): source for voxels, source in fill.sources}
        image.listed.extend(own._replace(source=sources.get(first, SURROUNDINGS)) for first, own in found.items())
        lesion = image.lesions[frame][box]
        values = reorient(Volume(fill.image, grid.affine), stored).array[lesion]
        failed, output = ~np.isfinite(values), image.filled[frame][box]
        output[lesion] = np.where(failed, output[lesion], as_stored(np.where(failed, 0, values), image.volume))
        image.unfilled[frame][box][lesion] = failed
        warnings += [f"{image.volume.name}: {note}" for note in (*uncovered, *fill.notes)]
    return warnings


def _measured(array: np.ndarray) -> np.ndarray:
    """As float32, with NaN for whatever is not a number. May share memory with ``array``."""
    with np.errstate(over="ignore"):
        values = array.astype(np.float32, copy=False)
    infinite = np.isinf(values)
    return np.where(infinite, np.float32(np.nan), values) if infinite.any() else values


def _allowed(search_mask: Volume | None, grid: Grid) -> np.ndarray | None:
    if search_mask is None:
        return None
    anywhere = (search_mask.array > 0).reshape(-1, *search_mask.array.shape[-3:]).max(axis=0)
    return mask_on(Volume(anywhere, search_mask.affine, search_mask.name), grid, "the image")


def as_stored(values: np.ndarray, like: Volume) -> np.ndarray:
    """The nearest values that the volume's data type, and its file, can hold."""
    dtype, values = like.array.dtype, values.astype(np.float64)
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind in "iu":
        return np.clip(np.rint(values), np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
    if values.size:
        values = round_to_storage(dataclasses.replace(like, array=values.reshape(1, 1, -1))).array.ravel()
    return values.astype(dtype)


def _result(
    images: list[_Filling], method: str, options: FillOptions, inputs: dict[str, Volume], warnings: list[str]
) -> FillResult:
    def output(image: _Filling, array: np.ndarray, suffix: str, content: str) -> Volume:
        source, record = image.volume, provenance(content, method, options, inputs)
        metadata = {**source.metadata, **record} if array is image.filled else record
        return on_grid_of(source, array.reshape(source.array.shape), f"{source.name} ({suffix})", metadata)

    notes = []
    for image in images:
        for size_ml, position, source in image.listed:
            place = ", ".join(str(round(mm)) for mm in position)
            which = f"{image.volume.name}: the lesion of {size_ml:.1f} mL at RAS {place}"
            if source == OTHER_SIDE:
                notes.append(f"{which} was filled from the other hemisphere.")
            elif source == GUESS and options.mirror:
                warnings.append(f"{which} is large, and the other side does not show all of it. Some is a guess.")
        if count := np.count_nonzero(image.unfilled):
            warnings.append(
                f"{image.volume.name}: {count} masked voxels were not filled, because no healthy voxel with a value "
                "adjoins their lesion. They keep their values."
            )
    return FillResult(
        volumes=tuple(output(i, i.filled, "filled", "scan with filled lesions") for i in images),
        masks=tuple(output(i, i.lesions.view(np.uint8), "lesions", "mask of filled lesions") for i in images),
        unfilled=tuple(output(i, i.unfilled.view(np.uint8), "unfilled", "mask of unfilled voxels") for i in images),
        warnings=tuple(dict.fromkeys(warnings)),
        notes=tuple(notes),
        lesions=tuple(tuple(image.listed) for image in images),
    )
