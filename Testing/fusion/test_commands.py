"""``patchsynth fuse`` and ``patchsynth antsJointFusion``."""

import csv
import subprocess
import sys

import numpy as np
import pytest

from patchsynth import FusionOptions, fuse, read_volume, write_volume
from patchsynth.cli.main import main
from Testing.fusion.plain import database, interior, make_case, volume
from Testing.fusion.real import aligned_arguments, clear_of_faults

ATLASES = "-g [a0/T1.nii,a0/T2.nii] -g {a1/T1.nii,a1/T2.nii} -g <a2/T1.nii,a2/T2.nii>"
LABELS = "-l a0/labels.nii -l a1/labels.nii -l a2/labels.nii"


@pytest.fixture
def write_case(tmp_path, monkeypatch):
    """Writes a case, and goes to its database: the target's files lie one folder up."""

    def write(shape=(9, 10, 11)):
        target, atlases = make_case(shape, count=3, values=(0, 5, 300))
        for folder, arrays in [(".", target), *((f"db/a{n}", atlas) for n, atlas in enumerate(atlases))]:
            (tmp_path / folder).mkdir(parents=True, exist_ok=True)
            for name, array in arrays.items():
                write_volume(volume(array.astype(np.float32)), tmp_path / folder / f"{name}.nii")
        monkeypatch.chdir(tmp_path / "db")
        return target, atlases

    return write


def expected(target, atlases, contrasts=("T1",), extra=None, **settings):
    options = FusionOptions(aligned=True, intensities=("T1", "T2"), posteriors=True, atlas_weights=True, **settings)
    return fuse({name: volume(target[name]) for name in contrasts}, database(atlases), options, **(extra or {}))


def assert_files(volumes):
    for path, wanted in volumes.items():
        np.testing.assert_array_equal(read_volume(path).array, wanted.array)


def test_fuse_writes_every_output(write_case, tmp_path):
    result = expected(*write_case(), patch_radius=(2, 1, 1))
    (tmp_path / "db" / "labels.ctbl").write_text("5 =Left_thalamus 1 2 3 255\n")
    flags = (
        "--labels ../l.seg.nrrd --intensity t2w=../i.nii --confidence ../c.nii --volumes ../v.csv --report ../r.html"
    )
    flags += " --posteriors .. --atlas-weights .. --patch-radius 2x1x1"
    assert main(f"fuse --database . --input T1=../T1.nii --aligned {flags}".split()) == 0
    assert_files({"../l.seg.nrrd": result.labels, "../i.nii": result.intensities["T2"], "../c.nii": result.confidence})
    assert_files({"../posterior-300.nii.gz": result.posteriors[300], "../weight-a1.nii.gz": result.atlas_weights["a1"]})
    assert read_volume("../l.seg.nrrd").metadata["Segment0_Name"] == "=Left thalamus"
    row = next(csv.DictReader((tmp_path / "v.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert float(row["volume_ml"]) == pytest.approx(result.label_ml[5]) and not row["name"].startswith("=")
    assert "Left thalamus" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--labels ../T1.nii", "overwrite"),
        ("--labels a0/labels.nii", "overwrite"),
        ("--labels ../l.nii --posteriors ../nowhere", "does not exist"),
        ("--labels ../l.nii --intensity FLAIR=../f.nii", "FLAIR"),
    ],
)
def test_fuse_refuses_and_writes_nothing(write_case, tmp_path, capsys, flags, message):
    write_case()
    assert main(f"fuse --database . --input T1=../T1.nii --aligned {flags}".split()) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "l.nii").exists()


