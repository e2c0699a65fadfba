"""What the model over time makes of histories whose truth is known."""

import numpy as np
import pytest

from krimi.imputation.joint.over_time.kernels.filtering import NOISE_MULTIPLES
from tests.imputation.joint.over_time.histories import autoregressive, chain_for, drawn
from tests.spatial.shapes import squares

REGIONS = squares(4, 3)


def quiet_prices(times=24, products=2):
    rng = np.random.default_rng(0)
    shape = (times, len(REGIONS), products)
    return rng.normal(0, 0.2, shape[1:]) + 0.04 * autoregressive(rng, shape, 0.9) + rng.normal(0, 0.01, shape)


@pytest.mark.slow
def test_the_path_follows_inflation_and_a_jump_and_bridges_an_empty_period():
    times = np.arange(24)
    truth = quiet_prices() + (np.log(2) * times / 12 + 0.7 * (times >= 15))[:, None, None]
    values = truth.copy()
    values[6], values[15, 2:], values[-1] = np.nan, np.nan, np.nan
    assert np.abs(drawn(REGIONS, values).mean - truth).max(axis=(1, 2))[[6, 15, -1]].max() < 0.1


@pytest.mark.slow
def test_seasons_carry_into_periods_without_prices():
    truth = quiet_prices(60) + 0.3 * np.sin(2 * np.pi * np.arange(60) / 12)[:, None, None]
    values = truth.copy()
    values[-6:] = np.nan
    assert np.abs(drawn(REGIONS, values, year=12).mean - truth).max() < 0.12


@pytest.mark.parametrize("factor", [10, 0.001])
@pytest.mark.slow
def test_a_mistyped_price_drags_no_neighbour_in_time_but_a_lasting_jump_is_followed(factor):
    truth = quiet_prices()
    truth[10:, 7, 1] += 0.6
    values = truth.copy()
    values[12, 3, 0] += np.log(factor)
    values[[11, 13], 3, 0], values[[7, 13], 7, 1] = np.nan, np.nan
    draws = drawn(REGIONS, values)
    assert np.abs(draws.mean - truth)[np.isnan(values)].max() < 0.07
    assert np.argwhere(draws.gross_errors).tolist() == [[12, 3, 0]]
    assert draws.gross_errors[12, 3, 0] == pytest.approx(np.log(factor), abs=0.1)


@pytest.mark.slow
def test_a_price_long_ago_says_less_than_one_just_before():
    values = quiet_prices()
    values[-1, :6] = np.nan
    near, far = (
        drawn(REGIONS, values, np.r_[:23, last].astype(float)).sd[-1, :6].mean() for last in (23, 60)
    )
    assert far > 1.5 * near


@pytest.mark.slow
def test_prices_that_seldom_change_do_not_widen_the_intervals_of_unsurveyed_regions():
    rng, regions = np.random.default_rng(0), squares(6, 5)
    values = rng.normal(0, 0.12, (30, 4)) + rng.normal(0, 0.05, (24, 30, 4))
    for time in range(1, 24):
        values[time] = np.where(rng.random((30, 4)) < 0.9, values[time - 1], values[time])
    values[:, ::10] = np.nan
    sd = drawn(regions, values, warmup=100, sweeps=200).sd[:, ::10]
    assert 0.8 < np.sqrt(np.mean(sd**2)) / np.hypot(0.12, 0.05) < 1.6


@pytest.mark.slow
def test_a_product_with_one_price_everywhere_keeps_it():
    values = quiet_prices(6)
    values[:, :, 1] = np.arange(6)[:, None] / 10
    values[:, :4], values[3] = np.nan, np.nan
    draws = drawn(REGIONS, values).values[..., 1]
    assert (draws[:, 4] == 0.4).all()
    assert np.ptp(draws[:, 3], axis=1).max() == 0
    assert draws[:, 3].mean() == pytest.approx(0.3, abs=0.05)


def stationary_variances(table):
    _, step, noise, _ = table.part_variances().reshape(4, *table.shape[:2])
    return np.array([step * table.transition().start, noise * (table.shares[1] @ NOISE_MULTIPLES)])


@pytest.mark.slow
def test_simulated_parameters_are_recovered():
    rng, shape, delta = np.random.default_rng(0), (50, 30, 6), np.linspace(0.4, 1.6, 6)
    scales = np.where(np.arange(30) < 15, 1, 2)[:, None]
    level = rng.normal(0, 0.2, (30, 1)) + 0.1 * autoregressive(rng, (50, 30, 1), 0.8)
    values = level * delta + scales * 0.05 * autoregressive(rng, shape, 0.8) + rng.normal(0, 0.03, shape)
    values[rng.random(shape) < 0.5] = np.nan
    # A further factor that one product loads on could not be told from that product's own series.
    chain, start = chain_for(squares(6, 5), values, np.arange(50.0), max_factors=0)
    own, spatial, records = chain.products.own, chain.products.spatial, []
    for _ in range(200):
        chain.sweep()
        # Many fine spatial patterns together are like a region's own series, so their sum is compared.
        regional = (
            stationary_variances(own) + stationary_variances(spatial) @ chain.products.patterns.values**2
        )
        lasting, noise = np.sqrt(regional) * start.units.mean()
        sds, loadings = (
            (lasting[:, :15].mean(), lasting[:, 15:].mean(), noise.mean()),
            chain.loadings.values[:, 0],
        )
        records.append([np.exp(-1 / own.memory), *sds, *loadings / loadings.mean()])
    found = np.mean(records[80:], axis=0)
    assert found[0] == pytest.approx(0.8, abs=0.06)
    assert found[1:4] == pytest.approx([0.05, 0.1, 0.03], rel=0.2)
    assert found[4:] == pytest.approx(delta, abs=0.12)


