"""Tables 1 to 3 of Vemulapalli et al. 2015 on ixi-aligned, and the speed of the candidate search.

python -m Testing.benchmarks.unpaired accuracy [--subjects N] [--as-published] [--picture FILE.png]
python -m Testing.benchmarks.unpaired speed
"""

import argparse
import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import patchsynth as ps
from patchsynth.parallel import job_threads
from patchsynth.patches.search import window_offsets
from patchsynth.quality.pictures import Panel, montage, png_bytes, view_of
from patchsynth.quality.scores import correlation, snr
from patchsynth.synthesis import unpaired
from patchsynth.synthesis.from_candidates import estimate_from
from patchsynth.synthesis.information_search import information_search
from patchsynth.synthesis.job import prepare_task, result_of
from patchsynth.synthesis.pipeline import estimate_study, method_named
from patchsynth.synthesis.workspace import Workspace
from Testing.benchmarks.common import DATA, SCORED_SUBJECTS, print_table, stopwatch
from Testing.methods.plain import direct_information_search

DATABASE = DATA / "ixi-aligned"
DIRECTIONS = (("T1", "T2"), ("T2", "T1"))
REFINED, UNREFINED = "MI + SC, refined", "MI + SC"
VARIANTS = {
    "first neighbour": {"criterion": "first", "refinement": False},
    "mean of neighbours": {"criterion": "mean", "refinement": False},
    "MI only": {"criterion": "information", "refinement": False},
    "SC only": {"criterion": "consistency", "refinement": False},
    UNREFINED: {"refinement": False},
    REFINED: {},
}
PAPER = {
    ("unpaired", "first neighbour"): ((0.717, 10.10), (0.858, 13.30)),
    ("unpaired", "mean of neighbours"): ((0.815, 12.41), (0.910, 15.45)),
    ("unpaired", "MI only"): ((0.808, 11.72), (0.903, 14.88)),
    ("unpaired", "SC only"): ((0.809, 12.11), (0.906, 15.19)),
    ("unpaired", UNREFINED): ((0.839, 12.78), (0.927, 16.23)),
    ("unpaired", REFINED): ((0.855, 13.35), (0.931, 16.52)),
    ("selection", REFINED): ((0.908, 15.30), (0.953, 18.33)),
    ("propagation", ""): ((0.875, 13.64), (0.931, 15.13)),
    ("LSDN, a deep network", ""): ((0.892, 14.93), (0.941, 17.39)),
}
AS_PUBLISHED = {"search_levels": 32, "candidates_per_atlas": 10}


class OneSearch:
    """A method that keeps its candidates, so that all its variants choose among the same."""

    def __init__(self, name):
        self._method, self._candidates = method_named(name), None
        self.needs = self._method.needs

    def estimate(self, problem, options, progress):
        self._candidates = self._candidates or self._method.find_candidates(problem, options, progress)
        return estimate_from(problem, self._candidates, options, self._method.CONSISTENCY_WEIGHT, progress)


def read(subject, name):
    return ps.read_volume(DATABASE / subject / f"{name}.nii.gz")


def task_of(subject, source, target, **settings):
    options = ps.SynthesisOptions(aligned=True, exclude=subject, **settings)
    return prepare_task({source: read(subject, source)}, DATABASE, target, options, mask=read(subject, "mask"))


def syntheses(subject, source, target, settings):
    """((method, variant), volume, CPU seconds). The whole method comes first, so its time includes the search."""
    for name in ("unpaired", "selection", "propagation", "polynomial", "joint-histogram"):
        task = task_of(subject, source, target, method=name, **settings)
        method, variants = (OneSearch(name), VARIANTS) if (name, REFINED) in PAPER else (None, {"": {}})
        for variant, changes in reversed(variants.items()):
            with stopwatch() as elapsed:
                estimate = estimate_study(task.study, task.mask, replace(task.options, **changes), method=method)
            yield (name, variant), result_of(task, estimate).volume, elapsed.cpu


