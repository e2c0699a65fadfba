"""A shortcut to kriging many points with their variances.

The costly terms are the covariances `c` with every observation and `c' V^-1 c`, once per target. Across a
small tile of targets, the covariance with a distant observation is a polynomial in the target's position, so
these observations together take only a few dimensions. An observation is kept as it is unless it lies well
outside the tile and its Chebyshev coefficients have died away.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander
from scipy.linalg import lapack

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.parallel import single_blas_thread
from krimi.kriging.covariance import Covariance
from krimi.kriging.families import Spherical
from krimi.kriging.sites import Sites

TARGETS_PER_TILE = 640
_FEWEST_OBSERVATIONS = 600
_COLUMNS_PER_PANEL = 96
# Beyond this ratio of sill to conditional variance, an explicit inverse would lose too many digits.
_WORST_CONDITION = 1e4
# With stronger anisotropy, a streak of high covariance could pass between the nodes unseen.
_SMALLEST_RATIO = 0.3
_NEAR_IN_HALF_WIDTHS = 1.5

_NODES_PER_AXIS = 12
_VARIANCE_DEGREE, _SURFACE_DEGREE = 8, 4
# Of the first coefficients left out, relative to an observation's variance given the others.
_VARIANCE_TOLERANCE = 3e-6
# Of the last coefficients of a weighted sum, relative to its size.
_SUM_TOLERANCE = 1e-7
# Of the targets' distance from the fitted surface, relative to the tile's size.
_SURFACE_TOLERANCE = 1e-8

_AXIS = chebpts2(_NODES_PER_AXIS)
_NODES = np.stack(np.meshgrid(_AXIS, _AXIS, indexing="ij"), axis=-1).reshape(-1, 2)
_ALONG_AXIS = np.linalg.inv(chebvander(_AXIS, _NODES_PER_AXIS - 1))
_TO_COEFFICIENTS = np.kron(_ALONG_AXIS, _ALONG_AXIS)
_EAST_DEGREE, _NORTH_DEGREE = np.divmod(np.arange(len(_NODES)), _NODES_PER_AXIS)
_DEGREE = _EAST_DEGREE + _NORTH_DEGREE
_KEPT, _IN_SURFACE = _DEGREE <= _VARIANCE_DEGREE, _DEGREE <= _SURFACE_DEGREE
# Two degrees, since symmetry can make every other one vanish.
_FIRST_LEFT_OUT = ~_KEPT & (_DEGREE <= _VARIANCE_DEGREE + 2)
_LAST = np.maximum(_EAST_DEGREE, _NORTH_DEGREE) == _NODES_PER_AXIS - 1
_SURFACE_AT_NODES = np.linalg.inv(_TO_COEFFICIENTS)[:, _IN_SURFACE]


@dataclass(frozen=True, eq=False)
class Tiling:
    """The observations with the inverse of their covariance matrix, and of its Cholesky factor."""

    model: Covariance
    sites: Sites
    inverse_factor: FloatArray
    precision: FloatArray

    @classmethod
    def of(
        cls, model: Covariance, sites: Sites, inverse_factor: FloatArray, targets: Sites
    ) -> "Tiling | None":
        """A tiling, if it will pay and be accurate."""
        pays = len(sites) >= _FEWEST_OBSERVATIONS and len(targets) >= 4 * len(sites)
        # The spherical model has a kink at its range, which no polynomial follows.
        is_smooth = all(
            not isinstance(part, Spherical) and part._own("ratio") >= _SMALLEST_RATIO
            for part in model.structures
        )
        if not (pays and is_smooth and sites.are_points and targets.are_points):
            return None
        # SciPy's BLAS threads would go on spinning, and take the cores from the tiles.
        with single_blas_thread():
            lower = lapack.dlauum(inverse_factor, lower=True)[0]
        if model.sill * np.diag(lower).max() > _WORST_CONDITION:
            return None
        precision = np.add(lower, lower.T, order="C")
        np.fill_diagonal(precision, np.diag(lower))
        return cls(model, sites, inverse_factor, precision)

    def krige(self, tile: Sites, columns: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        """`c' columns` and `c' V^-1 c` for each target; `None` if this tile is better done directly."""
        positions = tile.points @ tile.axes
        middle = (positions.min(axis=0) + positions.max(axis=0)) / 2
        half_widths = np.ptp(positions, axis=0) / 2
        if not half_widths.any():
            return None
        half_widths = np.maximum(half_widths, half_widths.max() / 4)
        east, north = chebvander(((positions - middle) / half_widths).T, _NODES_PER_AXIS - 1)
        basis = east[:, _EAST_DEGREE[_KEPT]] * north[:, _NORTH_DEGREE[_KEPT]]
        nodes = _nodes_among(tile, middle, half_widths, basis[:, _IN_SURFACE[_KEPT]])
        if nodes is None:
            return None
        at_nodes = nodes.covariance(self.model, self.sites)
        left_out = np.linalg.norm(_TO_COEFFICIENTS[_FIRST_LEFT_OUT] @ at_nodes, axis=0)
        reach = half_widths + (_NEAR_IN_HALF_WIDTHS - 1) * half_widths.max()
        is_inside = (np.abs(self.sites.points @ tile.axes - middle) < reach).all(axis=1)
        near = np.flatnonzero(is_inside | (left_out * np.diag(self.precision) > _VARIANCE_TOLERANCE))
        if len(near) > len(self.sites) / 2:
            return None
        at_nodes[:, near] = 0
        close = tile.covariance(self.model, self.sites.take(near))

        far_sums = _TO_COEFFICIENTS @ (at_nodes @ columns)
        by_north_degree = (east @ far_sums.reshape(_NODES_PER_AXIS, -1)).reshape(*north.shape, -1)
        sums = close @ columns[near] + np.einsum("tjc,tj->tc", by_north_degree, north)
        if (np.abs(far_sums[_LAST]).max(axis=0) > _SUM_TOLERANCE * np.abs(sums).max(axis=0)).any():
            return None
        return sums, self._explained(close, near, _TO_COEFFICIENTS[_KEPT] @ at_nodes, basis)

    def _explained(self, close: FloatArray, near: IntArray, far: FloatArray, basis: FloatArray) -> FloatArray:
        of_near = self.precision[near]
        # A quadratic form needs only one triangle, which halves the work.
        triangle = np.triu(of_near.take(near, axis=1))
        triangle[np.diag_indices(len(near))] /= 2
        among_near = 2 * np.einsum("ti,ti->t", times_upper(close, triangle), close)
        whitened = times_upper(far, self.inverse_factor.T)
        with_far = 2 * (close @ (of_near @ far.T)) + basis @ (whitened @ whitened.T)
        return among_near + np.einsum("tp,tp->t", with_far, basis)


def times_upper(rows: FloatArray, upper: FloatArray) -> FloatArray:
    """`rows @ upper`, skipping most zeros. SciPy's triangular product would block the other threads."""
    product = np.empty(rows.shape)
    for begin in range(0, len(upper), _COLUMNS_PER_PANEL):
        end = begin + _COLUMNS_PER_PANEL
        np.matmul(rows[:, :end], upper[:end, begin:end], out=product[:, begin:end])
    return product


def _nodes_among(tile: Sites, middle: FloatArray, half_widths: FloatArray, basis: FloatArray) -> Sites | None:
    """The Chebyshev nodes of the tile; on the globe, lifted onto a smooth surface through its targets."""
    nodes = (middle + _NODES * half_widths) @ tile.axes.T
    if tile.points.shape[1] > 2:
        heights = tile.points - tile.points @ tile.axes @ tile.axes.T
        lift = heights - heights.mean(axis=0)
        surface = np.linalg.lstsq(basis, lift)[0]
        if np.abs(basis @ surface - lift).max() > _SURFACE_TOLERANCE * half_widths.max():
            return None
        nodes += heights.mean(axis=0) + _SURFACE_AT_NODES @ surface
    return Sites(nodes, np.arange(len(nodes) + 1), tile.axes)
