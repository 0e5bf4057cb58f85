"""The generated cohort as Slicer sample data, and as the material of the self-tests."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import slicer

from ..demo.cohort import make_patient, write_database
from ..volume import Volume
from .nodes import LABELMAP, storeVolume
from .slices import showInUserViews

CATEGORY = "PatchSynth (generated, not real scans)"
_ATLAS_COUNT = 6


def registerSample(name: str, thumbnail: str, load: Callable[[], object]) -> None:
    """Add a button to the Sample Data module that calls ``load``. Call this from a module's constructor."""

    def register() -> None:
        import SampleData

        SampleData.SampleDataLogic.registerCustomSampleDataSource(
            category=CATEGORY,
            sampleName=name,
            uris=[],
            fileNames=[],
            nodeNames=[],
            customDownloader=lambda source: load(),
            thumbnailFileName=thumbnail,
        )

    slicer.app.connect("startupCompleted()", register)


def loadSamplePatient(contrasts: Sequence[str] = ("T1", "T2"), voxel_mm: float = 2.0) -> dict[str, Any]:
    """Nodes of a generated patient, by contrast. The contrast "lesions" gives the lesion mask."""
    patient = make_patient(voxel_mm=voxel_mm)
    images, loaded = {**patient.images, "lesions": patient.lesions}, {}
    for contrast in contrasts:
        volume = Volume(images[contrast].array, images[contrast].affine, f"generated-{contrast}")
        loaded[contrast] = storeVolume(volume, nodeClass=LABELMAP) if contrast == "lesions" else storeVolume(volume)
    showInUserViews(loaded[contrasts[0]], fit=True)
    return loaded


def sampleDatabase(voxel_mm: float = 2.0) -> Path:
    """A folder of generated atlases in Slicer's cache. It is NRRD, which needs no package that Slicer lacks."""
    folder = Path(slicer.app.cachePath) / f"PatchSynth-generated-{_ATLAS_COUNT}-{voxel_mm:g}mm"
    with slicer.util.WaitCursor():
        return write_database(folder, _ATLAS_COUNT, voxel_mm, ending=".nrrd")
