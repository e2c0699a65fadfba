import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from benchmarks.kriging_fields import CRS, ORIGIN, mosaic
from krimi import InputError, KrimiWarning
from krimi.kriging import spread_counts

EAST, NORTH = ORIGIN[:, None] + 1000 * np.indices((10, 10)).reshape(2, -1)
DENSITY = np.exp(np.sin((EAST - ORIGIN[0]) / 2000) + (NORTH - ORIGIN[1]) / 3000)
CELLS = gpd.GeoDataFrame(
    {"people": 100 * DENSITY}, geometry=shapely.box(EAST, NORTH, EAST + 1000, NORTH + 1000), crs=CRS
)
GROUPS = (EAST // 2000 * 10_000 + NORTH // 2000).astype(int)
DISTRICTS = CELLS.dissolve(GROUPS, aggfunc="sum")


def test_each_total_is_kept_and_the_result_beats_weighting_by_area():
    spread = spread_counts(DISTRICTS, "people", CELLS)["count"]
    assert_allclose(spread.groupby(GROUPS).sum(), DISTRICTS["people"])
    by_area = DISTRICTS["people"][GROUPS].to_numpy() / 4
    assert np.abs(spread - CELLS["people"]).sum() < 0.5 * np.abs(by_area - CELLS["people"]).sum()


def test_polygons_that_cut_across_in_another_crs():
    targets = mosaic(12).to_crs(4326)
    spread = spread_counts(DISTRICTS.assign(people=np.r_[0, DISTRICTS["people"][1:]]), "people", targets)
    assert spread.crs == 4326 and (spread["count"] >= 0).all()
    assert spread["count"].sum() == pytest.approx(DISTRICTS["people"][1:].sum())


@pytest.mark.slow
def test_a_covariate_of_both_layers_guides_the_shares():
    towns = np.exp(np.random.default_rng(0).normal(0, 0.5, 100))
    cells = CELLS.assign(people=CELLS["people"] * towns, lights=towns)
    districts = cells.dissolve(GROUPS, aggfunc={"people": "sum", "lights": "mean"})
    plain, guided = (
        spread_counts(districts, "people", cells, trend=trend)["count"] for trend in (None, "log(lights)")
    )
    assert np.abs(guided - cells["people"]).sum() < 0.5 * np.abs(plain - cells["people"]).sum()


def test_what_lies_outside_or_is_unknown_is_named():
    with pytest.warns(KrimiWarning, match="lie outside the target polygons"):
        half = spread_counts(DISTRICTS, "people", CELLS[:50])["count"]
    assert half.sum() == pytest.approx(CELLS["people"][:50].sum(), rel=0.02)
    with pytest.warns(KrimiWarning, match=r"No count is known for 4 targets \(0, 1, 10, 11\)"):
        assert (
            spread_counts(DISTRICTS.assign(people=DISTRICTS["people"][1:]), "people", CELLS)["count"]
            .isna()
            .sum()
            == 4
        )


@pytest.mark.parametrize(
    ("counts", "targets", "message"),
    [
        (-9999, CELLS, "negative"),
        (1, CELLS.centroid, "polygons to polygons"),
        (1, CELLS.buffer(300), "overlap within"),
    ],
)
def test_bad_input_is_named(counts, targets, message):
    with pytest.raises(InputError, match=message):
        spread_counts(DISTRICTS.assign(people=counts), "people", targets)


def test_a_count_without_an_area_is_not_lost():
    districts = DISTRICTS.set_geometry([shapely.Polygon(), *DISTRICTS.geometry[1:]], crs=CRS)
    with pytest.raises(InputError, match="a count but no area in 1 row"):
        spread_counts(districts, "people", CELLS)
