import numpy as np
import pytest

from patchsynth.patches.lanes import LANES
from patchsynth.patches.solve import SPARE_ROWS, cholesky_solve, gram


@pytest.mark.parametrize("count", [1, 4, 7, 38])
def test_gram_and_solve_equal_numpy_in_every_lane(count):
    rng = np.random.default_rng(count)
    vectors = rng.normal(size=(count + SPARE_ROWS, 27, LANES)).astype(np.float32)
    matrix = np.zeros((count + SPARE_ROWS, count, LANES), np.float32)
    gram(vectors.ravel(), count, 27, matrix.ravel())
    expected = np.einsum("ikl,jkl->lij", vectors[:count], vectors[:count], dtype=float)
    np.testing.assert_allclose(np.tril(matrix[:count].transpose(2, 0, 1)), np.tril(expected), atol=1e-4)

    matrix[range(count), range(count)] += 1
    vector = rng.normal(size=(count, LANES)).astype(np.float32)
    solution = np.linalg.solve(expected + np.eye(count), vector.T[..., None])[..., 0]
    cholesky_solve(matrix.ravel(), count, vector.ravel())
    np.testing.assert_allclose(vector.T, solution, atol=1e-4)
