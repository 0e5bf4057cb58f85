"""Synthesis, an abnormality map, filling and fusion of a generated patient, scored against the known truth."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..abnormality.job import detect_abnormality
from ..abnormality.options import AbnormalityOptions
from ..database.contrasts import LABELS, MASK
from ..errors import InputError
from ..filling.job import fill_lesions
from ..filling.options import FillOptions
from ..fusion.job import fuse
from ..fusion.options import FusionOptions
from ..io.write import check_outputs, write_outputs
from ..metrics import correlation, dice, rmse
from ..progress import Progress, ProgressCallback
from ..synthesis.result import AbnormalityResult
from ..volume import Volume
from .cohort import LABEL_TABLE, Patient, make_patient, write_database
from .picture import demo_picture

PICTURE = "demo.png"

_ATLASES, _PATIENT = "generated-atlases", "generated-patient"
_RESULTS = ("synthesized-T2.nii.gz", "abnormality.nii.gz", "filled-T1.nii.gz", "labels.nii.gz")
_ATLAS_COUNT = 5
_VOXEL_MM = 3.0


@dataclass(frozen=True)
class Outcome:
    """Each score by its description, and the jobs' warnings."""

    scores: dict[str, float]
    warnings: tuple[str, ...]


def run_demo(folder: Path, threads: int | None = None, progress: ProgressCallback | None = None) -> Outcome:
    report, options = Progress(progress), AbnormalityOptions(threads=threads)
    _claim(folder)
    report(0.0, "Generating the cohort")
    database = write_database(folder / _ATLASES, _ATLAS_COUNT, _VOXEL_MM)
    patient = make_patient(voxel_mm=_VOXEL_MM)
    given = patient.images | {"lesions": patient.lesions}
    write_outputs((folder / _PATIENT / f"{name}.nii.gz", volume) for name, volume in given.items())

    t1, t2 = patient.images["T1"], patient.images["T2"]
    abnormality = detect_abnormality({"T1": t1}, database, "T2", t2, options, progress=report.span(0.05, 0.6))
    filling = fill_lesions(t1, patient.lesions, FillOptions(threads=threads), progress=report.span(0.6, 0.65))
    [filled] = filling.volumes
    fusion = fuse({"T1": filled}, database, FusionOptions(threads=threads), progress=report.span(0.65, 0.95))
    assert fusion.labels is not None

    report(0.95, "Writing the results")
    volumes = abnormality.synthesis.volume, abnormality.map, filled, fusion.labels
    outputs: dict[str, Volume | bytes] = dict(zip(_RESULTS, volumes, strict=True))
    outputs[PICTURE] = demo_picture(patient, abnormality, filled, fusion.labels)
    write_outputs((folder / name, content) for name, content in outputs.items())
    warnings = (*abnormality.warnings, *filling.warnings, *fusion.warnings)
    return Outcome(_scores(patient, abnormality, filled, fusion.labels), tuple(dict.fromkeys(warnings)))


def _claim(folder: Path) -> None:
    """An earlier demonstration may be replaced, but not the user's own files."""
    for name in () if (folder / _ATLASES).is_dir() else (*_RESULTS, PICTURE):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists and is not from the demonstration. Choose another folder.")
    (folder / _PATIENT).mkdir(parents=True, exist_ok=True)
    check_outputs([folder / name for name in _RESULTS], [], [folder / PICTURE])


def _scores(patient: Patient, abnormality: AbnormalityResult, filled: Volume, labels: Volume) -> dict[str, float]:
    lesions, truth = patient.lesions.array > 0, patient.healthy
    tissue = (truth[MASK].array > 0) & ~lesions
    errors = [rmse(scan.array[lesions], truth["T1"].array[lesions]) for scan in (filled, patient.images["T1"])]
    overlaps = [dice(labels.array == value, truth[LABELS].array == value) for value in LABEL_TABLE]
    return {
        "Synthesis: correlation with the true T2": correlation(
            abnormality.synthesis.volume.array[tissue], truth["T2"].array[tissue]
        ),
        "Abnormality: Dice with the lesions": dice(abnormality.map.array > abnormality.threshold, lesions),
        "Filling: share of the lesions' error removed": 1 - errors[0] / errors[1],
        "Fusion: mean Dice of the labels": float(np.mean(overlaps)),
    }
