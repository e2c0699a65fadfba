import click
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from click.testing import CliRunner

from krimi import join_attributes
from krimi.cli.options.inputs import layer_inputs
from tests.tables.written import refused, text_file, warned

CENSUS = "Census\n\nkey;name;year;people\n1001;Kiel;2020;1.200,5\n9162;München;2020;-\n9;Bayern;2020;x1\n"


@pytest.fixture
def regions():
    shapes = shapely.box([10, 11], 48, [11, 12], 49)
    return gpd.GeoDataFrame({"state": ["BY", "SH"]}, index=["09162", "01001"], geometry=shapes, crs=4326)


def load_layer(*arguments):
    loaded = []
    command = click.command()(layer_inputs(lambda regions: loaded.append(regions)))
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    return loaded[0] if loaded else result.output


def test_columns_follow_the_regions(regions, tmp_path):
    with warned():
        joined = join_attributes(regions, text_file(tmp_path, CENSUS))
    assert joined["name"].tolist() == ["München", "Kiel"]
    np.testing.assert_array_equal(joined["people"], [np.nan, 1200.5])
    assert joined.crs == regions.crs
    assert list(regions) == ["state", "geometry"]


def test_regions_share_the_row_of_their_state(regions):
    states = pd.DataFrame({"land": ["by"], "tax": [3]})
    joined = join_attributes(regions.assign(state="BY"), states, "land", on="state", columns={"tax": "rate"})
    assert joined["rate"].tolist() == [3, 3]


def test_a_region_without_a_row(regions):
    table = pd.DataFrame({"key": ["09162", "01010"], "people": [1, 2]})
    with warned("no row for 1 region: '01001' (nearest: '01010')", "rename="):
        np.testing.assert_array_equal(join_attributes(regions, table, "key")["people"], [1, np.nan])
    assert join_attributes(regions, table, "key", rename={1010: "01001"})["people"].tolist() == [1, 2]


def test_several_rows_for_a_region_need_a_selection(regions, tmp_path):
    path = text_file(tmp_path, "key,year,people\n1001,2020,1\n9162,2020,2\n1001,2021,3\n9162,2021,4\n")
    with refused("several rows", "line 2, line 4", "where="):
        join_attributes(regions, path, "key")
    assert join_attributes(regions, path, "key", where={"year": 2021})["people"].tolist() == [4, 3]


def test_no_column_is_overwritten(regions):
    table = pd.DataFrame({"key": [9162, 1001], "state": ["x", "y"]})
    with warned("keep their own 'state'"):
        assert join_attributes(regions, table)["state"].tolist() == ["BY", "SH"]
    with refused("already have a column 'state'"):
        join_attributes(regions, table, columns="state")


def test_a_table_of_other_areas(regions):
    table = pd.DataFrame({"key": ["a"], "people": [1]})
    with refused("not clear which column", "id="):
        join_attributes(regions, table)
    with refused("None of the table's ids"):
        join_attributes(regions, table, "key")


def test_joining_on_the_command_line(regions, tmp_path):
    regions.rename_axis("code").to_file(tmp_path / "a.gpkg")
    census = text_file(tmp_path, "my key,people\nKiel,1\nMunich,2\n", "the census.csv")
    pairs = text_file(tmp_path, "old,new\nKiel,01001\n", "ids.csv")
    join = f'{census} --id "my key" --column people=population --rename "{pairs}" --rename Munich=09162'
    assert load_layer(tmp_path / "a.gpkg", "--id", "code", "--join", join)["population"].tolist() == [2, 1]
    assert "No such option" in load_layer(tmp_path / "a.gpkg", "--join", f"{census} --colum people")
    assert "COLUMN=VALUE" in load_layer(tmp_path / "a.gpkg", "--layer-where", "people")


@pytest.mark.slow
def test_points_from_a_table_on_the_command_line(tmp_path):
    path = text_file(tmp_path, "east;north;zinc\n181072,5;333611;1022\n181025;333558;-\n")
    points = load_layer(path, "--xy", "east", "north", "--crs", "EPSG:28992")
    assert points.geometry.x.tolist() == [181072.5, 181025]
    assert points.crs.to_epsg() == 28992
    np.testing.assert_array_equal(points["zinc"], [1022, np.nan])


@pytest.mark.filterwarnings("ignore:The longitude comes first")
def test_the_names_of_longitude_and_latitude_decide_their_order(tmp_path):
    path = text_file(tmp_path, "Lat,Lon,zinc\n51.5,7.25,1\n52,8,2\n")
    for xy in (("Lat", "Lon"), ("Lon", "Lat")):
        points = load_layer(path, "--xy", *xy, "--crs", "4326")
        assert points.get_coordinates().to_numpy().tolist() == [[7.25, 51.5], [8, 52]]
