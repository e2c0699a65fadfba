"""What users of PyKrige and scikit-learn would do, for `validate` to compare with."""

import warnings
from typing import Any

import numpy as np

from krimi.common.arrays import FloatArray
from krimi.imputation.imputer import Draws, Imputer, Survey
from krimi.spatial.locations import Space

_DRAWS_FOR_AN_SD = 40


class PyKrigeBaseline(Imputer):
    """Ordinary kriging of each product, with PyKrige's own fit of an exponential variogram."""

    name = "pykrige"
    multiple = False

    def draw(self, survey: Survey, m: int, seed: np.random.SeedSequence, n_jobs: int | None = None) -> Draws:
        points = _kilometres(survey)
        mean, sd = survey.values.copy(), np.zeros_like(survey.values)
        for column, values in enumerate(survey.values.T):
            if (gaps := np.isnan(values)).any():
                mean[gaps, column], sd[gaps, column] = _krige(points[~gaps], values[~gaps], points[gaps])
        return Draws(mean[None], sd=sd)


class IterativeBaseline(Imputer):
    """scikit-learn's `IterativeImputer` with its defaults, on the products and the two coordinates.

    Its standard deviations are those of draws with `sample_posterior=True`.
    """

    name = "iterative"
    multiple = False

    def draw(self, survey: Survey, m: int, seed: np.random.SeedSequence, n_jobs: int | None = None) -> Draws:
        from sklearn.exceptions import ConvergenceWarning

        points = _kilometres(survey)
        # Its ridge penalty is the same for all columns, so the coordinates get the spread of the values.
        spread = np.nanstd(survey.values, axis=0).mean() or 1.0
        points = (points - points.mean(axis=0)) / (points.std(axis=0).mean() or 1.0) * spread
        table, settings = np.column_stack([survey.values, points]), {"random_state": 0, "skip_complete": True}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            filled = iterative_imputer(**settings).fit_transform(table)
            # The first fit's own errors collapse, since it regresses on the means that it has filled in.
            sampler = iterative_imputer(sample_posterior=True, **settings).fit(table)
        draws = sampler.transform(np.tile(table, (_DRAWS_FOR_AN_SD, 1))).reshape(-1, *table.shape)
        sd = draws[:, :, :-2].std(axis=0, ddof=1)
        return Draws(filled[None, :, :-2], sd=np.where(np.isnan(survey.values), sd, 0))


def iterative_imputer(**settings: Any) -> Any:
    """scikit-learn's `IterativeImputer`, which has to be enabled only before version 1.10."""
    try:
        from sklearn.impute import IterativeImputer
    except ImportError:
        from sklearn.experimental import enable_iterative_imputer  # noqa: F401
        from sklearn.impute import IterativeImputer
    return IterativeImputer(**settings)


def _kilometres(survey: Survey) -> FloatArray:
    space = Space.of(survey.regions)
    return space.east_north(space.coordinates(survey.regions)) / 1000


def _krige(points: FloatArray, values: FloatArray, targets: FloatArray) -> tuple[FloatArray, FloatArray]:
    from pykrige.ok import OrdinaryKriging

    places = len(np.unique(points, axis=0))
    if places > 3 and np.ptp(values) > 0:
        try:
            model = OrdinaryKriging(
                *points.T,
                values,
                variogram_model="exponential",
                exact_values=False,
                pseudo_inv=places < len(points),
            )
            mean, variance = model.execute("points", *targets.T)
            return np.asarray(mean), np.sqrt(np.maximum(np.asarray(variance), 0))
        except ValueError:
            pass
    # Where PyKrige can fit no variogram, the product's mean stands in.
    return np.full(len(targets), values.mean()), np.full(len(targets), values.std())
