"""Tables 1 to 3 of Vemulapalli et al. 2015 on ixi-aligned, and the speed of the candidate search.

python -m Testing.benchmarks.unpaired accuracy [--subjects N] [--resume FILE.json] [--as-published] [--picture FILE.png]
python -m Testing.benchmarks.unpaired speed
"""

import argparse
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

import patchsynth as ps
from patchsynth.metrics import correlation, snr
from patchsynth.parallel import job_threads
from patchsynth.patches.search import window_offsets
from patchsynth.report.pictures import Panel, montage, png_bytes, view_of
from patchsynth.synthesis.engine.run import estimate_study, method_named
from patchsynth.synthesis.engine.workspace import Workspace
from patchsynth.synthesis.job import Request, prepare_synthesis, result_of
from patchsynth.synthesis.methods.selection import unpaired
from patchsynth.synthesis.methods.selection.from_candidates import estimate_from
from patchsynth.synthesis.methods.selection.information_search import information_search
from Testing.benchmarks.common import DATA, SCORED_SUBJECTS, print_table, stopwatch
from Testing.benchmarks.resume import resumed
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
OTHER_METHODS = ("propagation", "polynomial", "joint-histogram")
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
    return prepare_synthesis(Request({source: read(subject, source)}, DATABASE, target, options, read(subject, "mask")))


def syntheses(subject, source, target, settings):
    """((method, variant), volume, CPU seconds). The whole method comes first, so its time includes the search."""
    for name in ("unpaired", "selection", *OTHER_METHODS):
        prepared = task_of(subject, source, target, method=name, **settings)
        method, variants = (OneSearch(name), VARIANTS) if (name, REFINED) in PAPER else (None, {"": {}})
        for variant, changes in reversed(variants.items()):
            with stopwatch() as elapsed:
                estimate = estimate_study(
                    prepared.study, prepared.mask, replace(prepared.options, **changes), method=method
                )
            yield (name, variant), result_of(prepared, estimate).volume, elapsed.cpu


def measure(subject, source, target, given):
    """For each method and variant: correlation, SNR and CPU seconds."""
    truth, inside, found = read(subject, target), read(subject, "mask").array > 0, {}
    panels = [Panel(source, read(subject, source)), Panel(f"acquired {target}", truth)]
    for key, volume, cpu in syntheses(subject, source, target, AS_PUBLISHED if given.as_published else {}):
        pair = volume.array[inside], truth.array[inside]
        found[title(key)] = correlation(*pair), snr(*pair), cpu
        panels.append(Panel(title(key), volume))
    if given.picture and subject == SCORED_SUBJECTS[0] and source == "T1":
        given.picture.write_bytes(png_bytes(montage(panels, view_of(truth), planes=["axial"])))
    return found


def title(key):
    return ", ".join(filter(None, key))


