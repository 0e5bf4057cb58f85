"""`suggest_lesions`: the job, from volumes to a result."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack

import numpy as np

from ..alignment.affine import register_scans
from ..alignment.checks import pose_warnings, slab_warnings
from ..atlas.options import AtlasOptions
from ..atlas.prepare import align_population
from ..database.atlases import Database, select_atlases
from ..database.contrasts import by_contrast
from ..database.layouts import open_database
from ..errors import InputError
from ..filling.listing import list_lesions
from ..io.read import Image, read_volume
from ..io.storage import header_warnings, on_grid_of
from ..options import options_or_default
from ..parallel import job_threads, meanwhile, parallel_map, together
from ..preprocess.foreground import reaching_edge
from ..preprocess.masks import fitted_to, mask_on
from ..preprocess.resample import resample
from ..preprocess.scan import Scan, separate_background
from ..progress import Progress, ProgressCallback
from ..provenance import provenance
from ..volume import Volume, bounding_box, grid_of, reorient
from .options import SuggestOptions
from .result import SuggestResult
from .spots import Spots
from .threshold import suggested_mask
from .tissue import Tissue

_LEAST_BRAIN_ML = 50
_WHITE_OVER_CORTEX = 1.06
"""Deep tissue has about 0.96 of the cortex's intensity on a FLAIR, and 1.12 on a T1."""


def suggest_lesions(
    inputs: Mapping[str, Image],
    database: Database | str | os.PathLike[str] | None = None,
    options: SuggestOptions | None = None,
    *,
    mask: Image | None = None,
    progress: ProgressCallback | None = None,
) -> SuggestResult:
    """Suggest a mask of the white matter lesions that are bright on a FLAIR. It is a draft, not a diagnosis.

    Parameters
    ----------
    inputs
        ``{"FLAIR": volume}``, with a ``"T1"`` on any grid if there is one. The T1 helps to tell cortex from lesions.
    database
        Atlases with a T1 and a brain mask. They only serve to find the brain in a scan with skull.
    options
        Raise ``sensitivity`` to mark fainter lesions, at the price of more false ones.
    mask
        The brain, on any grid. With it, a scan with skull needs no database.
    progress
        Called with the fraction done and the current step. Raise from it to cancel.

    Returns
    -------
    SuggestResult
        Its ``mask``, and the ``probability`` behind it, lie on the FLAIR's grid.

    Raises
    ------
    InputError, AlignmentError
        With a message that names the cause.

    Examples
    --------
    >>> result = ps.suggest_lesions({"FLAIR": "flair.nii.gz", "T1": "t1.nii.gz"}, "ixi")
    >>> total_ml = sum(lesion.volume_ml for lesion in result.lesions)
    >>> ps.write_volume(result.mask, "suggested.nii.gz")
    """
    options, report, scans = options_or_default(options, SuggestOptions), Progress(progress), by_contrast(inputs)
    if "FLAIR" not in scans or not set(scans) <= {"FLAIR", "T1"}:
        raise InputError(f"Lesions are suggested from a FLAIR, with a T1 if there is one; not {' and '.join(scans)}.")
    opened, first = None if database is None else open_database(database), scans["FLAIR"]
    outline, warnings = fitted_to(read_volume(mask), first) if mask is not None else (None, [])
    with job_threads(options.threads), ExitStack() as stack:
        report(0.0, "Finding the brain")
        flair, *others = parallel_map(separate_background, [scans[name] for name in sorted(scans)])
        grid, used, t1 = grid_of(flair.volume), list[str](), others[0] if others else None
        to_t1 = stack.enter_context(
            meanwhile(lambda: np.eye(4) if t1 is None else register_scans(flair, t1, "rigid").matrix)
        )
        guide, to_guide = (flair, np.eye(4)) if t1 is None or flair.stripped or outline is not None else (t1, to_t1())
        if outline is not None:
            brain = mask_on(outline, grid)
        elif guide.stripped:
            shown = Volume(~reaching_edge(~(guide.volume.array > 0)), guide.volume.affine)
            brain = resample(shown, grid, to_guide) > 0.5
        elif opened is not None:
            atlases, _ = select_atlases(opened, ["T1"], options.exclude, scans.values())
            population = align_population(atlases, "T1", AtlasOptions(), report.span(0.1, 0.5, "Preparing the atlases"))
            if population.brain is None:
                raise InputError(f"The atlases of {opened.name} have no brain masks. Give a mask of the brain.")
            inside, used = population.brain.array > 0.5, [member.atlas.name for member in population.members]
            matrix = register_scans(guide, population.template, "affine", inside).matrix
            warnings += pose_warnings(guide, population.template, inside, matrix)
            brain = resample(population.brain, grid, matrix @ to_guide) > 0.5
        else:
            raise InputError(
                f"{first.name} shows the skull. Give a database or a mask, so that the brain can be found."
            )
        brain &= np.isfinite(flair.volume.array)
        report(0.5, "Looking for lesions")
        probability, slab = together(
            lambda: _probability(flair, brain, t1, to_t1),
            lambda: [] if t1 is None else slab_warnings(t1, flair, None, np.linalg.inv(to_t1())),
        )
        warnings += slab
    given = {**scans, **({} if outline is None else {"mask": outline})}

    def output(array: np.ndarray, content: str) -> Volume:
        record = provenance(content, "suggestion", options, given, opened.name if opened else "", used)
        return on_grid_of(first, reorient(Volume(array, grid.affine), first.affine).array, content, record)

    marked = suggested_mask(Volume(probability, grid.affine), options)
    lesions = list_lesions(marked, grid)
    summary = f"Lesions suggested: {len(lesions)}, in all {marked.sum() * grid.voxel_ml:.2f} mL. Check them by eye."
    nothing = f"No lesion was found in {first.name}, so the mask is empty. A higher sensitivity marks fainter spots."
    report(1.0)
    return SuggestResult(
        mask=output(marked.view(np.uint8), "suggested lesions"),
        probability=output(probability, "lesion probability"),
        brain_mask=output(brain.view(np.uint8), "brain mask"),
        lesions=tuple(lesions),
        warnings=(*header_warnings(scans.values()), *warnings),
        notes=(summary if lesions else nothing,),
    )


