"""What each job of a batch needs of a subject, and which files it makes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..atlas.database import Database
from ..atlas.identity import person_of
from ..filling.options import FillOptions
from ..fusion.options import FusionOptions
from ..synthesis.options import SynthesisOptions
from ..volume import Volume, grid_of

JobOptions = SynthesisOptions | FillOptions | FusionOptions


@dataclass(frozen=True)
class Job:
    """The same for every subject. ``inputs``, ``mask`` and ``acquired`` name images of the cohort."""

    options: JobOptions
    inputs: tuple[str, ...]
    mask: str | None = None
    database: Database | None = None
    target: str | None = None
    acquired: str | None = None
    reports: bool = True

    @property
    def needs(self) -> tuple[str, ...]:
        return (*self.inputs, *filter(None, (self.mask, self.acquired)))


@dataclass(frozen=True)
class Products:
    """A job's result, its volumes by name, its figures for the summary, and its HTML report."""

    result: Any
    volumes: Mapping[str, Volume | None]
    figures: Mapping[str, float]
    report: str | None = None


def run_job(job: Job, subject: str, images: Mapping[str, Volume]) -> Products:
    inputs, mask = {contrast: images[contrast] for contrast in job.inputs}, images.get(job.mask or "")
    if isinstance(job.options, FillOptions):
        assert mask is not None
        products = _fill(inputs, mask, job.options)
    else:
        assert job.database is not None
        namesakes = [atlas.name for atlas in job.database.atlases if person_of(atlas.name) == person_of(subject)]
        options = replace(job.options, exclude=(*job.options.exclude, *namesakes))
        if isinstance(options, FusionOptions):
            products = _fuse(inputs, mask, job.database, options)
        else:
            assert job.target is not None
            products = _synthesize(inputs, mask, job.database, options, job.target, images.get(job.acquired or ""))
    if not job.reports:
        return products
    from ..quality.report import html_report

    report = html_report(products.result, inputs, None if isinstance(job.options, FillOptions) else mask)
    return replace(products, report=report)


def _synthesize(
    inputs: Mapping[str, Volume],
    mask: Volume | None,
    database: Database,
    options: SynthesisOptions,
    target: str,
    acquired: Volume | None,
) -> Products:
    from ..synthesis.job import synthesize

    result = synthesize(inputs, database, target, options, mask=mask, acquired=acquired)
    volumes = {f"synthesized-{target}": result.volume, "uncertainty": result.uncertainty}
    if result.abnormality is not None:
        volumes["abnormality"] = result.abnormality.map
    return Products(result, volumes, {"atlases": len(result.atlases)})


def _fill(inputs: Mapping[str, Volume], mask: Volume, options: FillOptions) -> Products:
    from ..filling.job import fill_lesions

    result = fill_lesions(list(inputs.values()), mask, options)
    volumes = {f"filled-{contrast}": volume for contrast, volume in zip(inputs, result.volumes, strict=True)}
    return Products(result, volumes, {"lesion mL": _ml(result.masks[0]), "unfilled mL": max(map(_ml, result.unfilled))})


def _fuse(inputs: Mapping[str, Volume], mask: Volume | None, database: Database, options: FusionOptions) -> Products:
    from ..fusion.job import fuse

    result = fuse(inputs, database, options, mask=mask)
    volumes = {"labels": result.labels, "confidence": result.confidence}
    volumes |= {f"fused-{contrast}": volume for contrast, volume in result.intensities.items()}
    sizes = {f"{value} {result.label_table[value].name} mL": round(ml, 3) for value, ml in result.label_ml.items()}
    return Products(result, volumes, {"atlases": len(result.atlases), **sizes})


def _ml(mask: Volume) -> float:
    return round(int(np.count_nonzero(mask.array)) * grid_of(mask).voxel_ml, 3)
