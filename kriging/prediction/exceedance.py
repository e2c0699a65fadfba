"""The probability that a value exceeds a threshold: by the model, or calibrated on held-out predictions."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import minimize

from krimi.common.arrays import FloatArray
from krimi.kriging.prediction.predictor import Prediction
from krimi.kriging.transforms.family import Transform

_KNOT_QUANTILES = np.linspace(0.05, 0.95, 10)
# With this factor, the logistic distribution is closest to the normal one.
_LOGISTIC_SCALE = 1.7
_PRIOR_PRECISION = 2.0
_LEAST_SLOPE = 0.3
# In log likelihood, at the best of the knots. Normal data seldom gain this much.
_CLEAR_GAIN = 5.0


def by_model(
    prediction: Prediction, threshold: FloatArray, scale: Transform, degrees_of_freedom: float
) -> FloatArray:
    """From the distribution that also gives the intervals."""
    return special.stdtr(degrees_of_freedom, _standardised(prediction, _cuts(threshold, scale)))


@dataclass(frozen=True, eq=False)
class YesOrNo:
    """Indicator kriging, whose means may leave the interval from 0 to 1, through a fitted logistic curve.

    Attributes:
        rounding: The width over which the corners at 0 and 1 are rounded off.
    """

    rounding: float
    coefficients: FloatArray

    @classmethod
    def fit(cls, held_out: Prediction, observed: FloatArray) -> "YesOrNo":
        rounding = min(observed.mean(), 1 - observed.mean()) / 10 + 1e-9
        return cls(rounding, _logistic_regression(_log_odds(held_out.mean, rounding), observed > 0)[0])

    def __call__(self, prediction: Prediction, threshold: FloatArray) -> FloatArray:
        odds = self.coefficients[0] + self.coefficients[1] * _log_odds(prediction.mean, self.rounding)
        return np.select([threshold < 0, threshold >= 1], [1.0, 0.0], special.expit(odds))


@dataclass(frozen=True, eq=False)
class Calibration:
    """For skewed or heaped values: at some of them, the `knots`, a logistic curve in the model's z score.

    Attributes:
        values: The observed ones, ascending. Between knots, the log odds are interpolated by rank among them.
    """

    scale: Transform
    values: FloatArray
    knots: FloatArray
    coefficients: FloatArray

    @classmethod
    def fit(cls, held_out: Prediction, observed: FloatArray, scale: Transform) -> "Calibration | None":
        """`None` unless the model's own probabilities are clearly off."""
        knots = np.unique(np.quantile(observed, _KNOT_QUANTILES, method="lower"))
        knots, curves, gains = knots[knots < observed.max()], [], [0.0]
        for knot, cut in zip(knots, _cuts(knots, scale), strict=True):
            z, is_above = _standardised(held_out, cut), observed > knot
            coefficients, reached = _logistic_regression(_LOGISTIC_SCALE * z, is_above)
            curves.append(coefficients)
            gains.append(reached - special.log_ndtr(np.where(is_above, z, -z)).sum())
        return cls(scale, np.sort(observed), knots, np.array(curves)) if max(gains) > _CLEAR_GAIN else None

    def __call__(self, prediction: Prediction, threshold: FloatArray) -> FloatArray:
        cuts, wanted = _cuts(self.knots, self.scale), _cuts(threshold, self.scale)
        intercepts, slopes = self.coefficients.T[:, :, None]
        odds = np.minimum.accumulate(
            intercepts + slopes * _LOGISTIC_SCALE * _standardised(prediction, cuts[:, None])
        )
        rank, of_knots = (np.searchsorted(self.values, values, "right") for values in (threshold, self.knots))
        position = np.interp(rank, of_knots, np.arange(len(cuts)))
        within = np.sum(odds * np.maximum(1 - np.abs(position - np.arange(len(cuts))[:, None]), 0), axis=0)
        # Beyond the knots, the curves go on as the z score does.
        beyond = _standardised(prediction._replace(mean=wanted.clip(cuts[0], cuts[-1])), wanted)
        # A heap at either end, such as dry days or a saturated sensor, is a bound.
        heap = max(int(_KNOT_QUANTILES[0] * (len(self.values) - 1)), 1)
        is_below = (threshold < self.values[0]) & (self.values[heap] == self.values[0])
        is_above = (threshold >= self.values[-1]) & (self.values[-1 - heap] == self.values[-1])
        return np.select([is_below, is_above], [1.0, 0.0], special.expit(within + _LOGISTIC_SCALE * beyond))


def _cuts(threshold: FloatArray, scale: Transform) -> FloatArray:
    """The scores above which values exceed the thresholds."""
    domain = scale.domain
    threshold = np.floor(threshold) if domain.whole else threshold
    is_below = (threshold < domain.low) | ((threshold == domain.low) & (not domain.low_closed))
    return np.where(is_below, -np.inf, scale.interval(threshold, threshold)[1])


def _standardised(prediction: Prediction, cuts: FloatArray) -> FloatArray:
    return (prediction.mean - cuts) / np.sqrt(np.maximum(prediction.variance, 1e-200))


def _logistic_regression(log_odds: FloatArray, happened: np.ndarray) -> tuple[FloatArray, float]:
    """The intercept and slope that correct these log odds (Platt 1999), and their log likelihood."""
    design, unchanged = np.column_stack([np.ones(len(log_odds)), log_odds]), np.array([0.0, 1.0])

    def loss(coefficients: FloatArray) -> tuple[float, FloatArray]:
        odds, change = design @ coefficients, coefficients - unchanged
        value = np.sum(np.logaddexp(0, odds) - happened * odds) + _PRIOR_PRECISION * change @ change / 2
        return value, (special.expit(odds) - happened) @ design + _PRIOR_PRECISION * change

    found = minimize(loss, unchanged, jac=True, bounds=[(None, None), (_LEAST_SLOPE, None)])
    return found.x, -float(found.fun)


def _log_odds(means: FloatArray, rounding: float) -> FloatArray:
    yes, no = (np.maximum(side + np.hypot(side, 2 * rounding), 1e-300) for side in (means, 1 - means))
    return np.log(yes / no)
