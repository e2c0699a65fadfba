"""The ways between a column's values and normal latent variables (the margins of a Gaussian copula)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from krimi.common.arrays import FloatArray
from krimi.imputation.layers.data.column import LayerColumn
from krimi.kriging.transforms.family import Transform

_FARTHEST_SCORE = 7.0


@dataclass(frozen=True, eq=False)
class Margin(ABC):
    column: LayerColumn

    @property
    def label(self) -> str:
        """The transform, for a summary."""
        return "thresholds"

    @property
    def most(self) -> FloatArray:
        """Each row's largest possible value."""
        return np.full(len(self.column.values), 1.0)

    @abstractmethod
    def intervals(self) -> tuple[FloatArray, FloatArray]:
        """Rows x latent variables: the ends between which each is known to lie."""

    @abstractmethod
    def back(self, latent: FloatArray) -> FloatArray:
        """Draws x gaps, from draws x gaps x latent variables."""

    def _ranges(self) -> tuple[FloatArray, FloatArray]:
        column, unknown = self.column, np.isnan(self.column.values)
        return np.where(unknown, column.lower, column.values), np.where(unknown, column.upper, column.values)

    def _within_bounds(self, values: FloatArray) -> FloatArray:
        return np.clip(values, self.column.lower[self.column.gaps], self.column.upper[self.column.gaps])


@dataclass(frozen=True, eq=False)
class NumberMargin(Margin):
    """The latent variable is `(transform.forward(value) - centre) / unit`."""

    transform: Transform
    centre: float = 0.0
    unit: float = 1.0

    @property
    def label(self) -> str:
        return self.transform.name

    @property
    def most(self) -> FloatArray:
        return np.full(len(self.column.values), self.column.domain.high)

    def intervals(self) -> tuple[FloatArray, FloatArray]:
        lower, upper = (
            (end[:, None] - self.centre) / self.unit for end in self.transform.interval(*self._ranges())
        )
        return lower, upper

    def back(self, latent: FloatArray) -> FloatArray:
        values = self.transform.back(self.centre + self.unit * latent[..., 0])
        return self._within_bounds(np.round(values) if self.column.kind == "count" else values)


@dataclass(frozen=True, eq=False)
class RateMargin(Margin):
    """A count is negative binomial around its population times a common rate, so small places vary more."""

    expected: FloatArray
    dispersion: float

    @classmethod
    def of(cls, column: LayerColumn, counts: FloatArray) -> "RateMargin":
        """`counts` are the column's values, with stand-ins for those that are suppressed."""
        assert column.population is not None
        known = ~np.isnan(counts) & (column.population > 0)
        counts, population = counts[known], column.population[known]

        def loss(logs: FloatArray) -> float:
            rate, size = np.exp(logs)
            return -stats.nbinom.logpmf(counts, size, size / (size + rate * population)).sum()

        first = np.log(max(counts.sum(), 0.5) / population.sum())
        limits = [(first - 5, first + 5), (-4, 12)]
        rate, size = np.exp(
            optimize.minimize(loss, [first, 1.0], method="Nelder-Mead", bounds=limits).x.round(5)
        )
        return cls(column, np.maximum(rate * column.population, 1e-9), 1 / size)

    @property
    def label(self) -> str:
        return "negative binomial"

    @property
    def most(self) -> FloatArray:
        """The population, unless a count exceeds it: then it is in thousands, or is an expected count."""
        population = self.column.population
        assert population is not None
        capped = not (self.column.values > population).any() and (population == np.round(population)).all()
        return np.where(capped | (population == 0), population, np.inf)

    def intervals(self) -> tuple[FloatArray, FloatArray]:
        lower, upper = self._ranges()
        return (
            np.where(lower <= 0, -np.inf, self._score(lower - 1))[:, None],
            np.where(upper >= self.most, np.inf, self._score(upper))[:, None],
        )

    def back(self, latent: FloatArray) -> FloatArray:
        gaps, scores = self.column.gaps, latent[..., 0]
        counts = stats.nbinom.ppf(
            special.ndtr(scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)), *self._shape(gaps)
        )
        # Beyond the reach of the quantile function the counts go on in proportion, for totals to be met.
        counts = np.round(counts + (counts + 1) * (scores - scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)))
        return self._within_bounds(counts.clip(0, self.most[gaps]))

    def _shape(self, rows: np.ndarray | slice) -> tuple[float, FloatArray]:
        return 1 / self.dispersion, 1 / (1 + self.dispersion * self.expected[rows])

    def _score(self, counts: FloatArray) -> FloatArray:
        below = stats.nbinom.cdf(counts, *self._shape(slice(None)))
        return special.ndtri(below).clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)


class OrderedMargin(Margin):
    """One latent variable, cut at thresholds that give each class its observed share."""

    def intervals(self) -> tuple[FloatArray, FloatArray]:
        cuts, values = np.r_[-np.inf, self._thresholds(), np.inf], self.column.values[:, None]
        return cuts[np.nan_to_num(values).astype(int)], cuts[np.nan_to_num(values, nan=-2).astype(int) + 1]

    def back(self, latent: FloatArray) -> FloatArray:
        return np.searchsorted(self._thresholds(), latent[..., 0]).astype(float)

    def _thresholds(self) -> FloatArray:
        known = self.column.known.astype(int)
        return special.ndtri(np.bincount(known).cumsum()[:-1] / len(known))


class UnorderedMargin(Margin):
    """A sequential probit: each latent variable says whether a row has the rarest of the classes left."""

    def intervals(self) -> tuple[FloatArray, FloatArray]:
        order, cuts = self._sequence()
        values = self.column.values
        step = pd.Index(order.astype(float)).get_indexer(values)[:, None]
        steps = np.arange(len(cuts))
        return np.where(step == steps, cuts, -np.inf), np.where(step > steps, cuts, np.inf)

    def back(self, latent: FloatArray) -> FloatArray:
        order, cuts = self._sequence()
        taken = latent > cuts
        return order[np.where(taken.any(axis=-1), taken.argmax(axis=-1), -1)].astype(float)

    def _sequence(self) -> tuple[np.ndarray, FloatArray]:
        counts = np.bincount(self.column.known.astype(int))
        order = np.argsort(counts, kind="stable")
        order = order[counts[order] > 0]
        return order, -special.ndtri(counts[order] / counts[order][::-1].cumsum()[::-1])[:-1]


class ConstantMargin(Margin):
    """A column with one value needs no latent variable."""

    @property
    def label(self) -> str:
        return "constant"

    @property
    def most(self) -> FloatArray:
        return np.full(len(self.column.values), self.column.known[0])

    def intervals(self) -> tuple[FloatArray, FloatArray]:
        return np.empty((len(self.column.values), 0)), np.empty((len(self.column.values), 0))

    def back(self, latent: FloatArray) -> FloatArray:
        return self._within_bounds(np.full(latent.shape[:-1], self.column.known[0]))
