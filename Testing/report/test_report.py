import base64
import io
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import patchsynth as ps
from patchsynth.demo.cohort import make_database, make_patient
from patchsynth.report.jobs import html_report
from patchsynth.report.pictures import Panel, draw_slice, view_of
from patchsynth.volume import reorient

NAME = '<b onclick="x">Ünï & 脳</b>'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.attributes = set(), "", []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data + "\n"

    def pictures(self):
        sources = [value.split("data:image/png;base64,") for key, value in self.attributes if key in ("src", "href")]
        return [np.asarray(Image.open(io.BytesIO(base64.b64decode(content)))) for _, content in sources]


@pytest.mark.parametrize("job", ["synthesis", "abnormality", "filling", "fusion"])
def test_a_report_is_self_contained_and_keeps_names_as_text(job):
    patient, (first, *others) = make_patient(voxel_mm=8.0, aligned=True), make_database(3, 8.0, True).atlases
    database = ps.Database([ps.Atlas(NAME, first.images), *others], NAME, labels={2: (NAME, (1, 2, 3))})
    inputs, options = {"T1": replace(patient.images["T1"], name=NAME)}, ps.SynthesisOptions(aligned=True, preset="fast")
    if job == "filling":
        result = ps.fill_lesions(inputs["T1"], patient.lesions)
        expected = f"{np.count_nonzero(patient.lesions.array) * 0.512:.3f}"
    elif job == "fusion":
        result = ps.fuse(inputs, database, ps.FusionOptions(aligned=True, deformable=False, intensities=("T2",)))
        expected = f"{result.label_ml[2]:.3f}"
    elif job == "abnormality":
        result = ps.detect_abnormality(inputs, database, "T2", patient.images["T2"], synthesis=options)
        expected = f"{result.scores['SSIM']:.3f}"
    else:
        result = ps.synthesize(inputs, database, "T2", options)
        expected = f"{result.alignment[NAME]:.3f}"
    page = Page(html_report(replace(result, warnings=(f"Mind {NAME}\udcff",)), inputs))
    assert "b" not in page.tags and "onclick" not in dict(page.attributes)
    assert f"Mind {NAME}" in page.text and expected in page.text and "method" in page.text
    assert "pyramid levels" not in page.text and ("preset" in page.text or job in ("filling", "fusion"))
    assert len(page.pictures()) >= 6 and all(picture.std() > 5 for picture in page.pictures())


@pytest.mark.parametrize(("shape", "lesion"), [((20, 20), 1), ((2, 9, 20, 20), 1), ((9, 20, 20), 0)])
def test_a_fill_of_a_slice_or_a_series_or_nothing_has_a_report(shape, lesion):
    image = ps.Volume(np.random.default_rng(0).uniform(50, 100, shape).astype(np.float32), np.eye(4))
    mask = np.zeros(image.array.shape[-3:], np.uint8)
    mask[len(mask) // 2, 8:11, 8:11] = lesion
    page = Page(html_report(ps.fill_lesions(image, ps.Volume(mask, np.eye(4))), {"scan": image}))
    _, before, after, *_ = page.pictures()
    assert (before != after).any() == bool(lesion)


def test_a_series_does_not_multiply_the_volume_of_its_lesions():
    image = ps.Volume(np.random.default_rng(0).uniform(50, 100, (3, 12, 20, 20)).astype(np.float32), np.eye(4))
    mask = np.zeros((12, 20, 20), np.uint8)
    mask[5:7, 8:11, 8:11] = 1
    page = Page(html_report(ps.fill_lesions(image, ps.Volume(mask, np.eye(4))), {"scan": image}))
    assert "scan\n1\n0.018\n0.000\n" in page.text


def test_slices_are_radiological_however_the_volume_is_stored():
    array = np.ones((21, 21, 21))
    array[12:, 12:, 12:] = 9  # right, anterior and superior
    upright = ps.Volume(array, np.eye(4))
    stored = reorient(upright, np.array([[0, 0, -1, 0], [1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]]))
    for volume in (upright, stored):
        for plane in ("axial", "coronal", "sagittal"):
            picture = np.asarray(draw_slice(Panel("", volume), view_of(volume, (15, 15, 15)), plane, 100))[..., 2]
            assert picture[25, 25] == 255 and picture[25, 75] == picture[75, 25] == 28


def test_what_slicer_imports_needs_no_compiler():
    blocked = ["numba", "nibabel", "isal", "platformdirs", "tqdm", "threadpoolctl", "matplotlib", "SimpleITK"]
    modules = ["abnormality.findings", "abnormality.options", "synthesis.result", "report.plot", "report.jobs"]
    code = f"import sys; sys.modules.update(dict.fromkeys({blocked}))\n"
    code += "\n".join(f"import patchsynth.{name}" for name in modules)
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr == ""
