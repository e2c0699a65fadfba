"""A shortcut to the variances of many target points, whose costly term is `c' V^-1 c` for each of them.

A tile is kriged from its near observations and from a few summaries of the others: the exact predictions at
some of its targets, the probes. That is kriging from less data, so it overstates a variance, by the expected
squared difference from the exact prediction. Simulated data measure this difference at every target.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.common.parallel import threaded_map
from krimi.kriging.covariance import Covariance
from krimi.kriging.factor import Factor
from krimi.kriging.families import Spherical
from krimi.kriging.sites import Sites
from krimi.kriging.tile_sums import TileSums
from krimi.kriging.tiles import Tile, cut_into_tiles

_FEWEST_OBSERVATIONS = 600
# Of an observation's variance given earlier ones, relative to the sill. Below it, too many digits are lost.
_SMALLEST_PIVOT = 1e-6
# The lattices of probes that are added in turn. Rough fields seldom need more than the first.
_PROBES_PER_SIDE = (4, 6, 7)
# Fewer targets than this are cheaper to krige directly than with more probes.
_FEWEST_TO_REFINE = 100
_ROWS_PER_TASK = 128
_SIMULATIONS = 12
# Of the error of a variance, relative to that variance.
_TOLERANCE = 1e-7
# Relative to the sill, a summary with less variance than this is rounding error.
_NEGLIGIBLE = 1e-12


class Kriged(NamedTuple):
    """`c' prepared` and `c' V^-1 c` for each target, which hold only where `is_done`."""

    sums: FloatArray
    explained: FloatArray
    is_done: BoolArray


@dataclass(frozen=True, eq=False)
class Shortcut:
    """The observations' `sites`, their variances apart from the field, and the `factor` of their matrix."""

    model: Covariance
    sites: Sites
    noise: FloatArray
    factor: Factor

    def applies_to(self, targets: Sites) -> bool:
        return (
            _FEWEST_OBSERVATIONS <= len(self.sites) <= len(targets) / 2
            and self.sites.are_points
            and targets.are_points
            and np.diag(self.factor.lower).min() ** 2 >= _SMALLEST_PIVOT * self.model.sill
            # Under the spherical model, near observations do not screen off distant ones.
            and not any(isinstance(part, Spherical) for part in self.model.structures)
        )

    def fill(self, kriged: Kriged, prepared: FloatArray, targets: Sites) -> None:
        """Krige the targets for which the shortcut proves accurate, and leave the others undone."""
        tiles = cut_into_tiles(targets.points @ targets.axes, self.sites.points @ targets.axes)
        if not tiles:
            return
        probes = {tile: tile.rows[tile.lattice(_PROBES_PER_SIDE[0])] for tile in tiles}
        # Neighbouring tiles share the probes on their border.
        distinct = np.unique(np.concatenate(list(probes.values())))
        values, weights = self._simulate_and_probe(targets.take(distinct))

        def fill_tile(tile: Tile) -> None:
            own = np.r_[:_SIMULATIONS, _SIMULATIONS + np.searchsorted(distinct, probes[tile])]
            kriged.sums[tile.rows], kriged.explained[tile.rows], kriged.is_done[tile.rows] = self._krige_tile(
                tile, targets.take(tile.rows), prepared, values[own], weights[own]
            )

        threaded_map(fill_tile, tiles)

    def _simulate_and_probe(self, probes: Sites) -> tuple[FloatArray, FloatArray]:
        """Rows of simulated data, then of the covariances with each probe; and these rows times `V^-1`."""
        values, weights = np.empty((2, _SIMULATIONS + len(probes), len(self.sites)))
        draws = np.random.default_rng(0).standard_normal((_SIMULATIONS, len(self.sites)))

        def solve(rows: IntArray) -> None:
            simulated, probed = rows[rows < _SIMULATIONS], rows[rows >= _SIMULATIONS]
            values[simulated] = draws[simulated] @ self.factor.lower.T
            values[probed] = probes.take(probed - _SIMULATIONS).covariance(self.model, self.sites)
            weights[rows] = self.factor.solve(values[rows].T).T

        threaded_map(solve, np.array_split(np.arange(len(values)), 1 + len(values) // _ROWS_PER_TASK))
        return values, weights

    def _krige_tile(
        self, tile: Tile, targets: Sites, prepared: FloatArray, values: FloatArray, weights: FloatArray
    ) -> Kriged:
        matrix = self.sites.take(tile.near).covariance(self.model)
        matrix[np.diag_indices_from(matrix)] += self.noise[tile.near]
        local = Factor(np.linalg.cholesky(matrix))
        covariances = TileSums(self.model, self.sites, targets, tile)
        by_near = local.quadratic(covariances.close)

        def attempt() -> Kriged:
            beyond_near = weights.copy()
            beyond_near[:, tile.near] -= local.solve(values[:, tile.near].T).T
            summaries, misses = self._summarise(values, beyond_near)
            count = prepared.shape[1]
            sums = covariances.of(np.vstack([prepared.T, misses, summaries]), precise=count)
            wanted, missed, summarised = np.split(sums.values, [count, count + _SIMULATIONS])
            explained = by_near + np.sum(summarised**2, axis=0)
            error = np.mean(missed**2, axis=0) + 2 * sums.errors[count + _SIMULATIONS :] @ np.abs(summarised)
            return Kriged(
                wanted.T, explained, error <= _TOLERANCE * (self.model._spatial_variance - explained)
            )

        kriged = attempt()
        for count in _PROBES_PER_SIDE[1:]:
            if len(undone := np.flatnonzero(~kriged.is_done)) < _FEWEST_TO_REFINE:
                break
            probed = self.sites.covariance(self.model, targets.take(tile.lattice(count, undone)))
            values, weights = np.vstack([values, probed.T]), np.vstack([weights, self.factor.solve(probed).T])
            kriged = attempt()
        return kriged

    def _summarise(self, values: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The weights of uncorrelated summaries of variance 1, and of what they miss in each simulation."""
        variances, directions = np.linalg.eigh(weights[_SIMULATIONS:] @ values[_SIMULATIONS:].T)
        kept = variances > _NEGLIGIBLE * self.model.sill
        summaries = (directions[:, kept] / np.sqrt(variances[kept])).T @ weights[_SIMULATIONS:]
        return summaries, weights[:_SIMULATIONS] - values[:_SIMULATIONS] @ summaries.T @ summaries
