"""``patchsynth antsJointFusion``: fusion with the command line and the defaults of ANTs' program."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import functools
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._version import __version__
from ..errors import InputError
from ..fusion.options import FusionOptions
from ..progress import Progress
from .common import Parser, progress_display, show_warnings
from .fuse import radius

if TYPE_CHECKING:
    from ..fusion.result import FusionResult
    from ..volume import Volume

_OPENING, _CLOSING = "[{(<", "]})>"
_FIELD = re.compile(r"%[-+ 0]*\d*(?:\.\d+)?[diu]")


def _parser() -> Parser:
    parser = Parser(prog="patchsynth antsJointFusion", description="Joint fusion of registered atlases, as in ANTs.")
    add, switch = parser.add_argument, {"type": int, "choices": (0, 1), "nargs": "?", "const": 1, "default": 0}
    add("-d", "--image-dimensionality", type=int, choices=(2, 3, 4), help="Default: that of the target.")
    add("-t", "--target-image", type=_items, required=True, metavar="FILES", help="FILE or [FILE,FILE,...].")
    add("-g", "--atlas-image", type=_items, action="append", required=True, metavar="FILES", help="Once per atlas.")
    add("-l", "--atlas-segmentation", action="append", default=[], metavar="FILE", help="Once per atlas, in order.")
    add("-a", "--alpha", type=float, default=0.1, help="Added to the error matrix's diagonal. Default: 0.1.")
    add("-b", "--beta", type=float, default=2.0, help="Exponent of the error matrix. Default: 2.")
    add("-c", "--constrain-nonnegative", help="1 finds the best non-negative weights.", **switch)  # type: ignore[arg-type]
    add("-p", "--patch-radius", type=radius, default=(2,), metavar="RADIUS", help="2 (the default) or 2x2x1.")
    add("-m", "--patch-metric", type=str.upper, choices=("PC", "MSQ"), default="PC", help="Default: PC.")
    add("-s", "--search-radius", default="3", metavar="RADIUS", help="3 (the default), 3x3x1 or an image of radii.")
    add("-e", "--exclusion-image", type=_exclusion, action="append", default=[], metavar="LABEL[FILE]")
    add("-x", "--mask-image", metavar="FILE", help="Fuse only where this is not 0.")
    add("-o", "--output", required=True, help="FILE, or [LABELS,INTENSITY%%d,POSTERIOR%%d,WEIGHT%%d].")
    add("-v", "--verbose", help="1 shows progress.", **switch)  # type: ignore[arg-type]
    add("-r", "--retain-label-posterior-images", help=argparse.SUPPRESS, **switch)  # type: ignore[arg-type]
    add("-f", "--retain-atlas-voting-images", help=argparse.SUPPRESS, **switch)  # type: ignore[arg-type]
    add("--threads", type=int, metavar="N", help="Default: ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS, or all cores.")
    add("--version", action="version", version=f"patchsynth {__version__}")
    return parser


def main(arguments: list[str]) -> None:
    given = _parser().parse_args(_rejoined(arguments))
    targets, atlases, segmentations = given.target_image, given.atlas_image, given.atlas_segmentation
    channels = [f"CHANNEL{number + 1}" for number in range(len(atlases[0]))]
    _check_counts(len(targets), [len(files) for files in atlases], len(segmentations))
    label_file, intensity, posterior, weight = _output_names(given.output, bool(segmentations))
    radius_map = given.search_radius if os.path.exists(given.search_radius) else None
    try:
        search_radius = (0,) if radius_map else radius(given.search_radius)
    except argparse.ArgumentTypeError:
        raise InputError(f"The search radius {given.search_radius} is neither a radius nor a file.") from None

    from ..database.atlases import Atlas, Database
    from ..io.read import read_volume
    from ..io.write import check_outputs, write_outputs

    optional = [given.mask_image, radius_map, *(file for _, file in given.exclusion_image)]
    read = [*targets, *(file for files in atlases for file in files), *segmentations, *filter(None, optional)]
    names = [*filter(None, [label_file]), *_numbered(intensity, range(1, len(channels) + 1))]
    check_outputs([*names, *_numbered(weight, range(1, len(atlases) + 1)), *_numbered(posterior, [1])], read)

    inputs = {channel: read_volume(file) for channel, file in zip(channels, targets, strict=False)}
    dimensions = _dimensions(inputs[channels[0]], given.image_dimensionality)
    options = FusionOptions(
        aligned=True,
        max_atlases=len(atlases),
        labels=bool(label_file or posterior or (weight and segmentations)),
        intensities=tuple(channels) if intensity or not segmentations else (),
        posteriors=bool(posterior),
        atlas_weights=bool(weight),
        patch_radius=given.patch_radius * dimensions if len(given.patch_radius) == 1 else given.patch_radius,
        search_radius=search_radius * dimensions if len(search_radius) == 1 else search_radius,
        metric=given.patch_metric.lower(),
        alpha=given.alpha,
        beta=given.beta,
        nonnegative=bool(given.constrain_nonnegative),
        threads=_itk_threads() if given.threads is None else given.threads,
    )
    images = [dict(zip(channels, map(Path, files), strict=True)) for files in atlases]
    for own, file in zip(images, segmentations, strict=False):
        own["labels"] = Path(file)
    database = Database(tuple(Atlas(f"atlas {n + 1}", own) for n, own in enumerate(images)), "the command line")
    mask, radii = (_truncated(read_volume(file)) if file else None for file in (given.mask_image, radius_map))
    exclusions = {label: _truncated(read_volume(file)) for label, file in given.exclusion_image}

    from ..fusion.election import Maps
    from ..fusion.job import fuse_all

    with progress_display() if given.verbose else contextlib.nullcontext() as progress:
        result = fuse_all(inputs, database, options, Maps(mask, None, radii, exclusions), Progress(progress))
    outputs = _outputs(result, label_file, intensity, posterior, weight)
    check_outputs([name for name, _ in outputs], read)
    for name, volume in outputs:
        write_outputs([(name, volume())])
    show_warnings(result.warnings)


def _rejoined(arguments: list[str]) -> list[str]:
    """Join a bracketed list that the shell split at its spaces, as in ``-o [ a.nii, b%d.nii ]``."""
    joined: list[str] = []
    is_open = False
    for argument in arguments:
        if is_open:
            joined[-1] += " " + argument
        else:
            joined.append(argument)
        is_open = bool(re.match(r"\d*[\[{(<]", joined[-1])) and not joined[-1].rstrip().endswith(tuple(_CLOSING))
        is_open = is_open and not os.path.exists(joined[-1])
    if is_open:
        raise InputError(f"The list {joined[-1]} has no closing bracket.")
    return joined


def _is_list(text: str) -> bool:
    return len(text) > 1 and text[0] in _OPENING and text.rstrip()[-1] in _CLOSING


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.rstrip()[1:-1].split(",")] if _is_list(text) else [text]


def _exclusion(text: str) -> tuple[int, str]:
    if not (match := re.fullmatch(r"(\d+)\s*[\[{(<](.+)[\]})>]\s*", text)):
        raise argparse.ArgumentTypeError(f"expected LABEL[FILE], such as 2[outside.nii.gz], not {text!r}")
    return int(match[1]), match[2].strip()


def _check_counts(targets: int, atlases: list[int], segmentations: int) -> None:
    if len(atlases) < 2:
        raise InputError("Give at least two atlases (-g).")
    if len(set(atlases)) > 1:
        raise InputError(f"Every atlas (-g) must have the same number of images, but they have {atlases}.")
    if targets not in (1, atlases[0]):
        raise InputError(f"The target (-t) has {targets} images; it must have 1, or {atlases[0]} as the atlases do.")
    if segmentations not in (0, len(atlases)):
        raise InputError(f"There are {len(atlases)} atlases (-g) but {segmentations} segmentations (-l).")


def _output_names(text: str, has_labels: bool) -> list[str]:
    """The label file, and the intensity, posterior and weight patterns; empty where there is none."""
    names = _items(text) if has_labels or _is_list(text) else ["", text]
    if len(names) > 4:
        raise InputError(f"The output list {text} has more than four entries.")
    names += [""] * (4 - len(names))
    if not has_labels:
        names[0] = names[2] = ""
    if not any(names):
        raise InputError(f"The output {text} names nothing to write. Without -l, intensities are its second entry.")
    if names[2] and not _FIELD.search(names[2]):
        raise InputError(f"The posterior pattern {names[2]} needs a field such as %d for the label.")
    return names


def _numbered(pattern: str, numbers: Iterable[int]) -> list[str]:
    numbers = list(numbers) if pattern else []
    if len(numbers) > 1 and not _FIELD.search(pattern):
        raise InputError(f"The pattern {pattern} needs a field such as %d, to name {len(numbers)} files.")
    return [_FIELD.sub(_formatter(number), pattern, count=1).replace("%%", "%") for number in numbers]


def _formatter(number: int) -> Callable[[re.Match[str]], str]:
    return lambda field: field[0] % number


def _outputs(
    result: FusionResult, label_file: str, intensity: str, posterior: str, weight: str
) -> list[tuple[str, Callable[[], Volume]]]:
    """Each file's name, and what makes its volume: one at a time, as there may be hundreds."""
    labels = result.labels
    outputs: list[tuple[str, Callable[[], Volume]]] = [(label_file, lambda: labels)] if label_file and labels else []
    series: list[tuple[str, Mapping[Any, Volume], Iterable[int]]] = [
        (intensity, result.intensities, range(1, len(result.intensities) + 1)),
        (posterior, result.posteriors, result.posteriors),
        (weight, result.atlas_weights, range(1, len(result.atlas_weights) + 1)),
    ]
    for pattern, volumes, numbers in series:
        named = zip(_numbered(pattern, numbers), volumes, strict=False)
        outputs += [(name, functools.partial(volumes.__getitem__, key)) for name, key in named]
    return outputs


def _dimensions(target: Volume, asked: int | None) -> int:
    actual = target.array.ndim if target.array.shape[:-2] != (1,) else 2
    if asked is not None and asked < actual:
        raise InputError(f"{target.name} has {actual} dimensions, but -d says {asked}.")
    return actual if asked is None else min(asked, max(actual, 3))


def _itk_threads() -> int | None:
    text = os.environ.get("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS") or os.environ.get("NSLOTS", "")
    return int(text) or None if text.isdecimal() else None


def _truncated(volume: Volume) -> Volume:
    """ANTs reads masks and radii as integers, so that 0.9 is outside."""
    import numpy as np

    return dataclasses.replace(volume, array=np.trunc(volume.array)) if volume.array.dtype.kind == "f" else volume
