"""A generated cohort for the demonstration and the tests. The same arguments always give the same voxels."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..database.atlases import Atlas, Database
from ..database.contrasts import LABELS, MASK
from ..database.labels import Label, colour_table
from ..io.write import write_outputs
from ..provenance import PREFIX
from ..volume import Volume
from . import anatomy

CONTRASTS = ("T1", "T2", "PD", "FA")
PATIENT_SEED = 1000

# Bone and fluid look alike on T1, as do lesions and grey matter, so no function of one voxel's T1 gives its T2.
_TISSUES = {
    "fat": (900, 420, 800, 0.0),
    "muscle": (380, 190, 480, 0.0),
    "bone": (90, 50, 80, 0.0),
    "fluid": (140, 1000, 900, 0.05),
    "grey": (450, 520, 800, 0.15),
    "white": (720, 330, 620, 0.48),
    "tract": (680, 360, 640, 0.65),
    "thalamus": (600, 430, 720, 0.30),
    "nucleus": (540, 390, 760, 0.18),
    "lesion": (430, 820, 930, 0.20),
}
_NOISE = (10.0, 10.0, 10.0, 0.012)
_FIELD_OF_VIEW_MM = np.array([168.0, 204.0, 168.0])

_PAIRED_LABELS = {
    (2, 41): ("white matter", (245, 245, 245)),
    (3, 42): ("cortex", (205, 62, 78)),
    (4, 43): ("ventricle", (120, 18, 134)),
    (7, 46): ("cerebellar white matter", (220, 248, 164)),
    (8, 47): ("cerebellar cortex", (230, 148, 34)),
    (10, 49): ("thalamus", (0, 118, 14)),
    (11, 50): ("caudate", (122, 186, 220)),
    (12, 51): ("putamen", (236, 13, 176)),
    (17, 53): ("hippocampus", (220, 216, 20)),
}
LABEL_TABLE = {16: Label("Brain stem", (119, 159, 176)), 24: Label("Fluid", (60, 60, 60))} | {
    value: Label(f"{side} {name}", colour)
    for values, (name, colour) in _PAIRED_LABELS.items()
    for side, value in zip(("Left", "Right"), values, strict=True)
}


@dataclass(frozen=True, eq=False)
class Patient:
    """A subject with lesions: the scans, the lesions' mask, and the same scans, noise included, without the lesions."""

    images: dict[str, Volume]
    lesions: Volume
    healthy: dict[str, Volume]


def make_subject(seed: int, voxel_mm: float = 4.0, aligned: bool = False) -> dict[str, Volume]:
    """T1, T2, PD, FA, ``labels`` and ``mask`` of one healthy subject, all on one grid.

    A seed gives the same anatomy at any voxel size. A raw subject has its own pose, origin, bias fields and
    intensity scales. ``aligned`` subjects share a grid, a pose and a scale, and are 0 outside their brain mask.
    """
    return _Head(seed, voxel_mm, aligned).scans(f"generated{seed:02}")


def make_patient(seed: int = PATIENT_SEED, voxel_mm: float = 4.0, aligned: bool = False) -> Patient:
    """A subject with four lesions, dark on T1 and bright on T2. The default seed is in no database."""
    head = _Head(seed, voxel_mm, aligned)
    healthy = head.scans("generated-healthy")
    share = head.paint(anatomy.Part(anatomy.lesions(head.points, np.random.default_rng([seed, 3])), "lesion"))
    mask = head.volume((share > 0).astype(np.uint8), "generated-patient", "lesions")
    return Patient(head.scans("generated-patient"), mask, healthy)


def make_database(count: int = 5, voxel_mm: float = 4.0, aligned: bool = False) -> Database:
    """The subjects of seeds 1 to ``count``, in memory, named ``generated01`` and so on."""
    atlases = [Atlas(f"generated{seed:02}", make_subject(seed, voxel_mm, aligned)) for seed in range(1, count + 1)]
    return Database(tuple(atlases), "generated cohort", labels=LABEL_TABLE)


