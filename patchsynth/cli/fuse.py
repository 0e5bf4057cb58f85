"""``patchsynth fuse``."""

from __future__ import annotations

import argparse
import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from ..database.contrasts import canonical_contrast
from ..fusion.options import FusionOptions
from ..options import specs_of
from .common import Parser, add_options, contrast_file, options_from, progress_display, show_warnings, unique_contrasts

if TYPE_CHECKING:
    from ..fusion.result import FusionResult

_RADII = ("patch_radius", "search_radius")
_OUTPUT_OPTIONS = ("labels", "intensities", "posteriors", "atlas_weights")


def radius(text: str) -> tuple[int, ...]:
    """The argument type of ``2`` and ``2x2x1``."""
    if not re.fullmatch(r"\d+(x\d+){0,3}", text):
        raise argparse.ArgumentTypeError(f"expected a radius such as 2 or 2x2x1, not {text!r}")
    return tuple(map(int, text.split("x")))


def add_fusion_options(parser: Parser, skip: Collection[str]) -> None:
    for name in _RADII:
        meaning = f"{specs_of(FusionOptions)[name].help} For each axis: 2x2x1."
        parser.group("settings of some methods").add_argument(
            "--" + name.replace("_", "-"), type=radius, metavar="RADIUS", help=meaning
        )
    add_options(parser, FusionOptions, skip=[*_RADII, *skip])


def _label_file(text: str) -> tuple[int, Path]:
    label, _, path = text.partition("=")
    if not label.isdecimal() or not path:
        raise argparse.ArgumentTypeError(f"expected LABEL=FILE, such as 2=outside.nii.gz, not {text!r}")
    return int(label), Path(path)


def _parser() -> Parser:
    parser = Parser(
        prog="patchsynth fuse",
        description="Segment a scan, or fuse contrasts for it, from atlases.",
        example="--database atlases --input T1=t1.nii.gz --labels labels.seg.nrrd --volumes volumes.csv",
        usual="--labels --volumes --report --lesions",
    )
    add = parser.add_argument
    add("--database", required=True, type=Path, metavar="DB", help="The atlases: a folder or a manifest.")
    for flag, meaning in (
        ("--input", "A scan of the subject; repeat for more. Results lie on the first one's grid."),
        ("--intensity", "A contrast to fuse, and where to write it; repeat for more."),
    ):
        required = flag == "--input"
        add(
            flag,
            required=required,
            action="append",
            default=[],
            type=contrast_file,
            metavar="CONTRAST=FILE",
            help=meaning,
        )
    for flag, metavar, meaning in (
        ("--labels", "FILE", "Where to write the segmentation. A .seg.nrrd file keeps names and colours."),
        ("--confidence", "FILE", "Where to write the winning label's share of the vote."),
        ("--volumes", "FILE.csv", "Where to write each label's volume, confidence and asymmetry."),
        ("--posteriors", "FOLDER", "Where to write each label's share of the vote, as posterior-LABEL.nii.gz."),
        ("--atlas-weights", "FOLDER", "Where to write each atlas's share of the vote, as weight-ATLAS.nii.gz."),
        ("--report", "FILE.html", "Where to write a page with slices, volumes, warnings and settings."),
        ("--mask", "FILE", "Fuse only here. Default: the whole head."),
        ("--repair", "FILE", "Hide these voxels of the input; in its own fused contrast, replace only them."),
        ("--lesions", "FILE", "Hide these voxels of the input from registration and matching."),
        ("--search-radii", "FILE", "A search radius for each voxel."),
        ("--paired-database", "DB", "Subjects with the input's contrast and the atlases', to synthesize the latter."),
    ):
        add(flag, type=Path, metavar=metavar, help=meaning)
    add(
        "--exclusion",
        action="append",
        default=[],
        type=_label_file,
        metavar="LABEL=FILE",
        help="Where a label may not win.",
    )
    add_fusion_options(parser, skip=_OUTPUT_OPTIONS)
    return parser


def main(arguments: list[str]) -> None:
    parser = _parser()
    given = parser.parse_args(arguments)
    files = unique_contrasts(given.input)
    fused = unique_contrasts((canonical_contrast(name), path) for name, path in given.intensity)
    wants_labels = any((given.labels, given.confidence, given.volumes, given.posteriors))
    if not (wants_labels or fused):
        parser.error("give --labels, --intensity or both")
    if len(dict(given.exclusion)) < len(given.exclusion):
        parser.error("give one --exclusion for a label")
    asked = zip(
        _OUTPUT_OPTIONS, (wants_labels, tuple(fused), bool(given.posteriors), bool(given.atlas_weights)), strict=True
    )
    options = options_from(argparse.Namespace(**vars(given) | dict(asked)), FusionOptions)

    import patchsynth as ps

    from ..batch.names import file_names
    from ..database.atlases import database_files
    from ..io.write import check_outputs, write_outputs

    database = ps.open_database(given.database)
    maps = {name: path for name in ("mask", "repair", "lesions", "search_radii") if (path := getattr(given, name))}
    read = [*files.values(), *maps.values(), *dict(given.exclusion).values(), given.database, *database_files(database)]
    paired = given.paired_database and ps.open_database(given.paired_database)
    read += [given.paired_database, *database_files(paired)] if paired else []
    images = [*filter(None, [given.labels, given.confidence]), *fused.values()]
    others = list(filter(None, [given.volumes, given.report]))
    trials = [folder / "posterior-0.nii.gz" for folder in {given.posteriors, given.atlas_weights} if folder]
    check_outputs([*images, *trials], read, others)
    inputs = {contrast: ps.read_volume(path) for contrast, path in files.items()}
    volumes = {name: ps.read_volume(path) for name, path in maps.items()}
    exclusions = {label: ps.read_volume(path) for label, path in given.exclusion}

    with progress_display() as progress:
        result = ps.fuse(
            inputs, database, options, exclusions=exclusions, paired_database=paired, progress=progress, **volumes
        )
    outputs: list = [(given.labels, result.labels), (given.confidence, result.confidence)]
    outputs += [(path, result.intensities[contrast]) for contrast, path in fused.items()]
    if given.volumes:
        outputs.append((given.volumes, _volumes_csv(result)))
    if given.report:
        from ..report.jobs import html_report

        outputs.append((given.report, html_report(result, inputs, volumes.get("mask")).encode()))
    shares: dict = {
        given.posteriors / f"posterior-{value}.nii.gz": (result.posteriors, value) for value in result.posteriors
    }
    for name, safe in file_names(result.atlas_weights).items():
        shares[given.atlas_weights / f"weight-{safe}.nii.gz"] = result.atlas_weights, name
    check_outputs([*images, *shares], read, others)
    write_outputs((path, content) for path, content in outputs if path)
    for path, (volumes_by_key, key) in shares.items():  # one at a time: there may be hundreds
        write_outputs([(path, volumes_by_key[key])])
    show_warnings((*database.problems, *result.warnings), result.notes)


def _volumes_csv(result: FusionResult) -> bytes:
    from ..fusion.table import Structure, structures
    from ..io.tables import csv_bytes

    return csv_bytes([Structure._fields, *structures(result)])
