import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import krimi
from krimi.common import InputError
from krimi.imputation import RegressionImputer, select_trend

PLACES = 1000 * np.indices((8, 8)).reshape(2, -1).T
SMOOTH = np.linalg.cholesky(np.exp(-cdist(PLACES, PLACES) / 4000))


def survey(seed, covariates=4, effect=0.1):
    """Food follows `c0`; all products share a smooth price level, and all covariates are smooth too."""
    rng = np.random.default_rng(seed)
    values = pd.DataFrame(SMOOTH @ rng.normal(size=(64, covariates))).add_prefix("c")
    regions = gpd.GeoDataFrame(values, geometry=gpd.points_from_xy(*PLACES.T), crs=3035).rename(
        index="r{}".format
    )
    region, product = np.nonzero(rng.random((64, 8)) < 0.7)
    logs = product + 0.03 * (SMOOTH @ rng.normal(size=64))[region] + rng.normal(0, 0.02, len(region))
    logs += effect * values["c0"].to_numpy()[region] * (product < 4)
    columns = {"region": regions.index[region], "product": [f"p{number}" for number in product]}
    return regions, pd.DataFrame(columns).assign(
        price=np.exp(logs), kind=np.where(product < 4, "food", "other")
    )


def test_each_group_keeps_what_matters_to_it():
    regions, prices = survey(0)
    chosen = select_trend(regions, prices, "c0 + c1 + c2 + c3", groups="kind", significance=1e-4)
    assert chosen.trends == {"food": "c0", "other": None} and "other: no covariate" in repr(chosen)
    assert chosen.terms["effect"]["food", "c0"] == pytest.approx(1, abs=0.25)
    method = RegressionImputer(groups="kind", backward_selection=1e-4)
    selected = krimi.impute(regions, prices, method=method, trend="c0 + c1 + c2 + c3")
    given = krimi.impute(regions, prices, method=RegressionImputer(groups="kind", group_trends=chosen.trends))
    pd.testing.assert_frame_equal(selected.to_frame(), given.to_frame())


@pytest.mark.slow
def test_smooth_noise_is_kept_about_as_rarely_as_the_level_says():
    kept = [
        select_trend(*survey(seed, effect=0), "c0 + c1 + c2 + c3").terms["kept"].mean() for seed in range(60)
    ]
    assert np.mean(kept) < 0.12


def test_awkward_formulas():
    regions, prices = survey(1, covariates=20)
    regions["own name"], regions["twice"] = regions["c1"], 2 * regions["c0"]
    many = select_trend(
        regions, prices.query("region < 'r24' and kind == 'food'"), " + ".join(regions.columns[:20])
    )
    assert many.terms["kept"]["all", "c0"] and many.terms["p_value"].isna().any()
    terms = select_trend(regions, prices, "c0 + twice + `own name` * c2 + {c3 ** 2} + C(c4 > 0)").terms.loc[
        "all"
    ]
    assert terms["kept"][["c0", "twice"]].sum() == 1 and len(terms) == 7
    assert terms["kept"]["`own name`:c2"] <= terms["kept"]["c2"]
    with pytest.raises(InputError, match="significance level"):
        select_trend(regions, prices, "c0", significance=5)


def test_too_many_regions_for_correlated_errors_draw_a_warning(monkeypatch):
    monkeypatch.setattr("krimi.imputation.per_product.model.selection._MOST_SPATIAL_REGIONS", 50)
    with pytest.warns(krimi.KrimiWarning, match="take them as independent"):
        select_trend(*survey(0), "c0 + c1")
