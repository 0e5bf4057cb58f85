"""Builds the benchmarks' IXI folders from the public download: ``python -m Testing.benchmarks.data FOLDER``."""

import sys
from pathlib import Path

import numpy as np

import patchsynth as ps
from patchsynth.atlas.options import AtlasOptions
from patchsynth.atlas.prepare import align_population, prepared_scan
from patchsynth.preprocess.intensity import landmarks, match_histogram
from patchsynth.preprocess.resample import resample
from patchsynth.volume import grid_of


def build(folder):
    """ixi-aligned is masked, corrected by N4, aligned affinely to the first subject and matched to its histograms."""
    atlases, options, wanted = ps.open_database(ps.download_ixi(folder / "ixi-raw")).atlases, AtlasOptions(), {}
    grid = grid_of(prepared_scan(atlases[0], "T1", options).scan.volume)
    for member in align_population(atlases, "T1", options).members:
        (target := folder / "ixi-aligned" / member.atlas.name).mkdir(parents=True, exist_ok=True)
        arrays = {
            name: resample(ps.read_volume(member.atlas.images[name]), grid, member.matrix, "nearest")
            for name in ("labels", "mask")
        }
        brain = arrays["mask"] > 0
        for name in ("T1", "T2"):
            scan = np.nan_to_num(resample(prepared_scan(member.atlas, name, options).scan.volume, grid, member.matrix))
            own = landmarks(scan[brain])
            arrays[name] = match_histogram(scan * brain, own, wanted.setdefault(name, own))
        for name, array in arrays.items():
            ps.write_volume(ps.Volume(array, grid.affine), target / f"{name}.nii.gz")


if __name__ == "__main__":
    build(Path(sys.argv[1])) if sys.argv[1:] else sys.exit(__doc__)
