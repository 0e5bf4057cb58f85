"""The Numba kernels that methods share. They take plain arrays. Private."""
