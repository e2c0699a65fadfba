"""The joint imputer as its callers see it."""

import pickle

import geopandas as gpd
import numpy as np
import pytest
import shapely

from krimi.common.errors import InputError, KrimiWarning
from krimi.imputation.diagnostics.convergence import convergence_table
from krimi.imputation.joint import JointImputer
from krimi.imputation.joint.prediction import antithetic_normals
from krimi.imputation.simulated import simulate_panel
from tests.imputation.joint.surveys import draw, log_prices, scattered, survey_of_quotes, survey_of_values

pytestmark = pytest.mark.filterwarnings("error")
BRIEF = {"warmup": 5, "sweeps": 10, "m": 4}


def panel(count=50, products=8, **settings):
    """Regions, the surveyed log prices and all of them."""
    regions = scattered(count)
    simulated = simulate_panel(regions, products, random_state=0, **settings)
    return regions, log_prices(regions, simulated.prices), log_prices(regions, simulated.complete)


def rmse(draws, truth, where):
    return np.sqrt(np.mean((draws.values.mean(axis=0) - truth)[where] ** 2))


def coverage(draws, truth, where):
    return np.mean((np.abs(draws.values.mean(axis=0) - truth) < 2 * draws.values.std(axis=0, ddof=1))[where])


@pytest.mark.slow
def test_defaults_mix_cover_and_keep_the_observed_values():
    regions, values, truth = panel(80, 12)
    draws = JointImputer().draw(survey_of_values(regions, values), 21, np.random.SeedSequence(0))
    gaps = np.isnan(values)
    assert draws.values.shape == (21, 80, 12)
    assert (draws.values[:, ~gaps] == values[~gaps]).all()
    assert 0.9 < coverage(draws, truth, gaps) < 0.99
    assert not convergence_table(draws.traces)["poor"].any()
    assert all(len(trace) == 2 for trace in draws.traces.values())


@pytest.mark.slow
def test_further_factors_fill_the_gaps_of_product_groups_better():
    regions, values, truth = panel(60, 18, groups=3, unsurveyed=0, group_sd=0.15)
    survey, gaps = survey_of_values(regions, values), np.isnan(values)
    assert rmse(draw(survey), truth, gaps) < 0.75 * rmse(draw(survey, max_factors=0), truth, gaps)


@pytest.mark.parametrize("factor", [10, 0.001])
@pytest.mark.slow
def test_a_mistyped_price_is_named_and_drags_nothing(factor):
    regions, values, _ = panel()
    clean = draw(survey_of_values(regions, values), m=100).values
    row = np.flatnonzero(~np.isnan(values[:, 3]))[0]
    values[row, 3] += np.log(factor)
    with pytest.warns(KrimiWarning, match=f"1 price off .* 'p3 in {regions.index[row]}'"):
        spoilt = draw(survey_of_values(regions, values), m=100).values
    gaps = np.isnan(values)
    assert (spoilt[:, row, 3] == values[row, 3]).all()
    assert np.abs(spoilt.mean(axis=0) - clean.mean(axis=0))[gaps].max() < 0.05
    assert spoilt[:, gaps[:, 3], 3].std(axis=0).mean() < 1.15 * clean[:, gaps[:, 3], 3].std(axis=0).mean()


@pytest.mark.slow
def test_a_region_that_is_dear_in_everything_is_no_gross_outlier():
    regions, values, truth = panel(unsurveyed=0, gaps=0.1, delta_sd=0)
    values[0] = truth[0] + 1.5
    values[0, :2] = np.nan
    imputed = draw(survey_of_values(regions, values)).values[:, 0, :2].mean(axis=0)
    assert imputed == pytest.approx(truth[0, :2] + 1.5, abs=0.3)


@pytest.mark.slow
def test_cells_of_many_quotes_count_for_more_than_cells_of_one():
    regions, rng = scattered(60), np.random.default_rng(0)
    truth = np.tile(rng.normal(0, 0.1, (60, 1)), 6)
    counts = np.where(rng.random(truth.shape) < 0.5, 1, 30)
    counts[:20, 0] = 0
    values = np.where(counts > 0, truth + rng.normal(0, 0.2 / np.sqrt(counts.clip(1))), np.nan)
    blind = survey_of_values(regions, values)
    within_ss = 0.04 * rng.chisquare(29, counts.shape) * (counts > 1)
    informed = type(blind)(regions, blind.products, values, counts, within_ss, None, blind.quotes)
    assert rmse(draw(informed), truth, counts == 0) < 0.85 * rmse(draw(blind), truth, counts == 0)


