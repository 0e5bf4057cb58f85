"""Joint fusion beside ANTs: ``python -m Testing.benchmarks.fusion PART``.

agreement    fusion-aligned against ANTs' stored outputs, and each option against ANTs on small generated cases
speed        antsJointFusion on fusion-aligned, and the whole pipeline on two hippocampi, each beside ANTs
hippocampus  Dice on the ten targets, from the raw files, with defaults
head         Dice and peak memory on whole heads of ixi-raw, each left out of the database
brain        Dice, white matter volume, time and memory on the five targets of whole-brain
asymmetry    Left-right asymmetry in those targets against the drawn one, with and without mirror images
infant       Dice on each infant, left out of the database
uses         Imputation, repair and template sharpening against the truth

ANTs comes from antspyx (``pip install .[peers]``); set PATCHSYNTH_ANTS_PYTHON if another interpreter has it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import patchsynth as ps
from patchsynth.cli.ants_joint_fusion import main as our_ants
from patchsynth.database.labels import paired_labels
from patchsynth.metrics import correlation, dice_by_label
from Testing.benchmarks.common import DATA, SCORED_SUBJECTS, peak_memory_gb, print_table, stopwatch
from Testing.fusion.plain import interior, make_case, volume
from Testing.fusion.real import aligned_arguments, clear_of_faults, dice

ALIGNED, HIPPOCAMPUS = DATA / "fusion-aligned", DATA / "hippocampus"
WHOLE_BRAIN = DATA / "whole-brain"
DEEP_STRUCTURES = (36, 37, 47, 48, 51, 52, 57, 58, 59, 60)
FIRST_GYRUS = 100
SMALL_CASES = {  # shape, target contrasts, arguments
    "defaults": ((18, 19, 20), 1, ""),
    "MSQ": ((18, 19, 20), 1, "-m MSQ"),
    "radii per axis, beta 1.5": ((18, 19, 20), 1, "-p 2x1x1 -s 1x3x2 -b 1.5"),
    "ANTsPy's alpha and beta": ((18, 19, 20), 1, "-m MSQ -a 0.01 -b 4"),
    "radius map, exclusion": ((18, 19, 20), 1, "-s {0}/radii.nii -e 1[{0}/half.nii]"),
    "2D": ((40, 41), 1, ""),
    "4D, MSQ": ((10, 10, 11, 12), 1, "-p 1 -s 1 -m MSQ"),
    "4D, PC (differs: a mean for each frame)": ((10, 10, 11, 12), 1, "-p 1 -s 1"),
    "two contrasts, MSQ, alpha / 4 for ours": ((18, 19, 20), 2, "-m MSQ"),
    "two contrasts, PC (differs: contrasts on one scale)": ((18, 19, 20), 2, ""),
    "-c 1 (differs: the true optimum)": ((18, 19, 20), 1, "-c 1"),
}


def run_ants(*arguments):
    """ANTs' CPU seconds on one thread."""
    python = os.environ.get("PATCHSYNTH_ANTS_PYTHON", sys.executable)
    environment = os.environ | {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "1"}
    script = Path(__file__).with_name("ants_peer.py")
    done = subprocess.run([python, script, *map(str, arguments)], env=environment, stdout=subprocess.PIPE, check=True)
    return float(done.stdout.split()[-1])


def voxels(path):
    return ps.read_volume(path).array


def outputs(prefix):
    return ["-o", f"[{prefix}labels.nii.gz,{prefix}intensity%d.nii.gz,{prefix}posterior%d.nii.gz]"]


