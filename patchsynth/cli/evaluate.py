"""``patchsynth evaluate``."""

from __future__ import annotations

from pathlib import Path

from ..database.contrasts import LABELS, canonical_contrast
from ..errors import InputError
from ..fusion.options import FusionOptions
from ..options import specs_of
from ..synthesis.options import METHODS, SynthesisOptions
from .common import Parser, add_options, options_from, progress_display, show_warnings


def _parser() -> Parser:
    parser = Parser(
        prog="patchsynth evaluate",
        description="Synthesize or segment each subject of a database from the others, and score it.",
        example="--database ixi --source T1 --target T2 --table scores.csv",
        usual="--method --table --plot",
    )
    add = parser.add_argument
    add("--database", required=True, type=Path, metavar="DB", help="The atlases: a folder or a manifest.")
    add(
        "--source",
        required=True,
        action="append",
        metavar="CONTRAST",
        help="A contrast to start from; repeat for more.",
    )
    add("--target", required=True, metavar="CONTRAST", help="The contrast to make; or 'labels', to score fusion.")
    add(
        "--method",
        dest="methods",
        action="append",
        choices=[*METHODS, "majority"],
        help="Repeat to compare. Default: joint.",
    )
    add("--subject", action="append", metavar="NAME", help="Score this subject; repeat for more. Default: all.")
    add("--table", type=Path, metavar="FILE.csv", help="Where to write the scores.")
    add("--plot", type=Path, metavar="FILE.png", help="Where to write a plot of them.")
    add_options(parser, SynthesisOptions, skip=["method"])
    add_options(
        parser,
        FusionOptions,
        skip=[*specs_of(SynthesisOptions), "labels", "intensities", "posteriors", "atlas_weights", "correction"],
    )
    return parser


def main(arguments: list[str]) -> None:
    given = (parser := _parser()).parse_args(arguments)
    fuses = canonical_contrast(given.target) == LABELS
    options = options_from(given, FusionOptions) if fuses else options_from(given, SynthesisOptions)
    for name in specs_of(SynthesisOptions if fuses else FusionOptions).keys() - specs_of(type(options)).keys():
        if getattr(given, name, None) is not None:
            parser.error(f"--{name.replace('_', '-')} does not apply to the target {given.target}")
    for path, ending in ((given.table, ".csv"), (given.plot, ".png")):
        if path and path.suffix.lower() != ending:
            raise InputError(f"Cannot write {path}: its name must end in {ending}.")

    from ..database.atlases import database_files
    from ..database.layouts import open_database
    from ..evaluation.job import evaluate
    from ..io.tables import csv_bytes
    from ..io.write import check_outputs, write_outputs
    from ..report.pictures import png_bytes
    from ..report.plot import plot_scores, score_rows

    database = open_database(given.database)
    check_outputs((), [given.database, *database_files(database)], filter(None, [given.table, given.plot]))
    chosen = {"methods": given.methods or (), "subjects": given.subject or ()}
    with progress_display() as progress:
        result = evaluate(database, given.source, given.target, options, **chosen, progress=progress)
    rows = score_rows(result)
    if fuses:  # There may be hundreds of structures.
        _print_table(
            [["method", "structure", "Dice"], *([m, *item] for m, own in result.means.items() for item in own.items())]
        )
    else:
        _print_table([*rows, *([method, "(mean)", *means.values()] for method, means in result.means.items())])
    contents = ((given.table, csv_bytes(rows)), (given.plot, png_bytes(plot_scores(result))))
    write_outputs((path, content) for path, content in contents if path)
    skipped = [name for name, why in result.left_out.items() if why.startswith("has no")]
    lacking = [f"Not scored, for lack of a contrast: {', '.join(skipped)}."] if skipped else []
    show_warnings([*database.problems, *lacking, *result.warnings])


def _print_table(rows: list[list[object]]) -> None:
    texts = [[f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        print("  ".join(f"{cell:{'<' if n < 2 else '>'}{widths[n]}}" for n, cell in enumerate(row)))