@pytest.mark.slow
def test_a_mistyped_quote_among_several_drags_nothing():
    regions = scattered(40)
    quotes = simulate_panel(regions, 6, quotes=4, random_state=0).prices
    gaps = np.isnan(log_prices(regions, quotes))
    clean = draw(survey_of_quotes(regions, quotes), m=100).values[:, gaps]
    quotes.loc[quotes.duplicated(["region", "product"]).idxmax(), "price"] *= 10
    spoilt = draw(survey_of_quotes(regions, quotes), m=100).values[:, gaps]
    assert np.abs(spoilt.mean(axis=0) - clean.mean(axis=0)).max() < 0.05
    assert spoilt.std(axis=0).mean() == pytest.approx(clean.std(axis=0).mean(), rel=0.1)


@pytest.mark.parametrize("priced", [1, 2])
@pytest.mark.slow
def test_a_product_priced_in_few_regions_follows_the_level(priced):
    regions, values, truth = panel(40, 20, unsurveyed=0, level_sd=0.2, delta_sd=0.2)
    thin = np.zeros(values.shape, dtype=bool)
    thin[priced:, :6] = True
    values[:, :6] = truth[:, :6]
    draws = draw(survey_of_values(regions, np.where(thin, np.nan, values)))
    assert rmse(draws, truth, thin) < 0.13
    assert coverage(draws, truth, thin) > 0.85
    assert draws.values.std(axis=0)[thin].mean() < 0.15


def test_a_product_with_one_price_everywhere_keeps_it():
    regions, values, _ = panel()
    values[~np.isnan(values[:, 0]), 0] = 0.7
    # A region that prices nothing else says nothing of its level.
    lone = np.flatnonzero(np.isnan(values).all(axis=1))[0]
    values[lone, 0] = 0.7
    values[:, 1] = np.nan
    values[:2, 1] = 0.3
    draws = draw(survey_of_values(regions, values), **BRIEF).values
    assert (draws[:, :, 0] == 0.7).all()
    assert draws[:, lone, 1:].std(axis=0).min() > 0
    assert draws[:, 2:, 1].std(axis=0).min() > 0
    assert (draw(survey_of_values(regions, values[:, :1]), **BRIEF).values == 0.7).all()


@pytest.mark.slow
def test_products_that_copy_each_other_fill_each_other_s_gaps():
    regions, values, truth = panel(unsurveyed=0, gaps=0)
    values[:, 1] = truth[:, 0] + 1
    values[:10, 1] = np.nan
    imputed = draw(survey_of_values(regions, values), warmup=150).values[:, :10, 1]
    assert imputed.mean(axis=0) == pytest.approx(truth[:10, 0] + 1, abs=0.02)


@pytest.mark.slow
def test_a_real_covariate_helps_and_many_idle_ones_give_no_unstable_level():
    regions = scattered(70, covariates=25)
    simulated = simulate_panel(regions, 6, unsurveyed=0.7, trend="c0", trend_share=0.8, random_state=0)
    truth, gaps = log_prices(regions, simulated.complete), np.isnan(log_prices(regions, simulated.prices))
    trends = (None, "c0", " + ".join(regions.columns.drop("geometry")))
    none, one, all_ = (draw(survey_of_quotes(regions, simulated.prices, trend)) for trend in trends)
    assert rmse(one, truth, gaps) < 0.75 * rmse(none, truth, gaps)
    assert rmse(all_, truth, gaps) < 0.9 * rmse(none, truth, gaps)
    assert np.abs((all_.values - truth).mean(axis=2)).max() < 0.45


@pytest.mark.slow
def test_a_covariate_far_beyond_the_surveyed_ones_is_named():
    regions = scattered(50, covariates=1)
    prices = simulate_panel(regions, 6, trend="c0", trend_share=0.8, random_state=0).prices
    far = regions.index.difference(prices["region"])[0]
    regions.loc[far, "c0"] = 15
    with pytest.warns(KrimiWarning, match=f"covariates of 1 region .* '{far}'"):
        draw(survey_of_quotes(regions, prices, "c0"))


@pytest.mark.slow
def test_a_trend_may_be_collinear_or_have_a_category_without_prices():
    regions, values, truth = panel()
    regions["kind"] = np.where(np.isnan(values).all(axis=1), "unseen", "seen")
    regions["one"], regions["east"], regions["twin"] = 1.0, regions.geometry.x, regions.geometry.x
    draws = draw(survey_of_values(regions, values, "kind + one + east + twin"))
    assert rmse(draws, truth, np.isnan(values)) < 0.15


@pytest.mark.slow
def test_columns_may_be_opposed_or_unrelated_and_in_any_unit():
    regions, rng = scattered(240), np.random.default_rng(0)
    shared, noise = rng.normal(size=(240, 1)), rng.normal(size=(240, 3))
    truth = (shared * [1, -1, 0] + noise * [0.2, 0.2, 1]) * [1, 1000, 0.01]
    values = truth.copy()
    values[:120, 1:] = np.nan
    draws = draw(survey_of_values(regions, values, prices=False))
    errors = np.sqrt(np.mean((draws.values.mean(axis=0) - truth)[:120] ** 2, axis=0))
    assert errors[1] < 400
    assert errors[2] < 1.1 * np.sqrt(np.mean((truth[:120, 2] - truth[120:, 2].mean()) ** 2))
    assert coverage(draws, truth, np.isnan(values)) > 0.9


