"""Suggested masks and the click tool: ``python -m Testing.benchmarks.suggestion masks|clicks|fit``."""

import argparse
import time

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize
from scipy.special import expit, log_expit

import patchsynth as ps
from patchsynth.filling.edits import TOUCHING
from patchsynth.lesions import click, spots, tissue
from patchsynth.metrics import dice
from patchsynth.volume import bounding_box, crop, grid_of
from Testing.benchmarks.common import DATA, print_table, stopwatch
from Testing.benchmarks.lesions import read

CHOSE = ("ms-transplant", "ms-longitudinal/visit1", "wmh/a", "wmh/c")
HELD_OUT = ("ms-heavy", "ms-longitudinal/visit2", "wmh/b")


def patient(name, contrasts=("FLAIR", "T1")):
    scans = {c: read(f"{name}/{c}") for c in contrasts if (DATA / name / f"{c}.nii.gz").exists()}
    return scans, read(f"{name}/{'own-' * (name == 'ms-transplant')}lesions").array > 0


def touched(mask, other):
    """For each lesion of a mask, whether the other overlaps it."""
    labels, count = ndimage.label(mask, TOUCHING)
    return np.bincount(labels[other], minlength=count + 1)[1:] > 0


def masks(names):
    rows = []
    for name in names:
        scans, truth = patient(name)
        with stopwatch() as elapsed:
            found = ps.suggest_lesions(scans).mask.array > 0
        alone = ps.suggest_lesions({"FLAIR": scans["FLAIR"]}).mask.array > 0 if "T1" in scans else found
        false = int((~touched(found, truth)).sum())
        rows.append((name, dice(found, truth), touched(truth, found).mean(), false, dice(alone, truth), elapsed.cpu))
    print_table(("Scan", "Dice", "Lesions found", "False lesions", "Dice without T1", "CPU s"), rows)


def clicks(names):
    """One click in each lesion above 0.03 mL, at its deepest voxel."""
    rows, pooled = [], {}
    for name in names:
        scans, truth = patient(name, ("FLAIR", "T2", "T1"))
        labels, grid = ndimage.label(truth, TOUCHING)[0], grid_of(scans["FLAIR"])
        for contrast, scan in scans.items():
            scores, seconds = [], []
            for label, part in enumerate(ndimage.find_objects(labels), 1):
                own = labels[part] == label
                if own.sum() * grid.voxel_ml > 0.03:
                    depth = ndimage.distance_transform_edt(np.pad(own, 1), grid.spacing)
                    voxel = np.add(np.unravel_index(depth.argmax(), depth.shape), [p.start - 1 for p in part])
                    start = time.perf_counter()
                    box, found = click.lesion_at(scan.array, grid.spacing, tuple(voxel))
                    seconds.append(time.perf_counter() - start)
                    scores.append(2 * (labels[box][found] == label).sum() / (found.sum() + own.sum()))
            rows.append((name, contrast, len(scores), np.median(scores), np.median(seconds), max(seconds)))
            pooled.setdefault(contrast, []).extend(scores)
    rows += [("all", contrast, len(scores), np.median(scores), "", "") for contrast, scores in pooled.items()]
    print_table(("Scan", "Contrast", "Lesions", "Median Dice", "Median s", "Longest s"), rows)


def fit(names):
    """The weights of patchsynth/lesions/spots.py. Each scan's lesions count the same in all."""
    cases = []
    for name in CHOSE:
        scans, truth = patient(name)
        box = bounding_box(scans["FLAIR"].array > 0, 1)
        flair = crop(scans["FLAIR"], box)
        own = tissue.Tissue(flair.array.astype(np.float32), ndimage.binary_fill_holes(flair.array > 0), grid_of(flair))
        found = spots.Spots(own)
        inside = truth[box][found.voxels]
        counts = [np.bincount(found.number, found.inside * part) / truth.sum() for part in (inside, ~inside)]
        white = found.mean(own.white_around(scans["T1"].array[box])[found.voxels]) if "T1" in scans else None
        cases.append((np.transpose([found.clues[clue] for clue in spots.WEIGHTS]), white, *counts))

    def regression(clues, tables):
        x, lesion, healthy = map(np.concatenate, zip(*tables, strict=True))

        def cost(w):
            loss = -lesion @ log_expit(x @ w) - healthy @ log_expit(-x @ w) + 2e-4 * w[1:] @ w[1:]
            return loss, x.T @ ((lesion + healthy) * expit(x @ w) - lesion) + 4e-4 * np.r_[0, w[1:]]

        weights = minimize(cost, np.zeros(len(clues)), jac=True).x
        print(dict(zip(clues, weights.round(2).tolist(), strict=True)))
        return weights

    first = regression(spots.WEIGHTS, [(x, *counts) for x, _, *counts in cases])
    with_t1 = [(np.c_[x[:, 0], x @ first, white], *counts) for x, white, *counts in cases if white is not None]
    regression(spots.WEIGHTS_WITH_T1, with_t1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (masks, clicks, fit)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--held-out", action="store_true", help="Score only the scans that chose no setting.")
    given = parser.parse_args()
    for part in given.parts:
        parts[part](HELD_OUT if given.held_out else CHOSE + HELD_OUT)
