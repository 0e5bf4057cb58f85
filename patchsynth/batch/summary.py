"""The table and the index page of a batch. They hold no times, so the same batch always writes the same files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from urllib.parse import quote

from ..io.tables import csv_bytes
from .subject import Outcome, Task

TABLE = "summary.csv"
INDEX = "index.html"

_PAGE = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<title>PatchSynth batch</title>
<style>
body {{ font: 15px/1.4 system-ui, sans-serif; margin: 2em; }}
table {{ border-collapse: collapse; }}
th, td {{ border-bottom: 1px solid #ccc; padding: 0.4em 0.8em; text-align: left; vertical-align: top; }}
.failed {{ background: #fde3e0; }}
</style>
<h1>PatchSynth batch</h1>
<p>{done} of {count} subjects are done. Their figures are in <a href="{table}">{table}</a>.</p>
{problems}
<table>
<tr><th>Subject</th><th>Status</th><th>Files</th><th>Messages</th></tr>
{rows}
</table>
</html>
"""


def status_of(outcome: Outcome | None) -> str:
    return "not run" if outcome is None else "failed" if outcome.error else "done"


def summary_table(tasks: Sequence[Task], outcomes: Mapping[str, Outcome]) -> bytes:
    known = [outcomes.get(task.subject.name, Outcome()) for task in tasks]
    figures = list(dict.fromkeys(name for outcome in known for name in outcome.figures))
    rows: list[list[object]] = [["subject", "status", "folder", "error", "warnings", *figures]]
    for task, outcome in zip(tasks, known, strict=True):
        name, folder = task.subject.name, task.folder.name if outcome.files else ""
        row = [name, status_of(outcomes.get(name)), folder, outcome.error, " ".join(outcome.warnings)]
        rows.append([*row, *(outcome.figures.get(figure, "") for figure in figures)])
    return csv_bytes(rows)


def index_page(tasks: Sequence[Task], outcomes: Mapping[str, Outcome], problems: Sequence[str]) -> bytes:
    rows = []
    for task in tasks:
        status, outcome = status_of(outcomes.get(task.subject.name)), outcomes.get(task.subject.name, Outcome())
        links = [f'<a href="{quote(f"{task.folder.name}/{name}")}">{escape(name)}</a>' for name in outcome.files]
        messages = map(escape, filter(None, [outcome.error, *outcome.warnings]))
        cells = [escape(task.subject.name), status, "<br>".join(links), "<br>".join(messages)]
        rows.append(f'<tr class="{status}"><td>' + "</td><td>".join(cells) + "</td></tr>")
    return _PAGE.format(
        done=sum(not outcome.error for outcome in outcomes.values()),
        count=len(tasks),
        table=TABLE,
        problems="\n".join(f'<p class="failed">{escape(problem)}</p>' for problem in problems),
        rows="\n".join(rows),
    ).encode(errors="replace")
