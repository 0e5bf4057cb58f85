"""Synthesis on real scans. ``python -m Testing.benchmarks.synthesis PART``, with one or more of the parts below.

Every subject is left out of its own database. Settings were chosen on other subjects than the five that are scored.
"""

import itertools
import sys

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import patchsynth as ps
from patchsynth.preprocess.resample import coarser, resample
from patchsynth.volume import grid_of, reorient

from .common import DATA, SCORED_SUBJECTS, print_table, stopwatch


def scan(folder, subject, name):
    return ps.read_volume(DATA / folder / subject / f"{name}.nii.gz")


def scores(volume, truth, mask):
    made, real = volume.array[mask].astype(float), truth.array[mask].astype(float)
    return np.corrcoef(made, real)[0, 1], 10 * np.log10((real**2).sum() / ((real - made) ** 2).sum())


def leave_one_out(folder, source, target, **settings):
    """Mean correlation, SNR and median CPU seconds, and each subject's correlation."""
    aligned, rows = folder == "ixi-aligned", []
    for subject in SCORED_SUBJECTS:
        mask = scan(folder, subject, "mask")
        options = ps.SynthesisOptions(exclude=(subject,), aligned=aligned, **settings)
        with stopwatch() as elapsed:
            inputs = {source: scan(folder, subject, source)}
            result = ps.synthesize(inputs, DATA / folder, target, options, mask=mask if aligned else None)
        rows.append((*scores(result.volume, scan(folder, subject, target), mask.array > 0), elapsed.cpu))
    correlations, snr, seconds = np.array(rows).T
    return (
        f"{correlations.mean():.4f}",
        f"{snr.mean():.2f}",
        f"{np.median(seconds):.1f}",
        " ".join(f"{c:.3f}" for c in correlations),
    )


SETTINGS = {
    "joint, fast": {"preset": "fast"},
    "joint, default": {},
    "joint, best": {"preset": "best"},
    "propagation": {"method": "propagation"},
    "patch-average": {"method": "patch-average"},
}


def aligned():
    """ixi-aligned, inside each subject's mask."""
    rows = [
        (name, f"{source} -> {target}", *leave_one_out("ixi-aligned", source, target, **settings))
        for source, target in (("T1", "T2"), ("T2", "T1"))
        for name, settings in SETTINGS.items()
    ]
    print_table(("method", "direction", "correlation", "SNR dB", "CPU s", "each subject"), rows)


def raw():
    """ixi-raw with no mask given, against the acquired T2 inside the brain. Its scale differs, so there is no SNR."""
    found = {name: leave_one_out("ixi-raw", "T1", "T2", **settings) for name, settings in SETTINGS.items()}
    rows = [(name, correlation, seconds, each) for name, (correlation, _, seconds, each) in found.items()]
    print_table(("method", "correlation", "CPU s", "each subject"), rows)


def other_scanner(folder, lesions):
    """The acquired T2 has its own bias field, so it is fitted as a constant plus the synthesis times a quadratic."""
    t1, t2, lesion = (ps.read_volume(folder / f"{name}.nii.gz") for name in ("T1", "T2", lesions))
    inside = ndimage.binary_erosion(ndimage.binary_fill_holes(t1.array > 0), iterations=2)
    inside &= ~ndimage.binary_dilation(lesion.array > 0, iterations=3)
    made, place = ps.synthesize({"T1": t1}, DATA / "ixi-raw", "T2").volume.array[inside], np.argwhere(inside).T / 100
    terms = [a * b * made for a, b in itertools.combinations_with_replacement([1, *place], 2)]
    design = np.transpose([np.ones(len(made)), *terms])
    return float(np.corrcoef(design @ np.linalg.lstsq(design, t2.array[inside])[0], t2.array[inside])[0, 1])


def scanners():
    """Patients from other scanners, at 1 mm, with the atlases of ixi-raw."""
    cases = {DATA / "ms-transplant": "own-lesions", DATA / "ms-heavy": "lesions"}
    cases |= dict.fromkeys(sorted((DATA / "tumour").glob("*/")), "tumour")
    rows = [(folder.name, other_scanner(folder, lesions)) for folder, lesions in cases.items()]
    print_table(("patient", "correlation"), [*rows, ("mean", float(np.mean([row[1] for row in rows])))])


