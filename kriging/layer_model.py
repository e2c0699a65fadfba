"""The state of a fitted `Kriging`."""

from dataclasses import dataclass

import numpy as np

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.errors import warn
from krimi.common.machine import require_memory
from krimi.kriging.averaging.average import ModelAverage
from krimi.kriging.data.observations import Observations
from krimi.kriging.fitting.selection import CovarianceFit
from krimi.kriging.model.variable import Targets, VariableModel
from krimi.kriging.prediction import simulation
from krimi.kriging.prediction.cross_validation import predict_held_out
from krimi.kriging.prediction.predictor import Prediction, Predictor


@dataclass(frozen=True, eq=False, kw_only=True)
class LayerModel(VariableModel):
    """One variable with its covariance. If there is an `average`, it predicts in place of the predictor."""

    method: str
    fit: CovarianceFit
    predictor: Predictor
    average: ModelAverage | None = None

    @property
    def data(self) -> Observations:
        return self.predictor.data

    @property
    def degrees_of_freedom(self) -> float:
        """Infinite if nothing in the covariance was estimated."""
        estimated = len(self.fit.estimate.standard_errors)
        return max(self.predictor.data.degrees_of_freedom - estimated + 1, 1) if estimated else np.inf

    def simulate(
        self, targets: Targets, count: int, rng: np.random.Generator, n_jobs: int | None
    ) -> FloatArray:
        predictor, size = self.predictor, len(targets.sites.points) + len(self.data.sites.points)
        require_memory(5 * size * count, f"{count:,} draws at {size:,} points", "Ask for fewer at a time.")
        if predictor.data.conditioning is None and not simulation.is_exact(predictor, targets.sites):
            warn("With so many targets, the simulation rests on nearest neighbours and is approximate.")
        prediction, nugget = self._predict(targets, n_jobs, self.average is not None)
        draws = simulation.draw_errors(predictor, targets.sites, targets.design, count, rng)
        if self.average is not None:
            # The correlations are those of the best single model, and the variances those of the average.
            single = predictor.predict(targets.sites, targets.design, n_jobs=n_jobs).variance
            ratios = np.maximum(prediction.variance - nugget, 0) / np.maximum(single, 1e-300)
            draws *= np.sqrt(ratios)[:, None]
        draws += np.sqrt(nugget)[:, None] * rng.standard_normal(draws.shape)
        return self.scale.back(draws + prediction.mean[:, None])

    @property
    def _is_automatic(self) -> bool:
        return bool(self.fit.families)

    def _krige_held_out(self, labels: IntArray | None, most: int | None) -> tuple[IntArray, Prediction]:
        if self.average is None:
            return predict_held_out(self.predictor, labels, most)
        return self.average.predict_held_out(labels, most)

    def _krige(
        self, targets: Targets, n_jobs: int | None, with_variance: bool
    ) -> tuple[Prediction, FloatArray]:
        sites, design, *_ = targets
        if self.average is not None:
            return self.average.predict(sites, design, with_variance, n_jobs)
        field = self.predictor.predict(sites, design, with_variance=with_variance, n_jobs=n_jobs)
        return field, np.full(len(sites), self.predictor.system.nugget)