@pytest.mark.slow
def test_long_series_show_which_place_leads():
    rng, times = np.random.default_rng(0), np.arange(900)
    weather = autoregressive(rng, (902, 1, 1), 0.3)
    # Half the places feel it two steps after the others, wherever they lie.
    truth = np.where(np.arange(12)[:, None] % 2, weather[:-2], weather[2:]) + rng.normal(0, 0.1, (900, 12, 1))
    values = truth.copy()
    values[times % 20 == 10], values[:, -1], values[51, 0] = np.nan, np.nan, 50
    draws = drawn(REGIONS, values, are_prices=False)
    errors, sd = ((draws.mean - truth)[times % 20 == 10], draws.sd[times % 20 == 10])
    assert errors[:, :-1].std() < 0.15
    assert 0.9 < np.mean(np.abs(errors[:, :-1]) < 1.96 * sd[:, :-1]) < 0.99
    assert np.mean(np.abs(draws.mean - truth)[:, -1] < 1.96 * draws.sd[:, -1]) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.6, 10, 0.001])
@pytest.mark.parametrize("quotes", [1, 2])
def test_the_other_regions_do_not_follow_a_mistyped_price_that_none_can_contradict(factor, quotes):
    truth = quiet_prices() + 0.01 * np.arange(24)[:, None, None]
    values = truth.copy()
    values[12, quotes:, 0] = np.nan
    values[12, 0, 0] += np.log(factor)
    assert np.abs(drawn(REGIONS, values).mean - truth)[12, quotes:, 0].max() < 0.1


@pytest.mark.slow
def test_a_gap_leans_on_the_calm_side_and_is_vaguer_in_turbulent_times():
    rng = np.random.default_rng(0)
    sds = np.where(np.arange(24) % 6 < 2, 0.06, 0.01)[:, None, None]
    truth = np.cumsum(sds * rng.standard_normal((24, 64, 2)), axis=0)
    values = truth.copy()
    turbulent, edge, calm = np.s_[6::6, :8], np.s_[1::6, 8:16], np.s_[3::6, 16:24]
    values[turbulent], values[edge], values[calm] = np.nan, np.nan, np.nan
    draws = drawn(squares(8, 8), values)
    errors = draws.mean - truth
    # The mean of both neighbours would be off by 0.03.
    assert errors[edge].std() < 0.013
    assert draws.sd[turbulent].mean() > 3 * draws.sd[calm].mean()
    assert np.mean(np.abs(errors[turbulent]) < 1.96 * draws.sd[turbulent]) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize(("quotes", "periods"), [(2, 1), (1, 2)])
def test_two_prices_that_agree_show_a_jump_in_the_latest_periods(quotes, periods):
    truth = quiet_prices() + np.random.default_rng(1).normal(0.01, 0.03, (24, 1, 2)).cumsum(axis=0)
    truth[-periods:, :, 0] += 1.5
    values = truth.copy()
    values[-periods:, quotes:, 0] = np.nan
    assert np.abs(drawn(REGIONS, values).mean - truth)[-1, :, 0].max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("dearer", "typo"), [(0, 2.3), (0, -6.9), (1.6, 2.3)])
def test_a_single_visit_shows_a_dear_region_but_passes_on_no_mistyped_price(dearer, typo):
    rng, shape = np.random.default_rng(0), (12, 30, 6)
    truth = (
        rng.normal(0, 0.1, (30, 1)) + rng.normal(0, 0.1, shape[1:]) + 0.02 * autoregressive(rng, shape, 0.9)
    )
    truth[:, 9] += dearer
    values = np.where(rng.random(shape) < 0.4, np.nan, truth)
    values[:, 9] = np.nan
    values[5, 9, 1:] = truth[5, 9, 1:]
    blank = drawn(squares(6, 5), values, warmup=60)
    values[5, 9, 0] = truth[5, 9, 0] + typo
    mistyped = drawn(squares(6, 5), values, warmup=60)
    assert np.abs(mistyped.mean - truth)[9, 9, 1:].max() < 0.07
    assert mistyped.mean[9, 9, 0] == pytest.approx(blank.mean[9, 9, 0], abs=blank.sd[9, 9, 0])
