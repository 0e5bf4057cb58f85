"""Abnormality maps against ixi-raw, and uncertainty against error on ixi-aligned.

python -m Testing.benchmarks.abnormality tumour|ms|generated|threshold|healthy|uncertainty [--pictures DIR]

docs/figures.md says which scans chose the constants of the default map.
"""

import argparse
from pathlib import Path

import numpy as np

import patchsynth as ps
from patchsynth.abnormality.comparison import smoothed
from patchsynth.abnormality.job import map_case, prepare_case
from patchsynth.abnormality.options import METHODS
from patchsynth.metrics import dice, rmse
from patchsynth.parallel import job_threads
from patchsynth.progress import Progress
from patchsynth.report.pictures import Panel, montage, view_of, window_of
from patchsynth.synthesis.job import Request, prepare_synthesis
from patchsynth.volume import grid_of, reorient

from .common import DATA, SCORED_SUBJECTS, print_table, stopwatch
from .detection import average_precision, best_dice
from .tumours import with_tumour

GENERATED_IN = ("IXI131", "IXI136", "IXI137", "IXI148", "IXI150", "IXI159")


def read(folder, *names):
    return [ps.read_volume(DATA / folder / f"{name}.nii.gz") for name in names]


def all_maps(t1, t2, given, exclude=()):
    """The steps of `detect_abnormality`, with one synthesis for all kinds of map."""
    options = ps.SynthesisOptions(exclude=exclude, preset=given.preset)
    prepared = prepare_synthesis(Request({"T1": t1}, DATA / "ixi-raw", "T2", options), own_scans=[t2])
    case = prepare_case(prepared, t2, False, Progress())
    return case, {method: map_case(case, ps.AbnormalityOptions(method=method)) for method in METHODS}


def maps_without_synthesis(case, like):
    comparison, grid = case.comparison, case.prepared.study.grid
    total, squares, count = np.zeros((3, *comparison.grid.shape))
    for atlas in comparison.study.atlases:
        scan = comparison.atlas_scan(atlas, "T2", comparison.grid)
        total, squares, count = total + np.nan_to_num(scan), squares + np.nan_to_num(scan) ** 2, count + ~np.isnan(scan)
    count[count < 2] = np.nan
    score = (comparison.matched - total / count) / np.sqrt(squares / count - (total / count) ** 2 + 1)
    for name, array in (("T2 itself", comparison.matched), ("(T2 - atlas mean) / atlas spread", score)):
        whole = np.zeros(grid.shape, np.float32)
        whole[case.box] = smoothed(np.nan_to_num(array), comparison.region, comparison.grid, 3.0)
        yield name, reorient(ps.Volume(whole, grid.affine), like.affine).array


def save_picture(path, t1, results, lesion=None):
    default = results["robust"]
    window = window_of(default.acquired, default.mask)
    panels = [Panel("T1", t1), Panel("Synthesized T2", default.healthy, window)]
    panels += [Panel("Warped atlas", results["atlas"].healthy, window)]
    panels += [Panel("T2", default.acquired, window, outline=lesion)]
    for name, found in results.items():
        limits = found.threshold / 2, 2 * found.threshold
        panels.append(Panel(name, default.acquired, window, heat=found.map, heat_range=limits))
    point = None if lesion is None else grid_of(lesion).to_world(np.argwhere(lesion.array).mean(axis=0))
    montage(panels, view_of(default.mask, point), ["axial"]).save(path)


def score_patients(patients, given):
    cells, seconds = {}, []
    for name, t1, t2, lesion, exclude in patients:
        with stopwatch() as elapsed:
            case, results = all_maps(t1, t2, given, exclude)
        seconds.append(elapsed.cpu)
        brain = t1.array > 0
        truth = lesion.array[brain] > 0
        maps = {method: found.map.array for method, found in results.items()} | dict(maps_without_synthesis(case, t1))
        for method, array in maps.items():
            marked = dice(array[brain] > results[method].threshold, truth) if method in results else np.nan
            scores = average_precision(array[brain], truth), best_dice(array[brain], truth), marked
            cells.setdefault(method, {})[name] = scores
        if given.pictures:
            save_picture(given.pictures / f"{name}.png", t1, results, lesion)
    print("Average precision / best Dice / Dice at the default threshold, inside the brain, on the input's grid.\n")
    rows = [
        [method, *("{:.3f} / {:.3f} / {:.3f}".format(*s) for s in (np.mean([*own.values()], axis=0), *own.values()))]
        for method, own in cells.items()
    ]
    print_table(["Map", "Mean", *cells["robust"]], [[cell.replace("nan", "-") for cell in row] for row in rows])
    print(f"Median CPU seconds for a synthesis and all three maps: {np.median(seconds):.1f}")


