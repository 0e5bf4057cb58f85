"""Sparse coding by orthogonal matching pursuit, and coupled dictionaries by K-SVD (Aharon et al. 2006).

Both are the fast forms of Rubinstein, Zibulevsky and Elad 2008. Signals and atoms are rows.
"""

from __future__ import annotations

import numpy as np

from ....kernels import kernel
from ....parallel import parallel_map
from ....progress import Progress

_SIGNALS_PER_TASK = 1024
_ROUNDS = 10
_NEGLIGIBLE = 1e-4


def sparse_codes(signals: np.ndarray, dictionary: np.ndarray, sparsity: int) -> tuple[np.ndarray, np.ndarray]:
    """For each signal, ``sparsity`` atoms and their coefficients. A place that was not needed has coefficient 0."""
    norms = np.maximum(np.linalg.norm(dictionary, axis=1), 1e-12)
    unit = dictionary / norms[:, None]
    gram = unit @ unit.T
    atoms, coefficients = np.zeros((len(signals), sparsity), np.int32), np.zeros((len(signals), sparsity), np.float32)

    def code(first: int) -> None:
        run = slice(first, first + _SIGNALS_PER_TASK)
        _pursue(signals[run] @ unit.T, gram, atoms[run], coefficients[run])

    parallel_map(code, range(0, len(signals), _SIGNALS_PER_TASK))
    return atoms, coefficients / norms[atoms]


@kernel()
def _pursue(products: np.ndarray, gram: np.ndarray, atoms: np.ndarray, coefficients: np.ndarray) -> None:
    """Add the atom most like the residual, and project the signal on all chosen so far.

    ``products`` (signal, atom) is used up: it follows the residual. basis[n] has every atom's product with the n-th
    chosen one after Gram-Schmidt, so its entries at the chosen atoms are the Cholesky factor of their Gram matrix.
    """
    count, sparsity = products.shape[1], atoms.shape[1]
    basis, along = np.empty((sparsity, count), np.float32), np.empty(sparsity, np.float32)
    bits = products.view(np.int32)
    for s in range(len(products)):
        used = 0
        while used < sparsity:
            largest, best = np.int32(0), 0
            for a in range(count):  # a float's size has the order of its bits, and an integer maximum vectorises
                largest = max(largest, np.int32(bits[s, a] & 0x7FFFFFFF))
            while bits[s, best] & 0x7FFFFFFF != largest:
                best += 1
            row = basis[used]
            for a in range(count):
                row[a] = gram[best, a]
            for n in range(used):
                factor = basis[n, best]
                for a in range(count):
                    row[a] -= factor * basis[n, a]
            if row[best] < _NEGLIGIBLE or largest == 0:
                break
            inverse = np.float32(1) / np.sqrt(row[best])
            atoms[s, used], amount = best, products[s, best] * inverse
            for a in range(count):
                row[a] *= inverse
                products[s, a] -= amount * row[a]
            along[used] = amount
            used += 1
        for n in range(used - 1, -1, -1):
            rest = along[n]
            for later in range(n + 1, used):
                rest -= basis[n, atoms[s, later]] * coefficients[s, later]
            coefficients[s, n] = rest / basis[n, atoms[s, n]]


def decoded(atoms: np.ndarray, coefficients: np.ndarray, dictionary: np.ndarray) -> np.ndarray:
    return np.einsum("sn,snd->sd", coefficients, dictionary[atoms])


def learn_dictionary(
    signals: np.ndarray, parts: int, size: int, sparsity: int, random: np.random.Generator, progress: Progress
) -> np.ndarray:
    """``size`` atoms for signals made of ``parts`` equal parts. Each part of an atom is scaled to unit norm."""
    dictionary = _unit_parts(signals[random.choice(len(signals), size, replace=len(signals) < size)], parts)
    for n in range(_ROUNDS):
        progress(n / _ROUNDS)
        atoms, coefficients = sparse_codes(signals, dictionary, sparsity)
        residuals = signals - decoded(atoms, coefficients, dictionary)
        uses = np.flatnonzero(coefficients)
        uses = uses[np.argsort(atoms.ravel()[uses], kind="stable")]
        ends = np.searchsorted(atoms.ravel()[uses], np.arange(size + 1))
        for atom in range(size):
            own = uses[ends[atom] : ends[atom + 1]]
            if len(own):
                _update_atom(dictionary[atom], own // sparsity, coefficients.ravel()[own], residuals)
        unused = np.flatnonzero(np.diff(ends) == 0)[: len(signals)]
        dictionary[unused] = signals[np.argsort(-(residuals**2).sum(axis=1), kind="stable")[: len(unused)]]
        dictionary = _unit_parts(dictionary, parts)
    return dictionary


def _update_atom(atom: np.ndarray, users: np.ndarray, coefficients: np.ndarray, residuals: np.ndarray) -> None:
    """One power iteration towards the best rank-one fit of what the atom's users lack without it."""
    lacking = residuals[users] + coefficients[:, None] * atom
    direction = coefficients @ lacking
    atom[:] = direction / max(np.linalg.norm(direction), np.float32(1e-12))
    residuals[users] = lacking - (lacking @ atom)[:, None] * atom


def _unit_parts(dictionary: np.ndarray, parts: int) -> np.ndarray:
    split = dictionary.reshape(len(dictionary), parts, -1)
    return (split / np.maximum(np.linalg.norm(split, axis=2, keepdims=True), 1e-12)).reshape(dictionary.shape)
