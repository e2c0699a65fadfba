"""The kernels and the whole sweep, against the same posteriors computed with dense matrices."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from krimi.imputation.joint.over_time.kernels import filtering, tails
from krimi.imputation.joint.over_time.kernels.exchange import exchange
from krimi.imputation.joint.over_time.kernels.filtering import NOISE_MULTIPLES
from krimi.imputation.joint.over_time.long_series.gaps import solve_gaps
from krimi.imputation.joint.over_time.model.loadings import Loadings
from krimi.imputation.joint.over_time.model.series import (
    NORMAL,
    PASSING,
    SeriesTable,
    blank_states,
    log_likelihoods,
    transition_of,
)
from krimi.imputation.joint.over_time.model.thin import ThinPeriods
from krimi.imputation.joint.over_time.model.variances import PooledVariances
from krimi.imputation.joint.over_time.model.volatility import draw_volatility
from tests.imputation.joint.over_time.histories import chain_for
from tests.spatial.shapes import squares

TIMES = np.array([0.0, 1, 2, 4, 5, 8])


def covariance(times, variances, memory):
    constant, step, noise = variances[:3]
    if np.isinf(memory):
        lasting = np.minimum.outer(times, times)
    else:
        lasting = np.exp(-np.abs(np.subtract.outer(times, times)) / memory) / (1 - np.exp(-2 / memory))
    return constant + step * lasting + noise * np.eye(len(times))


def test_the_filter_gives_the_normal_density_and_the_weighted_cross_products():
    rng = np.random.default_rng(0)
    seen = np.array([[False, True, True, False, True, True]])
    states, variances = blank_states(seen, np.full(seen.shape, 0.25)), np.array([[0.7], [0.2], [0.1], [0.5]])
    states.passing[:] = rng.normal(size=6)
    transition = transition_of(np.diff(TIMES, prepend=-1), 3.0)
    dense = covariance(TIMES[seen[0]], variances[:, 0], 3.0) + 0.125 * np.eye(4)
    density = stats.multivariate_normal(cov=dense).logpdf(states.passing[seen]) + 2 * np.log(2 * np.pi)
    assert log_likelihoods(states, variances, transition)[0] == pytest.approx(density)

    regressors = rng.normal(size=(1, 6, 2))
    both = np.column_stack([regressors[seen], states.passing[seen]])
    found = filtering.cross_products(states, variances, transition, regressors)
    assert_allclose(found[0], both.T @ np.linalg.solve(dense, both))


def test_the_classes_have_their_enumerated_posterior():
    values, copies = np.array([0.0, 3.0, 2.0]), 4000
    shares = np.array([[0.6, 0.25, 0.1, 0.05], [0.7, 0.2, 0.07, 0.03]])
    noises, exact = np.array([0.1, 0.6, 3.6, 225]), np.zeros((2, 4))
    for steps, kinds in product(product(range(4), repeat=2), product(range(4), repeat=3)):
        walk = np.cumsum([0.1, *(0.1 * filtering.STEP_MULTIPLES[list(steps)])])
        dense = np.minimum.outer(walk, walk) + np.diag(noises[list(kinds)])
        weight = shares[0, list(steps)].prod() * shares[1, list(kinds)].prod() / np.sqrt(np.linalg.det(dense))
        exact[[0, 1], [steps[0], kinds[1]]] += weight * np.exp(-values @ np.linalg.solve(dense, values) / 2)
    states, rng = blank_states(np.ones((copies, 3), dtype=bool)), np.random.default_rng(0)
    states.passing[:] = values
    for _ in range(40):
        tails.draw_classes(states, np.full((4, copies), 0.1), transition_of(np.ones(3), np.inf), shares, rng)
    found = [np.bincount(classes[:, 1], minlength=4) for classes in (states.step_class, states.noise_class)]
    assert_allclose(np.array(found) / copies, exact / exact.sum(axis=1, keepdims=True), atol=0.025)


@pytest.mark.slow
def test_a_thin_period_has_its_enumerated_posterior():
    copies, rng, values = 4000, np.random.default_rng(0), np.array([5.0, 0.5])
    seen = np.ones((copies, 4, 3), dtype=bool)
    seen[:, 2:, 1] = False
    paths = SeriesTable(seen[:, :1], np.array([1.0, 1, 2]), np.log([0.1]), np.inf)
    own = SeriesTable(seen, paths.intervals, np.log([0.1]), 2.0)
    paths.shares = np.array([[0.6, 0.25, 0.1, 0.05], [0.7, 0.2, 0.1, 0]])
    own.shares = np.array([[1.0, 0, 0, 0], [0.85, 0.1, 0.04, 0.01]])
    paths.states.lasting[:, 2], own.states.passing.reshape(seen.shape)[:, :2, 1] = 1, values

    exact, mean = np.zeros((4, 4)), 0.0
    for into, out, passing, *kinds in product(range(4), range(4), range(3), range(4), range(4)):
        first, second = 0.1001 * filtering.STEP_MULTIPLES[[into, out]] * [1, 2]
        middle = first + 0.1001 * NOISE_MULTIPLES[passing]
        # The two values and the path's end, given its start.
        dense = np.array([[middle, middle, first], [middle, middle, first], [first, first, first + second]])
        dense[[0, 1], [0, 1]] += np.r_[0.103 * NOISE_MULTIPLES[:3], 225][kinds]
        weight = paths.shares[0, [into, out]].prod() * paths.shares[1, passing] * own.shares[1, kinds].prod()
        weight *= stats.multivariate_normal(cov=dense).pdf([*values, 1])
        exact[range(4), [into, out, passing, kinds[0]]] += weight
        mean += weight * np.linalg.solve(dense, [*values, 1]) @ [middle, middle, first]
    thin = ThinPeriods(paths, own)
    for _ in range(40):
        for turn in 0, 1:
            thin.draw(turn, rng)
    steps, noise = paths.states.step_class, paths.states.noise_class
    drawn = steps[:, 1], steps[:, 2], noise[:, 1], own.states.noise_class[::4, 1]
    found = [np.bincount(classes, minlength=4) / copies for classes in drawn]
    assert_allclose(found, exact / exact[0].sum(), atol=0.025)
    assert paths.states.passing[:, 1].mean() == pytest.approx(mean / exact[0].sum(), abs=0.08)


def test_the_volatility_is_learnt_only_where_it_varies():
    rng, counts = np.random.default_rng(0), np.full((4, 500), 20.0)
    truth = 3 / rng.standard_gamma(4, counts.shape)
    found = draw_volatility(counts, truth * rng.chisquare(counts), rng)
    # A draw from the posterior is distributed like the truth.
    assert stats.ks_2samp(found.ravel(), truth.ravel()).statistic < 0.05
    assert np.corrcoef(np.log(found.ravel()), np.log(truth.ravel()))[0, 1] > 0.7
    assert draw_volatility(counts, rng.chisquare(counts), rng).std() < 0.12


def test_a_shared_variance_has_its_posterior_by_quadrature():
    copies, rng, values = 3000, np.random.default_rng(0), np.array([2.5, -1.5, 3.0])
    own, shared = (SeriesTable(np.ones((copies, 1, 3), bool), np.ones(3), np.zeros(1), 2.0) for _ in range(2))
    for table in own, shared:
        table.split(rng)
        table.states.passing[:] = values * (table is own)
    for _ in range(60):
        exchange(
            shared.component(PASSING), own.component(PASSING), np.ones((1, 1)), own.rows, own.rows, 0.85, rng
        )
    grid = np.linspace(-4, 5, 400)
    totals = np.exp(grid) + 1 + 2 * 0.03
    posterior = stats.norm(0, 0.7).pdf(grid) * stats.norm(0, np.sqrt(totals)).pdf(values[:, None]).prod(
        axis=0
    )
    assert shared.variances.logs[PASSING].mean() == pytest.approx(
        np.average(grid, weights=posterior), abs=0.04
    )
    expected = values * np.average(1 - 1.03 / totals, weights=posterior)
    assert_allclose(shared.states.passing.mean(axis=0), expected, atol=0.06)


def test_the_gaps_of_an_autoregression_solve_the_dense_system():
    rng = np.random.default_rng(0)
    filters, weights = rng.normal(size=(3, 4, 4)), np.r_[rng.uniform(0.5, 2, 12), 0, 0]
    errors = sum(np.kron(np.eye(12, k=-lag), one.T) for lag, one in enumerate(filters))
    gaps = np.flatnonzero(rng.random(48) < 0.4)
    precision = (errors.T * np.repeat(weights[:12], 4) @ errors)[np.ix_(gaps, gaps)]
    pull, normals = rng.normal(size=(2, len(gaps)))
    blocks = np.array([[one @ other.T for other in filters] for one in filters])
    mean, draw = solve_gaps(*np.divmod(gaps, 4), blocks, weights, pull, normals)
    assert_allclose(mean, np.linalg.solve(precision, pull))
    assert_allclose(draw - mean, np.linalg.solve(linalg.cholesky(precision), normals))


def of_table(table, times):
    variances = table.part_variances().T
    return linalg.block_diag(*(covariance(times, own, table.memory) for own in variances))


def of_field(field, times):
    spread = np.kron(np.kron(np.eye(field.own.shape[0]), field.patterns.values.T), np.eye(len(times)))
    return of_table(field.own, times) + spread @ of_table(field.spatial, times) @ spread.T


@pytest.mark.slow
def test_with_known_parameters_the_chain_matches_dense_kriging(monkeypatch):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(6, 6, 3)).cumsum(axis=0) + rng.normal(size=(6, 1))
    values[rng.random(values.shape) < 0.4] = np.nan
    values[2], values[-1], values[:, 4], values[:2, :, 0] = [np.nan] * 4
    chain, start = chain_for(squares(3, 2), values, TIMES)
    monkeypatch.setattr(SeriesTable, "update_variances", lambda *_, **__: None)
    monkeypatch.setattr(SeriesTable, "update_volatility", lambda *_: None)
    monkeypatch.setattr(Loadings, "draw", lambda *_: None)
    for table in chain.tables:
        table.shares, table.has_heavy_tails = NORMAL, False
        table.states.step_class[:], table.states.noise_class[:], table.variances.sds[:] = 0, 0, 1e-9
        table.split(rng)
    draws = np.array([chain.sweep() or chain.complete(True).ravel() for _ in range(4200)])[200:]

    times, paths = start.times, chain.paths
    by_factor = np.kron(chain.loadings.values, np.eye(36))
    by_path = np.kron(np.eye(3), np.tile(np.eye(6), (6, 1)))
    inflation = np.kron(np.ones((3, 3)), of_table(paths.common, times))
    prior = of_field(chain.products, times) + by_factor @ of_field(chain.factors, times) @ by_factor.T
    prior += by_path @ (of_table(paths.own, times) + inflation) @ by_path.T
    seen, known = start.seen.ravel(), (start.residuals + start.paths[:, None]).ravel()
    weights = np.linalg.solve(prior[np.ix_(seen, seen)], prior[np.ix_(seen, ~seen)]).T
    exact = prior[np.ix_(~seen, ~seen)] - weights @ prior[np.ix_(seen, ~seen)]
    sd = np.sqrt(exact.diagonal())
    assert_allclose(draws[:, seen], np.tile(known[seen], (4000, 1)), atol=1e-2)
    assert_allclose((draws[:, ~seen].mean(axis=0) - weights @ known[seen]) / sd, 0, atol=0.12)
    assert_allclose(np.cov((draws[:, ~seen] / sd).T), exact / np.outer(sd, sd), atol=0.15)


def test_without_data_the_variances_keep_their_prior():
    rng, logs = np.random.default_rng(0), []
    variances = PooledVariances(np.zeros((3, 2, 3)), np.ones((3, 2, 3), dtype=int))
    for _ in range(1500):
        for axis in None, 1, 2:
            variances.step(axis, np.zeros((2, 3)), lambda _: np.zeros((2, 3)), rng)
        variances.pool(rng)
        logs.append(variances.logs.copy())
    # The mean of an inverse gamma variance with 6 degrees of freedom is 1.5 times its scale.
    assert np.var(logs, axis=2, ddof=1).mean() == pytest.approx(1.5 * (0.8**2 + 0.7**2), rel=0.15)
    assert np.var(logs, axis=3, ddof=1).mean() == pytest.approx(1.5 * (0.5**2 + 0.7**2), rel=0.15)