def agreement(folder):
    our_ants([*aligned_arguments(ALIGNED), *outputs(f"{folder}/"), "--threads", "1"])
    mask, rows = voxels(ALIGNED / "mask.nii.gz") > 0, []
    for name, where in (("clear of ANTs' faults", clear_of_faults(ALIGNED)), ("whole mask", mask)):
        ours = [voxels(folder / f"{n}.nii.gz")[where] for n in ("labels", "posterior1", "posterior2", "intensity1")]
        theirs = [
            voxels(ALIGNED / f"ants-{n}.nii.gz")[where] for n in ("labels", "posterior1", "posterior2", "intensity")
        ]
        posterior, intensity = (
            np.abs(np.subtract(ours[1:3], theirs[1:3])),
            np.abs(ours[3] - theirs[3]) / theirs[3].mean(),
        )
        errors = [f"{error.mean():.1e} / {error.max():.1e}" for error in (posterior, intensity)]
        rows.append([name, f"{where.sum() / mask.sum():.1%}", f"{np.mean(ours[0] == theirs[0]):.2%}", *errors])
    print_table(["fusion-aligned", "Share", "Equal labels", "Posterior, mean / max", "Intensity (relative)"], rows)
    rows = [[name, *small_case(folder, *case)] for name, case in SMALL_CASES.items()]
    print_table(["Generated case", "Equal labels", "Posterior", "Imputed intensity (relative)", "Atlas weight"], rows)


def small_case(folder, shape, contrasts, flags):
    """The share of equal labels, and the mean / largest differences, in a mask that keeps clear of the edge."""
    target, atlases = make_case(shape, count=5)
    mask = interior(shape, 6 if len(shape) < 4 else 3)
    random = np.random.default_rng(0)
    maps = {"mask": mask, "radii": random.integers(0, 4, shape), "half": random.random(shape) < 0.5}
    for prefix, arrays in [("", maps), ("target", target), *enumerate(atlases)]:
        for name, array in arrays.items():
            ps.write_volume(volume(array.astype(np.float32)), folder / f"{prefix}{name}.nii")
    targets = ",".join(f"{folder}/target{name}.nii" for name in ("T1", "T2")[:contrasts])
    arguments = ["-d", str(len(shape)), "-t", f"[{targets}]", "-x", f"{folder}/mask.nii", *flags.format(folder).split()]
    for n in range(len(atlases)):
        arguments += ["-g", f"[{folder}/{n}T1.nii,{folder}/{n}T2.nii]", "-l", f"{folder}/{n}labels.nii"]
    pattern = "[{0}l.nii,{0}i%d.nii,{0}p%d.nii,{0}w%d.nii]"
    run_ants("fuse", *arguments, "-o", pattern.format(folder / "ants"))
    our_ants([*arguments, *(["-a", "0.025"] if contrasts == 2 else []), "-o", pattern.format(folder / "our")])

    def pair(ours, theirs=None):
        return [voxels(folder / f"{n}.nii").reshape(shape)[mask] for n in (f"our{ours}", f"ants{theirs or ours}")]

    errors = np.subtract(*pair("p1")), np.subtract(*pair("i2")) / target["T2"].mean(), np.subtract(*pair("w1", "w5"))
    return [f"{np.mean(np.equal(*pair('l'))):.2%}", *(f"{abs(e).mean():.1e} / {abs(e).max():.1e}" for e in errors)]


def speed(folder):
    arguments = aligned_arguments(ALIGNED)

    def mean_seconds(job, repeats=20):
        job()  # compiles
        with stopwatch() as elapsed:
            for _ in range(repeats):
                job()
        return elapsed.cpu / repeats

    def whole(*command):
        subprocess.run([sys.executable, "-m", "patchsynth", *map(str, command), "--threads", "1"], check=True)

    rounds = [  # in turns, as a machine's speed drifts
        (
            run_ants("fuse", *arguments, *outputs(f"{folder}/ants-")),
            mean_seconds(lambda: our_ants([*arguments, *outputs(f"{folder}/"), "--threads", "1"])),
            mean_seconds(lambda: whole("antsJointFusion", *arguments, *outputs(f"{folder}/")), 2),
        )
        for _ in range(3)
    ]
    rows = [["antsJointFusion, in a process that has fused before", theirs, warm] for theirs, warm, _ in rounds]
    rows += [["antsJointFusion, the whole command", theirs, command] for theirs, _, command in rounds]

    targets = sorted((HIPPOCAMPUS / "targets").iterdir())[:2]
    segment(targets[0], HIPPOCAMPUS / "atlases")  # compiles
    os.environ["PATCHSYNTH_CACHE"] = str(folder / "empty")
    for target, cache in zip(targets, ("empty cache", "database prepared, new subject"), strict=True):
        theirs = run_ants("pipeline", target / "T1.nii.gz", HIPPOCAMPUS / "atlases", folder)
        their_dice = dice(
            voxels(folder / "labels.nii.gz") * (voxels(folder / "mask.nii") > 0), voxels(target / "labels.nii.gz")
        )
        with stopwatch() as elapsed:
            scan = f"T1={target / 'T1.nii.gz'}"
            whole("fuse", "--database", HIPPOCAMPUS / "atlases", "--input", scan, "--labels", folder / "ours.nii.gz")
        labels, truth, ours = voxels(folder / "ours.nii.gz"), voxels(target / "labels.nii.gz"), elapsed.cpu
        rows.append(
            [
                f"{target.name} from raw files, {cache} (Dice {their_dice:.3f} and {dice(labels, truth):.3f})",
                theirs,
                ours,
            ]
        )
    print_table(
        ["CPU seconds, one thread", "ANTs", "PatchSynth", "Ratio"], [[*row, f"{row[1] / row[2]:.1f}"] for row in rows]
    )


