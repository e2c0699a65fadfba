"""Integration nodes for random coefficients, with exactly the moments that FRAC estimates."""

from functools import lru_cache

import numpy as np
from scipy import optimize, special

from krimi.common.arrays import FloatArray

LARGEST_SKEWNESS = 4.0


@lru_cache(maxsize=16)
def _normal_points(count: int, dimension: int) -> FloatArray:
    from scipy.stats import qmc

    # The scrambling is fixed: these are nodes of a quadrature rule, and results must not vary with them.
    sobol = qmc.Sobol(max(dimension, 1), seed=0).random_base2(int(np.ceil(np.log2(count))))
    return special.ndtri(sobol[:count, :dimension])


def normal_nodes(weights: FloatArray, dimension: int) -> FloatArray:
    """Two opposite nodes for each weight (all firsts, then all seconds), with unit weighted covariance.

    Since the low moments are exact, shares are smooth in a variance even where it is zero.
    """
    points = _normal_points(len(weights), dimension)
    values, vectors = np.linalg.eigh(points.T * weights @ points / weights.sum())
    nodes = points @ (vectors / np.sqrt(values)) @ vectors.T
    return np.vstack([nodes, -nodes])


def skewed_copy(nodes: FloatArray, skewness: float) -> FloatArray:
    """Equally weighted normal nodes, bent into a shifted lognormal with mean 0, variance 1 and `skewness`."""

    def bend(shape: float) -> FloatArray:
        bent = nodes * special.exprel(shape * nodes)
        return (bent - bent.mean()) / bent.std()

    return bend(optimize.brentq(lambda shape: np.mean(bend(shape) ** 3) - skewness, -8, 8, xtol=1e-14))
