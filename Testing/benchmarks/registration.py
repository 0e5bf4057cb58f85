"""The experiments of Iglesias et al. 2013 on ixi-raw, with T2 in place of PD.

python -m Testing.benchmarks.registration accuracy [--subjects N] [--moving N] [--segmented N] [--picture FILE.png]
python -m Testing.benchmarks.registration speed

As in the paper, the labelled T1 scans are other people than the pairs that synthesis uses.
"""

import argparse
import functools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import patchsynth as ps
from patchsynth.alignment.pair import align_pair, deform_pair, without_bias
from patchsynth.alignment.transform import itk_transform
from patchsynth.metrics import dice, dice_by_label
from patchsynth.parallel import job_threads
from patchsynth.preprocess.resample import resample
from patchsynth.preprocess.scan import separate_background
from patchsynth.progress import Progress
from patchsynth.registration.job import as_synthesized
from patchsynth.report.pictures import Panel, montage, png_bytes, view_of
from patchsynth.synthesis.options import METHODS
from patchsynth.volume import grid_of, reorient
from Testing.benchmarks.common import DATA, SCORED_SUBJECTS, print_table, stopwatch
from Testing.benchmarks.resume import resumed

DATABASE = DATA / "ixi-raw"
LABELLED = ("IXI159", "IXI162", "IXI163", "IXI167", "IXI168")
DEEP = [36, 37, 47, 48, 51, 52, 57, 58, 59, 60]
DIRECT, REAL = "T2, by mutual information", "real T1"
MODELS = ("bspline", "diffeomorphic")
PAPER_SEGMENTATION = {DIRECT: 0.783, "polynomial": 0.659, "joint-histogram": 0.677, "patch-average": 0.798, REAL: 0.821}


def read(subject, name):
    return ps.read_volume(DATABASE / subject / f"{name}.nii.gz")


STRUCTURES = {
    "White matter": range(81, 89),
    "Cortex": range(100, 208),
    "Lateral ventricle": (51, 52),
    "Thalamus": (59, 60),
    "Caudate": (36, 37),
    "Putamen": (57, 58),
    "Pallidum": (55, 56),
    "Hippocampus": (47, 48),
    "Amygdala": (31, 32),
}


def label_dice(found, truth):
    """The mean over the deep structures, and over all of the truth's labels; then each of the paper's structures."""
    each = dice_by_label(found.array, truth.array)
    merged = (dice(np.isin(found.array, own), np.isin(truth.array, own)) for own in STRUCTURES.values())
    return *(np.mean([each[v] for v in values if v]) for values in (DEEP, np.unique(truth.array).tolist())), *merged


class Subject:
    def __init__(self, name, methods):
        self.t1, self.t2, self.labels = (read(name, part) for part in ("T1", "T2", "labels"))
        self.made = {
            method: ps.synthesize(
                {"T2": self.t2}, DATABASE, "T1", ps.SynthesisOptions(method=method, exclude=(name, *LABELLED))
            )
            for method in dict.fromkeys([*methods, "joint"])
        }
        self._brain, self._scan = reorient(self.made["joint"].brain_mask).array > 0, separate_background(self.t2)

    def pairs(self, moving, real=True):
        """The stages of `register`. All but the real T1 start from the affine alignment of the default synthesis."""
        moving = separate_background(read(moving, "T1"))
        start = align_pair(as_synthesized(self._scan, self.made["joint"]), moving, self._brain)
        pairs = {DIRECT: without_bias(replace(start, fixed=self._scan), True, True)}
        pairs |= {name: replace(start, fixed=as_synthesized(self._scan, made)) for name, made in self.made.items()}
        return pairs | ({REAL: align_pair(separate_background(self.t1), moving, self._brain)} if real else {})

    def carried(self, volume, transform, interpolation="nearest"):
        moved = resample(volume, grid_of(self.labels), transform, interpolation)
        return ps.Volume(np.nan_to_num(moved), self.labels.affine)


def transform_of(name, pair, model):
    if model == "affine":
        return pair.matrix
    options = ps.RegistrationOptions(model=model, metric="mutual-information" if name == DIRECT else "correlation")
    displacement, warnings = deform_pair(pair, options, Progress())
    for warning in warnings:
        print(name, model, warning, file=sys.stderr)
    return itk_transform(pair.matrix, displacement)


def registrations(subject, moving, picture):
    labels, panels = read(moving, "labels"), [Panel("fixed T2", subject.t2)]
    for name, pair in subject.pairs(moving).items():
        for model in ("affine", *MODELS):
            transform = transform_of(name, pair, model)
            yield (name, model), label_dice(subject.carried(labels, transform), subject.labels)
            if picture and (name == "joint" or (name in (DIRECT, REAL) and model == "diffeomorphic")):
                panels.append(Panel(f"{name}, {model}", subject.carried(read(moving, "T1"), transform, "linear")))
    if picture:
        picture.write_bytes(png_bytes(montage([*panels, Panel("its T1", subject.t1)], view_of(subject.labels))))


