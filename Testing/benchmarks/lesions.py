"""How well lesions of every size are filled: ``python -m Testing.benchmarks.lesions small|large|purpose|visits``."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.cluster.vq import kmeans

import patchsynth as ps
from patchsynth.preprocess.masks import to_grid
from patchsynth.preprocess.resample import thumbnail
from patchsynth.volume import bounding_box, grid_of, reorient
from Testing.benchmarks.common import DATA, peak_memory_gb, print_table, stopwatch
from Testing.benchmarks.filling import CONTRASTS, SIZES, rmse, texture

SHAPES = ("ms-04", "ms-15")


def read(name):
    return reorient(ps.read_volume(DATA / f"{name}.nii.gz"))


def fill(scan, mask, **settings):
    return ps.fill_lesions(scan, ps.Volume(mask, scan.affine), ps.FillOptions(**settings)).volumes[0]


def laid_on(shape, scan, lesions):
    """Another patient's mask on a stripped scan's healthy tissue, with the two brains' centres together."""
    home, mask = read("ms-transplant/T1"), read(f"lesion-shapes/{shape}")
    centres = [grid_of(v).to_world(np.argwhere(v.array > 0).mean(axis=0)) for v in (scan, home)]
    affine = mask.affine.copy()
    affine[:3, 3] += np.rint(centres[0] - centres[1])
    placed = to_grid(ps.Volume(mask.array > 0, affine), grid_of(scan))[0]
    return (
        placed & ndimage.binary_erosion(scan.array > 0, iterations=2) & ~ndimage.binary_dilation(lesions, iterations=3)
    )


def tissue_cuts(brain_values):
    centres = np.sort(kmeans(brain_values[::7].astype(float), np.percentile(brain_values, (10, 50, 90)))[0])
    return (centres[1:] + centres[:-1]) / 2


def tissue_counts(values, cuts):
    return np.bincount(np.searchsorted(cuts, values), minlength=3)


def small():
    """Error over that of ``prados``, whose error is NiftySeg's."""
    rows, patients = [], {"ms-transplant": "own-lesions", "ms-heavy": "lesions", "tumour/TCIA01_425": "tumour"}
    for patient, own in patients.items():
        lesions = read(f"{patient}/{own}").array > 0
        if patient == "ms-transplant":
            masks = [read(f"{patient}/mask-{size}").array > 0 for size in SIZES]
        else:
            masks = [laid_on(shape, read(f"{patient}/T1"), lesions) for shape in SHAPES]
        for contrast in CONTRASTS:
            scan = read(f"{patient}/{contrast}")
            for mask in masks:
                ours, theirs = (fill(scan, mask, method=method) for method in ("patch", "prados"))
                ratio = rmse(ours, scan, mask) / rmse(theirs, scan, mask)
                rows.append((patient, contrast, mask.sum() / 1000, ratio, texture(ours, scan, mask)))
    print_table(("Patient", "Contrast", "mL", "Error over prados's", "Texture"), rows)


def large():
    truth, rows = read("ms-transplant/T1"), []
    cuts = tissue_cuts(truth.array[ndimage.binary_fill_holes(truth.array > 0)])
    for degrees in (0, 15):
        tilted = ndimage.rotate(truth.array.astype(np.float32), degrees, (1, 2), reshape=False, order=1)
        for size in (27, 61, 107):
            hole = ndimage.rotate(read(f"ms-transplant/hole-{size}mL").array, degrees, (1, 2), False, order=0) > 0
            with stopwatch() as elapsed:
                filled = fill(replace(truth, array=np.where(hole, 0, tilted)), hole, threads=1).array[hole]
            shares = (tissue_counts(filled, cuts) - tissue_counts(tilted[hole], cuts)) / hole.sum()
            error = float(np.sqrt(np.mean((filled - tilted[hole]) ** 2)) / tilted[hole].std())
            rows.append((size, degrees, error, 100 * np.abs(shares).max(), elapsed.cpu, peak_memory_gb()))
    print_table(("mL", "Tilt", "Error", "Tissue error", "CPU s", "Peak GB so far"), rows)
    rows = []
    for folder in sorted((DATA / "tumour").glob("*/")):
        scan, mask = read(f"tumour/{folder.name}/T1"), read(f"tumour/{folder.name}/tumour")
        result, dark = ps.fill_lesions(scan, mask), 0.15 * np.median(scan.array[scan.array > 0])
        black = np.count_nonzero((result.volumes[0].array < dark) & (scan.array >= dark)) / 1000
        rows.append((folder.name, result.lesions[0][0].volume_ml, black, result.lesions[0][0].source))
    print_table(("Tumour", "mL", "Turned black, mL", "Source"), rows)


