"""The table and the index page of a batch. They hold no times, so the same batch always writes the same files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from urllib.parse import quote

from ..io.tables import csv_bytes
from .subject import SubjectJob, SubjectOutcome

TABLE = "summary.csv"
INDEX = "index.html"


def status_of(outcome: SubjectOutcome | None) -> str:
    return "not run" if outcome is None else "failed" if outcome.error else "done"


def summary_table(tasks: Sequence[SubjectJob], outcomes: Mapping[str, SubjectOutcome]) -> bytes:
    known = [outcomes.get(task.subject.name, SubjectOutcome()) for task in tasks]
    figures = list(dict.fromkeys(name for outcome in known for name in outcome.figures))
    rows: list[list[object]] = [["subject", "status", "folder", "error", "warnings", *figures]]
    for task, outcome in zip(tasks, known, strict=True):
        name, folder = task.subject.name, task.folder.name if outcome.files else ""
        row = [name, status_of(outcomes.get(name)), folder, outcome.error, " ".join(outcome.warnings)]
        rows.append([*row, *(outcome.figures.get(figure, "") for figure in figures)])
    return csv_bytes(rows)


def index_page(tasks: Sequence[SubjectJob], outcomes: Mapping[str, SubjectOutcome], problems: Sequence[str]) -> bytes:
    from ..report.page import page, table, tag

    rows = []
    for task in tasks:
        status, outcome = status_of(outcomes.get(task.subject.name)), outcomes.get(task.subject.name, SubjectOutcome())
        links = (tag("div", tag("a", name, href=quote(f"{task.folder.name}/{name}"))) for name in outcome.files)
        messages = (tag("div", text) for text in (outcome.error, *outcome.warnings) if text)
        marked = tag("strong" if outcome.error else "span", status)
        rows.append((task.subject.name, marked, tag("div", *links), tag("div", *messages)))
    done = f"{sum(not outcome.error for outcome in outcomes.values())} of {len(tasks)} subjects are done."
    summary = tag("p", f"{done} Their figures are in ", tag("a", TABLE, href=TABLE), ".")
    return page(
        "PatchSynth batch", problems, [summary, table(("Subject", "Status", "Files", "Messages"), rows)]
    ).encode()