def cohorts():
    """Each subject of infant and fa-slices, left out in turn."""
    rows = []
    for folder, target in (("infant", "T2"), ("fa-slices", "FA")):
        found, warned = [], 0
        for subject in sorted(path.name for path in (DATA / folder).glob("*/")):
            t1, options = scan(folder, subject, "T1"), ps.SynthesisOptions(exclude=subject)
            result = ps.synthesize({"T1": t1}, DATA / folder, target, options)
            found.append(scores(result.volume, scan(folder, subject, target), t1.array > 0)[0])
            warned += bool(result.warnings)
        rows.append((folder, target, np.mean(found), min(found), max(found), warned))
    print_table(("cohort", "target", "correlation", "least", "most", "subjects with a warning"), rows)


def iterations():
    """Ye's method with one, two and three iterations. Alpha rises from 0 to 1 over them."""
    rows = [
        (
            count,
            *(
                leave_one_out("ixi-aligned", *pair, method="propagation", iterations=count)[0]
                for pair in (("T1", "T2"), ("T2", "T1"))
            ),
        )
        for count in (1, 2, 3)
    ]
    print_table(("iterations", "T1 -> T2", "T2 -> T1"), rows)


def unpaired():
    """The method unpaired on whole raw heads."""
    correlation, _, seconds, each = leave_one_out("ixi-raw", "T1", "T2", method="unpaired")
    print_table(("correlation", "CPU s", "each subject"), [(correlation, seconds, each)])


