"""`fuse`: a segmentation, fused contrasts or both, from a database of atlases."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..atlas.options import keeps_units
from ..database.atlases import Database, select_atlases
from ..database.contrasts import LABELS, MASK, canonical_contrast
from ..database.layouts import open_database
from ..errors import InputError
from ..io.read import Image, read_optional, read_volume
from ..io.storage import header_warnings
from ..options import ignored_options, options_or_default
from ..parallel import job_threads
from ..preprocess.masks import fitted_to
from ..progress import Progress, ProgressCallback
from ..provenance import provenance
from ..volume import Volume
from .contests import settle
from .election import Maps, hold_election, needed_contrasts
from .learning import learned_correction
from .options import FusionOptions, settles_close_votes, with_defaults
from .outputs import Outputs, coverage_messages
from .planes import straighten
from .result import FusionResult


def fuse(
    inputs: Mapping[str, Image],
    database: Database | str | os.PathLike[str],
    options: FusionOptions | None = None,
    *,
    mask: Image | None = None,
    repair: Image | None = None,
    lesions: Image | None = None,
    search_radii: Image | None = None,
    exclusions: Mapping[int, Image] | None = None,
    paired_database: Database | str | os.PathLike[str] | None = None,
    progress: ProgressCallback | None = None,
) -> FusionResult:
    """Segment a scan, or fuse contrasts for it, by joint label and intensity fusion.

    The weights are those of Wang et al. 2013, "Multi-atlas segmentation with joint label fusion"; their use for
    intensities follows Avants and Tustison, "Joint intensity fusion".

    Parameters
    ----------
    inputs
        The subject's scans by contrast, such as ``{"T1": volume}``. All are matched; the first gives the grid.
        They may be 2D or 4D if ``options.aligned`` is set.
    database
        The atlases, or their folder or manifest.
    options
        By default the atlases are registered and their labels fused. Name ``intensities`` to fuse a contrast too, and
        set ``aligned`` only if the atlases are registered to this scan already.
    mask
        Where to fuse: labels above 0, or probabilities of at least a half. The default is the foreground, or
        everywhere if the atlases are aligned.
    repair
        The voxels of this mask, such as an artefact or a lesion, are hidden from the matching. A fused
        contrast that is also an input is then that input, with only these voxels replaced.
    lesions
        The voxels of this mask are hidden from registration and matching, and get the labels of the anatomy that
        would have been there. An atlas's own lesions are its image ``lesions``.
    search_radii
        A search radius for each voxel, in place of ``options.search_radius``. No patch is centred where it is 0.
    exclusions
        For a label value, a mask of where that label may not win.
    paired_database
        For atlases that lack the input's contrast: subjects with both that contrast and the atlases'. The input is
        synthesized in the atlases' contrast, and that image is matched.
    progress
        Called with the fraction done and the current step. Raise from it to cancel.

    Returns
    -------
    FusionResult
        Its ``labels`` are the segmentation, and `list_structures` gives their volumes.

    Raises
    ------
    InputError
        If a volume, the database or an option cannot be used.
    AlignmentError
        If the atlases cannot be aligned to the input.

    Examples
    --------
    >>> result = ps.fuse({"T1": "t1.nii.gz"}, "atlases")
    >>> ps.write_volume(result.labels, "labels.seg.nrrd")
    >>> volumes_ml = {row.name: row.volume_ml for row in ps.list_structures(result)}
    """
    if not isinstance(inputs, Mapping):
        raise InputError('The inputs must be scans by contrast, such as {"T1": "t1.nii.gz"}.')
    options, database = options_or_default(options, FusionOptions), open_database(database)
    scans = {canonical_contrast(name): read_volume(image) for name, image in inputs.items()}
    wanted = tuple(dict.fromkeys(map(canonical_contrast, options.intensities)))
    if not scans or len(scans) < len(inputs):
        raise InputError("Give at least one input scan, and each contrast only once.")
    if {LABELS, MASK} & {*scans, *wanted}:
        raise InputError(f"'{LABELS}' and '{MASK}' are reserved names, not contrasts.")
    options = dataclasses.replace(options, intensities=wanted)
    report, matched = Progress(progress), scans
    notes, first = (*ignored_options(options), *header_warnings(scans.values())), next(iter(scans.values()))
    fitted = [(None, []) if m is None else fitted_to(read_volume(m), first) for m in (mask, repair, lesions)]
    barred = {value: read_volume(image) for value, image in (exclusions or {}).items()}
    maps = Maps(fitted[0][0], fitted[1][0], read_optional(search_radii), barred, fitted[2][0])
    notes += tuple(text for _, texts in fitted for text in texts)
    origins = dict(scans)
    if paired_database is not None:
        if repair is not None:
            raise InputError("A repair needs atlases of the input's own contrast, so it takes no paired database.")
        from .stand_in import stand_in  # Synthesis takes a while to import.

        matched, more = stand_in(
            scans, database, paired_database, needed_contrasts({}, options), options, report.span(0, 0.3)
        )
        notes, report = notes + more, report.span(0.3, 1)
        paired_name = open_database(paired_database).name
        origins |= {
            f"matched {name}": Volume(v.array, v.affine, f"{v.name} (from {paired_name})")
            for name, v in matched.items()
        }
    atlases, left_out = select_atlases(database, needed_contrasts(matched, options), options.exclude, scans.values())
    chosen = dataclasses.replace(database, atlases=tuple(atlases))
    result = fuse_all(matched, chosen, options, maps, report, origins)
    notes += tuple(f"{name} was left out: {why}." for name, why in left_out.items() if why != "excluded")
    return dataclasses.replace(
        result, left_out={**left_out, **result.left_out}, warnings=tuple(dict.fromkeys((*notes, *result.warnings)))
    )


def fuse_all(
    inputs: Mapping[str, Volume],
    database: Database,
    options: FusionOptions,
    maps: Maps,
    progress: Progress,
    origins: Mapping[str, Volume] | None = None,
) -> FusionResult:
    """`fuse` with every atlas of the database, even one that is the input itself, as ANTs allows.

    ``origins`` are the scans to record, by role, if the inputs only stand in for the user's.
    """
    mask, repair, search_radii, exclusions, lesions = maps
    options = with_defaults(options)
    with job_threads(options.threads):
        contested = settles_close_votes(options)
        share = 0.85 if contested and options.correction else 1
        series, gathered, votes, hole = hold_election(inputs, database, options, maps, progress.span(0, share))
        correction = None
        if contested:
            correction = learned_correction(database, [*inputs], options, progress.span(share, 1))
            settle(votes, gathered, correction)
            straighten(votes, gathered.region, [p for p in gathered.planes if not {p.before, p.after} & {*exclusions}])
            progress(1.0)

        roles = {"mask": mask, "repair": repair, "lesions": lesions, "search radii": search_radii}
        roles |= {f"exclusion of {value}": volume for value, volume in exclusions.items()}
        given = {**(origins or inputs), **{role: volume for role, volume in roles.items() if volume is not None}}
        outputs = Outputs(
            next(iter(inputs.values())),
            series,
            gathered.box,
            gathered.region,
            lambda content: provenance(content, options.method, options, given, database.name, gathered.atlases),
        )
        intensities = {
            name: outputs.repaired(fused, inputs[name], hole, f"repaired {name}")
            if hole is not None and name in inputs
            else outputs.intensity(
                fused, keeps_units(name, options), f"{'fused' if name in given else 'synthesized'} {name}"
            )
            for name, fused in votes.intensities.items()
        }
        by_radius_map = search_radii is not None and options.method != "majority"
        warnings, notes = coverage_messages(votes, gathered.region, gathered.brain, by_radius_map)
        if correction or gathered.planes:
            notes += ("The labels were corrected as learned from the atlases.",)
        no_labels: dict[str, Any] = {"labels": None, "confidence": None, "label_table": {}, "label_ml": {}}
        return FusionResult(
            **(outputs.labels(votes, database.labels) if options.labels else {**no_labels, "posteriors": {}}),
            intensities=intensities,
            atlas_weights=outputs.atlas_weights(votes, gathered.atlases),
            mask=outputs.volume((~votes.unvoted).astype(np.uint8), "fusion mask"),
            atlases=gathered.atlases,
            alignment=gathered.alignment,
            left_out=gathered.left_out,
            warnings=gathered.warnings + warnings,
            notes=gathered.notes + notes,
            rebuild_score=gathered.rebuild_score,
        )
