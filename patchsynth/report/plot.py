"""An evaluation as a table and as a plot."""

from __future__ import annotations

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..evaluation.result import MEAN_DICE, EvaluationResult
from ..metrics import SCORES

_WIDTH, _NAMES, _ROW, _TOP, _BOTTOM, _GAP = 230, 120, 44, 34, 30, 40
_OVERSAMPLING = 3
_INK, _RULE, _DOT, _MEAN = "#1c2530", "#dde2e7", "#2f7fc1", "#d1492e"


def score_rows(result: EvaluationResult) -> list[list[object]]:
    """A header, then one row for each method and subject."""
    names = dict.fromkeys(name for means in result.means.values() for name in means)
    rows: list[list[object]] = [["method", "subject", *names]]
    for method, subjects in result.scores.items():
        rows += [[method, subject, *(own.get(name, "") for name in names)] for subject, own in subjects.items()]
    return rows


def plot_scores(result: EvaluationResult) -> Image.Image:
    """A chart for each score, with a row for each method: a dot for each subject, and a bar at their mean."""
    names = [MEAN_DICE] if MEAN_DICE in next(iter(result.means.values())) else SCORES
    bottom = _TOP + _ROW * len(result.scores)
    size = _NAMES + max(len(names), 2) * (_WIDTH + _GAP), bottom + _BOTTOM + 22
    image = Image.new("RGB", (size[0] * _OVERSAMPLING, size[1] * _OVERSAMPLING), "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(13 * _OVERSAMPLING)

    def at(*coordinates: float) -> tuple[float, ...]:
        return tuple(_OVERSAMPLING * value for value in coordinates)

    def write(x: float, y: float, text: str, anchor: str) -> None:
        pen.text((_OVERSAMPLING * x, _OVERSAMPLING * y), text, _INK, font, anchor)

    write(_NAMES, size[1] - 12, "Each dot is a subject, and the bar is their mean. Higher is better.", "lm")
    for row, method in enumerate(result.scores):
        write(_NAMES - 14, _TOP + _ROW * (row + 0.5), method, "rm")
    for column, name in enumerate(names):
        values = np.array([[own[name] for own in subjects.values()] for subjects in result.scores.values()])
        left, ticks = _NAMES + column * (_WIDTH + _GAP), _ticks(values[np.isfinite(values)])
        ends = (ticks[0], ticks[-1]), (left + 10, left + _WIDTH - 10)
        write(left + _WIDTH / 2, _TOP / 2, name, "mm")
        for tick, x in zip(ticks, np.interp(ticks, *ends), strict=True):
            pen.line(at(x, _TOP, x, bottom), _RULE, _OVERSAMPLING)
            write(x, bottom + 12, f"{round(tick, 9):g}", "mm")
        for row, own in enumerate(values):
            middle, mean = _TOP + _ROW * (row + 0.5), float(np.interp(own.mean(), *ends))
            heights = middle + 0.6 * _ROW * ((np.arange(len(own)) + 0.5) / len(own) - 0.5)
            pen.line(at(mean, middle - 0.4 * _ROW, mean, middle + 0.4 * _ROW), _MEAN, 2 * _OVERSAMPLING)
            for x, y in zip(np.interp(own, *ends), heights, strict=True):
                pen.ellipse(at(x - 3.5, y - 3.5, x + 3.5, y + 3.5), _DOT, "white", 2)
    return image.reduce(_OVERSAMPLING)


def _ticks(values: np.ndarray) -> list[float]:
    """Round numbers that span the values."""
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    least = max(high - low, 0.01) / 4
    power = 10 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    return [n * step for n in range(math.floor(low / step), math.floor(high / step) + 2)]