def segmentations(subject):
    database = ps.open_database(DATABASE)
    database = replace(database, atlases=tuple(atlas for atlas in database.atlases if atlas.name in LABELLED))
    votes = np.array(
        [
            subject.carried(
                read(m, "labels"), transform_of(DIRECT, subject.pairs(m, False)[DIRECT], "diffeomorphic")
            ).array
            for m in LABELLED
        ]
    )
    winners = np.argmax([(votes == own).sum(axis=0, dtype=np.uint8) for own in votes], axis=0)
    yield (DIRECT, "majority"), label_dice(replace(subject.labels, array=np.choose(winners, votes)), subject.labels)
    for name, scan in ({name: made.volume for name, made in subject.made.items()} | {REAL: subject.t1}).items():
        for method in ("majority", "joint"):
            labels = ps.fuse({"T1": scan}, database, ps.FusionOptions(method=method)).labels
            yield (name, method), label_dice(labels, subject.labels)


def accuracy(given):
    others = [atlas.name for atlas in ps.open_database(DATABASE).atlases if atlas.name not in LABELLED]
    names, scores = list(dict.fromkeys([*SCORED_SUBJECTS, *others]))[: given.subjects], {}
    methods = given.method or ("polynomial", "joint-histogram", "patch-average")
    subject_of = functools.lru_cache(1)(lambda name: Subject(name, methods))

    def add(name, title, experiment, *arguments):
        found = resumed(given.resume, f"{name}, {title}", lambda: list(experiment(subject_of(name), *arguments)))
        for key, overlaps in found:
            scores.setdefault(tuple(key), []).append(overlaps)

    for n, name in enumerate(names):
        for m in range(given.moving):
            moving = LABELLED[(n + m) % len(LABELLED)]
            add(name, f"registration of {moving}", registrations, moving, given.picture if n == m == 0 else None)
        if n < given.segmented:
            add(name, "segmentation", segmentations)

    def cell(*key):
        return "{:.3f} / {:.3f}".format(*np.mean(scores[key], axis=0)) if key in scores else ""

    rows = list(dict.fromkeys(name for name, _ in scores))
    print("Mean Dice of the ten deep structures / of all labels. The labels are automatic, and were made from the T1.")
    print("The cohorts differ: the paper has 8 PD scans at 1 mm, 39 labelled T1 scans and nine structures.\n")
    print(f"Registration of a labelled T1 to a T2: {len(names) * given.moving} pairs, of {len(names)} subjects.")
    print("The paper gives only box plots: mutual information < intensity maps < patch averaging, about = real T1.\n")
    print_table(["through", "affine", *MODELS], [[r, *(cell(r, model) for model in ("affine", *MODELS))] for r in rows])
    if given.segmented:
        print(
            f"Segmentation of a T2 with {len(LABELLED)} labelled T1 scans: {min(given.segmented, len(names))} subjects."
        )
        print("The paper segments with FreeSurfer, and its first row is SPM on the PD scan itself.\n")
        table = [[r, cell(r, "majority"), cell(r, "joint"), PAPER_SEGMENTATION.get(r, "")] for r in rows]
        print_table(["through", "majority vote", "joint fusion", "paper"], table)
        columns = [(DIRECT, "majority"), *((row, "joint") for row in rows if row != DIRECT)]
        means = np.transpose([np.mean(scores[key], axis=0)[2:] for key in columns]).tolist()
        print_table(
            ["structure", *(row for row, _ in columns)], [[n, *m] for n, m in zip(STRUCTURES, means, strict=True)]
        )


def speed(given):
    """Whole calls of `register`, with a prepared database."""
    fixed, moving = {"T2": read(SCORED_SUBJECTS[0], "T2")}, {"T1": read(LABELLED[0], "T1")}
    synthesis, rows = ps.SynthesisOptions(exclude=(SCORED_SUBJECTS[0], *LABELLED)), []
    ps.register(fixed, moving, DATABASE, synthesis=synthesis)
    for model in ("affine", *MODELS):
        with stopwatch() as elapsed:
            ps.register(fixed, moving, DATABASE, ps.RegistrationOptions(model=model), synthesis=synthesis)
        rows.append([model, f"{elapsed.wall:.1f}", f"{elapsed.cpu:.1f}"])
    print_table(["model, with synthesis", "seconds", "CPU seconds"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("accuracy", "speed"))
    parser.add_argument("--subjects", type=int, default=len(SCORED_SUBJECTS))
    parser.add_argument("--moving", type=int, default=1, choices=range(1, 6), help="scans registered to each subject")
    parser.add_argument("--segmented", type=int, default=2, help="how many of the subjects are segmented too")
    parser.add_argument("--method", action="append", choices=METHODS, help="a synthesis to try beside the default")
    parser.add_argument("--resume", type=Path, metavar="FILE.json", help="keep scores here, and skip those it has")
    parser.add_argument("--picture", type=Path, help="the first pair's results")
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    with job_threads(given.threads):
        (accuracy if given.part == "accuracy" else speed)(given)


if __name__ == "__main__":
    main()
