"""``patchsynth database``: show, prepare or download a database, and measure or clear the cache."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..atlas.options import AtlasOptions
from ..database import download
from ..database.atlases import Database, load_image
from ..database.contrasts import LABELS, MASK
from ..database.layouts import open_database
from ..errors import InputError
from ..fusion.options import FusionOptions
from ..io import cache
from ..io.storage import header_warnings
from ..options import specs_of
from .common import Parser, add_options, options_from, progress_display, show_warnings

_DATABASE_HELP = "A folder of subjects, a flat or BIDS folder, or a CSV or TSV manifest."


def main(arguments: list[str]) -> None:
    parser = Parser(
        prog="patchsynth database",
        description="Manage atlas databases and the cache of prepared atlases.",
        example="show ixi",
    )
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    show = actions.add_parser("show", help="list subjects, contrasts and problems", example="ixi --check")
    show.add_argument("database", help=_DATABASE_HELP)
    show.add_argument("--check", action="store_true", help="Read every image too, and fail if there is any problem.")
    show.set_defaults(run=_show)

    prepare = actions.add_parser("prepare", help="fill the cache ahead of the first job", example="ixi")
    prepare.add_argument("database", help=_DATABASE_HELP)
    shown = {*specs_of(AtlasOptions), "correction"} - {"aligned", "max_atlases"}
    add_options(prepare, FusionOptions, skip=specs_of(FusionOptions).keys() - shown)
    prepare.set_defaults(run=_prepare)

    fetch = actions.add_parser("download", help="fetch a public database", example="ixi --output ixi")
    fetch.add_argument(
        "name", choices=("ixi",), help=f"20 healthy adults: T1, T2 and labels ({download.ixi_megabytes()} MB)."
    )
    fetch.add_argument("--output", type=Path, default=Path("ixi"), metavar="DIR", help="Default: ixi.")
    fetch.set_defaults(run=_download)

    measure = actions.add_parser("cache", help="show the cache's folder and size", example="--clear")
    measure.add_argument("--clear", action="store_true", help="Empty it. It is rebuilt when needed.")
    measure.set_defaults(run=_cache)

    parsed = parser.parse_args(arguments)
    parsed.run(parsed)


def _show(parsed: argparse.Namespace) -> None:
    database = open_database(parsed.database)
    problems = [*database.problems, *(_unreadable(database) if parsed.check else ())]
    columns = [*database.contrasts, *(key for key in (LABELS, MASK) if any(key in a.images for a in database.atlases))]
    rows = [[atlas.name, *("yes" if key in atlas.images else "-" for key in columns)] for atlas in database.atlases]
    named = f", {len(database.labels)} named labels" if database.labels else ""
    print(f"{database.name}: {len(rows)} subject{'s' * (len(rows) != 1)}{named}\n")
    table = [["subject", *columns], *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    if problems:
        print("\nProblems:", *problems, sep="\n- ")
    if parsed.check and problems:
        raise InputError(f"{database.name} has {len(problems)} problem{'s' * (len(problems) != 1)}.")


def _unreadable(database: Database) -> list[str]:
    problems = []
    with progress_display() as display:
        for index, atlas in enumerate(database.atlases):
            display(index / len(database.atlases), "Reading the images")
            for contrast in atlas.images:
                try:
                    problems += header_warnings([load_image(atlas, contrast)])
                except InputError as error:
                    problems.append(str(error))
    return problems


def _prepare(parsed: argparse.Namespace) -> None:
    options, database = options_from(parsed, FusionOptions), open_database(parsed.database)
    show_warnings(database.problems)
    from ..api import prepare_database

    with progress_display() as display:
        failures = prepare_database(database, options, display)
    show_warnings(failures)
    print(f"Prepared {database.name} in {cache.cache_folder()}")


def _download(parsed: argparse.Namespace) -> None:
    print(download.IXI_CREDIT, flush=True)
    with progress_display() as display:
        folder = download.download_ixi(parsed.output, display)
    print(f"The database is in {folder}")


def _cache(parsed: argparse.Namespace) -> None:
    if parsed.clear:
        cache.clear_cache()
    print(f"{cache.cache_folder()}: {cache.cache_size() / 1e6:.1f} MB")
