"""``patchsynth fill``."""

from __future__ import annotations

from pathlib import Path

from ..filling.options import FillOptions
from .common import Parser, add_options, options_from, progress_display, show_warnings


def main(arguments: list[str]) -> None:
    parser = Parser(
        prog="patchsynth fill",
        description="Replace lesions by healthy-looking tissue of the same scan.",
        example="--image t1.nii.gz --mask lesions.nii.gz --output t1-filled.nii.gz",
        usual="--grow-mask --report",
    )
    for flag, required, text in (
        ("--image", True, "A scan to fill. Repeat for each contrast and time point."),
        ("--mask", True, "The lesions. Give one for all images, or one for each."),
        ("--output", True, "The filled scan. Give one for each image."),
        ("--unfilled", False, "A mask of the voxels that could not be filled. Give one for each image, or none."),
    ):
        parser.add_argument(flag, type=Path, action="append", default=[], required=required, metavar="FILE", help=text)
    parser.add_argument("--search-mask", type=Path, metavar="FILE", help="Take healthy patches only from here.")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="A page with slices, warnings and settings.")
    add_options(parser, FillOptions)
    parsed = parser.parse_args(arguments)
    count = len(parsed.image)
    for flag, allowed in (("output", [count]), ("mask", [1, count]), ("unfilled", [0, count])):
        if len(getattr(parsed, flag)) not in allowed:
            parser.error(f"there are {count} --image but {len(getattr(parsed, flag))} --{flag}")
    options = options_from(parsed, FillOptions)

    from ..filling.job import fill_lesions
    from ..io.read import read_volume
    from ..io.write import check_outputs, write_outputs

    inputs = [*parsed.image, *parsed.mask, *filter(None, [parsed.search_mask])]
    check_outputs([*parsed.output, *parsed.unfilled], inputs, filter(None, [parsed.report]))
    images, masks = ([read_volume(path) for path in paths] for paths in (parsed.image, parsed.mask))
    search_mask = read_volume(parsed.search_mask) if parsed.search_mask else None
    with progress_display() as progress:
        result = fill_lesions(images, masks, options, search_mask=search_mask, progress=progress)
    outputs: list = [*zip(parsed.output, result.volumes, strict=True)]
    outputs += zip(parsed.unfilled, result.unfilled, strict=False)
    if parsed.report:
        from ..report.jobs import html_report

        labelled = {f"{number}. {image.name}": image for number, image in enumerate(images, 1)}
        outputs.append((parsed.report, html_report(result, labelled).encode()))
    write_outputs(outputs)
    show_warnings(result.warnings, result.notes)
