"""What the commands write beside their volumes, for Python: reports and tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..abnormality.findings import Finding, findings
from ..errors import InputError
from ..filling import listing
from ..filling.result import FillResult, Lesion
from ..fusion.result import FusionResult
from ..fusion.table import Structure, structures
from ..io.formats import PathLike
from ..io.read import Image, read_optional, read_volume
from ..io.write import check_outputs, write_outputs
from ..lesions.result import SuggestResult
from ..preprocess.masks import marked
from ..synthesis.result import AbnormalityResult, SynthesisResult
from ..volume import grid_of, require_3d
from .jobs import html_report


def write_report(
    result: SynthesisResult | AbnormalityResult | SuggestResult | FillResult | FusionResult,
    inputs: Mapping[str, Image] | Sequence[Image] | Image,
    path: PathLike,
    *,
    mask: Image | None = None,
) -> None:
    """Write one HTML page with a result's warnings, slices, tables and settings.

    The page shows the scans, faces included, so treat it as you treat them.

    Parameters
    ----------
    result
        What a job returned.
    inputs
        The scans that the job was given, in the same form and order.
    path
        The file, in a folder that exists.
    mask
        The mask that the job was given, if any.

    Examples
    --------
    >>> result = ps.fill_lesions("t1.nii.gz", "lesions.nii.gz")
    >>> ps.write_report(result, "t1.nii.gz", "fill.html")
    """
    check_outputs((), (), [path])
    if isinstance(inputs, Mapping):
        scans = {name: read_volume(image) for name, image in inputs.items()}
    else:
        listed = map(read_volume, inputs if isinstance(inputs, (list, tuple)) else [inputs])
        scans = {f"{number}. {scan.name}": scan for number, scan in enumerate(listed, 1)}
    if not scans or (isinstance(result, FillResult) and len(scans) != len(result.volumes)):
        raise InputError(f"The report needs the scans that the job was given, but got {len(scans)}.")
    write_outputs([(path, html_report(result, scans, read_optional(mask)).encode())])


def list_findings(result: AbnormalityResult, threshold: float | None = None, smallest_ml: float = 0.0) -> list[Finding]:
    """List the connected regions of an abnormality map that lie above a threshold.

    Parameters
    ----------
    result
        What `detect_abnormality` returned.
    threshold
        By default the result's own. Lower it to see fainter findings.
    smallest_ml
        Leave out smaller regions.

    Returns
    -------
    list
        Named tuples, the largest first: ``label``, ``volume_ml``, ``peak``, and the peak's RAS ``position`` in mm.

    Examples
    --------
    >>> result = ps.detect_abnormality({"T1": "t1.nii.gz"}, "ixi", "T2", "t2.nii.gz")
    >>> places = [finding.position for finding in ps.list_findings(result, smallest_ml=0.1)]
    """
    if not isinstance(result, AbnormalityResult):
        raise InputError(f"Findings are listed from what detect_abnormality returns, not a {type(result).__name__}.")
    return list(findings(result.map, result.threshold if threshold is None else threshold, smallest_ml).regions)


def list_lesions(mask: Image) -> list[Lesion]:
    """List the lesions of a mask. Voxels that touch, even at a corner, are one lesion.

    Parameters
    ----------
    mask
        Labels above 0, or probabilities of at least a half.

    Returns
    -------
    list
        Named tuples, the largest first: ``volume_ml``, and the RAS ``position`` of a central voxel in mm.

    Examples
    --------
    >>> len(ps.list_lesions("lesions.nii.gz"))
    4
    """
    volume = require_3d(read_volume(mask))
    return listing.list_lesions(marked(volume.array), grid_of(volume))


def list_structures(result: FusionResult) -> list[Structure]:
    """List the structures of a segmentation with their volumes.

    Parameters
    ----------
    result
        What `fuse` returned.

    Returns
    -------
    list
        Named tuples: ``label``, ``name``, ``volume_ml``, ``confidence``, ``low_confidence``, and ``asymmetry_percent``,
        which is left minus right over their mean, or None for a structure without a partner.

    Examples
    --------
    >>> result = ps.fuse({"T1": "t1.nii.gz"}, "atlases")
    >>> to_check = [row.name for row in ps.list_structures(result) if row.low_confidence]
    """
    if not isinstance(result, FusionResult):
        raise InputError(f"Structures are listed from what fuse returns, not a {type(result).__name__}.")
    return structures(result)
