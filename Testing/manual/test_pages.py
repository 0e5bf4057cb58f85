"""The manual builds strictly, and what it tells people to type works."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import patchsynth as ps
from patchsynth.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
NEEDS_MORE = ("slicer.", "SLURMCluster", "patchsynth antsJointFusion", "dicom#", "patchsynth demo")
"""Snippets for Slicer or a cluster, and those that other tests cover with their own files."""


def snippets(page):
    found = re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [(kind, text) for kind, text in found if not any(word in text for word in NEEDS_MORE)]


PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if snippets(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_snippets_of_a_page_run_in_order(page, workplace):
    names = {}
    for kind, text in snippets(page):
        if kind == "python":
            exec(text, names)
            continue
        for line in text.replace("\\\n", " ").splitlines():
            words = shlex.split(line, comments=True)
            assert words[:1] != ["patchsynth"] or "--clear" in words or main(words[1:]) == 0, line


def test_the_site_builds_strictly_with_search_and_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "reference" / "index.html").read_text(encoding="utf-8")
    assert [name for name in ps.__all__ if f'id="patchsynth.{name}"' not in reference] == []
    assert "rebuild score" in (tmp_path / "search" / "search_index.json").read_text(encoding="utf-8")
