"""What a synthesis method is given, and what it gives back.

A method is a module, or an object, with ``needs(options, scale) -> Needs`` and
``estimate(problem, options, progress) -> Estimate``. It sees plain arrays only.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Scale:
    """The voxels that a method works on, beside the ones that its radii count: the database's."""

    spacing: np.ndarray
    unit_mm: float
    shape: tuple[int, ...]

    def voxels(self, radius: float) -> np.ndarray:
        """A radius in voxels along each axis. It reaches one neighbour while slices are under twice as far off."""
        voxels = np.floor(radius * self.unit_mm / self.spacing + 0.499).astype(int)
        return np.minimum(voxels, np.array(self.shape) - 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Needs:
    """Attributes
    ----------
    reach
        How far beyond ``Problem.mask`` the method reads the arrays, in voxels along each axis.
    context
        How far the mask around a voxel matters to its value, so that the image can be done in parts.
        None if all of it does: then the method gets it whole.
    mirrored
        Add each atlas's mirror image as a further atlas.
    mirrored_context
        If given, mirror images serve only the brain's voxels within this distance of ``Problem.wanted``.
    spare_channels
        Uninitialised channels after the target in ``Problem.atlases``, for the method's own use.
    turnable
        The method treats all axes alike, so k and i may be exchanged to give the kernels longer rows.
    outside
        If given, the scalp and neck are done apart from the brain, with these needs and ``Problem.outside`` set.
    most_atlases
        Only so many of the atlases, the most similar, are wanted.
    """

    reach: np.ndarray
    context: np.ndarray | None = None
    mirrored: bool = False
    mirrored_context: np.ndarray | None = None
    spare_channels: int = 0
    turnable: bool = False
    outside: Needs | None = None
    most_atlases: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Arrays on one grid, in RAS order unless `Needs.turnable`.

    Each contrast is divided by its standard deviation; NaN is "no data". The arrays are the method's to change.

    Attributes
    ----------
    source
        The subject, as (channel, k, j, i).
    atlases
        (atlas, channel, k, j, i): the source's channels, then the target contrast; for a method that needs no pairs,
        the target alone. Where one of an atlas's channels has no data, none has. Data may be left out beyond
        `Needs.reach`, unless the method gets the image whole.
    target
        The channel of ``atlases`` that holds the target contrast.
    atlas_numbers
        For each of ``atlases``, the number of the database's atlas that it shows.
    mask
        The voxels to synthesize. It keeps ``Needs.reach`` away from the arrays' edges.
    wanted
        The part of ``mask`` whose values will be used; the rest is context.
    brain
        Where accuracy matters most.
    stripped
        Whether a value of exactly 0 in the source contrasts means "outside the brain".
    outside
        Whether this is the part that `Needs.outside` asked for.
    origin
        The index of the first voxel in the whole image, for anything that must not depend on how that is cut up.
    uncut
        For the same purpose, ``mask`` as it would be if all of the image were wanted.
    """

    source: np.ndarray
    atlases: np.ndarray
    target: int
    atlas_numbers: np.ndarray
    mask: np.ndarray
    wanted: np.ndarray
    brain: np.ndarray
    scale: Scale
    stripped: bool = False
    outside: bool = False
    origin: np.ndarray = field(default_factory=lambda: np.zeros(3, int))
    uncut: np.ndarray | None = None

    def estimate_with_surroundings(self, value: np.ndarray) -> np.ndarray:
        """An estimate, to be matched in a later pass: erased where the source is, and unknown elsewhere outside it."""
        return np.where(np.isnan(value) & self.stripped & (self.source[0] == 0), 0, value)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays on the problem's grid, in its units. ``value`` is NaN where no atlas could vote.

    ``spread`` is the candidates' standard deviation. ``sources`` (3, k, j, i) are the atlases with the largest
    ``shares`` (0 to 1) in each voxel, or -1.
    """

    value: np.ndarray
    spread: np.ndarray | None = None
    sources: np.ndarray | None = None
    shares: np.ndarray | None = None
