"""Agreement with pricelevels, with the papers, and real data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks import datasets
from benchmarks.index_accuracy import PUBLISHED, bias_and_rmse, formula_gaps
from krimi.common.errors import KrimiWarning, collecting_warnings
from krimi.estimation import NLCPD, price_index
from tests.estimation.panels import REFERENCE, four_regions, quiet_index, simulated


@pytest.mark.parametrize("panel", ["complete", "gaps"])
@pytest.mark.slow
def test_every_reference_row_agrees_with_pricelevels(panel):
    prices = pd.read_csv(REFERENCE / f"{panel}_prices.csv")
    cases = pd.read_csv(REFERENCE / f"{panel}_levels.csv").groupby(["method", "weighting"])
    assert cases.ngroups == 38
    for (method, weighting), expected in cases:
        levels = quiet_index(prices, method, base="r01", weighted=weighting != "none").levels
        found = levels.loc[expected["region"], "level"] / 100
        assert_allclose(found, expected["level"], rtol=0, atol=1e-6, err_msg=f"{method}, {weighting}")
        assert (levels["log_se"].drop("r01") > 0).all()
        assert levels.loc["r01", ["lower", "upper"]].tolist() == [100, 100]


def test_four_region_example():
    cpd, nlcpd = price_index(four_regions(), "cpd"), price_index(four_regions())
    assert cpd.levels["level"].round().tolist() == [74, 92, 110, 134]
    assert nlcpd.levels["level"].round().tolist() == [74, 92, 109, 135]
    assert_allclose(nlcpd.products["delta"], [0, 1.71, 1.29], atol=0.005)
    assert (cpd.fitted()["residual"] ** 2).sum() / 6 == pytest.approx(0.055, abs=5e-4)
    assert (nlcpd.fitted()["residual"] ** 2).sum() / 4 == pytest.approx(0.004, abs=5e-4)


def test_gaps_in_the_four_region_example_move_cpd_but_not_nlcpd():
    prices = four_regions().query("product != 'goods' or region in ['B', 'C']")
    assert price_index(prices, "cpd").levels["level"].round().tolist() == [64, 92, 109, 157]
    assert_allclose(price_index(prices).levels["level"], [74, 92, 109, 135], atol=1)


def test_nlcpd_of_two_regions_is_the_tornqvist_index():
    prices = simulated(regions=2, weighting="expenditure").quotes()
    with pytest.warns(KrimiWarning) as caught:
        nlcpd = price_index(prices, base="r0000").levels
    assert any("too few prices" in str(warning.message) for warning in caught)
    assert_allclose(nlcpd["level"], price_index(prices, "tornqvist", base="r0000").levels["level"])
    assert np.isnan(nlcpd.loc["r0001", "lower"])


def test_standard_errors_equal_the_closed_formulas():
    with collecting_warnings():
        assert max(formula_gaps(simulated()).values()) < 1e-9


@pytest.mark.slow
def test_systematic_gaps_bias_cpd_but_not_nlcpd():
    with collecting_warnings():
        cpd, nlcpd = (bias_and_rmse(method, 4, 100)["log level"] for method in ("cpd", "nlcpd"))
    assert cpd[0] == pytest.approx(PUBLISHED["log level", "cpd"][3][0], rel=0.25)
    assert nlcpd[0] < 0.002
    assert nlcpd[1] < cpd[1] / 2


def test_all_starts_reach_one_solution():
    panel = simulated(gaps=0.4).panel
    results = [quiet_index(panel, NLCPD(start=start)) for start in ("S1", "S2", "S3")]
    for result in results[1:]:
        assert_allclose(result.levels["log_level"], results[0].levels["log_level"], atol=1e-9)


@pytest.mark.parametrize("year", [1998, 2014])
@pytest.mark.slow
def test_us_energy_runs_through_every_multilateral_method(data_folder, year):
    with collecting_warnings():
        _, prices = datasets.us_energy(year)
    assert "expenditure" in prices
    cpd = quiet_index(prices, "cpd").levels["log_level"]
    methods = ["nlcpd", "rao", "ikle", "arithmetic", "geary_khamis", "gerardi", "lowe_mean", "mst"]
    for method in [*methods, "geks_fisher", "geks_tornqvist", "geks_walsh", "geks_sato_vartia"]:
        levels = quiet_index(prices, method, random_state=1).levels
        assert len(levels) == 49
        assert levels["log_se"].between(0.002, 0.2).all(), method
        assert levels["log_level"].corr(cpd) > 0.9, method


@pytest.mark.slow
def test_malaysia_is_warned_of_another_pattern(data_folder):
    with collecting_warnings():
        _, prices = datasets.malaysia()
    with pytest.warns(KrimiWarning, match="strongest pattern"):
        result = price_index(prices)
    assert_allclose(result.levels["cpd_level"], quiet_index(prices, "cpd").levels["level"])
