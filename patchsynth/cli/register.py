"""``patchsynth register``."""

from __future__ import annotations

from pathlib import Path

from ..alignment.options import RegistrationOptions
from ..synthesis.options import SynthesisOptions
from .common import Parser, add_options, contrast_file, options_from, progress_display, show_warnings, unique_contrasts


def _parser() -> Parser:
    parser = Parser(
        prog="patchsynth register",
        description="Register across contrasts, through synthesis.",
        example="--database ixi --fixed T2=t2.nii.gz --moving T1=other-t1.nii.gz --transform moved.h5",
        usual="--database --output --model",
    )
    add = parser.add_argument
    add("--database", type=Path, metavar="DB", help="Atlases with both contrasts. Needed only for a synthesis.")
    for flag, meaning in (
        ("--fixed", "The scan that stays. Repeat for further scans of that subject to synthesize from."),
        ("--moving", "The scan that is moved."),
    ):
        add(flag, required=True, action="append", type=contrast_file, metavar="CONTRAST=FILE", help=meaning)
    for flag, meaning in (
        ("--transform", "Where to write the map of fixed points to moving ones: .h5, .tfm or .txt."),
        ("--output", "Where to write the moving scan on the fixed one's grid."),
        ("--mask", "Fit the deformation only in this part of the fixed scan. Default: the brain, or the head."),
        ("--fixed-lesions", "Lesions of the fixed scan, which must not steer the registration."),
        ("--moving-lesions", "Lesions of the moving scan, likewise."),
    ):
        add(flag, required=flag == "--transform", type=Path, metavar="FILE", help=meaning)
    add_options(parser, RegistrationOptions)
    add_options(parser, SynthesisOptions, skip=["threads"], title="synthesis settings")
    parser.group(
        "synthesis settings"
    ).description = "These say how the moving scan's contrast is synthesized. To choose the registration, use --model."
    return parser


def main(arguments: list[str]) -> None:
    given = _parser().parse_args(arguments)
    options, synthesis = options_from(given, RegistrationOptions), options_from(given, SynthesisOptions)

    import patchsynth as ps

    from ..alignment.transform import encode_transform, transform_ending
    from ..database.atlases import database_files
    from ..io.write import check_outputs, write_outputs

    transform_ending(given.transform)
    files = unique_contrasts(given.fixed), unique_contrasts(given.moving)
    database = given.database and ps.open_database(given.database)
    masks = {name: path for name in ("mask", "fixed_lesions", "moving_lesions") if (path := getattr(given, name))}
    read = [*files[0].values(), *files[1].values(), *masks.values(), *filter(None, [given.database])]
    check_outputs(
        filter(None, [given.output]), read + (database_files(database) if database else []), [given.transform]
    )
    fixed, moving = ({contrast: ps.read_volume(path) for contrast, path in side.items()} for side in files)
    volumes = {name: ps.read_volume(path) for name, path in masks.items()}

    with progress_display() as progress:
        result = ps.register(fixed, moving, database, options, synthesis=synthesis, progress=progress, **volumes)
    outputs: list = [
        (given.transform, encode_transform(result.transform, given.transform)),
        (given.output, result.volume),
    ]
    write_outputs((path, content) for path, content in outputs if path)
    show_warnings((*(database.problems if database else ()), *result.warnings))
