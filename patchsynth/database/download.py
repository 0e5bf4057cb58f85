"""A first database for a new user: 20 subjects of the IXI project."""

from __future__ import annotations

import shutil
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, PatchSynthError
from ..io.atomic import write_files
from ..io.cache import file_digest
from ..io.formats import PathLike, user_path
from ..io.read import read_volume
from ..io.write import write_outputs
from ..progress import Progress, ProgressCallback
from ..volume import Volume
from .contrasts import LABELS, MASK

IXI_CREDIT = (
    "Scans from the IXI project, Imperial College London, "
    "under CC BY-SA 3.0. The labels are automatic, from CBICA's DLMUSE model, and the masks are made from them."
)
IXI_HOST = "https://raw.githubusercontent.com"

_IXI_PATHS = {
    "T1": "CBICA/NiChart_Project/c40d6a136adb03b03ac67203fdabd6716c9b4197/test_data/processed/IXI/t1/{}_T1.nii.gz",
    "T2": "ken-power/MR-Image-Analysis/1d24e4f85bfece74adb0d7cda0b89033dbaaf0ac/data/images/small/t2/"
    "{}-T2_reg_fcm.nii.gz",
    LABELS: "CBICA/NiChart_Project/52d58660d3dc07815c35203f5487aa00e7b4528b/test_data/processed/IXI/DLMUSE_seg/"
    "{}_T1_DLMUSE.nii.gz",
}
_RETRY_PAUSES_SECONDS = (1.0, 3.0, 9.0)
_LONGEST_PAUSE_SECONDS = 120


@dataclass(frozen=True)
class RemoteFile:
    url: str
    size_bytes: int
    sha256: str


Catalogue = Mapping[str, Mapping[str, RemoteFile]]
"""Each subject's T1, T2 and labels."""


def ixi_catalogue() -> Catalogue:
    rows = [line.split("\t") for line in Path(__file__).with_name("ixi.tsv").read_text().splitlines()[1:]]
    return {
        scan.partition("-")[0]: {
            contrast: RemoteFile(f"{IXI_HOST}/{path.format(scan)}", int(size), sha256)
            for (contrast, path), size, sha256 in zip(_IXI_PATHS.items(), cells[::2], cells[1::2], strict=True)
        }
        for scan, *cells in rows
    }


def ixi_megabytes() -> int:
    return round(sum(file.size_bytes for files in ixi_catalogue().values() for file in files.values()) / 1e6)


def download_ixi(folder: PathLike, progress: ProgressCallback | None = None) -> Path:
    """Make a folder database of the IXI subjects, with a T1, a T2, labels and a brain mask each.

    The scans are from the IXI project, Imperial College London, under CC BY-SA 3.0. A second call finishes an
    interrupted download, and fetches nothing that is there.

    Parameters
    ----------
    folder
        Where the database goes.
    progress
        Called with the fraction done and the current step.

    Returns
    -------
    Path
        The folder.

    Examples
    --------
    >>> database = ps.open_database(ps.download_ixi("downloaded"))
    """
    root, catalogue = user_path(folder), ixi_catalogue()
    missing = [name for name, files in catalogue.items() if not _is_complete(root / name, files)]
    for name in missing:
        if (root / name).exists():
            raise InputError(f"{root / name} exists, but is not as downloaded. Move it away, or choose another folder.")
    staging = root / ".download"
    staging.mkdir(parents=True, exist_ok=True)
    texts = {
        "CREDIT.txt": (IXI_CREDIT + "\n").encode(),
        "labels.tsv": Path(__file__).with_name("ixi-labels.tsv").read_bytes(),
    }
    write_files((root / name, text) for name, text in texts.items() if not (root / name).exists())
    for index, name in enumerate(missing):
        step = Progress(progress).part(index, len(missing), f"Downloading {name}")
        (staging / name).mkdir(exist_ok=True)
        fetched = {contrast: staging / name / f"published-{contrast}.nii.gz" for contrast in catalogue[name]}
        for part, (contrast, remote) in enumerate(catalogue[name].items()):
            _fetch(remote, fetched[contrast], step.part(part, len(fetched)))
        _assemble(fetched, staging / name / "ready").rename(root / name)
    shutil.rmtree(staging)
    Progress(progress)(1.0)
    return root


def _is_complete(folder: Path, files: Mapping[str, RemoteFile]) -> bool:
    present = all((folder / f"{contrast}.nii.gz").is_file() for contrast in (*files, MASK))
    return present and file_digest(folder / "T1.nii.gz") == files["T1"].sha256


def _fetch(remote: RemoteFile, path: Path, progress: Progress) -> None:
    """Pooch downloads, checks and keeps the file. The retries are ours, since Pooch's ignore a Retry-After."""
    import pooch
    from urllib3.util import Retry

    pooch.get_logger().setLevel("ERROR")
    for pause in (*_RETRY_PAUSES_SECONDS, None):
        progress(0.0)
        try:
            pooch.retrieve(remote.url, remote.sha256, path.name, path.parent)
            return
        except (OSError, ValueError) as error:
            cause = str(error) if isinstance(error, OSError) else "what arrived does not have the expected checksum"
            answer = getattr(error, "response", None)
        asked = 0.0 if answer is None else Retry().get_retry_after(answer.raw) or 0.0
        if asked > _LONGEST_PAUSE_SECONDS:
            cause = f"the server asks to wait {asked / 60:.0f} minutes"
        is_final = answer is not None and answer.status_code < 500 and answer.status_code not in (408, 429)
        if pause is None or is_final or asked > _LONGEST_PAUSE_SECONDS:
            break
        time.sleep(max(pause, asked))
    raise PatchSynthError(f"Cannot download {remote.url}: {cause}. What was fetched so far is kept for another try.")


def _assemble(fetched: Mapping[str, Path], folder: Path) -> Path:
    """The published T2 lies on the T1's voxels but has a wrong header, so it takes the T1's."""
    from scipy import ndimage

    t1, t2, labels = (read_volume(fetched[contrast]) for contrast in ("T1", "T2", LABELS))
    if not t1.array.shape == t2.array.shape == labels.array.shape:
        raise PatchSynthError(f"The files of {folder.parent.name} do not have the same shape.")
    mask = ndimage.binary_fill_holes(ndimage.binary_closing(labels.array > 0, iterations=2)) | (labels.array > 0)
    folder.mkdir(exist_ok=True)
    write_outputs(
        [
            (folder / "T1.nii.gz", fetched["T1"].read_bytes()),
            (folder / "T2.nii.gz", Volume(t2.array, t1.affine, metadata=t2.metadata)),
            (folder / "labels.nii.gz", Volume(labels.array, t1.affine)),
            (folder / "mask.nii.gz", Volume(mask.astype(np.uint8), t1.affine)),
        ]
    )
    return folder
