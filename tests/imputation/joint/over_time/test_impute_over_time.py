"""Several periods through the public functions."""

import pickle

import numpy as np
import pandas as pd
import pytest

import krimi
from krimi.imputation import JointImputer, simulate_panel
from krimi.imputation.joint.over_time.carrying import carried
from tests.imputation.joint.over_time.histories import QUICK
from tests.spatial.shapes import squares

pytestmark = pytest.mark.filterwarnings("ignore:.*The sampler mixed poorly")
REGIONS = squares(4, 3)
PRICES = simulate_panel(REGIONS, 3, periods=4, unsurveyed=0.2, random_state=0).prices
BRIEF = {"warmup": 6, "sweeps": 8}


def imputed(prices=PRICES, regions=REGIONS, method=None, **options):
    return krimi.impute(
        regions, prices, method=method or JointImputer(**BRIEF), m=4, random_state=0, **options
    )


def prices_of(imputations):
    return (
        imputations.to_frame().set_index(["imputation", "period", "region", "product"])["price"].sort_index()
    )


def test_results_keep_their_shape_and_the_observed_prices():
    prices = PRICES[(PRICES["period"] != "2020-02") | (PRICES["product"] != "product 1")]
    together, alone = imputed(prices), imputed(prices, method=JointImputer(over_time=False, **BRIEF))
    assert (together.over_time, alone.over_time) == (True, False)
    assert prices_of(together).index.equals(prices_of(alone).index)
    assert together.convergence().index.names == alone.convergence().index.names
    assert len(prices.merge(together[0])) == len(prices)
    assert "over time" in together.summary()


def test_the_order_of_rows_and_the_currency_do_not_matter():
    other = imputed(PRICES[::-1].assign(price=1000 * PRICES["price"]), REGIONS[::-1])
    np.testing.assert_allclose(prices_of(other) / 1000, prices_of(imputed()), rtol=1e-5)


@pytest.mark.slow
def test_the_number_of_workers_does_not_matter():
    pd.testing.assert_series_equal(prices_of(imputed(n_jobs=2)), prices_of(imputed()), check_exact=True)


def test_periods_of_unknown_order_are_imputed_alone():
    names = dict(zip(PRICES["period"].unique(), ["dry", "wet", "harvest", "lean"], strict=True))
    with pytest.warns(krimi.KrimiWarning) as caught:
        assert not imputed(PRICES.replace({"period": names}), method=JointImputer(**BRIEF)).over_time
    assert any("imputed alone" in str(warning.message) for warning in caught)


def test_dates_are_grouped_on_request():
    assert imputed(every="quarter")[0]["period"].unique().tolist() == ["2020-Q1", "2020-Q2"]
    with pytest.raises(krimi.InputError, match="have no period"):
        imputed(PRICES.drop(columns="period"), every="year")


@pytest.mark.slow
def test_a_thin_period_ends_no_run():
    prices = pd.concat([PRICES[PRICES["period"] == "2020-01"], PRICES[:1].assign(period="2020-06")])
    assert imputed(prices)[0].groupby("period").size().tolist() == [36, 12]
    with pytest.warns(krimi.KrimiWarning, match=r"cannot impute 1 period \('2020-06'\) alone"):
        assert imputed(prices, method=JointImputer(over_time=False, **BRIEF))[0]["price"].notna().all()


def test_an_imputer_pickled_without_the_setting_takes_each_period_alone():
    imputer = JointImputer()
    del imputer.over_time
    assert pickle.loads(pickle.dumps(imputer)).get_params()["over_time"] is False


def test_carried_prices_follow_the_path_and_interpolate_their_distance():
    values = np.array([[0, 1, 2, 3], [0.5, np.nan, 2.5, np.nan], [np.nan] * 4]).T[:, :, None]
    filled = carried(values, np.array([0.0, 1, 2, 3]))[:, :, 0]
    np.testing.assert_allclose(filled[:, 1], [0.5, 1.5, 2.5, 3.5], atol=1e-6)
    np.testing.assert_allclose(np.diff(filled[:, 2]), 1, atol=1e-6)


@pytest.mark.slow
def test_validation_over_time_shows_the_gain_and_honest_intervals():
    regions = squares(6, 5)
    prices = simulate_panel(regions, 5, periods=12, unsurveyed=0, gaps=0.3, random_state=0).prices
    table = krimi.validate(regions, prices, methods=JointImputer(**QUICK), repeats=3, m=20, random_state=0)
    rmse = table["rmse"].unstack("method").rename(columns={str(JointImputer(**QUICK)): "joint"})
    for target in "gaps", "visits", "runs", "latest":
        assert rmse.loc[target, "joint"] < rmse.loc[target, "carried"] < rmse.loc[target, "pykrige"]
    coverage = table["coverage"].xs(str(JointImputer(**QUICK)), level="method")
    assert coverage[["gaps", "visits", "runs"]].between(0.91, 0.99).all()
    assert (coverage[["visit levels", "visit changes"]] > 0.88).all()
