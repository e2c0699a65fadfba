"""The Gibbs sampler over products, regions and times."""

import numpy as np

from krimi.common.arrays import FloatArray
from krimi.imputation.joint.over_time.kernels.filtering import GROSS, States
from krimi.imputation.joint.over_time.model.loadings import Loadings
from krimi.imputation.joint.over_time.model.paths import Paths
from krimi.imputation.joint.over_time.model.patterns import SeriesField, SpatialPatterns
from krimi.imputation.joint.over_time.model.series import GROSS_OUTLIERS, HEAVY_TAILS, SeriesTable
from krimi.imputation.joint.over_time.model.thin import ThinPeriods, draw_lone_classes
from krimi.imputation.joint.over_time.sampler.start import Start

_SWEEPS_TO_SETTLE, _SWEEPS_TO_LEARN_SCALES = 4, 40
_IDLE_LOADING, _TURNS_OF_THE_IDLE = 0.05, 8


class HistoryChain:
    """One Markov chain. Its series always add up to the observed values, and no gap is ever filled in."""

    usual_sweeps = 200

    def __init__(self, start: Start, patterns: SpatialPatterns, rng: np.random.Generator) -> None:
        self.rng, self.sweeps = rng, 0
        are_prices, factors = start.noise is not None, start.loadings.shape[1]
        intervals = np.diff(start.times, prepend=-1)
        parts = np.log(start.parts)[:, :, None] + rng.normal(0, 0.3, (3, 1, 1))
        sizes = parts + np.log(start.sizes)[:, None]
        own = SeriesTable(start.seen, intervals, sizes - 1.2, start.memory, GROSS_OUTLIERS, None, start.noise)
        own.add(start.residuals)
        self.products = SeriesField(own, patterns, sizes - 1.5)
        self.paths = Paths(start.seen.max(axis=1), start.paths, start.times, start.year, are_prices)
        self._thin = ThinPeriods(self.paths.own, own)
        self.tables = [own, self.products.spatial, self.paths.own, self.paths.common]

        self.factors = None
        is_level = (np.arange(factors) == 0) & are_prices
        self.loadings = Loadings(start.loadings.copy(), is_level.astype(float))
        if factors:
            sizes = parts.mean(axis=1, keepdims=True) - np.where(is_level, 2.0, 0.7)[:, None]
            seen = np.repeat(start.seen.max(axis=0)[None], factors, axis=0)
            self.factors = SeriesField(
                SeriesTable(seen, intervals, sizes, start.memory, HEAVY_TAILS), patterns, sizes
            )
            self.tables += [self.factors.own, self.factors.spatial]
            # A region that is dear throughout must not start as a set of outliers.
            levels = is_level[:, None, None] * start.levels[:, None] * seen
            self.factors.own.add(levels)
            own.add(-self.loadings.times(levels))
        draw_lone_classes(own, rng)
        for table in self.tables:
            table.split(rng)
        own.split(rng, classes=True, jumps=False)

    def sweep(self) -> None:
        """Draw what is shared, and then each table's variances and parts."""
        rng, own, paths, factors = self.rng, self.products.own, self.paths, self.factors
        self.sweeps += 1
        # At first a lone extreme value is to be taken for a mistake, not for two jumps.
        settled = self.sweeps > _SWEEPS_TO_SETTLE
        paths.own.exchange_with(own, np.ones((1, own.shape[1])), paths.own.rows, own.rows, rng)
        if factors is not None:
            self._draw_factors(factors)
        self.products.draw_patterns(rng)
        self.products.draw_broad_constants(paths.own, rng)
        paths.draw_shared(rng)
        self._thin.draw(self.sweeps, rng)
        if settled:
            own.update_volatility(rng)
            self.products.spatial.update_volatility(rng)
            draw_lone_classes(own, rng)
        paths.draw_loadings(rng)
        if factors is not None and settled:
            self.loadings.draw(own, factors.complete(rng, False), rng, paths.own)
        if self.sweeps == _SWEEPS_TO_SETTLE + 2:
            _keep_only_lone_outliers(own.states)
        if self.sweeps == _SWEEPS_TO_LEARN_SCALES:
            own.raise_floors()
        for number, table in enumerate(self.tables):
            if settled and (table is own or (self.sweeps + number) % 2):
                table.update_variances(rng, in_groups=table is own)
            table.split(rng, classes=table.has_heavy_tails and self.sweeps % 2 == 0, jumps=settled)

    def _draw_factors(self, factors: SeriesField) -> None:
        """Against all that they could trade places with. Those that hardly matter have fewer turns."""
        sizes = np.abs(self.loadings.values).max(axis=0)
        chosen = np.flatnonzero((sizes > _IDLE_LOADING) | (self.sweeps % _TURNS_OF_THE_IDLE == 1))
        if not len(chosen):
            return
        design = self.loadings.values.T[chosen]
        factors.own.trade_with(self.paths.own, self.loadings.values.T, self.rng)
        for shared, own in (factors.own, self.products.own), (factors.spatial, self.products.spatial):
            shared.exchange_with(own, design, shared.rows[chosen].T.copy(), own.rows.T.copy(), self.rng)
        factors.draw_patterns(self.rng, chosen)

    def complete(self, at_random: bool) -> FloatArray:
        """Products x regions x times: a draw of every cell, or its mean given the chain's state."""
        values = self.products.complete(self.rng, at_random)
        values += self.paths.complete(self.rng, at_random)
        if self.factors is not None:
            values += self.loadings.times(self.factors.complete(self.rng, at_random))
        return values

    def slopes(self) -> FloatArray:
        """Products x patterns: their lasting effects, through the factors and beside them."""
        slopes = self.products.constants()
        return slopes if self.factors is None else slopes + self.loadings.values @ self.factors.constants()

    def gross_errors(self) -> FloatArray:
        """How far off the values are that are now taken for gross outliers; 0 for the others."""
        own = self.products.own
        return np.where(own.states.noise_class == GROSS, own.states.passing, 0).reshape(own.shape)


def _keep_only_lone_outliers(states: States) -> None:
    """Before jumps are first drawn: outliers in a row are likelier a jump, and would give way only slowly."""
    sizes = np.abs(states.passing[states.seen])
    in_a_row = np.maximum(np.roll(sizes, 1), np.roll(sizes, -1)) > sizes / 3
    states.noise_class[states.seen] *= ~in_a_row
