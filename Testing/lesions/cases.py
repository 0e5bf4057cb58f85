"""A generated FLAIR."""

import numpy as np

from patchsynth import Volume
from patchsynth.demo.cohort import make_patient


def make_flair(lesions=True, aligned=True, voxel_mm=2.0):
    """The FLAIR, the T1 and the lesions of a generated patient: its T2, with the fluid suppressed."""
    patient = make_patient(voxel_mm=voxel_mm, aligned=aligned)
    t1, t2 = ((patient.images if lesions else patient.healthy)[name] for name in ("T1", "T2"))
    white = (
        np.median(t1.array[patient.healthy["labels"].array == 2]),
        np.median(t2.array[patient.healthy["labels"].array == 2]),
    )
    tissue = np.clip((t1.array / white[0] - 0.2) / 0.35, 0.15, 1)
    flair = (t2.array > 0) * tissue * (0.6 + 0.4 * t2.array / white[1])
    return Volume(flair.astype(np.float32), t2.affine, "FLAIR"), t1, patient.lesions.array > 0
