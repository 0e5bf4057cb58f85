"""Finding each atlas's best patch for every centre, through the shared 3D search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..box import PaddedBox
from ..parallel import thread_count
from ..patches.search import Matching, search, window_offsets
from ..progress import Progress

_ATLASES_AT_ONCE = 16


class Matched(NamedTuple):
    """The images that are compared: ``subject`` is (channel, *block), and ``atlases`` is (channel, atlas, *block)."""

    block: PaddedBox
    subject: np.ndarray
    atlases: np.ndarray
    patch_radius: np.ndarray


def best_shifts(
    matched: Matched,
    windows: list[tuple[np.ndarray, np.ndarray]],
    spacing: np.ndarray,
    scales: np.ndarray | None,
    progress: Progress,
) -> np.ndarray:
    """The flat shift from each centre to each atlas's best patch, as (centre, atlas); 0 where nothing matches.

    Parameters
    ----------
    windows
        Pairs of a mask of centres and its (time, k, j, i) search radius.
    scales
        For correlation, the (channel, image, 2) mean and spread of the subject and then of each atlas, which put all
        channels and images on one scale. None searches by squared differences.
    """
    block, subject, atlases, patch_radius = matched
    centres = np.logical_or.reduce([mask for mask, _ in windows])
    count, step = atlases.shape[1], max(_ATLASES_AT_ONCE, thread_count())
    shifts = np.zeros((np.count_nonzero(centres), count), np.int32)
    if scales is not None:
        subject = _standardised(subject[:, np.newaxis], scales[:, :1])[:, 0]
    for first in range(0, count, step):
        group, report = atlases[:, first : first + step], progress.span(first / count, min((first + step) / count, 1))
        if scales is not None:
            group = _standardised(group, scales[:, 1 + first : 1 + first + step])
        for number, (mask, radius) in enumerate(windows):
            if radius.any():
                images, part = Matched(block, subject, group, patch_radius), report.part(number, len(windows))
                found = _search_frames(images, mask, radius, spacing, scales is not None, part)
                shifts[mask[centres], first : first + step] = found.T
    return shifts


def _standardised(images: np.ndarray, scales: np.ndarray) -> np.ndarray:
    mean, spread = np.moveaxis(scales, -1, 0).reshape(2, *scales.shape[:2], 1, 1, 1, 1)
    centred = images - mean
    centred /= spread
    return centred


def _search_frames(
    matched: Matched,
    centres: np.ndarray,
    radius: np.ndarray,
    spacing: np.ndarray,
    correlation: bool,
    progress: Progress,
) -> np.ndarray:
    """Search one time point, and one step in time, at a time. The frames that a patch spans act as channels."""
    block, subject, atlases, patch_radius = matched
    offsets = window_offsets(radius[1:], spacing)
    in_space, frame = block.flat(np.pad(offsets, ((0, 0), (1, 0)))), block.size // block.shape[0]
    span, times = int(patch_radius[0]), np.flatnonzero(centres.any(axis=(1, 2, 3)))
    steps = sorted(range(-radius[0], radius[0] + 1), key=abs)
    found = []
    for number, time in enumerate(times):
        wanted = subject[:, time - span : time + span + 1].reshape(-1, *block.shape[1:])
        shape = (atlases.shape[1], np.count_nonzero(centres[time]))
        shifts, least = np.zeros(shape, np.int32), np.full(shape, np.inf, np.float32)
        for index, step in enumerate(steps):
            frames = atlases[:, :, time + step - span : time + step + span + 1].swapaxes(0, 1)
            part, rule = progress.part(number, len(times)).part(index, len(steps)), Matching(correlation=correlation)
            frames = frames.reshape(len(frames), *wanted.shape)
            matches = search(wanted, frames, centres[time], patch_radius[1:], offsets, rule, part)
            better = matches.cost[:, 0] < least
            np.copyto(least, matches.cost[:, 0], where=better)
            np.copyto(shifts, (in_space + step * frame).astype(np.int32)[matches.offset[:, 0]], where=better)
        found.append(shifts)
    return np.concatenate(found, axis=1)
