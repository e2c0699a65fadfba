"""What the products have in common: the level, further factors and the covariates, with their loadings."""

from dataclasses import dataclass

import numpy as np

from krimi.common.arrays import FloatArray
from krimi.imputation.joint import shrinkage
from krimi.imputation.joint.fields import Fields
from krimi.imputation.joint.gaussian import RowRegressions, draw_normal


@dataclass(eq=False)
class Factors:
    """The products' common part is `terms @ loadings.T`, in contrasts.

    The terms are the level, the further factors and the covariates. The level has a trend of its own, so
    a loading on a covariate is a product's departure from what the level gives it.
    """

    terms: FloatArray
    """Contrasts x terms."""
    loadings: FloatArray
    """Products x terms."""
    loading_means: FloatArray
    """By term: 1 for the price level, else 0."""
    fields: Fields
    """The covariance parameters of the factors."""

    def __post_init__(self) -> None:
        self.count = len(self.fields.variances)
        covariates = self.terms.shape[1] - self.count
        # Many covariates together may explain no more than a few.
        self._trend_ladder = shrinkage.LADDER / max(covariates, 3)
        self._ladders = [shrinkage.LADDER] * self.count + [self._trend_ladder] * covariates
        self.loading_variances = np.tile([ladder[2] for ladder in self._ladders], (len(self.loadings), 1))
        self.trend = np.zeros(covariates)
        self.trend_variances = np.full(covariates, self._trend_ladder[1])

    @property
    def covariates(self) -> FloatArray:
        return self.terms[:, self.count :]

    def common(self) -> FloatArray:
        return self.terms @ self.loadings.T

    def covariate_effects(self) -> FloatArray:
        return self.covariates @ self.loadings[:, self.count :].T

    def factor_means(self) -> FloatArray:
        means = np.zeros((len(self.terms), self.count))
        means[:, 0] = self.covariates @ self.trend
        return means

    def deviations(self) -> FloatArray:
        """The factors less their trend."""
        return self.terms[:, : self.count] - self.factor_means()

    def factor_regressions(self, weights: FloatArray) -> RowRegressions:
        """Of each contrast, less the covariates' effects, on the loadings."""
        design = self.loadings[:, : self.count].copy()
        return RowRegressions(design, weights, self.factor_means(), 1 / self.fields.weights())

    def loading_regressions(self, weights: FloatArray) -> RowRegressions:
        """Of each product on the terms."""
        return RowRegressions(self.terms.copy(), weights.T, self.loading_means, self.loading_variances)

    def shrink(self, term: int, residuals: FloatArray, weights: FloatArray, rng: np.random.Generator) -> None:
        """Draw one term's loadings with their variances, and bring `residuals` up to date."""
        values, before = self.terms[:, term], self.loadings[:, term] - self.loading_means[term]
        information = values**2 @ weights
        pull = values @ (weights * residuals) + information * before
        after, variances = shrinkage.draw_term(information, pull, self._ladders[term], rng)
        self.loadings[:, term] = self.loading_means[term] + after
        self.loading_variances[:, term] = variances
        residuals -= np.outer(values, after - before)

    def shear(self, term: int, rng: np.random.Generator) -> None:
        """Add multiples of one term to the other factors, and take the effect out of its loadings.

        The fit stays the same. Drawing factors and loadings in turn would only creep in these directions.
        """
        others = np.flatnonzero(np.arange(self.count) != term)
        if not len(others):
            return
        values, loadings = self.terms[:, term], self.loadings[:, others]
        weights = self.fields.weights()[:, others]
        weighted = loadings.T / self.loading_variances[:, term]
        pull = weighted @ (self.loadings[:, term] - self.loading_means[term])
        pull -= values @ (weights * self.deviations()[:, others])
        amounts = draw_normal(weighted @ loadings + np.diag(values**2 @ weights), pull, rng)
        self.terms[:, others] += np.outer(values, amounts)
        self.loadings[:, term] -= loadings @ amounts

    def update_trend(self, rng: np.random.Generator) -> None:
        """Draw the level's trend, then trade it against the products' own effects of the covariates."""
        if not len(self.trend):
            return
        weighted = self.covariates.T * self.fields.weights()[:, 0]
        precision = weighted @ self.covariates + np.diag(1 / self.trend_variances)
        self.trend = draw_normal(precision, weighted @ self.terms[:, 0], rng)

        on_level, own = self.loadings[:, 0], self.loadings[:, self.count :]
        own_precisions = 1 / self.loading_variances[:, self.count :]
        spread = 1 / (on_level**2 @ own_precisions + 1 / self.trend_variances)
        pull = on_level @ (own * own_precisions) - self.trend / self.trend_variances
        shift = spread * pull + np.sqrt(spread) * rng.standard_normal(len(pull))
        self.trend += shift
        self.terms[:, 0] += self.covariates @ shift
        own -= np.outer(on_level, shift)
        self.trend_variances = shrinkage.draw_variances(self.trend, self._trend_ladder, rng)
