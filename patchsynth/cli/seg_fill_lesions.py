"""``patchsynth seg_FillLesions``: NiftySeg's command line. docs/filling.md lists the differences."""

from __future__ import annotations

import argparse
import dataclasses
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..errors import InputError
from ..filling.options import FillOptions
from ..volume import Volume, bounding_box, grid_of
from .common import Parser, progress_display, show_warnings

_TYPES: dict[str, Any] = {
    "char": np.int8,
    "uchar": np.uint8,
    "short": np.int16,
    "ushort": np.uint16,
    "int": np.int32,
    "uint": np.uint32,
    "float": np.float32,
    "double": np.float64,
}
_OPTION_OF = {
    "match": ("min_overlap", float, "Least share of a patch's known voxels that a match must cover."),
    "search": ("min_known", float, "Least healthy share of a patch; it grows until it has that."),
    "smo": ("smoothing", float, "Weight of each face neighbour in the smoothing."),
    "size": ("search_factor", int, "Search radius over patch radius."),
    "cwf": ("overlap_exponent", float, "Exponent of the number of voxels that two patches share."),
}


def main(arguments: list[str]) -> None:
    parser = _parser()
    parsed = parser.parse_args(arguments)
    if parsed.other and parsed.in_plane:
        parser.error("-2D is not available with -other")
    settings = {name: getattr(parsed, flag) for flag, (name, _, _) in _OPTION_OF.items()}
    options = FillOptions(method="prados", in_plane=parsed.in_plane, threads=parsed.omp or None, **settings)

    from ..filling.job import fill_with
    from ..io.read import read_volume
    from ..io.storage import SCALING
    from ..io.write import check_outputs, write_outputs
    from ..progress import Progress

    output = parsed.output if parsed.output.suffix else Path(f"{parsed.output}.nii")
    check_outputs([output], filter(None, [parsed.input, parsed.lesions, parsed.mask]))
    image, lesions = read_volume(parsed.input), read_volume(parsed.lesions)
    search_mask = read_volume(parsed.mask) if parsed.mask and not parsed.other else None
    warnings = ["-debug has no effect: there are no intermediate files."] if parsed.debug else []
    for mask in filter(None, [lesions, search_mask]):
        if grid_of(mask).shape == grid_of(image).shape and not grid_of(mask).matches(grid_of(image)):
            warnings.append(f"{mask.name} has the image's size but another geometry; it was placed by its header.")
    values = image.array.astype(np.promote_types(image.array.dtype, np.float32), copy=False)
    metadata = {key: value for key, value in image.metadata.items() if key != SCALING}
    images, masks = [Volume(values, image.affine, image.name, metadata)], [_prepared(lesions, parsed.dil)]
    with progress_display() if parsed.v else nullcontext() as progress:
        method = "guizard" if parsed.other else "prados"
        result = fill_with(method, images, masks, options, search_mask, Progress(progress))
    write_outputs([(output, _converted(result.volumes[0], parsed.odt))])
    show_warnings([*warnings, *result.warnings])


def _parser() -> Parser:
    description = "Fill lesions by the method of Prados et al. 2016, with the flags of NiftySeg's program."
    parser = Parser(prog="patchsynth seg_FillLesions", description=description, add_help=False)
    add, defaults = parser.add_argument, FillOptions()
    add("-h", "-help", "-Help", "-HELP", "--h", "--help", action="help", help="Show this help.")
    add("--version", action="version", version=f"patchsynth {__version__}")
    for names, destination, text in (
        ("-i -in -input", "input", "The image: 3D, 4D or 5D."),
        ("-l -lm -lesion -lesions", "lesions", "The lesion mask."),
        ("-o -out -output", "output", "The filled image."),
        ("-m -mask", "mask", "Take healthy voxels only from here."),
    ):
        add(*names.split(), dest=destination, type=Path, required=destination != "mask", metavar="FILE", help=text)
    add("-dil", type=_whole, default=0, metavar="N", help="Dilate the lesion mask by N voxels. Default: 0.")
    for flag, (name, kind, text) in _OPTION_OF.items():
        default = getattr(defaults, name)
        add(
            f"-{flag}",
            type=_whole if kind is int else kind,
            default=default,
            metavar="N",
            help=f"{text} Default: {default}.",
        )
    add("-2D", dest="in_plane", action="store_true", help="Patches and smoothing stay within a slice.")
    add("-other", action="store_true", help="Use the method of Guizard et al. 2015, at one resolution.")
    add("-odt", choices=_TYPES, default="float", help="The output's data type. Default: float.")
    add("-omp", "--omp", type=_whole, metavar="N", help="Threads to use (default: all cores).")
    add("--threads", dest="omp", type=_whole, metavar="N", help="The same as -omp.")
    add("-v", action="store_true", help="Show progress.")
    add("-debug", action="store_true", help="Accepted, without effect.")
    return parser


def _whole(text: str) -> int:
    """NiftySeg rounds what should be a whole number."""
    try:
        if 0 <= float(text) <= 1024:
            return math.floor(float(text) + 0.5)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number from 0 to 1024, not {text!r}")


def _prepared(mask: Volume, dilation: int) -> Volume:
    """Everything above 0, with enclosed holes closed, dilated by a cube."""
    from scipy import ndimage

    marked = np.ascontiguousarray(mask.array > 0)
    for frame in marked.reshape(-1, *marked.shape[-3:]):
        if frame.any():
            part = frame[bounding_box(frame, dilation)]
            pieces = ndimage.label(np.pad(~part, 1, constant_values=True))[0]
            part[...] = ndimage.maximum_filter(pieces[1:-1, 1:-1, 1:-1] != pieces[0, 0, 0], 2 * dilation + 1)
    return dataclasses.replace(mask, array=marked)


def _converted(volume: Volume, name: str) -> Volume:
    array, dtype = volume.array, _TYPES[name]
    if np.issubdtype(dtype, np.integer):
        array, limits = np.trunc(array + np.copysign(0.5, array, dtype=np.float64)), np.iinfo(dtype)
        if not (limits.min <= array.min() and array.max() <= limits.max):
            raise InputError(f"-odt {name} cannot hold the image's values, from {array.min():g} to {array.max():g}.")
    return dataclasses.replace(volume, array=array.astype(dtype, copy=False))
