"""``patchsynth demo``."""

from __future__ import annotations

from pathlib import Path

from ..io.formats import user_path
from ..options import Options
from .common import Parser, add_options, progress_display, show_warnings


def main(arguments: list[str]) -> None:
    parser = Parser(
        prog="patchsynth demo",
        description="Generate atlases and a patient; then synthesize, map abnormality, fill and fuse.",
        example="--output my-demo",
    )
    parser.add_argument(
        "--output", type=Path, default=Path("patchsynth-demo"), metavar="DIR", help="Default: patchsynth-demo."
    )
    add_options(parser, Options)
    parsed = parser.parse_args(arguments)

    from ..demo.run import PICTURE, run_demo

    folder = user_path(parsed.output)
    with progress_display() as progress:
        outcome = run_demo(folder, parsed.threads, progress)
    show_warnings(outcome.warnings)
    print("On a generated patient, which is easier than a real one:")
    for description, score in outcome.scores.items():
        print(f"  {description:46}{score:.2f}")
    print(f"The volumes are in {folder}. Look at {folder / PICTURE}")
