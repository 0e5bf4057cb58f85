"""A small neural network that adjusts the log odds of a yes-or-no decision. It trains in seconds on one core."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

Layers = Sequence[np.ndarray]
"""Each has a row of weights for every input, and a last row of biases. All but the last are rectified."""

_HIDDEN = (48, 32)
_BATCH, _ROUNDS, _RATE, _WARM_UP, _DECAY = 512, 3, 4e-3, 50, 0.1
_MOMENTUM, _MEMORY = 0.9, 0.99


def adjustment(layers: Layers, features: np.ndarray) -> np.ndarray:
    """What to add to the log odds of each row of ``features``."""
    return _activations(layers, features)[-1][:, 0]


def _activations(layers: Layers, features: np.ndarray) -> list[np.ndarray]:
    values = [features]
    for layer in layers:
        sums = values[-1] @ layer[:-1] + layer[-1]
        values.append(sums if layer is layers[-1] else np.maximum(sums, 0, out=sums))
    return values


def gradients(layers: Layers, features: np.ndarray, odds: np.ndarray, answers: np.ndarray) -> list[np.ndarray]:
    """Of the mean cross-entropy of the adjusted log ``odds``, by each layer."""
    *inputs, output = _activations(layers, features)
    error = ((0.5 + 0.5 * np.tanh((odds + output[:, 0]) / 2) - answers) / len(odds))[:, np.newaxis]
    found = []
    for layer, values in zip(layers[::-1], inputs[::-1], strict=True):
        found.append(np.vstack([values.T @ error, error.sum(axis=0)]))
        if values is not features:
            error = (error @ layer[:-1].T) * (values > 0)
    return found[::-1]


def trained(features: np.ndarray, odds: np.ndarray, answers: np.ndarray) -> Layers:
    """Fitted by Adam with weight decay (Loshchilov and Hutter 2019), from a fixed seed."""
    random, mean, spread = np.random.default_rng(0), features.mean(axis=0), features.std(axis=0) + 1e-3
    sizes = itertools.pairwise((features.shape[1], *_HIDDEN, 1))
    layers = [np.pad(random.normal(0, n**-0.5, (n, m)), ((0, 1), (0, 0))).astype(np.float32) for n, m in sizes]
    layers[-1] *= 0
    moments = [np.zeros((2, *layer.shape), np.float32) for layer in layers]
    steps = _ROUNDS * len(features) // _BATCH
    for step in range(1, steps + 1):
        batch = random.integers(0, len(features), _BATCH)
        slopes = gradients(layers, (features[batch] - mean) / spread, odds[batch], answers[batch])
        rate = _RATE * min(step / _WARM_UP, 1) * (1 - step / steps) * (1 - _MEMORY**step) ** 0.5
        for layer, slope, (first, second) in zip(layers, slopes, moments, strict=True):
            first += (1 - _MOMENTUM) * (slope - first)
            second += (1 - _MEMORY) * (slope**2 - second)
            layer -= rate * (first / (np.sqrt(second) + 1e-8) + _DECAY * layer)
    layers[0][:-1] /= spread[:, np.newaxis]
    layers[0][-1] -= mean @ layers[0][:-1]
    return layers
