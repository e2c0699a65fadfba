from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from krimi.common.errors import InputError, KrimiWarning
from krimi.estimation.sampling import SampleDesign, index_link, random_groups, sampling_variance
from krimi.estimation.sampling.data.design import resolve_stages
from krimi.estimation.sampling.estimators.halves import (
    RANDOM_GROUP_METHODS,
    HalfSampler,
    HalfSamples,
    kept_share,
)
from tests.estimation.sampling.samples import STRATIFIED, two_way

PROBABILITIES = np.array([0.0, 0.5, 0.9, 1.0])
TABLE_1 = [[1, 1, 1, 1], [0.67, 0.80, 0.95, 1], [0.53, 0.69, 0.92, 1], [0.50, 0.67, 0.91, 1]]
TABLE_2 = [[0.5, 0.5, 0.5, 0.5], [0.44, 0.53, 0.63, 0.67], [0.48, 0.63, 0.83, 0.91], [0.50, 0.67, 0.91, 1]]


def mean_price(rows, weights):
    return np.average(rows["price"].to_numpy(), weights=weights)


def test_tables_1_and_2():
    second_stage = kept_share(PROBABILITIES, PROBABILITIES[:, None])
    assert_array_equal(second_stage.round(2), TABLE_1)
    assert_array_equal((kept_share(PROBABILITIES)[:, None] * second_stage).round(2), TABLE_2)


def test_half_samples_keep_the_shares_of_table_2():
    offers, rng = two_way(40, 40), np.random.default_rng(0)
    for (row, column), expected in np.ndenumerate(TABLE_2):
        design = SampleDesign(
            outlet_probability=PROBABILITIES[row] or None, item_probability=PROBABILITIES[column] or None
        )
        [weights] = HalfSamples.of(*resolve_stages(offers, design), "rg3").draw(rng, 100)
        assert_allclose((weights > 0).mean(), expected, atol=0.01)


@pytest.mark.parametrize(("count", "probability"), [(2, None), (3, None), (3, 0.5), (7, 0.9)])
def test_rounding_leaves_the_variance_of_a_mean_unbiased_in_small_strata(count, probability):
    data = pd.DataFrame({"outlet": range(count)})
    outlets, _ = resolve_stages(data, SampleDesign(item=None, outlet_probability=probability))
    values = np.arange(count) ** 2.0
    means = HalfSampler(outlets).draw(np.random.default_rng(0), 200_000) @ values / count
    expected = (1 - (probability or 0)) * values.var(ddof=1) / count
    assert_allclose(np.mean((means - values.mean()) ** 2), expected, rtol=0.02)


def test_certain_units_are_in_every_half_sample_and_the_others_keep_their_weight_on_average():
    data = pd.DataFrame({"outlet": range(12), "pi": [*np.linspace(0.05, 0.9, 10), 1, 1]})
    outlets, _ = resolve_stages(data, SampleDesign(item=None, outlet_probability="pi"))
    weights = HalfSampler(outlets).draw(np.random.default_rng(0), 50_000)
    assert (weights[:, -2:] == 1).all()
    assert_allclose(weights.mean(axis=0), 1, atol=0.025)


def test_each_estimator_matches_the_closed_form_that_it_stands_for():
    offers = two_way(30, 24, gaps=0.2)

    def variance(method, design=STRATIFIED):
        return sampling_variance(offers, design, method=method, replicates=6000, random_state=0).variance

    assert_allclose(variance("rg1"), variance("dalen_ohlsson"), rtol=0.08)
    equal = replace(STRATIFIED, outlet_probability=0.6, item_probability=0.3)
    outlet, item, _ = sampling_variance(offers, equal, method="dalen_ohlsson").components
    assert_allclose(variance("rg2", equal), outlet + 0.6 * item, rtol=0.08)
    certain_outlets = replace(STRATIFIED, outlet_probability=1)
    assert_allclose(variance("rg3", certain_outlets), variance("two_stage", certain_outlets), rtol=0.08)


