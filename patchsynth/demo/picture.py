"""The demonstration's picture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from PIL import ImageDraw, ImageFont, ImageOps

from ..report.pictures import Panel, montage, png_bytes, view_of, window_of
from ..synthesis.result import AbnormalityResult
from ..volume import Volume, grid_of
from .cohort import LABEL_TABLE, Patient

_CAPTION = "PatchSynth demonstration. These images are generated: they show no person."
_CAPTION_PIXELS = 30


def demo_picture(patient: Patient, abnormality: AbnormalityResult, filled: Volume, labels: Volume) -> bytes:
    """Each job's result beside the inputs, cut where the lesions are largest."""
    t1, synthesized, lesions = patient.images["T1"], abnormality.synthesis.volume, patient.lesions.array
    scan = Panel("Input T1", t1, window_of(t1))
    acquired = Panel("Acquired T2", abnormality.acquired, window_of(synthesized))
    heat_range = abnormality.threshold / 2, 2 * abnormality.threshold
    colours = {value: label.colour for value, label in LABEL_TABLE.items()}
    panels = [
        scan,
        replace(acquired, title="T2 synthesized from the T1", volume=synthesized),
        acquired,
        replace(acquired, title="Abnormality", heat=abnormality.map, heat_range=heat_range),
        replace(scan, title="T1 with lesions filled", volume=filled),
        replace(scan, title="Fused labels", volume=filled, labels=labels, colours=colours),
    ]
    index = [lesions.sum(axis=others).argmax() for others in ((1, 2), (0, 2), (0, 1))]
    view = view_of(t1, grid_of(t1).to_world(np.array(index)).tolist())
    sheet = ImageOps.expand(montage(panels, view, ("axial", "coronal")), (0, 0, 0, _CAPTION_PIXELS))
    ImageDraw.Draw(sheet).text((4, sheet.height - _CAPTION_PIXELS + 6), _CAPTION, "white", ImageFont.load_default(14))
    return png_bytes(sheet)
