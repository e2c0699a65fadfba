import geopandas as gpd
import numpy as np
import pyproj
import pytest
from shapely import MultiPolygon, Point, box

from krimi import InputError, KrimiWarning
from krimi.spatial import coordinates, distances
from krimi.spatial.locations import Space
from tests.spatial.shapes import squares


def points(x, y, crs=4326):
    return gpd.GeoDataFrame(geometry=gpd.points_from_xy(x, y), crs=crs)


def geodesic(layer):
    return pyproj.Geod(ellps="WGS84").line_length(layer.geometry.x, layer.geometry.y)


@pytest.mark.parametrize("crs", [4326, 4269, 3857, 3395, 4087, 32618, 2263, "EPSG:2263+5703"])
def test_distances_are_metres_in_any_crs(crs):
    pair = points([-74.0, -73.5], [40.7, 41.0])
    assert distances(pair.to_crs(crs))[0, 1] == pytest.approx(geodesic(pair), rel=5e-4)


def test_distances_cross_the_antimeridian():
    pair = points([179.9, -179.9], [-17, -17])
    assert distances(pair)[0, 1] == pytest.approx(geodesic(pair), rel=1e-5)


@pytest.mark.parametrize("crs", [4326, 3857])
def test_a_region_split_by_the_antimeridian_has_its_centre_there(crs):
    split = MultiPolygon([box(179.5, -17.1, 180, -16.9), box(-180, -17.1, -179.5, -16.9)])
    layer = gpd.GeoDataFrame(geometry=[split, Point(180, -17)], crs=4326).to_crs(crs)
    assert distances(layer)[0, 1] < 50


def test_another_layer_is_reprojected_and_left_unchanged():
    regions = squares(3).to_crs(4326)
    before = regions.geometry.to_wkb()
    np.testing.assert_allclose(distances(squares(3), regions), distances(squares(3)), atol=1e-3)
    np.testing.assert_allclose(distances(regions), distances(squares(3)), rtol=1e-3)
    assert regions.geometry.to_wkb().equals(before)


def test_inside_points_separate_a_city_from_its_ring():
    city = Point(5e5, 55e5).buffer(2000)
    layer = gpd.GeoDataFrame(geometry=[city, Point(5e5, 55e5).buffer(9000).difference(city)], crs=25832)
    assert distances(layer)[0, 1] < 1
    assert distances(layer, centres="inside")[0, 1] > 2000


def test_given_centres_are_matched_by_label():
    regions = squares(2)
    towns = gpd.GeoSeries.from_xy([511e3, 509e3], [55e5, 55e5], index=["r001", "r000"], crs=25832)
    np.testing.assert_allclose(coordinates(regions, centres=towns.to_crs(4326))[:, 0], [509e3, 511e3])
    assert distances(regions.assign(town=towns), centres="town")[0, 1] == pytest.approx(2000)
    with pytest.raises(InputError, match="'r000'"):
        coordinates(regions, centres=towns[:1])


def test_no_crs_is_planar_with_a_warning():
    with pytest.warns(KrimiWarning, match="no CRS"):
        assert distances(points([0, 3], [0, 4], crs=None))[0, 1] == 5


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        (points([11, 12], [48, 49], 25832), "look like degrees"),
        (points([5e5, 6e5], [55e5, 56e5]), "look like metres"),
        (points([3, 4], [101, 102]), "swapped"),
        (gpd.GeoDataFrame(geometry=[Point(1, 1), None], index=["a", "b"], crs=4326), "missing.*'b'"),
    ],
)
def test_impossible_locations_are_refused(layer, message):
    with pytest.raises(InputError, match=message):
        distances(layer)


def test_east_and_north_on_the_globe():
    layer = points([11, 11.1, 11], [48, 48, 48.1])
    space = Space.of(layer)
    flat = space.east_north(space.coordinates(layer))
    np.testing.assert_allclose(flat[1:] - flat[0], [[7462, 0], [0, 11119]], atol=10)


@pytest.mark.parametrize("crs", [25832, 4326])
def test_discretised_points_average_to_the_centroid(crs):
    regions = squares(2).to_crs(crs)
    space = Space.of(regions)
    spread, owner = space.discretise(regions, 36)
    assert np.bincount(owner).tolist() == [36, 36]
    np.testing.assert_allclose(
        spread[owner == 1].mean(axis=0), space.coordinates(regions)[1], atol=10, rtol=0
    )