@pytest.mark.parametrize("method", RANDOM_GROUP_METHODS)
def test_a_users_function_gives_what_the_built_in_index_gives(method):
    offers, design = two_way(gaps=0.1), replace(STRATIFIED, offer_weight="factor")
    settings = {"method": method, "replicates": 10, "random_state": 3}
    own = random_groups(offers, lambda rows, w: index_link(rows.assign(factor=w), design), design, **settings)
    built_in = sampling_variance(offers, STRATIFIED, **settings)
    expected = [built_in.index, built_in.se, built_in.bias, *built_in.interval]
    assert_allclose(own.table.loc["value", ["estimate", "se", "bias", "lower", "upper"]], expected)


@pytest.mark.slow
def test_the_bias_of_a_squared_mean_is_the_variance_of_the_mean():
    data = pd.DataFrame({"outlet": range(20), "price": np.arange(20) - 9.0})
    design = SampleDesign(item=None, outlet_probability=0.4)
    result = random_groups(data, mean_price, design, replicates=3000, random_state=0)
    squared = result.apply(lambda values: {"square": values["value"] ** 2}).table.loc["square"]
    assert abs(squared["bias"] - 0.6 * data.price.var() / 20) < 3 * squared["bias_se"] < 0.15


def test_half_samples_are_coordinated_across_years():
    rng = np.random.default_rng(0)
    effects = rng.normal(size=50)
    years = [pd.DataFrame({"outlet": range(start, start + 40)}) for start in (0, 0, 10)]
    data = pd.concat(years, keys=[1, 2, 3], names=["year"]).reset_index()
    data["price"] = effects[data.outlet]

    def yearly_means(rows, weights):
        return np.bincount(rows.year, weights * rows.price)[1:] / np.bincount(rows.year, weights)[1:]

    design = SampleDesign(item=None, year="year")
    covariance = random_groups(data, yearly_means, design, random_state=0).covariance().to_numpy()
    assert_allclose(covariance[0, 1], covariance[0, 0])
    assert_allclose(covariance[0, 2], 0.75 * effects[10:40].var(ddof=1) / 40, rtol=0.2)


@pytest.mark.slow
def test_the_seed_alone_decides_the_result():
    offers, settings = two_way(gaps=0.2), {"method": "rg3", "replicates": 250, "random_state": 5}
    first = sampling_variance(offers, STRATIFIED, **settings).variance
    assert sampling_variance(offers, STRATIFIED, n_jobs=2, **settings).variance == first
    assert_allclose(sampling_variance(offers.sample(frac=1), STRATIFIED, **settings).variance, first)
    assert sampling_variance(offers, STRATIFIED, **settings | {"random_state": 6}).variance != first


@pytest.mark.slow
def test_half_samples_without_a_value_are_reported():
    offers = two_way()

    def means_of(shops):
        return lambda rows, _: rows[rows.outlet.isin(shops)].groupby("trade").price.mean()

    settings = {"design": SampleDesign(), "replicates": 60, "random_state": 0}
    with pytest.warns(KrimiWarning, match="of 60 half-samples, at 'large'"):
        result = random_groups(offers, means_of(["shop 00", "shop 02"]), **settings)
    assert 30 <= result.replicates.shape[1] < 60
    with pytest.raises(InputError, match="Stratify"):
        random_groups(offers, means_of(["shop 00", "shop 01"]), **settings)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        ("mean", "must be a function"),
        (lambda rows, weights: None, "must return a number"),
        (lambda rows, weights: np.nan, "not finite on the whole sample"),
        (lambda rows, weights: weights, "Return a Series"),
    ],
)
def test_an_unusable_statistic_is_refused(statistic, message):
    with pytest.raises(InputError, match=message):
        random_groups(two_way(), statistic, SampleDesign(), replicates=5)
