"""Names of contrasts."""

import re
import unicodedata
from collections.abc import Mapping

from ..errors import InputError
from ..io.read import Image, read_volume
from ..volume import Volume, require_3d

LABELS = "labels"
MASK = "mask"
LESIONS = "LESIONS"

_SPELLINGS = {
    "T1": "t1 t1w t1wi t1weighted mprage",
    "T2": "t2 t2w t2wi t2weighted",
    "PD": "pd pdw pdweighted protondensity",
    "FLAIR": "flair t2flair flairt2 t2wflair",
    "T2STAR": "t2star t2starw t2starweighted",
    "T1CE": "t1ce t1c t1gd t1wce t1post",
    "FA": "fa dtifa fractionalanisotropy",
    "ADC": "adc",
    "CT": "ct",
    LESIONS: "lesions lesion lesionmask lesionsmask",
    LABELS: "labels label labelmap seg dseg segmentation",
    MASK: "mask brainmask",
}
_KNOWN = {spelling: contrast for contrast, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def known_contrast(name: str) -> str | None:
    """The contrast that ``name`` is a usual spelling of, whatever its case and punctuation."""
    return _KNOWN.get(re.sub(r"[\s_.\-\u2010-\u2015]", "", name.lower().replace("*", "star")))


def canonical_contrast(name: str) -> str:
    """The one spelling under which databases and jobs know a contrast."""
    if not isinstance(name, str):
        raise InputError(f'A contrast must be a name, such as "T2", not {type(name).__name__}.')
    return known_contrast(name) or unicodedata.normalize("NFC", name.strip().upper())


def is_quantitative(name: str) -> bool:
    """Whether the contrast has physical units, which preprocessing must keep."""
    return canonical_contrast(name) in ("FA", "CT", "ADC")


def split_contrast(stem: str) -> tuple[str, str]:
    """``IXI102-T1-weighted`` as ("IXI102", "T1"): the longest usual spelling at the end, or else the last word."""
    cuts = [(0, 0), *(match.span() for match in re.finditer(r"[\s_.-]+", stem))]
    end, start = next((cut for cut in cuts if known_contrast(stem[cut[1] :])), cuts[-1])
    return stem[:end], canonical_contrast(stem[start:])


def by_contrast(inputs: Mapping[str, Image]) -> dict[str, Volume]:
    if not isinstance(inputs, Mapping) or not inputs:
        raise InputError('The inputs must be scans by contrast, such as {"T1": "t1.nii.gz"}.')
    named = {canonical_contrast(name): require_3d(read_volume(volume)) for name, volume in inputs.items()}
    if len(named) < len(inputs):
        raise InputError(f"Two of the inputs are the same contrast: {', '.join(inputs)}.")
    return named
