"""From predictions on the scale of the model to tables on the scale of the data."""

import numbers

import numpy as np
from scipy import special

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError
from krimi.kriging.predictor import Prediction


def describe(
    prediction: Prediction, transform: str | None, confidence: float, degrees_of_freedom: float
) -> dict[str, FloatArray]:
    """The columns `mean`, `sd`, `lower` and `upper`.

    From logarithms, the mean is `exp(mean + variance / 2 - lagrange)`, which is unbiased although the trend
    was estimated (Cressie 1993, section 3.2.2); the bounds are quantiles and transform as they are.
    """
    if not (isinstance(confidence, numbers.Real) and 0 < float(confidence) < 1):
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")
    mean, sd = prediction.mean, np.sqrt(prediction.variance)
    reach = special.stdtrit(degrees_of_freedom, (1 + confidence) / 2) * sd
    if transform is None:
        return {"mean": mean, "sd": sd, "lower": mean - reach, "upper": mean + reach}
    expected = np.exp(mean + prediction.variance / 2 - prediction.lagrange)
    spread = expected * np.sqrt(np.expm1(prediction.variance))
    return {"mean": expected, "sd": spread, "lower": np.exp(mean - reach), "upper": np.exp(mean + reach)}
