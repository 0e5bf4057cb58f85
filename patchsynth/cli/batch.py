"""``patchsynth batch``: one job over a cohort."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from ..abnormality.options import AbnormalityOptions
from ..batch.api import MAX_WORKERS, run_batch
from ..batch.jobs import JobOptions
from ..batch.summary import INDEX, TABLE
from ..database.contrasts import LESIONS, canonical_contrast
from ..database.layouts import open_database
from ..errors import PatchSynthError
from ..filling.options import FillOptions
from ..fusion.options import FusionOptions
from ..io.formats import user_path
from ..lesions.options import SuggestOptions
from ..synthesis.options import SynthesisOptions
from .common import Parser, add_options, options_from, progress_display, show_warnings
from .fuse import add_fusion_options

_ABNORMALITY = "abnormality-"


def main(arguments: list[str]) -> None:
    parser = _parser()
    parsed = parser.parse_args(arguments)
    if not 1 <= parsed.workers <= MAX_WORKERS:
        parser.error(f"--workers must be from 1 to {MAX_WORKERS}")
    options: JobOptions = options_from(parsed, parsed.options_class)
    abnormality = options_from(parsed, AbnormalityOptions, _ABNORMALITY) if parsed.abnormality else None
    show_warnings(text for path in (parsed.cohort, parsed.database) if path for text in open_database(path).problems)
    names = "database", "target", "mask", "workers", "scheduler"
    given, folder = {name: getattr(parsed, name) for name in names}, user_path(parsed.output)
    given |= {"inputs": parsed.input or (), "abnormality": abnormality, "reports": not parsed.no_reports}
    with progress_display() as progress:
        outcomes = run_batch(parsed.cohort, folder, options, progress=progress, **given)

    failed = {name: outcome.error for name, outcome in outcomes.items() if outcome.error}
    for name, error in failed.items():
        print(f"{name}: {error}", file=sys.stderr)
    kept, warned = sum(o.kept for o in outcomes.values()), sum(bool(o.warnings) for o in outcomes.values())
    print(
        f"{len(outcomes) - len(failed) - kept} done, {kept} up to date, {len(failed)} failed; {warned} with warnings."
    )
    print(f"See {folder / INDEX} and {folder / TABLE}")
    if failed:
        raise PatchSynthError(f"{len(failed)} of {len(outcomes)} subjects failed.")


def _parser() -> Parser:
    parser = Parser(
        prog="patchsynth batch",
        description="Run a job on each subject. Run it again to resume.",
        example="fill --cohort patients.csv --output filled",
    )
    parser.set_defaults(database=None, target=None, abnormality=False)
    jobs = parser.add_subparsers(required=True, metavar="JOB")

    synthesize = _job_parser(jobs, "synthesize", "synthesize a missing contrast", SynthesisOptions)
    synthesize.add_argument(
        "--target", required=True, type=canonical_contrast, metavar="CONTRAST", help="What to make."
    )
    synthesize.add_argument("--abnormality", action="store_true", help="Compare with each subject's acquired target.")
    add_options(synthesize, SynthesisOptions)
    add_options(synthesize, AbnormalityOptions, _ABNORMALITY, skip=["threads"], title="the abnormality map")

    add_options(_job_parser(jobs, "suggest", "draft lesion masks", SuggestOptions), SuggestOptions)
    add_options(_job_parser(jobs, "fill", "fill lesions", FillOptions), FillOptions)

    fuse = _job_parser(jobs, "fuse", "fuse labels or intensities", FusionOptions)
    fuse.add_argument(
        "--intensity", action="append", dest="intensities", metavar="CONTRAST", help="A contrast to fuse."
    )
    add_fusion_options(fuse, skip=("intensities", "posteriors", "atlas_weights"))
    return parser


def _job_parser(jobs: argparse._SubParsersAction[Parser], name: str, summary: str, options_class: type) -> Parser:
    more = {"synthesize": " --database ixi --target T2", "suggest": " --database ixi", "fuse": " --database atlases"}
    example = f"--cohort patients.csv --output results{more.get(name, '')}"
    parser = jobs.add_parser(name, help=summary, example=example, usual="--input --database --workers")
    parser.set_defaults(options_class=options_class)
    add = parser.add_argument
    add("--cohort", required=True, type=Path, metavar="PATH", help="The subjects: a manifest, BIDS or other folder.")
    add("--output", required=True, type=Path, metavar="DIR", help="Gets a folder for each subject, and a summary.")
    suggests = options_class is SuggestOptions
    scans = f"Repeatable. Default: {'FLAIR' if suggests else 'T1'}."
    add("--input", action="append", type=canonical_contrast, metavar="CONTRAST", help=scans)
    if options_class is FillOptions:
        add("--mask", default=LESIONS, type=canonical_contrast, metavar="NAME", help="The mask. Default: lesions.")
    else:
        add("--mask", type=canonical_contrast, metavar="NAME", help="The subjects' image to work within, such as mask.")
        add("--database", required=not suggests, type=Path, metavar="PATH", help="The atlases.")
    add("--no-reports", action="store_true", help="Write no HTML report for each subject.")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=1, metavar="N", help="Subjects at a time, here. Default: 1.")
    where.add_argument("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
    return parser
