"""Calm and turbulent periods: how far the series of a row step at each time."""

import numpy as np
from scipy import special

from krimi.common.arrays import FloatArray

# Equally likely a priori. The largest stand for no change in volatility.
_SHAPES = np.geomspace(2.5, 300, 15)


def draw_volatility(counts: FloatArray, squares: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Multiples of the variance, each behind `counts` standard normal steps whose `squares` add up so.

    They are inverse gamma with a mean of 1. Its shape is drawn first, with the multiples integrated out.
    """
    halves, sums, shapes = counts[counts > 0] / 2, squares[counts > 0] / 2, _SHAPES[:, None]
    distinct, repeats = np.unique(halves, return_counts=True)
    fits = (special.gammaln(shapes + distinct) - special.gammaln(shapes)) @ repeats
    fits += np.sum(shapes * np.log(shapes - 1) - (shapes + halves) * np.log(shapes - 1 + sums), axis=1)
    shape = _SHAPES[np.argmax(fits + rng.gumbel(size=len(fits)))]
    return (shape - 1 + squares / 2) / rng.standard_gamma(shape + counts / 2)