@pytest.mark.slow
def test_regions_that_price_only_two_products_mix_well():
    regions, values, truth = panel(50, 60, unsurveyed=0, gaps=0)
    values[15:, 2:] = np.nan
    draws = draw(survey_of_values(regions, values), sweeps=200)
    assert convergence_table(draws.traces).loc["mean of the gaps", "ess"] > 40
    assert coverage(draws, truth, np.isnan(values)) > 0.9


def test_row_order_and_units_do_not_matter():
    regions, values, _ = panel()
    regions["income"] = np.random.default_rng(0).lognormal(size=len(regions))
    expected = draw(survey_of_values(regions, values, "income"), **BRIEF).values
    order, shift = np.random.default_rng(1).permutation(len(regions)), np.log(np.arange(1, 9) * 100)
    other = regions.assign(income=regions["income"] * 1000 + 5, geometry=regions.scale(2, 2, origin=(0, 0)))
    found = draw(survey_of_values(other.iloc[order], values[order] + shift, "income"), **BRIEF).values
    assert found - shift == pytest.approx(expected[:, order], abs=1e-6)


@pytest.mark.slow
def test_the_seed_alone_decides_the_draws():
    regions, values, _ = panel(20, 3)
    survey, imputer = survey_of_values(regions, values), JointImputer(warmup=5)
    alone = imputer.draw(survey, 3, np.random.SeedSequence(1)).values
    spread = pickle.loads(pickle.dumps(imputer)).draw(survey, 3, np.random.SeedSequence(1), n_jobs=2).values
    assert (alone == spread).all()
    assert (alone != imputer.draw(survey, 3, np.random.SeedSequence(2)).values).any()


@pytest.mark.parametrize(
    "values",
    [
        [[1.0], [1.2], [np.nan]],
        [[1.0, np.nan], [1.1, 2.0], [np.nan, np.nan]],
        [[1, 2], [1.1, np.nan], [0.9, 2]],
    ],
)
@pytest.mark.slow
def test_tiny_panels_give_sensible_draws(values):
    values = np.array(values)
    draws = draw(survey_of_values(scattered(3), values)).values
    gaps = np.isnan(values)
    assert np.abs(draws.mean(axis=0) - np.nanmean(values, axis=0))[gaps].max() < 0.2
    assert 0.02 < draws.std(axis=0)[gaps].min() < draws.std(axis=0)[gaps].max() + 1e-9 < 0.6


@pytest.mark.parametrize("places", [1, 10])
@pytest.mark.slow
def test_regions_may_share_a_location(places):
    regions, values, truth = panel(30, 5)
    regions = regions.set_geometry(regions.geometry.to_numpy()[np.arange(30) % places], crs=regions.crs)
    assert rmse(draw(survey_of_values(regions, values)), truth, np.isnan(values)) < 0.2


@pytest.mark.slow
def test_areas_give_nearly_what_their_centroids_give_on_a_grid():
    x, y = np.mgrid[:7, :7].reshape(2, -1) * 1e4 + 4e5
    regions = gpd.GeoDataFrame(geometry=shapely.box(x, y, x + 1e4, y + 1e4), crs=32632).rename(str)
    values = log_prices(regions, simulate_panel(regions, 5, random_state=0).prices)
    points, areas = (
        draw(survey_of_values(regions, values), support=each).values for each in ("point", "area")
    )
    assert 0 < np.abs(points.mean(axis=0) - areas.mean(axis=0)).max() < 0.06


def test_antithetic_draws_are_standard_normal_with_a_quiet_mean():
    rng = np.random.default_rng(0)
    for m in (1, 2, 20, 50):
        normals = antithetic_normals((m, 20_000), rng)
        assert normals.var(axis=1) == pytest.approx(1, abs=0.04)
        assert normals.mean(axis=0).var() == pytest.approx(max(1 - (m - 1) / 19, 0) / m, abs=0.03 / m)


def test_prices_of_one_region_are_refused():
    values = np.array([[1.0, 2.0], [np.nan, np.nan], [np.nan, np.nan]])
    with pytest.raises(InputError, match=r"'p0', 'p1'.*more regions"):
        draw(survey_of_values(scattered(3), values))


@pytest.mark.parametrize(
    "setting", [{"chains": 0}, {"sweeps": 0}, {"warmup": -1}, {"max_factors": 1.5}, {"support": "line"}]
)
def test_bad_settings_are_named(setting):
    regions, values, _ = panel(10, 2)
    with pytest.raises(InputError, match=next(iter(setting))):
        draw(survey_of_values(regions, values), **setting)
