"""A folder with generated files under the names that the manual, the docstrings and the help use."""

import shutil

import pytest

import patchsynth as ps
from patchsynth.database import download
from patchsynth.demo.cohort import make_patient, make_subject, write_database
from Testing.lesions.cases import make_flair

VOXEL_MM = 6.0


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    folder, patient = tmp_path_factory.mktemp("manual"), make_patient(voxel_mm=VOXEL_MM)
    shutil.copytree(write_database(folder / "ixi", 3, VOXEL_MM), folder / "atlases")
    other = make_subject(9, VOXEL_MM)
    volumes = {"t1": patient.images["T1"], "t2": patient.images["T2"], "lesions": patient.lesions}
    volumes |= {"flair": make_flair(aligned=False, voxel_mm=VOXEL_MM)[0], "tumour": patient.lesions}
    volumes |= {"other-t1": other["T1"], "other-labels": other["labels"], "mean": patient.healthy["T1"]}
    volumes |= {f"visit{n}-{name}": volumes[name] for n in (1, 2) for name in ("t1", "lesions")}
    for name, volume in volumes.items():
        ps.write_volume(volume, folder / f"{name}.nii.gz")
    for name in ("a", "b"):
        (folder / "aligned-scans" / name).mkdir(parents=True)
        noisy = patient.images["T1"].array + (name == "a") * patient.images["T2"].array / 9
        ps.write_volume(ps.Volume(noisy, patient.lesions.affine), folder / "aligned-scans" / name / "T1.nii.gz")
    (folder / "patients.csv").write_text("subject,T1,FLAIR,lesions\np01,t1.nii.gz,flair.nii.gz,lesions.nii.gz\n")
    return folder


@pytest.fixture
def workplace(files, tmp_path, monkeypatch):
    """The download is tested against a local server elsewhere. Here it gives the generated atlases."""
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    monkeypatch.setattr(
        download, "download_ixi", lambda folder, *_: shutil.copytree(files / "ixi", folder, dirs_exist_ok=True)
    )
