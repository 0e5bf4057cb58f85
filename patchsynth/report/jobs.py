"""One self-contained HTML page for the result of a job: warnings, slices, scores and settings."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..abnormality.findings import findings
from ..abnormality.options import AbnormalityOptions
from ..database.contrasts import by_contrast
from ..errors import InputError
from ..filling.listing import list_lesions
from ..filling.options import FillOptions
from ..filling.result import FillResult, Lesion
from ..fusion.options import FusionOptions
from ..fusion.result import FusionResult
from ..fusion.table import structures
from ..lesions.options import SuggestOptions
from ..lesions.result import SuggestResult
from ..options import Options, unused_options
from ..provenance import PREFIX
from ..synthesis.options import SynthesisOptions
from ..synthesis.result import AbnormalityResult, SynthesisResult
from ..synthesis.uncertainty import SHOWN_RANGE, relative_uncertainty
from ..volume import Volume, grid_of, millilitres
from .page import Html, page, section, slices, swatch, table, tag
from .pictures import Panel, label_colour, view_of, window_of

_FINDINGS_LISTED = 20
_LESIONS_SHOWN = 3
_CLOSE_UP_MM = 70.0


def html_report(
    result: SynthesisResult | AbnormalityResult | FillResult | FusionResult | SuggestResult,
    inputs: Mapping[str, Volume],
    mask: Volume | None = None,
) -> str:
    """The page of a job's result, given the job's inputs and the user's mask. A fill's inputs come in its order."""
    if isinstance(result, SynthesisResult) and result.abnormality is not None:
        result = result.abnormality
    if isinstance(result, SynthesisResult):
        title, made, parts = result.volume.name, result.volume, _synthesis(result, inputs)
        settings = [_settings(made, SynthesisOptions)]
    elif isinstance(result, AbnormalityResult):
        title, made, parts = result.map.name, result.map, _abnormality(result, inputs)
        settings = [
            _settings(made, AbnormalityOptions, "Settings of the map"),
            _settings(result.synthesis.volume, SynthesisOptions, "Settings of the synthesis"),
        ]
    elif isinstance(result, FillResult):
        title, made, parts = "lesion filling", result.volumes[0], _filling(result, inputs)
        settings = [_settings(made, FillOptions)]
    elif isinstance(result, SuggestResult):
        title, made, parts = result.mask.name, result.mask, _suggestion(result, inputs)
        settings = [_settings(made, SuggestOptions)]
    elif isinstance(result, FusionResult):
        title, made, parts = "joint fusion", result.mask, _fusion(result, inputs)
        settings = [_settings(made, FusionOptions)]
    else:
        raise InputError(f"There is no report for a {type(result).__name__}.")
    clear = [] if result.warnings else [tag("p", "No warnings.")]
    noted = result.synthesis if isinstance(result, AbnormalityResult) else result
    clear += [tag("p", note) for note in getattr(noted, "notes", ())]
    return page(f"Report on {title}", result.warnings, [*clear, *parts, _inputs(inputs, mask, made), *settings])


def _input_panels(inputs: Mapping[str, Volume]) -> list[Panel]:
    return [Panel(f"Input {contrast}", volume, window_of(volume)) for contrast, volume in inputs.items()]


def _synthesis_panels(result: SynthesisResult) -> list[Panel]:
    """The synthesized scan, and its uncertainty if it has one."""
    brain = result.brain_mask or result.mask
    panels = [Panel(_capital(result.volume.name), result.volume, window_of(result.volume, brain))]
    if (ratio := relative_uncertainty(result)) is not None:
        panels.append(replace(panels[0], title="Uncertainty, over the usual", heat=ratio, heat_range=SHOWN_RANGE))
    return panels


def _synthesis(result: SynthesisResult, inputs: Mapping[str, Volume]) -> Iterator[Html]:
    yield section("Slices", slices([*_input_panels(inputs), *_synthesis_panels(result)], view_of(result.mask)))
    yield _atlases(result)


def _abnormality(result: AbnormalityResult, inputs: Mapping[str, Volume]) -> Iterator[Html]:
    found, threshold = findings(result.map, result.threshold), result.threshold
    view = view_of(result.mask, found.regions[0].position if found.regions else None)
    synthesized, *uncertainty = _synthesis_panels(result.synthesis)
    acquired = Panel(_capital(result.acquired.name), result.acquired, synthesized.window)
    heat = replace(acquired, heat=result.map, heat_range=(threshold / 2, 2 * threshold), outline=found.labels)
    first, *further = _input_panels(inputs)
    healthy = Panel(_capital(result.healthy.name), result.healthy, synthesized.window)
    panels = [first, healthy, acquired, replace(heat, title=f"Abnormality ({result.units})")]
    yield section("Slices through the largest finding" if found.regions else "Slices", slices(panels, view))

    total_ml, compared_ml = sum(region.volume_ml for region in found.regions), millilitres(result.mask)
    summary = (
        f"Above the threshold of {threshold:.3g} ({result.units}): {total_ml:.1f} mL, which is "
        f"{total_ml / compared_ml:.2%} of what was compared. Findings: {len(found.regions)}. "
        "A finding is a difference from the atlases, not a diagnosis."
    )
    rows = [
        (label, ml, peak, ", ".join(str(round(mm)) for mm in position))
        for label, ml, peak, position in found.regions[:_FINDINGS_LISTED]
    ]
    listed = [table(("Finding", "Volume (mL)", "Peak", "Peak at R, A, S (mm)"), rows)] if rows else []
    rest = [tag("p", f"The {len(rows)} largest are listed.")] if len(found.regions) > len(rows) else []
    yield section("Findings", tag("p", summary), *listed, *rest)
    yield section(
        "Synthesized against acquired",
        slices([*further, synthesized, acquired, *uncertainty], view, ["axial"]),
        table(list(result.scores), [list(result.scores.values())]),
    )
    yield _atlases(result.synthesis)


def _filling(result: FillResult, inputs: Mapping[str, Volume]) -> Iterator[Html]:
    rows = []
    for (name, before), after, mask, unfilled, listed in zip(
        inputs.items(), result.volumes, result.masks, result.unfilled, result.lesions, strict=True
    ):
        frames = mask.array.reshape(-1, *grid_of(mask).shape)
        shown = int(np.count_nonzero(frames, axis=(1, 2, 3)).argmax())
        old, new, holes = (Volume(v.array.reshape(frames.shape)[shown], v.affine) for v in (before, after, mask))
        lesions = list_lesions(holes.array > 0, grid_of(holes))
        rows.append((name, len(lesions), millilitres(mask), millilitres(unfilled)))
        plain = Panel("Before", old, window_of(old))
        panels = [replace(plain, title="Mask", outline=holes), plain, replace(plain, title="Filled", volume=new)]
        parts = [slices(panels, view_of(old, lesions[0].position if lesions else None), ["axial"])]
        for number, lesion in enumerate(lesions[:_LESIONS_SHOWN], 1):
            parts.append(tag("p", f"Lesion {number}, {lesion.volume_ml:.2f} mL"))
            parts.append(slices(panels, view_of(old, lesion.position, _CLOSE_UP_MM), ["axial"]))
        parts += [_lesion_table(listed, "Filled from")] if listed else []
        yield section(name if len(frames) == 1 else f"{name}, volume {shown + 1} of {len(frames)}", *parts)
    yield section("Filled volume", table(("Image", "Lesions", "Mask (mL)", "Not filled (mL)"), rows))


def _suggestion(result: SuggestResult, inputs: Mapping[str, Volume]) -> Iterator[Html]:
    flair = Panel("FLAIR", scan := by_contrast(inputs)["FLAIR"], window_of(scan, result.brain_mask))
    panels = [flair, replace(flair, title="Suggested", outline=result.mask)]
    panels.append(replace(flair, title="Probability", heat=result.probability, heat_range=(0.05, 1)))
    points: list[Sequence[float] | None] = [lesion.position for lesion in result.lesions[:_LESIONS_SHOWN]]
    yield section(
        "Slices", *(slices(panels, view_of(result.brain_mask, point), ["axial"]) for point in points or [None])
    )
    yield section("Lesions", tag("p", "This is a draft to correct, not a diagnosis."), _lesion_table(result.lesions))


def _lesion_table(lesions: Sequence[Lesion], *source_column: str) -> Html:
    rows = [
        (number, ml, ", ".join(str(round(mm)) for mm in position), *[source] * len(source_column))
        for number, (ml, position, source) in enumerate(lesions, 1)
    ]
    return table(("Lesion", "Volume (mL)", "At R, A, S (mm)", *source_column), rows)


def _fusion(result: FusionResult, inputs: Mapping[str, Volume]) -> Iterator[Html]:
    panels = _input_panels(inputs)
    colours = {value: label.colour for value, label in result.label_table.items()}
    if result.labels is not None:
        panels.append(replace(panels[0], title="Labels", labels=result.labels, colours=colours))
    if result.confidence is not None:
        doubt = Volume(np.where(result.mask.array > 0, 1 - result.confidence.array, 0), result.mask.affine)
        panels.append(replace(panels[0], title="Share of the vote against the label", heat=doubt, heat_range=(0, 0.6)))
    panels += [Panel(_capital(volume.name), volume, window_of(volume)) for volume in result.intensities.values()]
    middle = view_of(result.labels if result.labels and result.labels.array.any() else result.mask).point
    yield section("Slices", slices(panels, view_of(panels[0].volume, middle.tolist())))
    if result.label_ml:
        rows = [
            (
                tag("span", swatch(label_colour(value, colours[value])), " ", name),
                value,
                ml,
                f"{confidence:.2f}" + " (low)" * is_low,
                "" if asymmetry is None else f"{asymmetry:+.1f}",
            )
            for value, name, ml, confidence, is_low, asymmetry in structures(result)
        ]
        yield section("Labels", table(("Name", "Value", "Volume (mL)", "Confidence", "Left minus right (%)"), rows))
    yield _atlases(result)


def _atlases(result: SynthesisResult | FusionResult) -> Html:
    rows = [(name, result.alignment.get(name, ""), "used") for name in result.atlases]
    rows += [(name, "", f"left out: {why}") for name, why in result.left_out.items()]
    return section("Atlases", table(("Atlas", "Similarity (0 to 1)", "Use"), rows))


def _inputs(inputs: Mapping[str, Volume], mask: Volume | None, made: Volume) -> Html:
    def row(role: str, volume: Volume) -> tuple[str, ...]:
        size = " x ".join(map(str, volume.array.shape[::-1]))
        return role, volume.name, size, " x ".join(f"{mm:.3g}" for mm in grid_of(volume).spacing[::-1])

    rows = [row(role, volume) for role, volume in inputs.items()] + ([row("mask", mask)] if mask else [])
    recorded = json.loads(made.metadata.get(PREFIX + "Inputs", "{}"))
    rows += [(role, name, "", "") for role, name in recorded.items() if name not in {row[1] for row in rows}]
    return section("Inputs", table(("Role", "Name", "Voxels", "Voxel size (mm)"), rows))


def _settings(made: Volume, options_class: type[Options], title: str = "Settings") -> Html:
    """What the volume records, without the options that belong to other methods."""

    def text(value: object) -> str:
        if isinstance(value, list):
            return ", ".join(map(str, value)) or "none"
        return "default" if value is None else ("no", "yes")[value] if isinstance(value, bool) else str(value)

    settings = {key.lower(): made.metadata.get(PREFIX + key) for key in ("Database", "Version")}
    settings = {key: value for key, value in settings.items() if value}
    settings |= json.loads(made.metadata.get(PREFIX + "Settings", "{}"))
    for name in unused_options(options_class, settings):
        settings.pop(name, None)
    return section(title, table(("Setting", "Value"), [(k.replace("_", " "), text(v)) for k, v in settings.items()]))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
