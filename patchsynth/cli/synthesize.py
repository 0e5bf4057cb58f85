"""``patchsynth synthesize``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..abnormality.options import AbnormalityOptions
from ..database.contrasts import MASK
from ..errors import InputError
from ..synthesis.options import METHODS, SynthesisOptions
from .common import Parser, add_options, contrast_file, options_from, progress_display, show_warnings, unique_contrasts

_ABNORMALITY = "abnormality-"


def _parser() -> Parser:
    parser = Parser(
        prog="patchsynth synthesize",
        description="Synthesize a missing contrast, and map abnormality.",
        example="--database ixi --input T1=t1.nii.gz --target T2 --output synthetic-t2.nii.gz",
        usual="--acquired --abnormality --report --preset --exclude",
    )
    parser.add_argument(
        "--database", required=True, type=Path, metavar="DB", help="The atlases: a folder or a manifest."
    )
    parser.add_argument(
        "--input",
        required=True,
        action="append",
        type=contrast_file,
        metavar="CONTRAST=FILE",
        help="A scan of the subject; repeat for more. Results lie on the first one's grid.",
    )
    parser.add_argument("--target", required=True, metavar="CONTRAST", help="The contrast to make.")
    for flag, meaning in (
        ("--output", "Where to write the synthesized scan."),
        ("--mask", "Synthesize only here. Default: the whole head."),
        ("--region", "Preview only this part of the mask."),
        ("--uncertainty", "Where to write the candidates' spread."),
        ("--brain-mask", "Where to write the brain mask that the atlases' masks give."),
        ("--acquired", "The subject's real scan of the target contrast."),
        ("--abnormality", "Where to write the abnormality map; needs --acquired."),
        ("--report", "Where to write an HTML report."),
    ):
        parser.add_argument(flag, required=flag == "--output", type=Path, metavar="FILE", help=meaning)
    add_options(parser, SynthesisOptions)
    add_options(parser, AbnormalityOptions, _ABNORMALITY, skip=["threads"], title="the abnormality map")
    return parser


def main(arguments: list[str]) -> None:
    parser = _parser()
    given = parser.parse_args(arguments)
    if given.abnormality and not given.acquired:
        parser.error("--abnormality needs --acquired")
    if given.acquired and not (given.abnormality or given.report):
        parser.error("--acquired needs --abnormality or --report")
    if given.acquired and given.region:
        parser.error("a preview (--region) has no abnormality map (--acquired)")
    options = options_from(given, SynthesisOptions)
    if given.uncertainty and not METHODS[options.method].candidates:
        parser.error(f"the method {options.method} has no candidates to compare, and so no --uncertainty")
    map_options = replace(options_from(given, AbnormalityOptions, _ABNORMALITY), threads=options.threads)

    import patchsynth as ps

    from ..database.atlases import database_files
    from ..io.write import check_outputs, write_outputs

    files, database = unique_contrasts(given.input), ps.open_database(given.database)
    if given.brain_mask and not any(MASK in atlas.images for atlas in database.atlases):
        raise InputError(f"--brain-mask needs atlases with masks, and {database.name} has none.")
    further = [given.mask, given.region, given.acquired]
    images = [given.output, given.uncertainty, given.brain_mask, given.abnormality]
    read = [*files.values(), *filter(None, further), given.database, *database_files(database)]
    check_outputs(filter(None, images), read, filter(None, [given.report]))
    inputs = {contrast: ps.read_volume(path) for contrast, path in files.items()}
    mask, region, acquired = (path and ps.read_volume(path) for path in further)

    shown: Any
    with progress_display() as progress:
        if acquired is None:
            result = shown = ps.synthesize(
                inputs, database, given.target, options, mask=mask, region=region, progress=progress
            )
        else:
            shown = ps.detect_abnormality(
                inputs, database, given.target, acquired, map_options, synthesis=options, mask=mask, progress=progress
            )
            result = shown.synthesis
    volumes = [result.volume, result.uncertainty, result.brain_mask, acquired and shown.map]
    outputs: list = [(path, volume) for path, volume in zip(images, volumes, strict=True) if path]
    if absent := [str(path) for path, volume in outputs if volume is None]:
        raise InputError(f"This job has nothing to write to {' or '.join(absent)}.")
    if given.report:
        from ..report.jobs import html_report

        outputs.append((given.report, html_report(shown, inputs, mask).encode()))
    write_outputs(outputs)
    if acquired is not None:
        print(f"The abnormality map is in {shown.units}. Its threshold is {shown.threshold:.3g}.")
    show_warnings(dict.fromkeys((*database.problems, *result.warnings, *shown.warnings)), result.notes)
