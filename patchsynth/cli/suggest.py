"""``patchsynth suggest``."""

from __future__ import annotations

from pathlib import Path

from ..lesions.options import SuggestOptions
from .common import Parser, add_options, contrast_file, options_from, progress_display, show_warnings, unique_contrasts


def main(arguments: list[str]) -> None:
    parser = Parser(
        prog="patchsynth suggest",
        description="Draft a mask of the lesions that are bright on a FLAIR.",
        example="--input FLAIR=flair.nii.gz --input T1=t1.nii.gz --database ixi --output suggested.nii.gz",
        usual="--database --table --report --sensitivity",
    )
    add = parser.add_argument
    scans = "The FLAIR, as FLAIR=FILE. Repeat with T1=FILE if there is a T1."
    add("--input", type=contrast_file, action="append", required=True, metavar="CONTRAST=FILE", help=scans)
    add("--output", type=Path, required=True, metavar="FILE", help="The mask, on the FLAIR's grid.")
    add("--database", type=Path, metavar="PATH", help="Atlases, to find the brain in a scan with skull.")
    add("--mask", type=Path, metavar="FILE", help="The brain, in place of a database.")
    add("--probability", type=Path, metavar="FILE", help="The probability of a lesion in each voxel.")
    add("--table", type=Path, metavar="FILE.csv", help="Each lesion's volume and position.")
    add("--report", type=Path, metavar="FILE.html", help="A page with slices, warnings and settings.")
    add_options(parser, SuggestOptions)
    parsed = parser.parse_args(arguments)
    options, files = options_from(parsed, SuggestOptions), unique_contrasts(parsed.input)

    from ..database.atlases import database_files
    from ..database.layouts import open_database
    from ..filling.listing import lesions_csv
    from ..io.read import read_volume
    from ..io.write import check_outputs, write_outputs
    from ..lesions.job import suggest_lesions

    database = open_database(parsed.database) if parsed.database else None
    sources = [*files.values(), *filter(None, [parsed.mask]), *(database_files(database) if database else ())]
    images, texts = [parsed.output, parsed.probability], [parsed.table, parsed.report]
    check_outputs(filter(None, images), sources, filter(None, texts))
    inputs = {contrast: read_volume(path) for contrast, path in files.items()}
    mask = read_volume(parsed.mask) if parsed.mask else None
    with progress_display() as progress:
        result = suggest_lesions(inputs, database, options, mask=mask, progress=progress)
    outputs: list = [*zip(images, (result.mask, result.probability), strict=True)]
    outputs.append((parsed.table, lesions_csv(result.lesions)))
    if parsed.report:
        from ..report.jobs import html_report

        outputs.append((parsed.report, html_report(result, inputs, mask).encode()))
    write_outputs((path, content) for path, content in outputs if path)
    show_warnings(result.warnings, result.notes)