def accuracy(given):
    subjects = list(dict.fromkeys([*SCORED_SUBJECTS, *(a.name for a in ps.open_database(DATABASE).atlases)]))
    subjects, scores, seconds = subjects[: given.subjects], {}, {}
    for (n, subject), (way, (source, target)) in itertools.product(enumerate(subjects), enumerate(DIRECTIONS)):
        truth, inside = read(subject, target), read(subject, "mask").array > 0
        shown = {source: read(subject, source), f"acquired {target}": truth}
        for key, volume, cpu in syntheses(subject, source, target, AS_PUBLISHED if given.as_published else {}):
            pair = volume.array[inside], truth.array[inside]
            scores.setdefault(key, np.zeros((len(subjects), 2, 2)))[n, way] = correlation(*pair), snr(*pair)
            seconds.setdefault(key, []).append(cpu)
            shown[" ".join(key)] = volume
        print(subject, source, "->", target, scores["unpaired", REFINED][n, way], file=sys.stderr, flush=True)
        if given.picture and n == way == 0:
            panels = [Panel(title, volume) for title, volume in shown.items()]
            given.picture.write_bytes(png_bytes(montage(panels, view_of(truth), planes=["axial"])))

    def cells(pairs):
        return ["", ""] if pairs is None else [f"{r:.3f} / {decibels:.2f}" for r, decibels in pairs]

    def beside_the_paper(keys):
        header = ["method", "T1 -> T2", "T2 -> T1", "paper: T1 -> T2", "paper: T2 -> T1"]
        means = {key: values.mean(axis=0) for key, values in scores.items()}
        print_table(header, [[", ".join(filter(None, k)), *cells(means.get(k)), *cells(PAPER.get(k))] for k in keys])

    print(f"Correlation / SNR in dB inside the brain, leaving one out, for {len(subjects)} subjects of ixi-aligned.")
    print("The cohorts differ: the paper's figures are means over 19 subjects of NAMIC.\n")
    print("Table 1: unpaired, without and with refinement\n")
    both = [("unpaired", UNREFINED), ("unpaired", REFINED)]
    rows = [[name, *(c for key in both for c in cells(scores[key][n]))] for n, name in enumerate(subjects)]
    rows += [["mean", *(c for key in both for c in cells(scores[key].mean(axis=0)))]]
    rows += [["paper's mean", *(c for key in both for c in cells(PAPER[key]))]]
    print_table(["subject", "T1 -> T2", "T2 -> T1", "refined: T1 -> T2", "refined: T2 -> T1"], rows)
    print("Table 2: ways to choose among the same candidates\n")
    beside_the_paper(itertools.product(("unpaired", "selection"), VARIANTS))
    print("Table 3: methods\n")
    methods = [key for key in dict.fromkeys([*PAPER, *scores]) if key[1] in ("", REFINED)]
    beside_the_paper(methods)
    print_table(
        ["method", "CPU seconds a scan"], [[k[0], f"{np.mean(seconds[k]):.1f}"] for k in methods if k in scores]
    )


def speed(given):
    """The middle slice of a brain against two atlases, with the paper's patch, window and K."""
    subject, rows = SCORED_SUBJECTS[0], []
    task = task_of(subject, "T1", "T2", method="unpaired")
    space = Workspace(task.study, task.mask)
    ((problem, _),) = space.problems(space.mask, unpaired.needs(task.options, space.scale))
    middle = len(problem.mask) // 2
    near, offsets = slice(middle - 7, middle + 8), window_offsets((3, 3, 3))
    centres = problem.mask[near] & (np.arange(15) == 7)[:, None, None]
    with job_threads(1):
        for levels in (AS_PUBLISHED["search_levels"], task.options.search_levels):
            source, atlases = unpaired.in_levels(problem, replace(task.options, search_levels=levels))
            source, atlases = source[near].copy(), atlases[:2, near].copy()
            usable, times, found = np.ones(atlases.shape, bool), [], []
            for search in (direct_information_search, information_search):
                search(source, atlases, usable, centres, (4, 4, 4), offsets[:1], 10, 10)
                with stopwatch() as elapsed:
                    found.append(search(source, atlases, usable, centres, (4, 4, 4), offsets, 10, 10)[1])
                times.append(1e9 * elapsed.cpu / (centres.sum() * len(offsets) * len(atlases)))
            gap = np.abs(found[0] - found[1]).max()
            rows.append([f"{levels} x 32", *(f"{t:.0f}" for t in times), f"{times[0] / times[1]:.1f}", f"{gap:.0e}"])
    print_table(["bins", "direct loop, ns a pair", "ours, ns a pair", "ratio", "largest difference, bits"], rows)
    if given.whole:
        with stopwatch() as elapsed:
            ps.synthesize({"T1": read(subject, "T1")}, DATABASE, "T2", task.options)
        print(f"The whole method on {subject} with 19 atlases: {elapsed.wall:.0f} s, {elapsed.cpu:.0f} CPU s.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("accuracy", "speed"))
    parser.add_argument("--subjects", type=int, default=len(SCORED_SUBJECTS))
    parser.add_argument("--as-published", action="store_true", help="32 bins of the input, and no limit an atlas")
    parser.add_argument("--picture", type=Path, help="the first subject's results")
    parser.add_argument("--whole", action=argparse.BooleanOptionalAction, default=True, help="time a whole run too")
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    with job_threads(given.threads):
        (accuracy if given.part == "accuracy" else speed)(given)


if __name__ == "__main__":
    main()
