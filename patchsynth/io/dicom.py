"""DICOM frames sorted into stacks. No tag is kept, so that no patient's identifier reaches an output."""

from __future__ import annotations

import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..itk import RAS_TO_LPS
from ..limits import require_image_fits
from ..volume import Volume
from .dicom_frames import Frame, frames_of, stored_pixels
from .formats import CHOICE_MARK, files_of, is_dicom

_SLICE_TOLERANCE, _SAME_PLACE_MM, _SAME_AXES_MM = 0.1, 0.02, 1e-3
_CHOICES = ("series", "echo", "type", "stack", "volume")

Stack = list[Frame]
"""Frames of one kind and orientation. Several may lie at each place, as in a time series."""


def read_dicom(path: Path, choice: str = "") -> Volume:
    """The one stack of a folder, or of the series that a file belongs to. ``choice`` is like ``series=5,echo=2``."""
    wanted = _parsed(choice)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydicom remarks on every value that bends the standard
        frames = [frame for file in files_of(path) if is_dicom(file) for frame in frames_of(file)]
        stacks = [stack for stack in _stacks(frames) if path.is_dir() or any(f.file == path for f in stack)]
        if not stacks and path.is_dir():
            raise InputError("it is a folder that holds no DICOM files. Give an image file, or a series' own folder.")
        if not stacks:
            raise InputError("it is a DICOM file, but not an image.")
        places, affine = _geometry(_chosen(stacks, wanted, path))
        if "volume" in wanted:
            if wanted["volume"] not in map(str, range(1, len(places[0]) + 1)):
                raise InputError(f"it has no volume {wanted['volume']}: they are numbered 1 to {len(places[0])}.")
            places = [[place[int(wanted["volume"]) - 1]] for place in places]
        array = _voxels(places)
    name = path.name if path.is_dir() or path.parent.name in ("", "..") else path.parent.name
    return Volume(array, affine, (name or "DICOM series") + (CHOICE_MARK + choice if choice else ""))


def _parsed(choice: str) -> dict[str, str]:
    wanted = {key.strip().lower(): text.strip() for key, _, text in (p.partition("=") for p in choice.split(",") if p)}
    if unknown := [key for key, text in wanted.items() if key not in _CHOICES or not text]:
        raise InputError(f"{unknown[0]!r} does not choose an image. Give a value for {', '.join(_CHOICES)}.")
    return wanted


def _stacks(frames: list[Frame]) -> list[Stack]:
    by_kind: dict[object, list[Stack]] = defaultdict(list)
    # Of copies the first is kept, which is the file that the user gave.
    for frame in {(f.kind, f.instance, str(f.position), f.time): f for f in reversed(frames)}.values():
        stacks = by_kind[frame.kind, frame.position is None]
        if stack := next((s for s in stacks if np.abs(s[0].axes - frame.axes).max() < _SAME_AXES_MM), None):
            stack.append(frame)
        else:
            stacks.append([frame])

    def order(stack: Stack) -> tuple[object, ...]:
        kind = stack[0].kind
        return kind.series_number.zfill(12), kind.echo_ms, kind, min(frame.time for frame in stack)

    return sorted((stack for stacks in by_kind.values() for stack in stacks), key=order)


def _is_scan(stack: Stack) -> bool:
    """Not a localizer, a screenshot or a single reference slice."""
    first = stack[0]
    return len(stack) > 1 and first.position is not None and "LOCALIZER" not in first.kind.words and not first.fault


def _chosen(stacks: list[Stack], wanted: dict[str, str], path: Path) -> Stack:
    def echo(stack: Stack) -> str:
        kind = stack[0].kind
        times = sorted({other[0].kind.echo_ms for other in stacks if other[0].kind.series_uid == kind.series_uid})
        return str(times.index(kind.echo_ms) + 1) if len(times) > 1 else kind.echo or "1"

    def fits(number: int, stack: Stack) -> bool:
        kind = stack[0].kind
        values = {"series": (kind.series_number, kind.description), "echo": (echo(stack),), "type": kind.words}
        values["stack"] = (str(number),)
        return all(wanted[key].upper() in map(str.upper, values[key]) for key in wanted.keys() & values)

    def line(number: int, stack: Stack) -> str:
        kind = stack[0].kind
        return (
            f"\n  stack={number}: series={kind.series_number or '?'} ({kind.description or 'no description'}), "
            f"echo={echo(stack)} ({kind.echo_ms:g} ms), type={'/'.join(kind.words)}, {len(stack)} frames"
        )

    fitting = {number: stack for number, stack in enumerate(stacks, 1) if fits(number, stack)}
    fitting = {number: stack for number, stack in fitting.items() if _is_scan(stack)} or fitting
    if len(fitting) == 1:
        return next(iter(fitting.values()))
    listed = fitting or dict(enumerate(stacks, 1))
    series = len({stack[0].kind.series_uid for stack in listed.values()})
    raise InputError(
        ("" if fitting else "no image fits that choice; ")
        + f"it holds {series} DICOM series with {len(listed)} images. Name the one to use after the path, as in "
        f"{path.name}{CHOICE_MARK}stack={next(iter(listed))}, or by its series, echo or type."
        + "".join(line(number, stack) for number, stack in listed.items())
    )


