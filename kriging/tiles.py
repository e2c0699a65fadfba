"""A shortcut to the exact kriging variances of many targets.

The costly term is `c' V^-1 c`, once per target. Across a small tile of targets, the covariance with a
distant observation is a polynomial in the target's position, so these observations together take only a few
dimensions. Each observation is checked against its exact covariances, and kept as it is unless they agree.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import lapack

from krimi.common.arrays import FloatArray

TARGETS_PER_TILE = 640
_FEWEST_OBSERVATIONS = 600
_COLUMNS_PER_PANEL = 128
_DEGREE = 8
# Relative to an observation's variance given the others. Variances then agree to about 1e-7 of their size.
_TOLERANCE = 1.5e-6
# Beyond this ratio of sill to conditional variance, an explicit inverse would lose too many digits.
_WORST_CONDITION = 1e4


def precision_for_tiles(inverse_factor: FloatArray, sill: float, target_count: int) -> FloatArray | None:
    """The inverse covariance matrix, if tiles will pay and be accurate."""
    size = len(inverse_factor)
    if size < _FEWEST_OBSERVATIONS or target_count < 4 * size:
        return None
    lower = lapack.dlauum(inverse_factor, lower=True)[0]
    if sill * np.diag(lower).max() > _WORST_CONDITION:
        return None
    precision = np.add(lower, lower.T, order="C")
    np.fill_diagonal(precision, np.diag(lower))
    return precision


def explained_in_tile(
    cross: FloatArray, positions: FloatArray, inverse_factor: FloatArray, precision: FloatArray
) -> FloatArray | None:
    """`c' V^-1 c` for each row of `cross`; `None` if too many observations are near for a saving."""
    basis = _polynomials(positions)
    far = basis.T @ cross
    squares = np.einsum("ti,ti->i", cross, cross)
    # The small excess stands for what rounding could hide in the difference.
    misfit = squares * (1 + 1e-14) - np.einsum("pi,pi->i", far, far)
    near = np.flatnonzero(misfit > len(cross) * (_TOLERANCE / np.diag(precision)) ** 2)
    if len(near) > len(precision) / 2:
        return None
    far[:, near] = 0
    close, of_near = cross.take(near, axis=1), precision[near]
    # A quadratic form needs only one triangle, which halves the work.
    triangle = np.triu(of_near.take(near, axis=1))
    triangle[np.diag_indices(len(near))] /= 2
    among_near = 2 * np.einsum("ti,ti->t", times_upper(close, triangle), close)
    whitened = times_upper(far, inverse_factor.T)
    with_far = 2 * (close @ (of_near @ far.T)) + basis @ (whitened @ whitened.T)
    return among_near + np.einsum("tp,tp->t", with_far, basis)


def times_upper(rows: FloatArray, upper: FloatArray) -> FloatArray:
    """`rows @ upper`, skipping most zeros. SciPy's triangular product would block the other threads."""
    product = np.empty(rows.shape)
    for begin in range(0, len(upper), _COLUMNS_PER_PANEL):
        end = begin + _COLUMNS_PER_PANEL
        np.matmul(rows[:, :end], upper[:end, begin:end], out=product[:, begin:end])
    return product


def _polynomials(positions: FloatArray) -> FloatArray:
    """An orthonormal basis of the polynomials of two coordinates, at these positions."""
    lowest, width = positions.min(axis=0), np.ptp(positions, axis=0)
    east, north = chebvander((2 * (positions - lowest) / np.where(width > 0, width, 1) - 1).T, _DEGREE)
    first, second = np.nonzero(np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)) <= _DEGREE)
    return np.linalg.qr(east[:, first] * north[:, second]).Q
