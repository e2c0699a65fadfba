"""The sampler for columns beside dense cokriging."""

import numpy as np
import pytest
from scipy import stats

from krimi.imputation.joint.columns.chain import ColumnChain
from krimi.imputation.joint.columns.rows import fit_normal
from krimi.imputation.joint.model.basis import Basis
from krimi.kriging.data.sites import Sites

SLOPES = np.array([[0, 0, 0.5], [0.8, 0, -0.3]])
SHAPES, VARIANCES = np.array([46, 23]), np.array([1.0, 0.3])


def simulated(count):
    rng = np.random.default_rng(0)
    basis, covariate = Basis.of(Sites.at(rng.uniform(0, 1e4, (count, 2))), count), rng.normal(size=(count, 1))
    fields = basis.restore(np.sqrt(basis.spectra[SHAPES].T * VARIANCES) * rng.normal(size=(count - 1, 2)))
    values = np.linalg.solve(np.eye(2) - SLOPES[:, :2], (fields + covariate * SLOPES[:, 2]).T).T
    return basis, covariate, values, rng


@pytest.mark.slow
def test_gaps_and_a_censored_cell_follow_the_dense_posterior():
    basis, covariate, values, rng = simulated(20)
    unknown = np.zeros(values.shape, dtype=bool)
    unknown[:4, 0] = unknown[3:8, 1] = True
    lower, upper = np.where(unknown, -np.inf, values), np.where(unknown, np.inf, values)
    lower[0, 0] = values[0, 0] + 0.5
    chain = ColumnChain(lower, upper, np.fmax(values, lower), covariate, basis, np.arange(2), rng)
    chain.slopes, chain.fields.shapes, chain.fields.variances = SLOPES, SHAPES, VARIANCES
    effects, draws = basis.project(covariate) * SLOPES[:, 2], []
    for _ in range(2500):
        chain.residuals = basis.project(chain.completed) @ chain.mixing.T - effects
        chain._update_cells()
        draws.append(chain.completed[unknown])

    roots = np.sqrt(chain.fields.weights()).ravel()
    design = roots[:, None] * np.kron(basis.vectors.T, chain.mixing)
    free, target = (
        design[:, unknown.ravel()],
        roots * effects.ravel() - design[:, ~unknown.ravel()] @ values[~unknown],
    )
    exact = rng.multivariate_normal(np.linalg.lstsq(free, target)[0], np.linalg.inv(free.T @ free), 200_000)
    exact = exact[exact[:, 0] > lower[0, 0]]
    np.testing.assert_allclose(np.mean(draws, axis=0), exact.mean(axis=0), atol=0.07)
    np.testing.assert_allclose(np.std(draws, axis=0), exact.std(axis=0), rtol=0.1)


def test_slopes_and_variances_are_recovered():
    basis, covariate, values, rng = simulated(300)
    chain, draws = ColumnChain(values, values, values, covariate, basis, np.arange(2), rng), []
    for _ in range(150):
        chain.sweep()
        draws.append(np.r_[chain.slopes.ravel(), chain.fields.variances])
    errors = np.mean(draws[30:], axis=0) - np.r_[SLOPES.ravel(), VARIANCES]
    assert (np.abs(errors) <= 3 * np.std(draws[30:], axis=0)).all()


def test_the_likelihood_of_rows_with_gaps_is_scipy_s():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 3)) @ rng.normal(size=(3, 3))
    known = (rng.random(values.shape) > 0.2) | [True, False, False]
    mean, precision, likelihood = fit_normal(values * known, known, 0.3)
    covariance = np.linalg.inv(precision)
    rows = [
        stats.multivariate_normal.logpdf(row[at], mean[at], covariance[np.ix_(at, at)])
        for row, at in zip(values, known, strict=True)
    ]
    assert likelihood - known.sum() * np.log(2 * np.pi) / 2 == pytest.approx(sum(rows))