def segment(subject, database, **settings):
    """The labels, the truth and the CPU seconds."""
    with stopwatch() as elapsed:
        result = ps.fuse(
            {"T1": ps.read_volume(subject / "T1.nii.gz")}, database, ps.FusionOptions(threads=1, **settings)
        )
    assert subject.name not in result.atlases
    return result.labels.array, voxels(subject / "labels.nii.gz"), elapsed.cpu


def hippocampus(folder):
    os.environ["PATCHSYNTH_CACHE"], rows = str(folder), []
    for target in sorted((HIPPOCAMPUS / "targets").iterdir()):
        runs = [
            segment(target, HIPPOCAMPUS / "atlases", **s) for s in ({}, {"method": "majority"}, {"deformable": False})
        ]
        rows.append([target.name, *(dice(*run[:2]) for run in runs), runs[0][2]])
    rows.append(["mean", *(f"{mean:.4f}" for mean in np.mean([row[1:] for row in rows], axis=0))])
    print_table(["Target", "Joint", "Majority", "Joint, affine only", "CPU seconds of joint"], rows)


def head(folder):
    rows = []
    for name in SCORED_SUBJECTS:
        subject = DATA / "ixi-raw" / name
        runs = [segment(subject, DATA / "ixi-raw", exclude=name, method=method) for method in ("joint", "majority")]
        scores = [dice(*run[:2], values) for values in (None, DEEP_STRUCTURES) for run in runs]
        rows.append([name, *scores, runs[0][2]])
    rows.append(["mean", *np.mean([row[1:] for row in rows], axis=0).tolist()])
    print_table(["Subject", "Joint", "Majority", "Joint, deep", "Majority, deep", "CPU seconds of joint"], rows)
    count = len(np.unique(runs[0][1])) - 1
    print(f"19 atlases, {count} automatic (DLMUSE) labels. Peak memory: {peak_memory_gb():.2f} GB.")


def scored_labels():
    rows = [line.split("\t") for line in (WHOLE_BRAIN / "atlases" / "dseg.tsv").read_text().splitlines()[1:]]
    return [int(value) for value, _, scored in rows if scored == "1"]


def mean_dice(labels, truth, values=None):
    """Over those of the values that either side has."""
    return float(np.mean([d for value, d in dice_by_label(labels, truth).items() if values is None or value in values]))


def brain(folder):
    rows = []
    with stopwatch() as preparing:
        ps.prepare_database(WHOLE_BRAIN / "atlases", ps.FusionOptions(threads=1))
    for target in sorted((WHOLE_BRAIN / "targets").iterdir()):
        labels, truth, seconds = segment(target, WHOLE_BRAIN / "atlases")
        white = np.isin(labels, (44, 45)).sum() / np.isin(truth, (44, 45)).sum()
        plain = mean_dice(segment(target, WHOLE_BRAIN / "atlases", correction=False)[0], truth, scored_labels())
        rows.append([target.name, mean_dice(labels, truth, scored_labels()), plain, 100 * (white - 1), seconds])
    rows.append(["mean", *np.mean([row[1:] for row in rows], axis=0).tolist()])
    print_table(["Target", "Dice", "Without the correction", "White matter, % too large", "CPU seconds"], rows)
    print(f"Preparing took {preparing.cpu:.0f} CPU seconds. Peak memory: {peak_memory_gb():.2f} GB.")


