"""Solving with a Cholesky factor by NumPy's matrix products, since SciPy's solvers block other threads."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from krimi.common.arrays import FloatArray

_ROWS_PER_PANEL = 48


class Factor:
    """`lower @ lower.T` is a covariance matrix `V`. Only the small blocks on its diagonal are inverted."""

    def __init__(self, lower: FloatArray) -> None:
        self.lower = lower
        panels = (slice(begin, begin + _ROWS_PER_PANEL) for begin in range(0, len(lower), _ROWS_PER_PANEL))
        self._blocks = [(panel, lapack.dtrtri(lower[panel, panel], lower=True)[0]) for panel in panels]

    @property
    def log_determinant(self) -> float:
        """That of `V`."""
        return 2 * float(np.log(np.diag(self.lower)).sum())

    def whiten(self, columns: FloatArray) -> FloatArray:
        """`lower^-1 columns`."""
        solved = np.empty(columns.shape)
        for panel, inverse in self._blocks:
            known = self.lower[panel, : panel.start] @ solved[: panel.start]
            np.matmul(inverse, np.subtract(columns[panel], known, out=known), out=solved[panel])
        return solved

    def solve(self, columns: FloatArray) -> FloatArray:
        """`V^-1 columns`."""
        solved = self.whiten(columns)
        for panel, inverse in reversed(self._blocks):
            known = self.lower[panel.stop :, panel].T @ solved[panel.stop :]
            np.matmul(inverse.T, np.subtract(solved[panel], known, out=known), out=solved[panel])
        return solved

    def quadratic(self, columns: FloatArray) -> FloatArray:
        """`c' V^-1 c` for each column `c`."""
        whitened = self.whiten(columns)
        return np.einsum("it,it->t", whitened, whitened)

    @cached_property
    def inverse(self) -> FloatArray:
        """`lower^-1`."""
        return lapack.dtrtri(self.lower, lower=True)[0]
