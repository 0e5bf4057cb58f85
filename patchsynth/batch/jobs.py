"""What each job of a batch needs of a subject, and which files it makes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..abnormality.options import AbnormalityOptions
from ..database.atlases import Database
from ..database.identity import person_of
from ..filling.options import FillOptions
from ..fusion.options import FusionOptions
from ..lesions.options import SuggestOptions
from ..synthesis.options import SynthesisOptions
from ..volume import Volume, millilitres

JobOptions = SynthesisOptions | FillOptions | FusionOptions | SuggestOptions


@dataclass(frozen=True)
class Job:
    """The same for every subject. ``inputs`` and ``mask`` name images of the cohort."""

    options: JobOptions
    inputs: tuple[str, ...]
    mask: str | None = None
    database: Database | None = None
    target: str | None = None
    abnormality: AbnormalityOptions | None = None
    reports: bool = True

    @property
    def needs(self) -> tuple[str, ...]:
        return (*self.inputs, *filter(None, (self.mask, self.target if self.abnormality else None)))


@dataclass(frozen=True)
class Products:
    """A job's result, its volumes by name, its figures for the summary, its HTML report, and its CSV files."""

    result: Any
    volumes: Mapping[str, Volume | None]
    figures: Mapping[str, float]
    report: str | None = None
    tables: Mapping[str, bytes] = field(default_factory=dict)


def run_job(job: Job, subject: str, images: Mapping[str, Volume]) -> Products:
    """An atlas that bears the subject's name, in any session, is left out."""
    inputs, mask = {contrast: images[contrast] for contrast in job.inputs}, images.get(job.mask or "")
    if isinstance(job.options, FillOptions):
        products, mask = _fill(inputs, images[str(job.mask)], job.options), None
    else:
        atlases = job.database.atlases if job.database else ()
        namesakes = [atlas.name for atlas in atlases if person_of(atlas.name) == person_of(subject)]
        options = replace(job.options, exclude=(*job.options.exclude, *namesakes))
        if isinstance(options, SuggestOptions):
            products = _suggest(inputs, mask, job.database, options)
        elif isinstance(options, FusionOptions):
            assert job.database is not None
            products = _fuse(inputs, mask, job.database, options)
        else:
            products = _synthesize(job, inputs, mask, images, options)
    if not job.reports:
        return products
    from ..report.jobs import html_report

    return replace(products, report=html_report(products.result, inputs, mask))


def _synthesize(
    job: Job, inputs: Mapping[str, Volume], mask: Volume | None, images: Mapping[str, Volume], options: SynthesisOptions
) -> Products:
    from ..abnormality.job import detect_abnormality
    from ..api import synthesize

    assert job.database is not None and job.target is not None
    found = None
    if job.abnormality:
        acquired = images[job.target]
        found = detect_abnormality(
            inputs, job.database, job.target, acquired, job.abnormality, synthesis=options, mask=mask
        )
    made = found.synthesis if found else synthesize(inputs, job.database, job.target, options, mask=mask)
    volumes = {f"synthesized-{job.target}": made.volume, "uncertainty": made.uncertainty}
    figures: dict[str, float] = _atlas_figures(made)
    if found:
        volumes["abnormality"] = found.map
        figures["abnormal mL"] = _ml(Volume(found.map.array > found.threshold, found.map.affine))
        figures |= {name: round(score, 3) for name, score in found.scores.items()}
    return Products(found or made, volumes, figures)


def _fill(inputs: Mapping[str, Volume], mask: Volume, options: FillOptions) -> Products:
    from ..filling.job import fill_lesions

    result = fill_lesions(list(inputs.values()), mask, options)
    volumes = {f"filled-{contrast}": volume for contrast, volume in zip(inputs, result.volumes, strict=True)}
    return Products(result, volumes, {"lesion mL": _ml(result.masks[0]), "unfilled mL": max(map(_ml, result.unfilled))})


def _suggest(
    inputs: Mapping[str, Volume], mask: Volume | None, database: Database | None, options: SuggestOptions
) -> Products:
    from ..filling.listing import lesions_csv
    from ..lesions.job import suggest_lesions

    result = suggest_lesions(inputs, database, options, mask=mask)
    volumes = {"lesions": result.mask, "lesion-probability": result.probability}
    figures = {"lesions": len(result.lesions), "lesion mL": _ml(result.mask)}
    return Products(result, volumes, figures, tables={"lesions.csv": lesions_csv(result.lesions)})


def _fuse(inputs: Mapping[str, Volume], mask: Volume | None, database: Database, options: FusionOptions) -> Products:
    from ..fusion.job import fuse

    result = fuse(inputs, database, options, mask=mask)
    volumes = {"labels": result.labels, "confidence": result.confidence}
    volumes |= {f"fused-{contrast}": volume for contrast, volume in result.intensities.items()}
    sizes = {f"{value} {result.label_table[value].name} mL": round(ml, 3) for value, ml in result.label_ml.items()}
    return Products(result, volumes, _atlas_figures(result) | sizes)


def _atlas_figures(result: Any) -> dict[str, float]:
    score = result.rebuild_score
    return {"atlases": len(result.atlases)} | ({} if score is None else {"rebuild score": round(score, 3)})


def _ml(mask: Volume) -> float:
    return round(millilitres(mask), 3)
