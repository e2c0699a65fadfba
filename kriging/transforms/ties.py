"""Points within intervals of a normal scale, for zeros, whole numbers and censored values."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import log_ndtr, ndtri_exp

from krimi.common.arrays import FloatArray

_NEIGHBOURS = 8
# Ranks by the neighbours alone would make a field smoother than it is.
_GUIDE_NOISE = 0.5


def truncated_quantile(share: FloatArray | float, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Quantiles of the standard normal distribution within bounds, exact also far out in a tail.

    SciPy's `truncnorm` gives the same, but is too slow for a sampler's inner loop.
    """
    mirrored = lower > -upper
    near, far = log_ndtr(np.where(mirrored, -lower, upper)), log_ndtr(np.where(mirrored, -upper, lower))
    share = np.clip(np.where(mirrored, 1 - share, share), 1e-12, 1 - 1e-12)
    quantile = ndtri_exp(near + np.log(share + (1 - share) * np.exp(far - near)))
    return np.clip(np.where(mirrored, -quantile, quantile), lower, upper)


def spread_ties(lower: FloatArray, upper: FloatArray, guide: FloatArray) -> FloatArray:
    """A point in each interval. Equal intervals are filled like a normal sample, in the order of `guide`."""
    groups = pd.Series(guide).groupby([lower, upper], dropna=False)
    share = (groups.rank(method="first") - 0.5) / groups.transform("size")
    return truncated_quantile(share.to_numpy(), lower, upper)


def despike(
    lower: FloatArray, upper: FloatArray, points: FloatArray, further_guide: FloatArray | None = None
) -> FloatArray:
    """`spread_ties` by the values nearby: a zero among zeros lies further down than one beside rain.

    `further_guide` is added to the mean of those values.
    """
    if (lower == upper).all():
        return lower
    order = np.lexsort([lower, *points.T])
    middles = truncated_quantile(0.5, lower, upper)[order]
    nearest = KDTree(points[order]).query(points[order], np.arange(min(_NEIGHBOURS + 1, len(order))) + 1)[1]
    noise = np.random.default_rng(0).normal(0, _GUIDE_NOISE * middles.std(), len(order))
    guide = middles[nearest].mean(axis=1) + noise + (0 if further_guide is None else further_guide[order])
    return spread_ties(lower[order], upper[order], guide)[np.argsort(order)]