def purpose():
    """Lesions as dark as grey matter are painted in. Tissues are cut by 3-means; registration is to another patient."""
    scan, other, rows = read("ms-transplant/T1"), thumbnail(read("ms-heavy/T1"), 2), []
    brain, cuts = scan.array > 0, tissue_cuts(scan.array[scan.array > 0])

    def measures(image, mask):
        moved = ps.register({"T1": thumbnail(image, 2)}, {"T1": other}).transform
        points = grid_of(scan).to_world(np.argwhere(mask)[::20]) * (-1, -1, 1)
        values = image.array[brain]
        return tissue_counts(values, tissue_cuts(values))[1:], np.array(
            [moved.TransformPoint(p) for p in points.tolist()]
        )

    for name in ("mask-large", "hole-61mL"):
        mask = read(f"ms-transplant/{name}").array > 0
        painted = replace(
            scan, array=np.where(mask, np.minimum(scan.array, cuts.mean()), scan.array).astype(np.float32)
        )
        volumes, points = measures(scan, mask)
        for method in ("none", "prados", "patch"):
            if (name, method) != ("hole-61mL", "prados"):  # It would take many minutes.
                own, moved = measures(painted if method == "none" else fill(painted, mask, method=method), mask)
                rows.append((name, method, *(100 * (own / volumes - 1)), np.linalg.norm(moved - points, axis=1).mean()))
    print_table(("Mask", "Fill", "Grey matter, %", "White matter, %", "Registration in the mask, mm"), rows)


def visits():
    """Tissue that is healthy in both visits is masked in the first only."""
    rows, masks = [], [read(f"ms-longitudinal/visit{n}/lesions") for n in (1, 2)]
    lesions = (masks[0].array > 0) | (masks[1].array > 0)
    for contrast in ("T1", "FLAIR"):
        scans = [read(f"ms-longitudinal/visit{n}/{contrast}") for n in (1, 2)]
        mask = laid_on(SHAPES[0], scans[0], lesions)
        both = ps.fill_lesions(scans, [ps.Volume(mask, scans[0].affine), ps.Volume(mask & False, scans[1].affine)])
        rows.append((contrast, rmse(both.volumes[0], scans[0], mask) / rmse(fill(scans[0], mask), scans[0], mask)))
    print_table(("Contrast", "Error with the second visit over that without"), rows)


def picture():
    """Redraws the manual's pictures of fills."""
    images, visit = Path(__file__).parents[2] / "docs/images", "ms-longitudinal/visit1"
    for name, scan, lesions, grow in (
        ("stroke-filled", read("stroke/T2"), read("stroke/lesion"), False),
        ("ms-filled", read(f"{visit}/T1"), read(f"{visit}/lesions"), True),
    ):
        result, box = ps.fill_lesions(scan, lesions, ps.FillOptions(grow_mask=grow)), bounding_box(scan.array > 0)
        k, j, i = np.rint(grid_of(scan).crop(box).to_index(np.array(result.lesions[0][0].position))).astype(int)
        rows = []
        for image in (scan.array[box], result.volumes[0].array[box]):
            planes, height = (image[k], image[:, j], image[:, :, i]), max(image.shape[:2])
            rows.append(np.hstack([np.pad(plane, [(0, height - len(plane)), (0, 0)])[::-1] for plane in planes]))
        grey = np.clip(255 * np.vstack(rows).astype(float) / np.percentile(scan.array[box], 99.5), 0, 255)
        sheet = Image.fromarray(grey.astype(np.uint8))
        sheet.resize((3 * sheet.width // 2, 3 * sheet.height // 2), Image.LANCZOS).save(images / f"{name}.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (small, large, purpose, visits, picture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for part in parser.parse_args().parts:
        parts[part]()
