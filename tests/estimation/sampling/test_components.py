from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from krimi.common.errors import InputError
from krimi.estimation.sampling import SampleDesign, sampling_variance, variance_components
from tests.estimation.sampling.samples import STRATIFIED, two_way


def test_balanced_components_equal_lme4s():
    lme4 = [0.0017142357, 0.0014681553, 0.0009278006, 0.0003911082]
    assert_allclose(variance_components(two_way(30, 25, 3), SampleDesign()), lme4, rtol=1e-5)


def test_unbalanced_components_are_near_lme4s():
    """Moments and REML differ on unbalanced data, by far less than their sampling error of some 30 %."""
    lme4 = [0.0016198094, 0.0014033740, 0.0009022117, 0.0004106733]
    assert_allclose(variance_components(two_way(30, 25, 3, gaps=0.4), SampleDesign()), lme4, rtol=0.05)


@pytest.mark.parametrize("shape", [(9, 12), (12, 7)])
def test_unbalanced_stratified_components_equal_those_from_projection_matrices(shape):
    offers = two_way(*shape, 3, gaps=0.55)
    labels = offers.outlet, offers["item"], offers.outlet + offers["item"], offers.trade + offers.group
    outlet, item, pair, cell = (pd.get_dummies(label).to_numpy(float) for label in labels)
    identity = np.eye(len(offers))

    def projection(*parts):
        return np.hstack(parts) @ np.linalg.pinv(np.hstack(parts), rcond=1e-10)

    both = projection(cell, outlet, item)
    forms = [
        both - projection(cell, item),
        both - projection(cell, outlet),
        projection(pair) - both,
        identity - projection(pair),
    ]
    logs = np.log(offers.price / offers.base_price)
    expectations = [
        [np.trace(part.T @ form @ part) for part in (outlet, item, pair, identity)] for form in forms
    ]
    expected = np.linalg.solve(expectations, [logs @ form @ logs for form in forms])
    assert_allclose(variance_components(offers, STRATIFIED), expected)


def test_the_model_based_variance_is_equation_31():
    offers = two_way(n_offers=3, gaps=0.4)
    design = SampleDesign(outlet_probability=0.5, item_probability=0.4, offer_probability=0.3)
    squares = [(offers.groupby(keys).size() ** 2).sum() for keys in ("outlet", "item", ["outlet", "item"])]
    corrections = 1 - np.array([0.5, 0.4, 0.5 * 0.4, 0.5 * 0.4 * 0.3])
    expected = corrections * [*squares, len(offers)] / len(offers) ** 2 * variance_components(offers, design)
    result = sampling_variance(offers, design, method="model", formula="jevons")
    assert_allclose(result.components / result.index**2, expected)


@pytest.mark.parametrize("n_offers", [1, 3])
def test_the_model_and_the_design_agree_on_a_balanced_sample(n_offers):
    offers = two_way(n_offers=n_offers)
    design = SampleDesign(outlet_probability=0.5, item_probability=0.4)
    model, crossed = (sampling_variance(offers, design, method=name) for name in ("model", "crossed"))
    assert_allclose(model.variance, crossed.variance)


def test_single_offers_leave_the_offer_variance_in_the_interaction():
    components = variance_components(two_way(40, 40), SampleDesign())
    assert np.isnan(components["offer"])
    assert_allclose(components["interaction"], 0.03**2 + 0.02**2, rtol=0.1)


def test_a_sample_of_outlets_alone_has_the_variance_of_their_mean():
    offers = two_way()
    means = np.log(offers.price / offers.base_price).groupby(offers.outlet).mean()
    for method in ("model", "crossed", "two_stage"):
        result = sampling_variance(offers, SampleDesign(item=None), method=method, formula="jevons")
        assert_allclose(result.se / result.index, means.sem())


def test_outlets_that_share_no_items_are_refused():
    offers = two_way().assign(item=lambda table: table.outlet + table["item"])
    with pytest.raises(InputError, match="cannot separate"):
        sampling_variance(offers, replace(STRATIFIED, item_stratum=None, cell_weight=None), method="model")