def tumour(given):
    names = given.subjects or sorted(path.name for path in (DATA / "tumour").iterdir())
    score_patients(((name, *read(f"tumour/{name}", "T1", "T2", "tumour"), ()) for name in names), given)


def ms(given):
    cases = {"ms-heavy": "lesions", "ms-transplant": "own-lesions"}
    score_patients(((name, *read(name, "T1", "T2", lesions), ()) for name, lesions in cases.items()), given)


def generated_patients(given, **size):
    for seed, name in enumerate(given.subjects or GENERATED_IN, 1):
        t1, t2, mask = read(f"ixi-raw/{name}", "T1", "T2", "mask")
        yield name, *with_tumour(t1, t2, (mask.array > 0) & (t2.array > 0), seed, **size), (name,)


def generated(given):
    score_patients(generated_patients(given), given)


def threshold(given):
    """The default is the threshold with the best mean Dice over generated lesions of three sizes."""
    levels, rows = np.arange(4, 8.1, 0.5), []
    for radii_mm in ((5, 10), (10, 20), (20, 34)):
        found = [
            (all_maps(t1, t2, given, exclude)[1]["robust"].map.array, lesion.array > 0)
            for _, t1, t2, lesion, exclude in generated_patients(given, radii_mm=radii_mm)
        ]
        rows.append([np.mean([dice(image > level, truth) for image, truth in found]) for level in levels])
    named = zip(("small", "medium", "large", "mean"), (*rows, np.mean(rows, axis=0)), strict=True)
    print_table(["Lesions", *levels], [[name, *row] for name, row in named])


def healthy(given):
    rows = []
    for name in given.subjects or sorted(path.name for path in (DATA / "ixi-raw").iterdir()):
        t1, t2 = read(f"ixi-raw/{name}", "T1", "T2")
        _, results = all_maps(t1, t2, given, (name,))
        rows.append([name, *(100 * np.mean(r.map.array[r.mask.array > 0] > r.threshold) for r in results.values())])
        if given.pictures:
            save_picture(given.pictures / f"{name}.png", t1, results)
    print("Percent of the compared brain above the default threshold, each subject left out of the database.\n")
    shares = [row[1:] for row in rows]
    print_table(["Subject", *METHODS], [*rows, ["Mean", *np.mean(shares, 0)], ["Median", *np.median(shares, 0)]])


def uncertainty(given):
    rows = []
    for name in given.subjects or SCORED_SUBJECTS:
        t1, t2, mask = read(f"ixi-aligned/{name}", "T1", "T2", "mask")
        options = ps.SynthesisOptions(exclude=name, aligned=True, preset=given.preset)
        result = ps.synthesize({"T1": t1}, DATA / "ixi-aligned", "T2", options, mask=mask)
        made, truth, doubt = (v.array[mask.array > 0] for v in (result.volume, t2, result.uncertainty))
        parts = doubt >= np.percentile(doubt, 90), doubt <= np.median(doubt)
        worst, best = (rmse(made[part], truth[part]) for part in parts)
        rows.append([name, worst, best, worst / best])
    header = ["Subject", "RMSE of the most uncertain tenth", "of the least uncertain half", "Ratio"]
    print_table(header, [*rows, ["Mean", *np.mean([row[1:] for row in rows], 0)]])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tumour, ms, generated, threshold, healthy, uncertainty)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--subjects", nargs="+")
    parser.add_argument("--preset", default="default")
    parser.add_argument("--pictures", type=Path, help="An existing folder. Those of tumour must not be published.")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    with job_threads(arguments.threads):
        parts[arguments.part](arguments)
