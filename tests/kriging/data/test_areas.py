import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from benchmarks.kriging_fields import CRS, ORIGIN, TRUTH, field, mosaic, scattered, with_values
from krimi import InputError
from krimi.kriging import Exponential, Gaussian, Kriging, Matern, Spherical
from krimi.kriging.data.sites import Sites

SITES = Sites.of(mosaic(45), "area")


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        (Exponential(1, 50), 1e-6),
        (Exponential(1, 1e5), 1e-6),
        (Matern(1, 900, smoothness=0.7), 1e-6),
        (Gaussian(1, 2000), 2e-5),
        (Spherical(1, 4000), 1e-3),
    ],
)
def test_table_equals_the_mean_over_all_pairs_of_points(model, tolerance):
    expected = SITES.average(SITES.average(model(cdist(SITES.points, SITES.points)), axis=1))
    rows = np.arange(44, 10, -1)
    assert_allclose(SITES.covariance(model), expected, atol=tolerance)
    assert_allclose(SITES.covariance(model, SITES.take(rows)), expected[:, rows], atol=tolerance)
    assert_allclose(SITES.variance(model), np.diag(expected))


def test_a_pickle_leaves_the_table_behind():
    matrix, packed = SITES.covariance(TRUTH), pickle.dumps(SITES)
    assert len(packed) < 2 * SITES.points.nbytes
    assert_allclose(pickle.loads(packed).covariance(TRUTH), matrix)


def test_a_city_differs_from_the_ring_around_it():
    city, disc = (shapely.Point(ORIGIN).buffer(radius) for radius in (1000, 4000))
    layer = gpd.GeoDataFrame({"z": [3.0, 1.0]}, geometry=[city, disc - city], crs=CRS)
    model = Exponential(1, 2000, 0)
    kriging = Kriging(model).fit(layer, "z")
    assert_allclose(kriging.predict(layer), layer["z"])
    with pytest.raises(InputError, match="share their place"):
        Kriging(model, support="point").fit(
            layer.set_geometry(gpd.points_from_xy(*np.tile(ORIGIN, (2, 1)).T, crs=CRS)), "z"
        )


@pytest.mark.slow
def test_points_kriged_from_areas_average_back_to_them():
    layer = with_values(mosaic(12))
    kriging = Kriging(Exponential(1, 2000, 0), points_per_area=200).fit(layer, "z")
    points = scattered(30_000, seed=1).sjoin(layer[["geometry"]]).set_index("index_right")
    assert_allclose(kriging.predict_frame(points)["mean"].groupby(level=0).mean(), layer["z"], atol=0.06)


def test_point_support_takes_the_centres():
    layer, targets = with_values(mosaic(30)), mosaic(5, seed=1)
    as_points = (
        Kriging(TRUTH)
        .fit(layer.set_geometry(layer.centroid), "z")
        .predict(targets.set_geometry(targets.centroid))
    )
    assert_allclose(Kriging(TRUTH, support="point").fit(layer, "z").predict(targets), as_points)


def test_the_nugget_averages_out_over_a_block_but_not_at_a_point():
    block = shapely.box(*ORIGIN, *(ORIGIN + 1))
    frame = (
        Kriging(TRUTH)
        .fit(field(40), "z")
        .predict_frame(gpd.GeoDataFrame(geometry=[block.centroid, block], crs=CRS))
    )
    assert frame["sd"][0] ** 2 - frame["sd"][1] ** 2 == pytest.approx(0.2, abs=1e-3)


def test_points_and_polygons_mix_in_one_layer():
    layer = with_values(pd.concat([mosaic(30), scattered(20, seed=1)], ignore_index=True))
    assert_allclose(Kriging(Exponential(1, 2000, 0)).fit(layer, "z").predict(layer), layer["z"], rtol=1e-5)


def test_given_centres_place_the_data_and_points_stay_where_they_are():
    layer, targets = with_values(mosaic(30)).assign(town=scattered(30).geometry), scattered(5, seed=1)
    expected = Kriging(TRUTH).fit(layer.set_geometry("town"), "z").predict(targets)
    assert_allclose(
        Kriging(TRUTH, support="point", centres="town").fit(layer, "z").predict(targets), expected
    )
