"""Batches on this machine."""

import json
import multiprocessing
import shutil

import numpy as np
import pytest

import patchsynth
from patchsynth import FillOptions, open_database, read_volume
from patchsynth.batch import run, subject
from patchsynth.batch.jobs import Job
from patchsynth.batch.names import file_names
from patchsynth.cli.main import main
from patchsynth.demo.cohort import write_database
from Testing.batch.helpers import files_in, fill, summary

FILL = Job(FillOptions(), ("T1",), "LESIONS", reports=False)


@pytest.fixture
def in_process(monkeypatch):
    """Spares the start of worker processes where they are not what is tested."""
    monkeypatch.setattr(run, "run_locally", lambda tasks, _: ((task, subject.process(task)) for task in tasks))


def test_two_workers_write_the_files_of_one_and_carry_on_past_a_failure(cohort, tmp_path):
    (cohort / "b/T1.nii.gz").write_bytes((cohort / "b/T1.nii.gz").read_bytes()[:900])
    assert fill(cohort, tmp_path / "one") == fill(cohort, tmp_path / "two", "--workers", "2") == 1
    assert files_in(tmp_path / "one") == files_in(tmp_path / "two")
    rows = summary(tmp_path / "two")
    assert [row["status"] for row in rows.values()] == ["done", "failed", "done", "done"]
    assert "cut short" in rows["b"]["error"]
    image, mask = (read_volume(cohort / f"d/{name}.nii.gz") for name in ("T1", "lesions"))
    expected = patchsynth.fill_lesions(image, mask).volumes[0]
    np.testing.assert_array_equal(read_volume(tmp_path / "two/d/filled-T1.nii.gz").array, expected.array)
    assert float(rows["d"]["lesion mL"]) == pytest.approx(mask.array.sum() * 0.512)


def test_a_killed_worker_is_replaced(cohort, tmp_path):
    killed = []

    def kill_once(fraction, _):
        if fraction > 0 and not killed:
            killed.extend(multiprocessing.active_children())
            killed[0].kill()

    outcomes = run.run_subjects(FILL, open_database(cohort), tmp_path, progress=kill_once)
    assert killed[0].exitcode < 0 and not multiprocessing.active_children()
    assert [list(outcome.files) for outcome in outcomes.values()] == [["filled-T1.nii.gz"]] * 4


def test_an_interrupted_batch_resumes_and_notices_changes(cohort, tmp_path, in_process, capsys):
    def interrupt(fraction, _):
        if fraction == 0.5:
            raise KeyboardInterrupt

    def counts(*flags):
        assert fill(cohort, tmp_path, *flags) == 0
        return capsys.readouterr().out.partition(", 0 failed")[0]

    with pytest.raises(KeyboardInterrupt):
        run.run_subjects(FILL, open_database(cohort), tmp_path, progress=interrupt)
    assert [row["status"] for row in summary(tmp_path).values()] == ["done", "done", "not run", "not run"]
    assert counts() == "2 done, 2 up to date"
    assert counts("--threads", "3") == "0 done, 4 up to date"
    shutil.copy(cohort / "b/lesions.nii.gz", cohort / "a")
    (tmp_path / "b/filled-T1.nii.gz").write_text("damaged")
    (tmp_path / "c/record.json").write_text("[")
    assert counts() == "3 done, 1 up to date"
    assert counts("--texture", "0") == "4 done, 0 up to date"


def test_names_stay_text(cohort, tmp_path, in_process):
    names = ["../up", "=1+1", "<script>x</script>", "脳 #1"]
    rows = [f"{name},cohort/{n}/T1.nii.gz,cohort/{n}/lesions.nii.gz" for name, n in zip(names, "abcd", strict=True)]
    (tmp_path / "list.csv").write_text("\n".join(["subject,T1,lesions", *rows]), encoding="utf-8")
    assert fill(tmp_path / "list.csv", tmp_path / "out") == 0
    assert len(list(tmp_path.glob("out/*/filled-T1.nii.gz"))) == 4
    assert set(summary(tmp_path / "out")) == {"../up", "'=1+1", "<script>x</script>", "脳 #1"}
    page = (tmp_path / "out/index.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;x" in page


def test_file_names_are_distinct_on_any_system():
    names = ["a", "A", "a/b", "a_b", "NUL", "..", "index.html", "x" * 300, "x" * 301, "Müller"]
    safe = file_names(names)
    assert len({name.casefold() for name in safe.values()}) == len(names)
    assert [name for name in names if safe[name] == name] == ["a_b", "Müller"]
    assert all(len(name) < 64 and not set(name) & set("./\\") for name in safe.values())


@pytest.mark.parametrize(
    ("output", "flags", "cause"), [("cohort", [], "Choose another"), ("out", ["--input", "PD"], "no PD")]
)
def test_what_would_fail_for_all_is_refused_at_once(cohort, tmp_path, capsys, output, flags, cause):
    before = files_in(tmp_path)
    assert fill(cohort, tmp_path / output, *flags) == 1
    assert cause in capsys.readouterr().err and files_in(tmp_path) == before


@pytest.mark.parametrize(
    ("job", "volume"),
    [(["synthesize", "--target", "t2w", "--abnormality"], "synthesized-T2"), (["fuse", "--intensity", "T2"], "labels")],
)
def test_jobs_with_atlases_leave_out_namesakes_and_notice_a_changed_database(
    cohort, tmp_path, in_process, capsys, job, volume
):
    database, output = write_database(tmp_path / "atlases", 5, 8.0, aligned=True), tmp_path / "out"
    (database / "generated01").rename(database / "a_ses-old")
    for name in "cd":
        shutil.rmtree(cohort / name)
    command = [
        "batch",
        *job,
        "--cohort",
        str(cohort),
        "--database",
        str(database),
        "--output",
        str(output),
        "--aligned",
    ]
    assert main(command) == 0
    used = [json.loads(read_volume(output / f"{name}/{volume}.nii.gz").metadata["PatchSynth.Atlases"]) for name in "ab"]
    assert ["a_ses-old" in atlases for atlases in used] == [False, True]
    assert 'href="a/report.html"' in (output / "index.html").read_text("utf-8") and (output / "a/report.html").exists()
    shutil.copy(database / "generated02/T2.nii.gz", database / "generated03")
    capsys.readouterr()
    assert main(command) == 0
    assert capsys.readouterr().out.startswith("2 done, 0 up to date")


@pytest.mark.parametrize(("source", "message"), [("T2", "both an input and the target"), ("lesions", "has no LESIONS")])
def test_what_would_fail_for_every_subject_is_refused_at_once(cohort, tmp_path, capsys, source, message):
    database = write_database(tmp_path / "atlases", 2, 8.0)
    flags = ["--cohort", cohort, "--database", database, "--output", tmp_path / "out", "--input", source]
    assert main(["batch", "synthesize", "--target", "T2", *map(str, flags)]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
