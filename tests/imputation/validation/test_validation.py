from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import krimi
from krimi.imputation import simulate_panel
from krimi.imputation.imputer import Draws, Imputer
from krimi.imputation.validation.masks import HiddenShares, hidden_cells
from krimi.imputation.validation.scores import ensemble_crps, normal_crps
from krimi.spatial import coordinates, moran, neighbours
from tests.spatial.shapes import squares

REGIONS = squares(10, 10)


class StandardNormal(Imputer):
    name = "standard normal"

    def draw(self, survey, m, seed, n_jobs=None):
        noise = np.random.default_rng(seed).normal(size=(m, *survey.values.shape))
        return Draws(np.where(np.isnan(survey.values), noise, survey.values))


class Overconfident(StandardNormal):
    def draw(self, survey, m, seed, n_jobs=None):
        draws = super().draw(survey, m, seed)
        return replace(draws, values=draws.values / 2)


@pytest.mark.filterwarnings("ignore:Found .* above or below")
def test_scores_of_known_predictions_are_the_theoretical_ones():
    cells = pd.MultiIndex.from_product([REGIONS.index, range(50)], names=["region", "product"])
    prices = cells.to_frame(index=False).assign(price=np.random.default_rng(0).lognormal(size=len(cells)))
    table = krimi.validate(
        REGIONS, prices, methods=[StandardNormal(), Overconfident()], baselines=False, random_state=0
    )
    right = table.xs("StandardNormal()", level="method")
    np.testing.assert_allclose(right["rmse"][:2], np.sqrt(1 + 1 / 40), rtol=0.04)
    np.testing.assert_allclose(right["crps"][:2], 1 / np.sqrt(np.pi), rtol=0.04)
    np.testing.assert_allclose(right["coverage"][:2], 0.95, atol=0.015)
    assert right.loc["unsurveyed levels", "rmse"] == pytest.approx(50**-0.5, rel=0.2)
    assert right.loc["unsurveyed", "n"] == 4 * 30 * 50
    assert table.loc[("gaps", "Overconfident()"), "coverage"] == pytest.approx(0.69, abs=0.03)


def test_both_crps_formulas_equal_the_integral():
    def squared_gap(x):
        return (stats.norm.cdf(x, 0.7, 2) - (x > 0)) ** 2

    exact = integrate.quad(squared_gap, -20, 20, points=[0])[0]
    assert normal_crps(np.array([0.7]), np.array([2.0]))[0] == pytest.approx(exact)
    draws = np.random.default_rng(0).normal(0.7, 2, size=(3, 200_000))
    assert ensemble_crps(draws).mean() == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
def test_every_method_sees_the_same_masks_and_the_baselines_beat_the_mean():
    prices = simulate_panel(REGIONS, 6, unsurveyed=0, random_state=0).prices
    table = krimi.validate(REGIONS, prices, methods="regression", repeats=2, random_state=0)
    assert (table["n"].groupby("target").nunique() == 1).all()
    assert table.notna().all(axis=None)
    rmse = table.loc["gaps", "rmse"]
    assert max(rmse["pykrige"], rmse["iterative"]) < rmse["regression"]
    assert table.loc[("gaps", "iterative"), "coverage"] > 0.8


def test_blocks_are_compact():
    observed = np.ones((100, 3), dtype=bool)
    hidden = hidden_cells(observed, 0.3, 0, np.random.default_rng(0), coordinates(REGIONS))
    assert hidden.all(axis=1).sum() == hidden.any(axis=1).sum() == 30
    assert moran(hidden[:, 0], neighbours(REGIONS, "rook"), random_state=0).statistic > 0.4


def test_each_product_keeps_two_prices():
    observed = np.arange(20)[:, None] < [1, 2, 3, 20]
    hidden = hidden_cells(observed, 0.9, 0.9, np.random.default_rng(0))
    assert (observed & ~hidden).sum(axis=0).tolist() == [1, 2, 2, 2]


def test_a_percentage_is_no_share():
    with pytest.raises(krimi.InputError, match="hide_regions must be a share"):
        krimi.validate(REGIONS, None, hide_regions=30)


def test_the_whole_latest_period_can_be_hidden_but_for_two_prices_of_each_product():
    hidden, _ = HiddenShares(0, 0, 0, 0, 1).of_history(np.ones((3, 9, 2), bool), np.random.default_rng(0))
    assert hidden.sum(axis=1).tolist() == [[0, 0], [0, 0], [7, 7]]
