"""Every layout resolves to the same description."""

import subprocess
import sys

import numpy as np
import pytest

from patchsynth import InputError, Volume, open_database, write_volume
from patchsynth.cli.main import main
from patchsynth.database.contrasts import canonical_contrast
from patchsynth.database.labels import Label, label_metadata
from patchsynth.demo.cohort import write_database

SCANS = {"a": {"T1": "a/1.nii", "T2": "a/2.nii"}, "Müller": {"T1": "Müller x/1.nii"}}
TABLE = "subject,T1,T2\na,a/1.nii,a/2.nii\nMüller,Müller x/1.nii,\n"


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(b"x")
    return root


def described(source, root=None):
    return {
        atlas.name: {key: path.relative_to(root or source).as_posix() for key, path in atlas.images.items()}
        for atlas in open_database(source).atlases
    }


def manifest(root, content):
    touch(root, *(name for scans in SCANS.values() for name in scans.values()))
    (root / "list.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return root / "list.csv"


@pytest.mark.parametrize(
    ("contrast", "spellings"),
    [
        ("T1", ["t1", "T1w", "T1-weighted", " t1_W "]),
        ("FLAIR", ["flair", "T2-FLAIR"]),
        ("T2STAR", ["T2*", "T2starw"]),
        ("labels", ["Labels", "seg"]),
        ("SWI", ["swi"]),
    ],
)
def test_spellings(contrast, spellings):
    assert {canonical_contrast(name) for name in [*spellings, contrast]} == {contrast}


def test_a_folder_for_each_subject(tmp_path):
    expected = {
        "a": {
            "T1": "a/t1w.nii.gz",
            "T2": "a/a-T2-weighted.NRRD",
            "mask": "a/T1_mask.mha",
            "TUMOUR1_MASK": "a/tumour1_mask.nii",
        },
        "b": {"T1": "b/IXI12-HH_T1.hdr", "T1_FLAIR": "b/T1_FLAIR.nii", "labels": "b/mine.seg.nrrd", "T2": "b/t2"},
    }
    files = [name for scans in expected.values() for name in scans.values() if name != "b/t2"]
    touch(tmp_path, *files, "b/t2/1.dcm", "b/IXI12-HH_T1.img", "a/._t1w.nii.gz", "a/t1w.json", "README.md", ".git/x")
    assert described(tmp_path) == expected
    assert open_database(tmp_path).problems == ()


def test_a_flat_folder(tmp_path):
    expected = {
        "IXI102": {"T1": "IXI102-T1.nii.gz", "FLAIR": "IXI102_T2-FLAIR.nii", "mask": "IXI102-T1-mask.nii"},
        "IXI104-HH-1": {"T1": "IXI104-HH-1_t1-weighted.mgz", "SWI": "IXI104-HH-1_swi.nii"},
    }
    assert described(touch(tmp_path, *(name for scans in expected.values() for name in scans.values()))) == expected


def test_bids_with_sessions_and_derivatives(tmp_path):
    expected = {
        "sub-01_ses-1": {
            "T1": "sub-01/ses-1/anat/sub-01_ses-1_run-1_T1w.nii.gz",
            "T1CE": "sub-01/ses-1/anat/sub-01_ses-1_ce-gad_T1w.nii.gz",
            "LESIONS": "derivatives/x/sub-01/ses-1/anat/sub-01_ses-1_label-L_mask.nii.gz",
        },
        "sub-01_ses-2": {"T2": "sub-01/ses-2/anat/sub-01_ses-2_T2w.nii"},
        "sub-02": {"T1": "sub-02/anat/sub-02_T1w.nii", "labels": "derivatives/x/sub-02/anat/sub-02_dseg.nii"},
    }
    touch(tmp_path, *(name for scans in expected.values() for name in scans.values()))
    touch(tmp_path, "sub-01/ses-1/anat/sub-01_ses-1_run-2_T1w.nii.gz", "sub-02/func/sub-02_bold.nii")
    touch(tmp_path, "derivatives/x/sub-02/anat/sub-02_space-MNI_desc-brain_mask.nii")
    touch(tmp_path, "sub-02/anat/sub-02_acq-a_T2w.nii", "sub-02/anat/sub-02_acq-b_T2w.nii")
    assert described(tmp_path) == expected
    runs, acquisitions = sorted(open_database(tmp_path).problems)
    assert "run-1_T1w.nii.gz is used" in runs and "none is used" in acquisitions


def test_problems_are_listed(tmp_path):
    touch(tmp_path, "a/T1.nii", "a/T1.nrrd", "a/T2.nii", "b/notes.txt", "T1.nii")
    (tmp_path / "a/PD.nii").symlink_to(tmp_path / "gone")
    assert described(tmp_path) == {"a": {"T2": "a/T2.nii"}}
    problems = "\n".join(open_database(tmp_path).problems)
    for cause in ("T1.nii, T1.nrrd", "b holds no image", "PD.nii is a link", "T1.nii does not name"):
        assert cause in problems


@pytest.mark.parametrize(("name", "cause"), [("none", "does not exist"), ("empty", "is empty"), ("a.nii", "one image")])
def test_what_is_no_database(tmp_path, name, cause):
    touch(tmp_path, "a.nii", "empty/notes.txt")
    with pytest.raises(InputError, match=cause):
        open_database(tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        *(
            TABLE.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman")
        ),
        *(TABLE.replace(",", separator) for separator in ("\t", ";", "|", " , ")),
        *(TABLE.replace("\n", ending) for ending in ("\r\n", "\r", ",,\n,,,,\n")),
        TABLE + "Total,,\n",
        "sep=;\nOur cohort, 2020\n\n" + TABLE.replace(",", ";"),
        TABLE.replace("/", "\\").replace("ü", "u\u0308"),
        ',Age,T2 path,"Subject ID",t1w\n,"1,5",a/2.nii,a,a/1.nii\n# a note\n,1/2/2020,n/a,Müller,Müller x/1.nii',
        "subject,modality,file\na,t1w,a/1.nii\nMüller,T1,Müller x/1.nii\na,T2,a/2.nii\n",
    ],
)
def test_manifests_as_spreadsheets_save_them(tmp_path, content):
    assert described(manifest(tmp_path, content), tmp_path) == SCANS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,a/1.nii\n", "no header row"),
        (TABLE + "a,a/2.nii,\n", "lines 2 and 4 both give the T1 of a"),
        (TABLE + ",a/2.nii,\n", "line 4 gives 'a/2.nii', but no subject"),
        ("subject,T1,t1w\na,a/1.nii,a/2.nii", "both mean T1"),
        ("subject,T1\na,b,a/1.nii", "line 2 has more cells"),
        ('subject,T1\na,"a/1.nii\nb,a/2.nii\n', "quotation mark"),
        ("subject,T1\nJosé,a/1.nii".encode("cp1252"), "code page"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_ambiguous_manifests_are_explained(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        open_database(manifest(tmp_path, content))


def test_a_manifest_names_sessions_and_missing_files(tmp_path):
    path = manifest(tmp_path, "participant_id\tsession_id\tT1\n007\tses-1\ta/1.nii\n007\t2\tgone.nii\n")
    assert described(path, tmp_path) == {"007_ses-1": {"T1": "a/1.nii"}, "007_ses-2": {}}
    assert open_database(path).problems == ("Line 3: the T1 of 007_ses-2, gone.nii, does not exist.",)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("labels.ctbl", "# Color table file\n1017 left_lobe 10 20 255 255\n"),
        ("FreeSurferColorLUT.txt", "#No. Name R G B A\n\n1017   left_lobe   10  20  255  0\n"),
        ("dseg.tsv", "index\tname\tcolor\n1017\tleft lobe\t#0a14ff\n"),
        ("colors.csv", "LabelValue,Name,Color_R,Color_G,Color_B,Color_A\n1017,left lobe,10,20,255,255\n"),
        ("", ""),
    ],
)
def test_label_names_and_colours(tmp_path, name, text):
    expected = {1017: Label("left lobe", (10, 20, 255))}
    touch(tmp_path, "a/T1.nii")
    metadata = {} if name else label_metadata(expected, (2, 2, 2))
    write_volume(Volume(np.full((2, 2, 2), 1017), np.eye(4), metadata=metadata), tmp_path / "a/labels.seg.nrrd")
    if name:
        (tmp_path / name).write_text(text)
    assert open_database(tmp_path).labels == expected


def test_listing_needs_only_numpy(tmp_path):
    script = (
        "import sys; sys.modules.update(dict.fromkeys('SimpleITK nibabel scipy numba platformdirs tqdm'.split()));"
        "import patchsynth, patchsynth.database.download; print(patchsynth.open_database(sys.argv[1]).contrasts)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, touch(tmp_path, "a/T1.nii", "a/labels.nrrd")])
    assert output.strip() == b"('T1',)"


def test_show_lists_subjects_and_check_finds_a_cut_file(tmp_path, capsys):
    root = write_database(tmp_path / "cohort", 2, 8.0)
    (root / "generated02/PD.nii.gz").unlink()
    (root / "generated01/T2.nii.gz").write_bytes((root / "generated01/T2.nii.gz").read_bytes()[:999])
    assert main(["database", "show", str(root)]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "cohort: 2 subjects, 20 named labels",
        "",
        "subject      FA   PD   T1   T2   labels  mask",
        "generated01  yes  yes  yes  yes  yes     yes",
        "generated02  yes  -    yes  yes  yes     yes",
    ]
    assert main(["database", "show", str(root), "--check"]) == 1
    assert "T2.nii.gz: the file is cut short" in capsys.readouterr().out
