"""Every artificial regressor against finite differences of the exact inversion of the shares."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from benchmarks.demand_regions import choose
from krimi.estimation.demand import Demographics, Nests, frac

MARKETS, PRODUCTS = 12, 5
NESTS = np.array([0, 0, 0, 1, 1])
RANDOM = ["Intercept", "price", "x"]
STEP = 0.004


@pytest.fixture(scope="module")
def markets():
    random = np.random.default_rng(3)
    return pd.DataFrame(
        {
            "region": np.repeat(np.arange(MARKETS) + 10, PRODUCTS),
            "product": np.tile(np.arange(PRODUCTS), MARKETS),
            "nest": np.tile(NESTS, MARKETS),
            "share": random.dirichlet(np.full(PRODUCTS + 1, 2), MARKETS)[:, 1:].ravel(),
            "price": random.uniform(0.5, 2, MARKETS * PRODUCTS),
            "x": random.normal(size=MARKETS * PRODUCTS),
        }
    )


def equation_of(markets, **options):
    instruments = pd.DataFrame(np.random.default_rng(4).normal(size=(len(markets), 15)))
    return frac(markets, "price + x", "1 + price + x", instruments, **options)._problem.equation


def regressors_of(equation, values=None):
    names = equation.parameters.names
    tastes = equation.parameters.unpack(np.zeros(len(names)) if values is None else values)
    return pd.DataFrame(equation.regressors(tastes), columns=names)


def exact_utility(markets, deviations, weights, correlations=(0, 0)):
    """The first market's mean utilities when consumers' coefficients deviate by the rows of `deviations`."""
    market = markets[:PRODUCTS]
    spread = np.column_stack([np.ones(PRODUCTS), market["price"], market["x"]]) @ np.transpose(deviations)

    def gap(utility):
        return np.log(choose(utility[:, None] + spread, NESTS, correlations)[0] @ weights / market["share"])

    found = optimize.root(gap, np.zeros(PRODUCTS), tol=1e-15)
    assert np.abs(found.fun).max() < 1e-13
    return found.x


def fall_per_variance(markets, direction, correlations):
    spread = exact_utility(markets, STEP * np.array([direction, -direction]), [0.5, 0.5], correlations)
    return (exact_utility(markets, np.zeros((1, 3)), [1], correlations) - spread) / STEP**2


@pytest.mark.parametrize("correlations", [(0, 0), (0.4, 0.4), (0.2, 0.7)])
def test_variances_and_covariances(markets, correlations):
    nests = Nests("nest", dict(enumerate(correlations))) if any(correlations) else None
    regressors = regressors_of(equation_of(markets, covariance="full", nests=nests))[:PRODUCTS]
    axes = np.eye(3)
    for m, name in enumerate(RANDOM):
        assert_allclose(
            regressors[f"var({name})"], fall_per_variance(markets, axes[m], correlations), atol=2e-3
        )
        for n in range(m):
            along, across = (fall_per_variance(markets, axes[m] + s * axes[n], correlations) for s in (1, -1))
            assert_allclose(regressors[f"cov({RANDOM[n]}, {name})"], (along - across) / 2, atol=2e-3)


def test_restricted_covariance(markets):
    structure = {"one factor": {"price": 1, "x": 4, ("price", "x"): -2}}
    regressors = regressors_of(equation_of(markets, covariance=structure))[:PRODUCTS]
    assert_allclose(
        regressors["one factor"], fall_per_variance(markets, np.array([0, 1, -2]), (0, 0)), atol=1e-3
    )


def test_third_moments(markets):
    regressors = regressors_of(equation_of(markets, skewed=RANDOM))[:PRODUCTS]
    # Mean 0, and a third moment of 2 STEP^3 whose sign flips with that of the nodes.
    nodes, weights = STEP * np.array([2.0, -1.0]), [1 / 3, 2 / 3]
    for name, axis in zip(RANDOM, np.eye(3), strict=True):
        right, left = (exact_utility(markets, np.outer(sign * nodes, axis), weights) for sign in (1, -1))
        assert_allclose(regressors[f"third({name})"], (left - right) / (4 * STEP**3), atol=1e-4)


@pytest.mark.slow
def test_demographics_and_nest_correlations(markets):
    random = np.random.default_rng(5)
    traits = random.normal(0.5, 1, (MARKETS, 6, 2)) @ [[1, 0.5], [0, 1]]
    weights = random.uniform(1, 2, (MARKETS, 6))
    consumers = pd.DataFrame(traits.reshape(-1, 2), columns=["income", "age"]).assign(
        region=np.repeat(np.arange(MARKETS) + 10, 6), weight=weights.ravel()
    )
    demographics = Demographics(consumers, {"price": ["income", "age"], "x": "age"})
    equation = equation_of(markets, demographics=demographics, nests=Nests("nest", 0.3))
    separate = {"nest correlation(0)": np.array([1, 0]), "nest correlation(1)": np.array([0, 1])}
    parameters = replace(equation.parameters, nests=separate, known_correlations=np.zeros(2))
    equation = replace(equation, parameters=parameters)
    point = np.array([0.03, -0.02, 0.025, 0.3, 0.5])

    def values(point):
        return np.r_[np.zeros(3), point[:3], np.zeros(3), point[3:]]

    def exact(point):
        effects = np.array([[0, 0], point[:2], [0, point[2]]])
        return exact_utility(markets, traits[0] @ effects.T, weights[0] / weights[0].sum(), point[3:])

    regressors = regressors_of(equation, values(point))[:PRODUCTS]
    first_order = regressors_of(equation, values(point * [0, 0, 0, 1, 1]))[:PRODUCTS]
    names = ["price by income", "price by age", "x by age", *separate]
    for name, step in zip(names, 1e-5 * np.eye(5), strict=True):
        difference = (exact(point - step) - exact(point + step)) / 2e-5
        # The comparison is of the second-order part alone, which is the small one.
        expected = difference - first_order[name]
        assert_allclose(regressors[name] - first_order[name], expected, atol=0.06 * np.abs(expected).max())

    quality = np.linspace(-1, 1, len(markets))
    curvature = equation.curvature(parameters.unpack(values(point)), quality)[3:6, 3:6]
    for row, step in zip(curvature, np.eye(5)[:3], strict=True):
        change = regressors_of(equation, values(point)) - regressors_of(equation, values(point + step))
        assert_allclose(row, quality @ change[names[:3]], rtol=1e-9)
