"""BIDS inheritance and spaces, and names as spreadsheets change them."""

from patchsynth import open_database


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"index\tname\n1\t{name}\n")


def test_the_nearest_table_without_other_entities_names_the_labels(tmp_path):
    touch(tmp_path, "sub-1/anat/sub-1_T1w.nii", "sub-1/anat/sub-1_dseg.nii", "desc-aseg_dseg.tsv")
    assert not open_database(tmp_path).labels
    for table in ("dseg.tsv", "sub-1/anat/sub-1_dseg.tsv"):
        touch(tmp_path, table)
        for folder in ("", "sub-1", "sub-1/anat"):
            database = open_database(tmp_path / folder)
            assert ([atlas.name for atlas in database.atlases], database.labels[1].name) == (["sub-1"], table)


def test_labels_in_another_space_are_not_laid_on_a_scan(tmp_path):
    touch(tmp_path, "sub-1/anat/sub-1_T1w.nii", "sub-1/anat/sub-1_space-MNI_dseg.nii")
    database = open_database(tmp_path)
    assert list(database.atlases[0].images) == ["T1"] and "another space" in database.problems[0]


def test_unseen_differences_do_not_split_a_subject(tmp_path):
    touch(tmp_path, "a.nii", "b.nii")
    rows = "subject,session,contrast,file\np 1,1,T1,a.nii\np\u00a01,1.0,T2,b.nii\n"
    (tmp_path / "list.csv").write_text(rows, encoding="utf-8")
    (atlas,) = open_database(tmp_path / "list.csv").atlases
    assert (atlas.name, list(atlas.images)) == ("p 1_ses-1", ["T1", "T2"])
