import csv

from patchsynth.cli.main import main


def fill(cohort, output, *flags):
    return main(["batch", "fill", "--cohort", str(cohort), "--output", str(output), "--no-reports", *flags])


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["subject"]: row for row in csv.DictReader(file)}