def asymmetry(folder):
    """Left minus right over their mean, for each scored pair of structures in each target."""
    pairs, scored = paired_labels(ps.open_database(WHOLE_BRAIN / "atlases").labels), scored_labels()
    sides, rows = np.transpose([pair for pair in pairs.items() if pair[0] in scored]), []

    def percent(labels):
        left, right = np.bincount(labels.ravel(), minlength=sides.max() + 1)[sides]
        return 200 * (left - right) / np.maximum(left + right, 1)

    for name, settings in ("Default", {}), ("Without mirror images", {"mirrored": False}):
        runs = (segment(t, WHOLE_BRAIN / "atlases", **settings)[:2] for t in (WHOLE_BRAIN / "targets").iterdir())
        found = np.array([[percent(labels) for labels in run] for run in runs])
        for part, chosen in ("gyri", sides[0] >= FIRST_GYRUS), ("others", sides[0] < FIRST_GYRUS):
            ours, drawn = found[:, 0, chosen].ravel(), found[:, 1, chosen].ravel()
            slope, error = np.polyfit(drawn, ours, 1)[0], np.median(np.abs(ours - drawn))
            rows.append([f"{name}, {chosen.sum()} {part}", slope, correlation(ours, drawn), error])
    print_table(["Pairs", "Share of the drawn asymmetry that is found", "Correlation", "Median error, points"], rows)


def infant(folder):
    result = ps.evaluate(DATA / "infant", "T1", "labels")
    print_table(["Subject", "Dice"], [(name, own["mean Dice"]) for name, own in result.scores["joint"].items()])


def uses(folder):
    """Correlation with the truth in the brain, or in the hole; by joint fusion, and by the atlases' plain mean."""
    t1, t2, mask = (ps.read_volume(DATA / "ixi-raw" / SCORED_SUBJECTS[0] / f"{n}.nii.gz") for n in ("T1", "T2", "mask"))
    brain, rows = mask.array > 0, []
    offsets = np.moveaxis(np.indices(brain.shape), 0, -1) - np.argwhere(brain).mean(axis=0) - (0, 0, 10)
    hole = np.linalg.norm(offsets, axis=-1) < 6

    def both(scan, database, contrast, truth, where, aligned=False, **masks):
        options = ps.FusionOptions(labels=False, intensities=contrast, aligned=aligned, exclude=SCORED_SUBJECTS[0])
        runs = (ps.fuse({"T1": scan}, database, replace(options, method=m), **masks) for m in ("joint", "majority"))
        return [correlation(run.intensities[contrast].array[where], truth.array[where]) for run in runs]

    rows.append(["Imputed T2", *both(t1, DATA / "ixi-raw", "T2", t2, brain)])
    rows.append(["Repair of 7 mL", *both(t1, DATA / "ixi-raw", "T1", t1, hole, repair=ps.Volume(hole, t1.affine))])
    # A template has no truth, unless its scans are one brain, each misregistered by a smooth millimetre or two.
    truth, random = ps.read_volume(DATA / "ixi-aligned" / SCORED_SUBJECTS[0] / "T1.nii.gz"), np.random.default_rng(0)
    copies, inside = [], truth.array > 0
    for _ in range(13):
        field = ndimage.gaussian_filter(random.normal(size=(3, *inside.shape)), (0, 5, 5, 5))
        copies.append(ndimage.map_coordinates(truth.array, np.indices(inside.shape) + 0.8 * field / field.std(), "f"))
    names = [SCORED_SUBJECTS[0], *map(str, range(12))]
    scans = ps.Database([ps.Atlas(n, {"T1": ps.Volume(c, truth.affine)}) for n, c in zip(names, copies, strict=True)])
    mean = ps.Volume(np.mean(copies[1:], axis=0), truth.affine)
    rows.append(["Sharpened template", *both(mean, scans, "T1", truth, inside, aligned=True)])
    print_table(["Use", "Joint", "Mean of the atlases"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (agreement, speed, hippocampus, head, brain, asymmetry, infant, uses)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    with tempfile.TemporaryDirectory() as scratch:
        parts[parser.parse_args().part](Path(scratch))