def _probability(flair: Scan, brain: np.ndarray, t1: Scan | None, to_t1: Callable[[], np.ndarray]) -> np.ndarray:
    name, whole = flair.volume.name, grid_of(flair.volume)
    if np.count_nonzero(brain & (flair.volume.array > 0)) * whole.voxel_ml < _LEAST_BRAIN_ML:
        raise InputError(f"{name} shows too little of the brain to learn what healthy tissue looks like.")
    box, probability = bounding_box(brain, 1), np.zeros(brain.shape, np.float32)

    def white_around() -> np.ndarray | None:
        return None if t1 is None else tissue.white_around(resample(t1.volume, tissue.grid, to_t1()))

    tissue = Tissue(np.nan_to_num(flair.volume.array[box]), brain[box], whole.crop(box))
    _, spots, white = together(lambda: _require_flair(tissue, name), lambda: Spots(tissue), white_around)
    probability[box] = spots.probability(white)
    return probability


def _require_flair(tissue: Tissue, name: str) -> None:
    def layer(low_mm: float, high_mm: float) -> np.ndarray:
        inside = tissue.brain & (tissue.depth_mm > low_mm) & (tissue.depth_mm < high_mm)
        return tissue.level[inside if inside.any() else tissue.brain]

    dark, middle, bright = np.percentile(layer(3, 12), (3, 50, 97))
    if bright - middle > middle - dark:
        raise InputError(f"{name} does not look like a FLAIR: its sulci are bright, as on a T2, and would be marked.")
    cortex, deep = (np.median(values[values > dark + (middle - dark) / 2]) for values in (layer(3, 7), layer(12, 25)))
    if deep > _WHITE_OVER_CORTEX * cortex:
        raise InputError(f"{name} does not look like a FLAIR: its white matter is bright, as on a T1.")
