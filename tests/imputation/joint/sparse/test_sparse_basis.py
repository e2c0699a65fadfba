"""The sparse form beside dense linear algebra."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from krimi.imputation.joint.model.basis import SHARES, Basis
from krimi.imputation.joint.sparse import basis as sparse
from krimi.imputation.joint.sparse import multiresolution
from krimi.imputation.simulated import simulate_panel
from krimi.kriging.data.sites import Sites
from tests.imputation.joint.surveys import draw, log_prices, scattered, survey_of_values

POINTS = np.random.default_rng(0).uniform(0, 1e5, (330, 2))
POINTS[1] = POINTS[0]


@pytest.fixture
def small_blocks(monkeypatch):
    for name, size in {"_LARGEST_BLOCK": 60, "_PASSED_UP": 15, "_KNOTS": 40}.items():
        monkeypatch.setattr(multiresolution, name, size)


@pytest.mark.slow
def test_the_contrasts_are_orthonormal_and_have_the_stated_variances():
    points = np.random.default_rng(0).uniform(0, 1e5, (1700, 2))
    basis = sparse.SparseBasis.of(Sites.at(points), 1700)
    vectors = basis.broadest(400)
    np.testing.assert_allclose(basis.project(vectors), np.eye(1699)[:, -400:], atol=1e-5)
    np.testing.assert_allclose(vectors.sum(axis=0), 0, atol=1e-4)
    correlation = np.exp(-cdist(points, points) / basis.ranges[4])
    exact = np.diag(vectors.T @ correlation @ vectors)
    np.testing.assert_allclose(basis.vectors.variances[4, -400:], exact, rtol=0.1, atol=1e-6)


def test_nearest_neighbours_simulate_what_all_regions_do():
    rng, count = np.random.default_rng(1), 400
    smooth = np.tile(np.sin(POINTS[:300, :1] / 2e4), count)
    arguments = smooth, np.full(count, 4 * len(SHARES) + 5), np.ones(count), rng.normal(size=(31, count))
    dense, near = (form.of(Sites.at(POINTS), 300).extend(*arguments) for form in (Basis, sparse.SparseBasis))
    np.testing.assert_allclose(near.mean(axis=1), dense.mean(axis=1), atol=0.08)
    assert near.std(axis=1).mean() == pytest.approx(dense.std(axis=1).mean(), rel=0.03)


@pytest.mark.slow
@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("prices", [True, False], ids=["prices", "columns"])
def test_many_regions_get_the_sparse_form_and_nearly_the_same_error(monkeypatch, prices):
    regions = scattered(250)
    panel = simulate_panel(regions, 4, gaps=0.4, random_state=0)
    values, truth = log_prices(regions, panel.prices), log_prices(regions, panel.complete)
    errors = []
    for limit in (250, 0):
        monkeypatch.setattr(sparse, "MOST_DENSE_REGIONS", limit)
        monkeypatch.setattr("krimi.imputation.joint.columns.drawing.MOST_DENSE_ROWS", limit)
        draws = draw(survey_of_values(regions, values, prices=prices), warmup=30, sweeps=40, m=80).values
        errors.append(np.sqrt(np.mean((draws.mean(axis=0) - truth)[np.isnan(values)] ** 2)))
    assert errors[1] != errors[0] and errors[1] < 1.05 * errors[0]