def spoiled_copies(t1, brain):
    """Faults of a scan, each at strengths around the one that costs 0.05 of correlation."""
    random, image = np.random.default_rng(0), t1.array.astype(np.float32)
    level, noise = np.median(image[brain]), random.normal(size=(2, *image.shape))
    smooth = ndimage.gaussian_filter(noise[0], 4)

    def moved(share):
        """The head moves by 6 mm for this share of the lines of k-space, outside its very centre."""
        lines = (np.random.default_rng(1).random(image.shape[1]) < share) & (abs(np.fft.fftfreq(image.shape[1])) > 0.03)
        still, shifted = np.fft.fft(image, axis=1), np.fft.fft(np.roll(image, (2, 2), (0, 1)), axis=1)
        return abs(np.fft.ifft(np.where(lines[:, None], shifted, still), axis=1))

    faults = {
        "noise": (lambda s: np.hypot(image + s * level * noise[0], s * level * noise[1]), (0.08, 0.12, 0.18)),
        "blur": (lambda s: ndimage.gaussian_filter(image, s), (0.6, 0.8, 1.1)),
        "ghost": (lambda s: image + s * np.roll(image, image.shape[1] // 2, 1), (0.15, 0.25, 0.4)),
        "motion": (moved, (0.1, 0.2, 0.35)),
        "spike": (lambda s: abs(image + s * level * np.sin(np.indices(image.shape).sum(axis=0) * 0.6)), (0.08, 0.15)),
        "dark slices": (lambda s: image * (1 - s * (np.arange(len(image)) % 2))[:, None, None], (0.2, 0.35)),
        "patchy field": (lambda s: image * np.exp(s * smooth / smooth.std()), (0.08, 0.15, 0.25)),
        "contrast": (lambda s: level * (image / level) ** s, (0.4, 2.5)),
    }
    yield "none", t1
    for name, (spoil, strengths) in faults.items():
        for strength in strengths:
            yield f"{name} {strength}", ps.Volume(spoil(strength).astype(np.float32), t1.affine)


def spoiled():
    """Two raw heads with a range of faults: what each costs, and whether it is warned of."""
    rows = []
    for subject in SCORED_SUBJECTS[:2]:
        t1, t2, mask = (reorient(scan("ixi-raw", subject, name)) for name in ("T1", "T2", "mask"))
        clean, options = None, ps.SynthesisOptions(exclude=subject)
        for name, volume in spoiled_copies(t1, mask.array > 0):
            result = ps.synthesize({"T1": volume}, DATA / "ixi-raw", "T2", options)
            found = float(scores(result.volume, t2, mask.array > 0)[0])
            clean = clean or found
            rows.append((subject, name, clean - found, result.rebuild_score, bool(result.warnings)))
    print_table(("subject", "fault", "correlation lost", "rebuild score", "warned"), rows)


def thickened_and_tilted(volume):
    """As if scanned in 6 mm axial slices with the head nodded by 20 degrees, half a metre from the origin."""
    grid = coarser(grid_of(reorient(volume)), np.array([3.0, 1, 1]))
    centre, turn = grid.corners().mean(axis=0), np.eye(4)
    turn[:3, :3] = Rotation.from_euler("x", 20, degrees=True).as_matrix()
    turn[:3, 3] = centre - turn[:3, :3] @ centre
    affine = grid.affine.copy()
    affine[:3, 3] += 300
    return ps.Volume(np.nan_to_num(resample(volume, grid, turn)), affine, volume.name)


def clinical():
    """Thick, tilted copies of the ixi-raw subjects."""
    rows = []
    for subject in SCORED_SUBJECTS:
        t1, t2, mask = (thickened_and_tilted(scan("ixi-raw", subject, name)) for name in ("T1", "T2", "mask"))
        result = ps.synthesize({"T1": t1}, DATA / "ixi-raw", "T2", ps.SynthesisOptions(exclude=(subject,)))
        rows.append((subject, float(scores(result.volume, t2, mask.array > 0.5)[0])))
    print_table(
        ("6 mm slices, tilted 20 degrees", "correlation"), [*rows, ("mean", float(np.mean([r[1] for r in rows])))]
    )


def preview():
    """Previews through the middle of a raw head, in turns with full runs, as a machine's speed drifts."""
    subject = SCORED_SUBJECTS[0]
    t1, options = reorient(scan("ixi-raw", subject, "T1")), ps.SynthesisOptions(exclude=(subject,))

    def run(box=None):
        region = np.zeros(t1.array.shape, np.uint8)
        region[box] = 1
        region = None if box is None else ps.Volume(region, t1.affine)
        with stopwatch() as elapsed:
            result = ps.synthesize({"T1": t1}, DATA / "ixi-raw", "T2", options, region=region)
        return result, elapsed.wall

    full, _ = run()
    k, j, i = np.argwhere(full.brain_mask.array).mean(axis=0).astype(int)
    boxes = {
        "full run": None,
        "axial slice, first preview": np.s_[k + 5],
        "axial slice": np.s_[k],
        "coronal slice": np.s_[:, j],
        "sagittal slice": np.s_[:, :, i + 5],
        "40 mm cube": np.s_[k - 10 : k + 10, j - 10 : j + 10, i - 10 : i + 10],
        "full run after a preview": None,
    }
    seconds, agreement = {name: [] for name in boxes}, {}
    for _ in range(5):
        for name, box in boxes.items():
            result, wall = run(box)
            seconds[name].append(wall)
            agreement[name] = np.corrcoef(result.volume.array[box].ravel(), full.volume.array[box].ravel())[0, 1]
    whole = np.mean(seconds["full run"])
    rows = [(name, np.mean(own), np.mean(own) / whole, f"{agreement[name]:.5f}") for name, own in seconds.items()]
    print_table(("mean of five", "seconds", "share of a full run", "correlation with it"), rows)


def write_copies(folder, count, zoom):
    """A database of ``count`` atlases made from ixi-raw's, each with noise of its own. For time and memory only."""
    subjects = sorted(path.name for path in (DATA / "ixi-raw").iterdir())
    for n in range(count):
        (folder / f"copy{n:03}").mkdir(parents=True)
        for name in ("T1", "T2", "mask"):
            volume = finer(scan("ixi-raw", subjects[1 + n % 19], name), zoom, 0 if name == "mask" else 1)
            gain = 1 if name == "mask" else np.random.default_rng(n).uniform(0.95, 1.05, volume.array.shape)
            ps.write_volume(
                ps.Volume((volume.array * gain).astype(np.int16), volume.affine), folder / f"copy{n:03}" / f"{name}.nii"
            )
    return folder


def finer(volume, zoom, order):
    if zoom == 1:
        return volume
    grid = coarser(grid_of(volume), np.full(3, 1 / zoom))
    return ps.Volume(ndimage.zoom(volume.array, zoom, order=order, mode="nearest", grid_mode=True), grid.affine)


if __name__ == "__main__":
    known = aligned, raw, scanners, cohorts, iterations, unpaired, spoiled, clinical, preview
    parts = {part.__name__: part for part in known}
    if not sys.argv[1:] or not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__ + "".join(f"\n{name}: {part.__doc__}" for name, part in parts.items()))
    for name in sys.argv[1:]:
        parts[name]()
