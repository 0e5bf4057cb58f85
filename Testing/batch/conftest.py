import pytest

from patchsynth import write_volume
from patchsynth.demo.cohort import make_patient


@pytest.fixture
def cohort(tmp_path):
    """Four small patients, a to d, in a folder each."""
    for seed, name in enumerate("abcd"):
        patient, folder = make_patient(100 + seed, 8.0, aligned=True), tmp_path / "cohort" / name
        folder.mkdir(parents=True)
        for contrast, volume in {
            "T1": patient.images["T1"],
            "T2": patient.images["T2"],
            "lesions": patient.lesions,
        }.items():
            write_volume(volume, folder / f"{contrast}.nii.gz")
    return tmp_path / "cohort"
