"""The picture that a volume or a result shows in a notebook."""

from __future__ import annotations

from dataclasses import replace

from ..evaluation.result import EvaluationResult
from ..filling.result import FillResult
from ..fusion.result import FusionResult
from ..lesions.result import SuggestResult
from ..synthesis.result import AbnormalityResult
from ..volume import Volume
from .pictures import Panel, montage, png_bytes, view_of, window_of
from .plot import plot_scores


def picture_of(shown: object) -> bytes:
    """Three planes side by side, through the largest lesion or the middle."""
    if isinstance(shown, EvaluationResult):
        return png_bytes(plot_scores(shown))
    panel, point = _panel(shown)
    view = view_of(panel.volume, point)
    sheets = [
        montage([replace(panel, title="" if n else panel.title)], view, [plane]) for n, plane in enumerate(view.planes)
    ]
    row = sheets[0].crop((0, 0, len(sheets) * sheets[0].width, sheets[0].height))
    for number, sheet in enumerate(sheets):
        row.paste(sheet, (number * sheet.width, 0))
    return png_bytes(row)


def _panel(shown: object) -> tuple[Panel, tuple[float, float, float] | None]:
    if isinstance(shown, AbnormalityResult):
        limits = shown.threshold / 2, 2 * shown.threshold
        return Panel(shown.map.name, shown.acquired, window_of(shown.acquired, shown.mask), shown.map, limits), None
    if isinstance(shown, FillResult):
        point = shown.lesions[0][0].position if shown.lesions and shown.lesions[0] else None
        return Panel(shown.volumes[0].name, shown.volumes[0], outline=shown.masks[0]), point
    if isinstance(shown, SuggestResult):
        panel = Panel(
            shown.probability.name, shown.brain_mask, (0, 4), shown.probability, (0.05, 1), outline=shown.mask
        )
        return panel, shown.lesions[0].position if shown.lesions else None
    if isinstance(shown, FusionResult):
        if shown.labels is None:
            return _panel(next(iter(shown.intensities.values())))
        colours = {value: label.colour for value, label in shown.label_table.items()}
        return Panel(shown.labels.name, shown.labels, (0, 1), labels=shown.labels, colours=colours), None
    volume = shown if isinstance(shown, Volume) else vars(shown)["volume"]
    return Panel(volume.name, volume), None
