import numpy as np
import pytest
from scipy import ndimage

import patchsynth as ps
from patchsynth.metrics import correlation
from Testing.benchmarks.synthesis import thickened_and_tilted

SUBJECT = "IXI148"


def scans(folder):
    return (ps.read_volume(folder / SUBJECT / f"{name}.nii.gz") for name in ("T1", "T2", "mask"))


@pytest.mark.parametrize(("method", "least"), [("joint", 0.935), ("patch-average", 0.915), ("propagation", 0.845)])
def test_aligned_scans(data, method, least):
    t1, t2, mask = scans(data / "ixi-aligned")
    options = ps.SynthesisOptions(method=method, aligned=True)
    result = ps.synthesize({"T1": t1}, data / "ixi-aligned", "T2", options, mask=mask)
    assert SUBJECT not in result.atlases
    assert correlation(result.volume.array[mask.array > 0], t2.array[mask.array > 0]) > least


def as_at_7_tesla(volume):
    if volume.name != "T1":
        return volume
    offsets = np.moveaxis(np.indices(volume.array.shape), 0, -1) - ndimage.center_of_mass(volume.array)
    return ps.Volume(volume.array * (1 + 2 * np.exp(-((np.linalg.norm(offsets, axis=-1) / 27) ** 2))), volume.affine)


@pytest.mark.parametrize(
    ("change", "least"),
    [(lambda volume: volume, 0.89), (thickened_and_tilted, 0.85), (as_at_7_tesla, 0.89)],
    ids=["raw", "thick", "7 T"],
)
def test_raw_scans(data, change, least):
    t1, t2, mask = map(change, scans(data / "ixi-raw"))
    database = ps.Database(ps.open_database(data / "ixi-raw").atlases[:7])
    result = ps.synthesize({"T1": t1}, database, "T2", ps.SynthesisOptions(preset="fast"))
    assert len(result.atlases) == 7
    assert correlation(result.volume.array[mask.array > 0.5], t2.array[mask.array > 0.5]) > least