@pytest.mark.parametrize("shape", [(14, 15), (9, 10, 11), (4, 7, 8, 9)])
def test_ants_lists_and_patterns(write_case, tmp_path, shape):
    result = expected(*write_case(shape), ["T1", "T2"], metric="msq", patch_radius=1, search_radius=1, beta=1.0)
    flags = f"-d {len(shape)} -t [ ../T1.nii, ../T2.nii ] {ATLASES} {LABELS} -m msq -p 3 -p 1 -s 1 --beta 1 -r 1"
    assert main(f"antsJointFusion {flags} -o [../l.nii,../i%d.nii,../p%04d.nii,../w%02d.nii]".split()) == 0
    assert_files(
        {"../l.nii": result.labels, "../i2.nii": result.intensities["T2"], "../p0300.nii": result.posteriors[300]}
    )
    assert_files({"../w01.nii": result.atlas_weights["a0"]})
    assert sorted(path.name for path in tmp_path.glob("p*")) == ["p0005.nii", "p0300.nii"]


def test_ants_masks_radius_maps_and_exclusions(write_case):
    target, atlases = write_case()
    mask, radii = interior(target["T1"].shape, 1), np.random.default_rng(0).integers(0, 3, target["T1"].shape)
    for name, array in {"mask": 0.9 + mask, "radii": radii + 0.5, "not5": radii == 1}.items():
        write_volume(volume(array), f"../{name}.nii")
    extra = {"mask": volume(mask), "search_radii": volume(radii), "exclusions": {5: volume(radii == 1)}}
    flags = f"-t ../T1.nii {ATLASES} {LABELS} -x ../mask.nii -s ../radii.nii -e 5[../not5.nii] -c 1 -o ../l.nii"
    assert main(f"antsJointFusion {flags}".split()) == 0
    assert_files({"../l.nii": expected(target, atlases, extra=extra, nonnegative=True).labels})


def test_ants_imputes_without_labels_and_takes_the_target_as_an_atlas(write_case):
    target, _ = write_case()
    assert main(f"antsJointFusion -t ../T1.nii {ATLASES} -g [../T1.nii,../T2.nii] -a 1e-5 -o ../i%d.nii".split()) == 0
    np.testing.assert_allclose(read_volume("../i2.nii").array, target["T2"], rtol=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-l a0/labels.nii -o ../l.nii", "3 atlases (-g) but 1 segmentations"),
        ("-g a0/T1.nii -o ../i%d.nii", "same number of images"),
        ("-o ../i.nii", "needs a field"),
        ("-o [../l.nii]", "nothing to write"),
        ("-o ../T%d.nii", "overwrite"),
        ("-o [../l.nii, ../i%d.nii", "closing bracket"),
        ("-s radii.nii -o ../i%d.nii", "neither a radius nor a file"),
        ("-d 2 -o ../i%d.nii", "3 dimensions"),
    ],
)
def test_ants_says_why_it_refuses(write_case, capsys, flags, message):
    write_case()
    assert main(f"antsJointFusion -t ../T1.nii {ATLASES} {flags}".split()) == 1
    assert message in capsys.readouterr().err


def test_help_loads_no_numba():
    script = "import sys, patchsynth.cli.fuse, patchsynth.cli.ants_joint_fusion, patchsynth.fusion.result\n"
    subprocess.run([sys.executable, "-c", script + "assert 'numba' not in sys.modules"], check=True)


def test_the_result_is_that_of_ants_where_its_faults_do_not_reach(data, tmp_path):
    folder, output = (
        data / "fusion-aligned",
        f"[{tmp_path}/labels.nii,{tmp_path}/intensity.nii,{tmp_path}/posterior%d.nii]",
    )
    assert main(["antsJointFusion", *aligned_arguments(folder), "-o", output]) == 0
    clear = clear_of_faults(folder)
    assert clear.sum() > 6500
    for name, tolerance in {"labels": 0, "posterior1": 0.01, "posterior2": 0.01, "intensity": 2.0}.items():
        ours, theirs = read_volume(tmp_path / f"{name}.nii"), read_volume(folder / f"ants-{name}.nii.gz")
        assert np.mean(np.abs(ours.array[clear].astype(float) - theirs.array[clear]) <= tolerance) > 0.999
