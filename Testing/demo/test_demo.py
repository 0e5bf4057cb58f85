"""The generated cohort and the demonstration."""

import numpy as np
from PIL import Image

from patchsynth import open_database, read_volume
from patchsynth.cli.main import main
from patchsynth.demo import run
from patchsynth.demo.cohort import CONTRASTS, LABEL_TABLE, make_patient, make_subject
from patchsynth.volume import grid_of


def test_a_seed_gives_one_subject_with_every_label():
    first, again, other = (make_subject(seed, 8.0) for seed in (1, 1, 2))
    for contrast, volume in first.items():
        np.testing.assert_array_equal(volume.array, again[contrast].array)
        assert "generated" in volume.name and "not a person" in volume.metadata["PatchSynth.Content"]
    assert not grid_of(first["T1"]).matches(grid_of(other["T1"]))
    assert set(np.unique(first["labels"].array)) == {0, *LABEL_TABLE}


def test_a_patient_differs_from_the_healthy_twin_only_in_the_lesions():
    patient = make_patient(voxel_mm=8.0)
    lesions = patient.lesions.array > 0
    changes = {name: patient.images[name].array - patient.healthy[name].array for name in CONTRASTS}
    assert not any(change[~lesions].any() for change in changes.values())
    assert changes["T1"][lesions].mean() < 0 < changes["T2"][lesions].mean()


def test_the_demo_writes_good_results_and_a_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(run, "_VOXEL_MM", 4.0)
    assert main(["demo", "--output", str(tmp_path / "démo")]) == 0
    synthesis, abnormality, filling, fusion = (float(line[-5:]) for line in capsys.readouterr().out.splitlines()[1:5])
    assert synthesis > 0.85 and abnormality > 0.3 and filling > 0.6 and fusion > 0.7
    assert len(open_database(tmp_path / "démo/generated-atlases").atlases) == 5
    t1 = read_volume(tmp_path / "démo/generated-patient/T1.nii.gz")
    results = [read_volume(path) for path in tmp_path.glob("démo/*.nii.gz")]
    assert [grid_of(result).matches(grid_of(t1)) for result in results] == [True] * 4
    assert np.ptp(np.asarray(Image.open(tmp_path / "démo/demo.png")), axis=2).max() > 100


def test_the_demo_does_not_replace_the_users_files(tmp_path, capsys):
    (tmp_path / "labels.nii.gz").write_text("mine")
    assert main(["demo", "--output", str(tmp_path)]) == 1
    assert "labels.nii.gz exists" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
