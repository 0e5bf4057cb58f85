"""The download, against a server on this machine."""

import csv
import hashlib
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from patchsynth import InputError, PatchSynthError, Volume, open_database, read_volume
from patchsynth.cli.main import main
from patchsynth.database import download
from patchsynth.database.download import RemoteFile, download_ixi, ixi_catalogue
from patchsynth.demo.cohort import make_subject
from patchsynth.io.nifti import encode_nifti
from Testing.benchmarks.data import build


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests[self.path] += 1
        content = self.server.files[self.path]
        fault = self.server.faults[self.path].pop(0) if self.server.faults.get(self.path) else None
        self.send_response(fault if isinstance(fault, int) else 200)
        self.send_header("Content-Length", str(len(content)))
        if fault == 429:
            self.send_header("Retry-After", "7")
        self.end_headers()
        self.wfile.write({None: content, "cut": content[:100], "wrong": content[::-1]}.get(fault, b""))

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """Publishes two generated subjects, the T2 with a wrong header, in place of the public catalogue."""
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.files, server.faults, server.requests, catalogue = {}, {}, Counter(), {}

    def publish(name, images):
        images = images | {"T2": Volume(images["T2"].array, np.eye(4))}
        catalogue[name] = {}
        for contrast in ("T1", "T2", "labels"):
            content = server.files[f"/{name}/{contrast}"] = encode_nifti(images[contrast], True)
            url = f"http://127.0.0.1:{server.server_port}/{name}/{contrast}"
            catalogue[name][contrast] = RemoteFile(url, len(content), hashlib.sha256(content).hexdigest())

    server.publish = publish
    publish("a", make_subject(1, 8.0))
    publish("b", make_subject(2, 8.0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "ixi_catalogue", lambda: catalogue)
    monkeypatch.setattr(download, "_RETRY_PAUSES_SECONDS", (0, 0, 0))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_the_command_retries_and_gives_the_credit(server, tmp_path, capsys):
    server.faults["/a/T2"] = [503, "cut", "wrong"]
    assert main(["database", "download", "ixi", "--output", str(tmp_path / "ixi")]) == 0
    database = open_database(tmp_path / "ixi")
    assert [sorted(atlas.images) for atlas in database.atlases] == [["T1", "T2", "labels", "mask"]] * 2
    assert (database.problems, server.requests["/a/T2"]) == ((), 4)
    assert "CC BY-SA" in capsys.readouterr().out and "CC BY-SA" in (tmp_path / "ixi/CREDIT.txt").read_text("utf-8")


def test_a_server_that_asks_for_a_pause_gets_it(server, tmp_path, monkeypatch):
    server.faults["/a/T2"], pauses = [429], []
    monkeypatch.setattr(download.time, "sleep", pauses.append)
    download_ixi(tmp_path)
    assert 7 in pauses


@pytest.mark.parametrize(("faults", "cause"), [(["wrong"] * 4, "checksum"), ([404], "404")])
def test_a_failure_leaves_whole_subjects_and_is_resumed(server, tmp_path, faults, cause):
    server.faults["/b/T2"] = list(faults)
    with pytest.raises(PatchSynthError, match=f"/b/T2.*{cause}"):
        download_ixi(tmp_path)
    assert [atlas.name for atlas in open_database(tmp_path).atlases] == ["a"]
    server.requests.clear()
    fractions = []
    download_ixi(tmp_path, lambda fraction, _: fractions.append(fraction))
    assert list(server.requests) == ["/b/T2", "/b/labels"]
    assert fractions == sorted(fractions) and fractions[-1] == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["CREDIT.txt", "a", "b", "labels.tsv"]
    assert open_database(tmp_path).labels[47].name == "Right hippocampus"


def test_the_users_own_files_are_not_replaced(server, tmp_path):
    (tmp_path / "b").mkdir()
    (tmp_path / "b/T1.nii.gz").write_text("mine")
    with pytest.raises(InputError, match="not as downloaded"):
        download_ixi(tmp_path)
    assert not server.requests


def test_the_result_equals_the_reference_database(server, tmp_path, data):
    expected = {path.name.split(".")[0]: read_volume(path) for path in (data / "ixi-raw/IXI126").iterdir()}
    server.publish("IXI126", expected)
    download_ixi(tmp_path)
    for contrast, volume in expected.items():
        found = read_volume(tmp_path / f"IXI126/{contrast}.nii.gz")
        np.testing.assert_array_equal(found.array, volume.array)
        np.testing.assert_allclose(found.affine, volume.affine, atol=1e-4)


def test_the_catalogue_has_the_published_addresses_and_checksums(data):
    with (data / "ixi-download.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    found = {(name, key): remote for name, files in ixi_catalogue().items() for key, remote in files.items()}
    assert found == {(r["subject"], r["role"]): RemoteFile(r["url"], int(r["bytes"]), r["sha256"]) for r in rows}


def test_the_benchmark_folders_are_built_from_the_download(server, tmp_path):
    build(tmp_path)
    first, second = (
        [read_volume(a.images[c]) for c in ("T1", "mask")] for a in open_database(tmp_path / "ixi-aligned").atlases
    )
    assert np.array_equal(first[0].affine, second[0].affine) and not second[0].array[second[1].array == 0].any()
    brain = (first[1].array > 0) & (second[1].array > 0)
    assert brain.sum() > 0.85 * np.count_nonzero(first[1].array)
    assert np.median(second[0].array[brain]) == pytest.approx(np.median(first[0].array[brain]), rel=0.05)
    assert open_database(tmp_path / "ixi-raw").contrasts == ("T1", "T2")