def write_database(
    folder: str | os.PathLike[str],
    count: int = 5,
    voxel_mm: float = 4.0,
    aligned: bool = False,
    ending: str = ".nii.gz",
) -> Path:
    """Write `make_database`'s subjects as a folder database, with a colour table. Returns the folder."""
    root = Path(folder)
    for seed in range(1, count + 1):
        subject = root / f"generated{seed:02}"
        subject.mkdir(parents=True, exist_ok=True)
        images = make_subject(seed, voxel_mm, aligned)
        write_outputs((subject / (contrast + ending), volume) for contrast, volume in images.items())
    write_outputs([(root / "labels.ctbl", colour_table(LABEL_TABLE).encode())])
    return root


class _Head:
    """One subject's tissues, painted on its grid with partial volumes."""

    def __init__(self, seed: int, voxel_mm: float, aligned: bool) -> None:
        self.seed, self.voxel_mm, self.aligned = seed, voxel_mm, aligned
        size = np.ceil(_FIELD_OF_VIEW_MM / voxel_mm).astype(int)
        self.affine = np.diag([voxel_mm, voxel_mm, voxel_mm, 1.0])
        self.affine[:3, 3] = -voxel_mm * (size - 1) / 2
        axes = [(voxel_mm * (np.arange(n) - (n - 1) / 2)).astype(np.float32) for n in size]
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1])
        if not aligned:
            pose = np.random.default_rng([seed, 0])
            points = _posed(points, pose)
            self.affine[:3, 3] += pose.uniform(-12, 12, 3)
        rng = np.random.default_rng([seed, 1])
        self.points = points + 1.5 * np.stack([anatomy.waves(points, rng, 110.0, 4) for _ in range(3)])
        self.signal = np.zeros((len(CONTRASTS), *points.shape[1:]), np.float32)
        self.labels = np.zeros(points.shape[1:], np.uint8)
        for part in anatomy.head(self.points, rng):
            self.paint(part)

    def paint(self, part: anatomy.Part) -> np.ndarray:
        """Lay a part over the others, and return its share of each voxel."""
        share = np.clip(0.5 - part.distance / self.voxel_mm, 0, 1)
        for signal, value in zip(self.signal, _TISSUES[part.tissue], strict=True):
            signal += share * (value - signal)
        if any(part.labels):
            inside = part.distance < 0
            self.labels[inside] = np.where(self.points[0][inside] < 0, *part.labels)
        return share

    def scans(self, name: str) -> dict[str, Volume]:
        rng, brain = np.random.default_rng([self.seed, 2]), self.labels > 0
        arrays: dict[str, np.ndarray] = {}
        for contrast, signal, sigma in zip(CONTRASTS, self.signal, _NOISE, strict=True):
            gain: np.ndarray | float = 1.0
            if not self.aligned and contrast != "FA":
                gain = float(rng.uniform(0.6, 1.6)) * np.exp(0.08 * anatomy.waves(self.points, rng, 320.0, 3))
            noise = sigma * np.random.default_rng([self.seed, 4, len(arrays)]).standard_normal(brain.shape, np.float32)
            scan = np.abs(signal + noise) * gain
            arrays[contrast] = scan * brain if self.aligned or contrast == "FA" else scan
        arrays |= {LABELS: self.labels.copy(), MASK: brain.astype(np.uint8)}
        return {contrast: self.volume(array, name, contrast) for contrast, array in arrays.items()}

    def volume(self, array: np.ndarray, name: str, contrast: str) -> Volume:
        metadata = {PREFIX + "Content": f"generated {contrast}, not a person"}
        return Volume(array, self.affine, f"{name}-{contrast}", metadata)


def _posed(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Turn by up to 6 degrees about each axis, stretch by up to 5 % and shift by up to 3 mm."""
    matrix = np.diag(rng.uniform(0.97, 1.05, 3))
    for first, second in ((0, 1), (1, 2), (2, 0)):
        angle, turn = np.radians(rng.uniform(-6, 6)), np.eye(3)
        turn[[first, second], [first, second]] = np.cos(angle)
        turn[[first, second], [second, first]] = -np.sin(angle), np.sin(angle)
        matrix = matrix @ turn
    shift = rng.uniform(-3, 3, (3, 1, 1, 1))
    return np.asarray(np.einsum("ab,b...->a...", matrix, points) + shift, np.float32)
