"""A brain-like head made of ellipsoids and waves. It resembles no person.

Shapes are signed distances in millimetres, negative inside, at points given as (3, ...) RAS coordinates.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

Triple = tuple[float, float, float]

_SHARED_SEED = 2013
_CEREBRUM_CENTRE, _CEREBRUM_RADII = (0.0, 0.0, 14.0), (62.0, 76.0, 50.0)
_CORTEX_MM = 3.6
_FOLD_WAVELENGTH_MM = 28.0


@dataclass(frozen=True)
class Part:
    """A shape, the tissue that fills it, and its label on the left and on the right (0 for none)."""

    distance: np.ndarray
    tissue: str
    labels: tuple[int, int] = (0, 0)


def ellipsoid(points: np.ndarray, centre: Triple, radii: Triple) -> np.ndarray:
    """The first-order distance to an ellipsoid: (r - 1) / |grad r|, where r is 1 on its surface."""
    scaled = [(axis - c) / r for axis, c, r in zip(points, centre, radii, strict=True)]
    level = np.sqrt(sum(s * s for s in scaled)) + 1e-6
    slope = np.sqrt(sum((s / r) ** 2 for s, r in zip(scaled, radii, strict=True))) + 1e-6 / min(radii)
    return np.asarray((level - 1) * level / slope)


def waves(points: np.ndarray, rng: np.random.Generator, wavelength_mm: float, count: int = 6) -> np.ndarray:
    """A smooth random field of unit variance, which is the same however the points sample it."""
    field = np.zeros_like(points[0])
    for _ in range(count):
        direction = rng.normal(size=3)
        x, y, z = (direction * 2 * np.pi / wavelength_mm / np.linalg.norm(direction)).tolist()
        field += np.sin(x * points[0] + y * points[1] + z * points[2] + float(rng.uniform(0, 2 * np.pi)))
    return field * (2 / count) ** 0.5


def _sulci(points: np.ndarray, depth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The distance to the sulci: sheets that run inwards from the zero crossings of a field on the surface."""
    radial = points - np.array(_CEREBRUM_CENTRE, np.float32).reshape(3, 1, 1, 1)
    own_seed = int(rng.integers(2**31))

    def folds(offsets: np.ndarray) -> np.ndarray:
        surface = offsets * (60 / (np.sqrt((offsets * offsets).sum(axis=0)) + 1e-3))
        shared = waves(surface, np.random.default_rng(_SHARED_SEED), _FOLD_WAVELENGTH_MM, 10)
        return shared + 0.35 * waves(surface, np.random.default_rng(own_seed), _FOLD_WAVELENGTH_MM, 4)

    field = folds(radial)
    steps = np.eye(3, dtype=np.float32).reshape(3, 3, 1, 1, 1)
    slope = np.sqrt(sum((folds(radial + step) - field) ** 2 for step in steps))
    return np.hypot(field / (slope + 0.01), np.maximum(depth - 11, 0))


def head(points: np.ndarray, rng: np.random.Generator) -> Iterator[Part]:
    """One subject's parts, from the outside in: each covers those before it."""
    x, y, z = points
    side = np.stack([np.abs(x), y, z])
    cerebrum = np.minimum(
        ellipsoid(points, _CEREBRUM_CENTRE, _CEREBRUM_RADII), ellipsoid(side, (36, 8, -16), (21, 38, 19))
    )
    cerebellum = ellipsoid(side, (17, -42, -36), (27, 24, 17))
    stem = ellipsoid(points, (0, -12, -34), (11, 11, 30))
    brain = np.minimum(np.minimum(cerebrum, cerebellum), stem)
    face = np.minimum(ellipsoid(points, (0, 44, -40), (46, 40, 36)), ellipsoid(points, (0, -8, -62), (52, 54, 50)))
    skin = np.minimum(brain - float(rng.uniform(12, 14)), face)
    yield Part(skin, "fat")
    yield Part(skin + 4, "muscle")
    yield Part(brain - 8, "bone")
    yield Part(ellipsoid(side, (28, 66, -34), (10, 10, 10)), "fluid")
    yield Part(brain - 2.5, "fluid", (24, 24))

    fissure = np.hypot(x, np.maximum(-ellipsoid(points, (0, 0, 4), (200, 40, 28)), 0))
    pial = np.maximum(cerebrum, float(rng.uniform(0.6, 1.2)) - np.minimum(_sulci(points, -cerebrum, rng), fissure))
    yield Part(pial, "grey", (3, 42))
    yield Part(pial + _CORTEX_MM, "white", (2, 41))
    yield Part(cerebellum, "grey", (8, 47))
    yield Part(cerebellum + 7 + 3 * np.sin(0.6 * z + 0.3 * y), "white", (7, 46))
    yield Part(stem, "tract", (16, 16))
    yield Part(ellipsoid(side, (11, -12, 2), (9, 14, 9)), "thalamus", (10, 49))
    yield Part(ellipsoid(side, (15, 18, 11), (6, 11, 8)), "nucleus", (11, 50))
    yield Part(ellipsoid(side, (27, 6, 2), (6, 15, 9)), "nucleus", (12, 51))
    yield Part(ellipsoid(side, (29, -8, -17), (7, 17, 6)), "grey", (17, 53))
    arch = np.stack([side[0] - 0.006 * (y - 8) ** 2, y, z + 0.009 * (y + 2) ** 2])
    width = float(rng.uniform(5, 8))
    yield Part(ellipsoid(arch, (width + 1, -4, 20), (width, 38, width)), "fluid", (4, 43))


def lesions(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The distance to four lumpy lesions in the deep white matter."""
    sites = [((24, -26, 24), 8.0), ((-22, 30, 22), 6.5), ((-26, -12, 28), 5.5), ((20, 14, 32), 4.5)]
    balls = [ellipsoid(points, (x, y + float(rng.uniform(-3, 3)), z), (r, 1.2 * r, r)) for (x, y, z), r in sites]
    return np.asarray(np.minimum.reduce(balls) + 0.6 * waves(points, rng, 14.0))
