"""Close votes: the voxels where a second label comes near the winner, and which of the two gets each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels import kernel
from ..parallel import parallel_map
from .gather import Gathered
from .joint import Votes
from .network import Layers, adjustment

_CLOSE_SHARE, _BALANCE, _VOXELS_A_TASK = 0.04, 0.75, 16384
_FACES = np.vstack([np.eye(3), -np.eye(3)])
_CORNERS = 2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1
_SHELLS = (_FACES, *(np.vstack([near * _CORNERS, far * _FACES]) for near, far in ((1, 2), (2, 4), (4, 7))))
"""Neighbours at growing distances, in voxels of the atlases."""
PER_SHELL = 6


class Ballots(NamedTuple):
    """Flat images: the (voxel, 2) numbers and shares of the first and second label, and the scan."""

    labels: np.ndarray
    shares: np.ndarray
    scan: np.ndarray


def balanced_odds(votes: Votes) -> np.ndarray:
    """The log odds of the second label at each voxel, with a start for the label that is less sure everywhere.

    A plain vote shrinks small and thin structures.
    """
    usual = votes.usual_confidence()
    first, second = (usual[np.searchsorted(votes.values, own)] for own in (votes.labels, votes.second_labels))
    odds = np.full(len(first), -np.inf, np.float32)
    at = (second > 0) & (first > 0) & (votes.second_shares > 0)
    odds[at] = np.log(votes.second_shares[at] / votes.confidence[at]) + _BALANCE * np.log(first[at] / second[at])
    return odds


def settle(votes: Votes, gathered: Gathered, correction: Layers | None) -> None:
    """Give each voxel to its second label if the odds, with the correction, are for that."""
    odds = balanced_odds(votes)
    if correction is not None:
        contests = Contests(votes, gathered, odds)
        runs = np.array_split(contests.voxels, 1 + len(contests.voxels) // _VOXELS_A_TASK)
        odds[contests.voxels] += np.concatenate(
            parallel_map(lambda run: adjustment(correction, contests.features(run)), runs)
        )
    won = odds > 0
    votes.labels[won], votes.second_labels[won] = votes.second_labels[won], votes.labels[won]
    votes.confidence[won], votes.second_shares[won] = votes.second_shares[won], votes.confidence[won]


class Contests:
    """``voxels`` are the close votes at which the scan is known, as numbers among those of `Votes`.

    Nothing in their features names a label. A few atlases are too few to learn each label's faults from.
    """

    def __init__(self, votes: Votes, gathered: Gathered, odds: np.ndarray) -> None:
        shells = [np.rint(shell * gathered.atlas_voxel).astype(int) for shell in _SHELLS]
        margin = np.transpose([np.abs(shells[-1]).max(axis=0)] * 2)
        region, scan = np.pad(gathered.region[0], margin), next(iter(gathered.subject.values()))[0]
        self._places = np.flatnonzero(region)
        self._shells = [shell @ region.strides for shell in shells]
        self._ballots = labels, shares, image = Ballots(
            np.zeros((region.size, 2), np.uint16),
            np.zeros((region.size, 2), np.float32),
            np.pad(scan / np.float32(gathered.level), margin, constant_values=np.nan).ravel(),
        )
        for rank, own in enumerate((votes.labels, votes.second_labels)):
            labels[self._places, rank] = np.searchsorted(votes.values, own)
        shares[self._places] = np.transpose([votes.confidence, votes.second_shares])
        own, winners, count = image[self._places], labels[self._places, 0], len(votes.values)
        sure = votes.confidence**4 * np.isfinite(own)
        means = np.bincount(winners, sure * np.nan_to_num(own), count) / np.bincount(winners, sure, count).clip(1e-3)
        self._means, self._usual = means.astype(np.float32), votes.usual_confidence().astype(np.float32)
        self.voxels = np.flatnonzero((votes.second_shares > _CLOSE_SHARE) & np.isfinite(odds) & np.isfinite(own))

    def features(self, voxels: np.ndarray) -> np.ndarray:
        """(voxel, feature): the vote there, how each label is throughout the scan, and `describe_shell` of each."""
        at = self._places[voxels]
        labels, shares, own = (image[at] for image in self._ballots)
        around = np.empty((len(self._shells), len(at), PER_SHELL), np.float32)
        for shell, out in zip(self._shells, around, strict=True):
            describe_shell(self._ballots, at, shell, out)
        whole = shares, np.log(shares), self._usual[labels], own[:, np.newaxis] - self._means[labels]
        return np.column_stack([own, *whole, *around])


@kernel()
def describe_shell(ballots: Ballots, voxels: np.ndarray, shell: np.ndarray, out: np.ndarray) -> None:
    """Six figures for the neighbours of each voxel that got a vote. With d their intensity less the voxel's own:

    The mean share s of the voxel's first and of its second label; for each of the two, sum s^2 d / (sum s^2 + 0.1); and
    the mean and root mean square of d. Where the scan has no data, d is 0.
    """
    labels, shares, scan = ballots
    zero = np.float32(0)
    for n in range(len(voxels)):
        at = voxels[n]
        first, second, own = labels[at, 0], labels[at, 1], scan[at]
        count = a_sum = b_sum = a_level = b_level = total = squares = zero
        a_weight = b_weight = np.float32(0.1)
        for step in shell:
            to = np.uint64(at + step)
            winner, rival, won, lost = labels[to, 0], labels[to, 1], shares[to, 0], shares[to, 1]
            a = (won if winner == first else zero) + (lost if rival == first else zero)
            b = (won if winner == second else zero) + (lost if rival == second else zero)
            d = scan[to] - own
            d = d if d == d and won > 0 else zero
            count += np.float32(won > 0)
            a_sum, a_weight, a_level = a_sum + a, a_weight + a * a, a_level + a * a * d
            b_sum, b_weight, b_level = b_sum + b, b_weight + b * b, b_level + b * b * d
            total, squares = total + d, squares + d * d
        count = max(count, np.float32(1))
        out[n, 0], out[n, 1], out[n, 2], out[n, 3] = (
            a_sum / count,
            b_sum / count,
            a_level / a_weight,
            b_level / b_weight,
        )
        out[n, 4], out[n, 5] = total / count, np.sqrt(squares / count)
