"""Slices of volumes as pictures, in the radiological convention: the patient's left is on the right."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from ..volume import Volume, bounding_box, first_frame, grid_of, reorient

Colour = tuple[int, int, int]
Range = tuple[float, float]

PLANES = ("axial", "coronal", "sagittal")
HEAT = ((120, 0, 60), (230, 40, 20), (255, 170, 0), (255, 255, 170))
"""The colour map, from low to high."""

_RIGHT_AND_DOWN = {
    "axial": ((-1, 0, 0), (0, -1, 0), "RL"),
    "coronal": ((-1, 0, 0), (0, 0, -1), "RL"),
    "sagittal": ((0, -1, 0), (0, 0, -1), "AP"),
}
_OUTLINE = (0, 230, 255)
_CAPTION_PIXELS = 22


@dataclass(frozen=True, eq=False)
class Panel:
    """A volume in grey, and what is drawn over it. The volumes may lie on any grids; of a series, the first is shown.

    ``heat`` is coloured over ``heat_range`` and clear below it. ``labels`` take their ``colours``, or made-up ones.
    """

    title: str
    volume: Volume
    window: Range | None = None
    heat: Volume | None = None
    heat_range: Range = (0.0, 1.0)
    labels: Volume | None = None
    colours: dict[int, Colour | None] | None = None
    outline: Volume | None = None


@dataclass(frozen=True, eq=False)
class View:
    """A square of ``size_mm`` about ``centre``, cut at ``point``. Both are in RAS millimetres.

    The cuts follow the voxel axes that lie nearest to the patient's, so a thick oblique slice is shown whole.
    """

    centre: np.ndarray
    point: np.ndarray
    size_mm: float
    axes: np.ndarray
    planes: tuple[str, ...]


def view_of(volume: Volume, point: Sequence[float] | None = None, size_mm: float | None = None) -> View:
    """A view of the volume's non-zero part, cut in its middle or at ``point``; with ``size_mm``, a close-up there."""
    upright = reorient(Volume(np.nan_to_num(first_frame(volume)) != 0, volume.affine))
    grid = grid_of(upright)
    part = grid.crop(bounding_box(upright.array)) if upright.array.any() else grid
    middle = part.to_world(np.array(part.shape) // 2)
    cut = middle if point is None else np.array(point, float)
    planes = tuple(plane for plane, n in zip(PLANES, grid.shape, strict=True) if n == 1)[:1] or PLANES
    whole_mm = 1.12 * float(np.max(part.shape * part.spacing))
    axes = grid.affine[:3, :3] / grid.spacing[::-1]
    close = size_mm is not None and size_mm < whole_mm
    return View(cut if close else middle, cut, size_mm if size_mm and close else whole_mm, axes, planes)


def window_of(volume: Volume, mask: Volume | None = None) -> Range:
    """Grey levels that suit the volume, or its part in a mask on the same grid."""
    array = first_frame(volume)
    values = (array if mask is None else array[first_frame(mask) > 0]).ravel()
    values = values[:: max(len(values) // 200_000, 1) | 1].astype(np.float64)
    values = values[np.isfinite(values) & (values != 0)]
    low, high = np.percentile(values, (0.5, 99.5)) if values.size else (0.0, 1.0)
    return min(float(low), 0.0), float(high)


def label_colour(value: int, colour: Colour | None = None) -> Colour:
    red, green, blue = colour or (70 + (value * step) % 186 for step in (67, 113, 157))
    return red, green, blue


def draw_slice(panel: Panel, view: View, plane: str, pixels: int = 256) -> Image.Image:
    right, down, sides = _RIGHT_AND_DOWN[plane]
    across = view.axes @ np.transpose([down, right])
    middle = view.point + across @ np.linalg.pinv(across) @ (view.centre - view.point)
    points = middle + np.moveaxis((np.indices((pixels, pixels)) + 0.5) / pixels - 0.5, 0, -1) * view.size_mm @ across.T

    def cut(volume: Volume, order: int) -> np.ndarray:
        array, at = first_frame(volume), np.moveaxis(grid_of(volume).to_index(points), -1, 0)
        inside = ((at > -0.5) & (at < np.reshape(array.shape, (3, 1, 1)) - 0.5)).all(axis=0)
        array = array.astype(np.float32) if array.dtype == np.float16 else array
        return np.where(inside, ndimage.map_coordinates(array, at, float, order, mode="nearest"), np.nan)

    def scaled(values: np.ndarray, limits: Range) -> np.ndarray:
        return np.nan_to_num((values - limits[0]) / (limits[1] - limits[0] or 1.0), posinf=1, neginf=0).clip(0, 1)

    picture = np.repeat(255 * scaled(cut(panel.volume, 1), panel.window or window_of(panel.volume))[..., None], 3, -1)
    if panel.labels is not None:
        values, index = np.unique(np.nan_to_num(cut(panel.labels, 0)).astype(np.int64), return_inverse=True)
        table = np.array([label_colour(value, (panel.colours or {}).get(value)) for value in values.tolist()])
        index = index.reshape(pixels, pixels)
        picture += 0.55 * (values[index] != 0)[..., None] * (table[index] - picture)
    if panel.heat is not None:
        level = scaled(cut(panel.heat, 1), panel.heat_range)
        colours = np.stack([np.interp(level, np.linspace(0, 1, len(HEAT)), c) for c in np.transpose(HEAT)], -1)
        picture += 0.85 * np.minimum(5 * level, 1)[..., None] * (colours - picture)
    if panel.outline is not None:
        inside = cut(panel.outline, 0) > 0
        picture[ndimage.binary_dilation(inside) & ~inside] = _OUTLINE
    image = Image.fromarray(np.rint(picture).astype(np.uint8))
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(12)
    for side, x in zip(sides, (3, pixels - 11), strict=True):
        pen.text((x, 2), side, (255, 220, 120), font)
    return image


def montage(panels: Sequence[Panel], view: View, planes: Sequence[str] = (), pixels: int = 256) -> Image.Image:
    """One titled column for each panel and one row for each plane. The font has Latin letters only."""
    planes = planes or view.planes
    sheet = Image.new("RGB", (pixels * len(panels), _CAPTION_PIXELS + pixels * len(planes)))
    for column, panel in enumerate(panels):
        ImageDraw.Draw(sheet).text((column * pixels + 4, 3), panel.title, "white", ImageFont.load_default(14))
        for row, plane in enumerate(planes):
            sheet.paste(draw_slice(panel, view, plane, pixels), (column * pixels, _CAPTION_PIXELS + row * pixels))
    return sheet


def png_bytes(image: Image.Image) -> bytes:
    content = io.BytesIO()
    image.save(content, "PNG")
    return content.getvalue()
