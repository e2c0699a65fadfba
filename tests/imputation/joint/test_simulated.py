import numpy as np
import pytest

from krimi.common.errors import InputError
from krimi.imputation.simulated import simulate_panel
from tests.imputation.joint.surveys import log_prices, scattered


def test_the_survey_is_a_part_of_the_complete_panel():
    regions = scattered(100)
    simulated = simulate_panel(regions, 30, unsurveyed=0.4, gaps=0.25, quotes=3, random_state=0)
    surveyed, complete = log_prices(regions, simulated.prices), log_prices(regions, simulated.complete)
    seen = ~np.isnan(surveyed)
    assert seen.any(axis=1).sum() == 60
    assert seen.sum() / (60 * 30) == pytest.approx(0.75, abs=0.03)
    assert len(simulated.prices) / seen.sum() == pytest.approx(3, abs=0.15)
    assert surveyed[seen] == pytest.approx(complete[seen])


def test_prices_follow_the_level_by_their_delta():
    regions = scattered(60, covariates=1)
    simulated = simulate_panel(
        regions, ["bread", "milk"], trend="c0", trend_share=0.9, product_sd=0, random_state=0
    )
    complete = log_prices(regions, simulated.complete)
    assert complete - complete.mean(axis=0) == pytest.approx(np.outer(simulated.log_level, simulated.delta))
    assert simulated.delta.mean() == pytest.approx(1)
    assert simulated.log_level.std(ddof=0) == pytest.approx(0.1)
    assert simulated.log_level.corr(regions["c0"]) > 0.9


def test_products_of_a_group_move_together():
    regions = scattered(80)
    simulated = simulate_panel(regions, 4, groups=2, level_sd=0, product_sd=0.01, random_state=0)
    correlation = np.corrcoef(log_prices(regions, simulated.complete).T)
    assert min(correlation[0, 2], correlation[1, 3]) > 0.9 > abs(correlation[0, 1])
    assert simulated.prices.groupby("group")["product"].nunique().tolist() == [2, 2]


def test_every_product_keeps_a_price_and_the_seed_decides():
    regions = scattered(5)
    first, second = (simulate_panel(regions, 40, gaps=0.95, random_state=3).prices for _ in range(2))
    assert first["product"].nunique() == 40
    assert first.equals(second)


@pytest.mark.parametrize(
    "setting", [{"gaps": 1}, {"unsurveyed": -0.1}, {"quotes": 0}, {"products": 0}, {"products": ["a", "a"]}]
)
def test_bad_settings_are_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        simulate_panel(scattered(5), **setting)