def accuracy(given):
    everyone = list(dict.fromkeys([*SCORED_SUBJECTS, *(a.name for a in ps.open_database(DATABASE).atlases)]))
    subjects = everyone[: given.subjects], everyone[: given.subjects if given.reverse is None else given.reverse]
    suffix = " as published" * given.as_published
    runs = [
        {s: resumed(given.resume, f"{s} from {source}{suffix}", measure, s, source, target, given) for s in names}
        for names, (source, target) in zip(subjects, DIRECTIONS, strict=True)
    ]

    def ours(key, only=None):
        found = [[run.get(title(key)) for name, run in way.items() if only in (None, name)] for way in runs]
        return [np.mean(values, axis=0) if values and all(values) else None for values in found]

    def cells(ways):
        return ["" if way is None else f"{way[0]:.3f} / {way[1]:.2f}" for way in ways or (None, None)]

    def beside_the_paper(keys):
        header = ["method", "T1 -> T2", "T2 -> T1", "paper: T1 -> T2", "paper: T2 -> T1"]
        print_table(header, [[title(key), *cells(ours(key)), *cells(PAPER.get(key))] for key in keys])

    print("Correlation / SNR in dB inside the brain on ixi-aligned, leaving one out.")
    print(f"Subjects: {len(subjects[0])} for T1 -> T2, and {len(subjects[1])} for T2 -> T1.")
    print("The cohorts differ: the paper's figures are means over 19 subjects of NAMIC.\n")
    print("Table 1: unpaired, without and with refinement\n")
    both = [("unpaired", UNREFINED), ("unpaired", REFINED)]
    rows = [[name or "mean", *(c for key in both for c in cells(ours(key, name)))] for name in (*subjects[0], None)]
    rows += [["paper's mean", *(c for key in both for c in cells(PAPER[key]))]]
    print_table(["subject", "T1 -> T2", "T2 -> T1", "refined: T1 -> T2", "refined: T2 -> T1"], rows)
    print("Table 2: ways to choose among the same candidates\n")
    beside_the_paper(itertools.product(("unpaired", "selection"), VARIANTS))
    print("Table 3: methods\n")
    methods = [("unpaired", REFINED), ("selection", REFINED), *((name, "") for name in OTHER_METHODS)]
    beside_the_paper([*methods, ("LSDN, a deep network", "")])
    print_table(["method", "CPU seconds, T1 -> T2"], [[key[0], f"{ours(key)[0][2]:.1f}"] for key in methods])


def speed(given):
    """The middle slice of a brain against two atlases, with the paper's patch, window and K."""
    subject, rows = SCORED_SUBJECTS[0], []
    prepared = task_of(subject, "T1", "T2", method="unpaired")
    space = Workspace(prepared.study, prepared.mask)
    ((problem, _),) = space.problems(space.mask, unpaired.needs(prepared.options, space.scale))
    middle = len(problem.mask) // 2
    near, offsets = slice(middle - 7, middle + 8), window_offsets((3, 3, 3))
    centres = problem.mask[near] & (np.arange(15) == 7)[:, None, None]
    with job_threads(1):
        for levels in (AS_PUBLISHED["search_levels"], prepared.options.search_levels):
            source, atlases = unpaired.in_levels(problem, replace(prepared.options, search_levels=levels))
            source, atlases = source[near].copy(), atlases[:2, near].copy()
            usable, times, found = np.ones(atlases.shape, bool), [], []
            for search in (direct_information_search, information_search):
                search(source, atlases, usable, centres, ((4, 4, 4), offsets[:1]), (10, 10))
                with stopwatch() as elapsed:
                    found.append(search(source, atlases, usable, centres, ((4, 4, 4), offsets), (10, 10))[1])
                times.append(1e9 * elapsed.cpu / (centres.sum() * len(offsets) * len(atlases)))
            gap = np.abs(found[0] - found[1]).max()
            rows.append([f"{levels} x 32", *(f"{t:.0f}" for t in times), f"{times[0] / times[1]:.1f}", f"{gap:.0e}"])
    print_table(["bins", "direct loop, ns a pair", "ours, ns a pair", "ratio", "largest difference, bits"], rows)
    if given.whole:
        with stopwatch() as elapsed:
            ps.synthesize({"T1": read(subject, "T1")}, DATABASE, "T2", prepared.options)
        print(f"The whole method on {subject} with 19 atlases: {elapsed.wall:.0f} s, {elapsed.cpu:.0f} CPU s.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("accuracy", "speed"))
    parser.add_argument("--subjects", type=int, default=len(SCORED_SUBJECTS))
    parser.add_argument("--reverse", type=int, help="subjects for T2 -> T1, if fewer")
    parser.add_argument("--resume", type=Path, metavar="FILE.json", help="keep scores here, and skip those it has")
    parser.add_argument("--as-published", action="store_true", help="32 bins of the input, and no limit an atlas")
    parser.add_argument("--picture", type=Path, help="the first subject's results")
    parser.add_argument("--whole", action=argparse.BooleanOptionalAction, default=True, help="time a whole run too")
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    with job_threads(given.threads):
        (accuracy if given.part == "accuracy" else speed)(given)


if __name__ == "__main__":
    main()