def _geometry(stack: Stack) -> tuple[list[list[Frame]], np.ndarray]:
    """The frames at each place, in order, and the affine. A tilted gantry gives a sheared grid."""
    if fault := next((frame.fault for frame in stack if frame.fault), ""):
        raise InputError(fault)
    first, affine = stack[0], np.eye(4)
    normal = np.cross(*first.axes) / np.linalg.norm(np.cross(*first.axes))
    affine[:3, :3] = np.transpose([*first.axes, normal * first.thickness_mm])
    if first.position is None:
        if len(stack) > 1:
            raise InputError("its frames do not say where they lie, so they are not the slices of one volume.")
        return [stack], RAS_TO_LPS @ affine
    positions = np.array([frame.position for frame in stack])
    order = np.argsort(positions @ normal, kind="stable")
    starts = np.flatnonzero(np.linalg.norm(np.diff(positions[order], axis=0), axis=1) > _SAME_PLACE_MM) + 1
    places = [sorted((stack[n] for n in run), key=lambda frame: frame.time) for run in np.split(order, starts)]
    fullest = max(places, key=len)
    if len(fullest) != min(map(len, places)):
        raise InputError(
            f"{fullest[0].file.name} and {fullest[1].file.name} lie at the same place, but other slices are not "
            "repeated as often. The frames are not the slices of one volume, or some are missing."
        )
    positions = positions[order][[0, *starts]]
    affine[:3, 3] = positions[0]
    if len(places) > 1:
        gaps, length = np.diff(positions @ normal), positions[-1] - positions[0]
        if np.linalg.norm(length - (length @ normal) * normal) < _SAME_PLACE_MM + 1e-4 * np.linalg.norm(length):
            length = (length @ normal) * normal  # It is the rounding of the positions, and no tilt.
        affine[:3, 2] = length / (len(places) - 1)
        off_mm = np.linalg.norm(positions - positions[0] - np.outer(np.arange(len(places)), affine[:3, 2]), axis=1)
        if off_mm.max() > _SLICE_TOLERANCE * np.median(gaps):
            pair = " and ".join(map(_called, places[np.abs(gaps - np.median(gaps)).argmax() :][:2]))
            raise InputError(f"its slices are not evenly spaced; one may be missing between {pair}.")
    return places, RAS_TO_LPS @ affine


def _called(place: list[Frame]) -> str:
    return place[0].file.name + (f" (frame {place[0].number + 1})" if place[0].number else "")


def _voxels(places: list[list[Frame]]) -> np.ndarray:
    """(volume, k, j, i), in whole numbers if the rescaling keeps them whole."""
    shape = (len(places[0]), len(places), *places[0][0].kind.shape)
    require_image_fits(shape[::-1], 4)
    by_file = defaultdict(list)
    for k, place in enumerate(places):
        for time, frame in enumerate(place):
            by_file[frame.file].append((time, k, frame))
    planes = {}
    for entries in by_file.values():
        pixels = stored_pixels(entries[0][2])
        for time, k, frame in entries:
            (slope, intercept), plane = frame.rescale, pixels[frame.number]
            if plane.dtype.kind == "f" or not (slope.is_integer() and intercept.is_integer()):
                plane = (plane * np.float64(slope) + intercept).astype(np.float32)
            elif (slope, intercept) != (1, 0):
                plane = plane.astype(np.int64) * int(slope) + int(intercept)
                plane = plane.astype(np.promote_types(np.int16, np.min_scalar_type(-int(np.abs(plane).max()) - 1)))
            planes[time, k] = plane
    return np.array([planes[index] for index in np.ndindex(shape[:2])]).reshape(shape)
