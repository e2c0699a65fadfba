"""The written files, opened and drawn by QGIS itself."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from krimi import KrimiWarning
from krimi.maps import export, to_qgis
from krimi.maps.style.classes import NO_DATA_COLOUR
from krimi.maps.style.themes import main_theme
from tests.maps import samples
from tests.maps.programs import run_in_qgis

ODD_COLUMN = samples.ODD_TEXTS[-1] + " <&>"

pytestmark = pytest.mark.slow


def with_gaps():
    layer = samples.levels()
    layer.loc[["001", "002"], "level"] = [np.nan, np.inf]
    return layer


def as_points(layer):
    return layer.set_geometry(layer.centroid)


def as_lines(layer):
    return layer.set_geometry(shapely.linestrings(layer.bounds.to_numpy().reshape(-1, 2, 2)), crs=layer.crs)


LAYERS = {
    "levels": samples.levels(),
    "gaps": with_gaps(),
    "points": as_points(samples.levels()),
    "lines": as_lines(samples.levels()),
    "no_crs": samples.levels(crs=None),
    "degrees": samples.levels().to_crs(4326),
    "kriged": samples.kriged(),
    "imputed": samples.imputed(),
    "odd_column": samples.imputed(ODD_COLUMN),
    "constant": samples.grid().assign(value=0.1),
    "tiny": samples.grid().assign(value=np.linspace(1, 9, 16) * 1e-12),
    "huge": samples.grid().assign(value=np.geomspace(1, 1e15, 16)),
    "with_fid": samples.levels().assign(fid="same", geom=1),
}


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    written = tmp_path_factory.mktemp("written")
    for name, layer in LAYERS.items():
        to_qgis(layer, written / f"{name}.gpkg", name="layer")
    prices = (
        samples.two_periods()
        .index.repeat(3)
        .to_frame(index=False)
        .assign(product=list("abc") * 32, price=1.0)
    )
    to_qgis(samples.two_periods(), written / "periods.gpkg", tables={"prices": prices})
    named = samples.levels().assign(prov_name=list("ABCDEFGHIJKLMNOP"))
    to_qgis(
        named, written / "named.gpkg", settings={"base": "region 002", "source": "Survey", "labels": True}
    )
    to_qgis(samples.classes(), written / "classes.gpkg")
    days = samples.two_periods().reset_index()
    to_qgis(days.assign(period=pd.to_datetime(days["period"])), written / "days.gpkg")
    export(with_gaps(), written / "gaps.shp")
    export(samples.levels(), written / "levels.geojson")
    with pytest.warns(KrimiWarning, match="ten characters"):
        export(samples.imputed("household_income"), written / "long.shp")
    # The project must find its data after the folder has been handed on.
    folder = Path(shutil.move(written, tmp_path_factory.mktemp("moved") / "größe & co"))
    sources = {name: f"{folder / name}.gpkg|layername=layer" for name in LAYERS}
    sources |= {
        f"{name}.qgz": folder / f"{name}.qgz" for name in (*LAYERS, "periods", "named", "classes", "days")
    }
    sources["named"] = f"{folder}/named.gpkg|layername=levels"
    sources |= {name: folder / name for name in ("gaps.shp", "long.shp", "levels.geojson")}
    return run_in_qgis(Path(__file__).parents[1] / "inside_qgis.py", sources, folder.parent)


def expected_colours(layer):
    theme = main_theme(layer)
    return theme.scale(layer).colours_of(theme.values(layer))


def hatched(description):
    return [len(colours) > 1 for colours in description["drawn"]]


@pytest.mark.parametrize("name", LAYERS)
def test_every_feature_has_the_colour_it_has_in_our_figures(seen, name):
    assert seen[name]["renderer"] == "graduatedSymbol"
    assert seen[name]["colours"] == expected_colours(LAYERS[name])


@pytest.mark.parametrize("name", LAYERS)
def test_projects_open_with_every_feature_classified(seen, name):
    layers = seen[f"{name}.qgz"]["layers"]
    assert all(layer["valid"] and layer["count"] for layer in layers)
    assert all(None not in layer.get("colours", []) for layer in layers)
    shown = [layer for layer in layers if layer["visible"] and layer["renderer"] == "graduatedSymbol"]
    assert [layer["colours"] for layer in shown] == [expected_colours(LAYERS[name])]


def test_qgis_has_no_complaint(seen):
    assert seen["complaints"] == []


def test_surveyed_regions_are_drawn_in_their_colour(seen):
    surveyed = LAYERS["levels"]["surveyed"].to_numpy()
    drawn = [colours[0] for colours in seen["levels"]["drawn"]]
    assert list(np.array(drawn)[surveyed]) == list(np.array(expected_colours(LAYERS["levels"]))[surveyed])


@pytest.mark.parametrize(
    "name", ["levels", "levels.qgz", "gaps.shp", "levels.geojson", "points", "points.qgz"]
)
def test_unsurveyed_regions_are_marked_and_no_others(seen, name):
    assert hatched(seen[name]) == list(~LAYERS["levels"]["surveyed"])


@pytest.mark.parametrize("name", ["imputed", "imputed.qgz", "odd_column", "odd_column.qgz", "long.shp"])
def test_imputed_values_are_hatched(seen, name):
    assert hatched(seen[name]) == list(LAYERS["imputed"]["rent_imputed"])


@pytest.mark.parametrize("name", ["gaps", "gaps.shp"])
def test_regions_without_a_level_have_their_own_class(seen, name):
    assert seen[name]["labels"][-1] == "No data"
    assert seen[name]["colours"][1:3] == [NO_DATA_COLOUR] * 2
    assert None not in seen[name]["colours"]


def test_styles_and_aliases_come_with_the_layer(seen):
    assert seen["levels"]["styles"] == ["Price level (base = 100)", "Standard error of the level"]
    assert seen["levels"]["aliases"]["lower"] == "Lower 95% limit"
    assert seen["odd_column"]["aliases"][f"{ODD_COLUMN}_sd"] == f"{ODD_COLUMN}: standard deviation"
    assert seen["long.shp"]["aliases"]["household_"] == "household_income"


def test_projects_use_an_equal_area_projection_in_place_of_degrees(seen):
    assert seen["degrees.qgz"]["crs"] == "Local equal-area"
    assert seen["degrees.qgz"]["layers"][0]["crs"] == "EPSG:4326"
    assert "32N" in seen["levels.qgz"]["crs"]


def test_each_period_is_a_layer_and_the_last_is_shown(seen):
    layers = pd.DataFrame(seen["periods.qgz"]["layers"])
    coloured = layers[layers["renderer"] == "graduatedSymbol"]
    assert list(coloured["group"]) == ["2020", "2021"] * 2
    assert list(coloured["count"]) == [16] * 4
    assert list(coloured["visible"]) == [False, True, False, False]
    assert coloured["colours"].iloc[0] == coloured["colours"].iloc[1][::-1]


def test_periods_that_are_dates_find_their_rows(seen):
    assert {one["count"] for one in seen["days.qgz"]["layers"] if one["renderer"] == "graduatedSymbol"} == {
        16
    }


def test_regions_go_by_their_names_and_the_layer_says_what_it_shows(seen):
    for layer in (seen["named"], seen["named.qgz"]["layers"][1]):
        assert layer["called"] == '"prov_name"' and layer["labelled"]
        assert "Price level (C = 100). Source: Survey." in layer["abstract"]
    assert not seen["levels"]["labelled"]


def test_classes_have_the_colours_of_our_figures(seen):
    assert seen["classes.qgz"]["layers"][1]["colours"] == expected_colours(samples.classes())


def test_a_region_lists_its_prices_of_that_period(seen):
    assert seen["periods.qgz"]["related"] == [3] * 4


@pytest.mark.parametrize("form", ["%Y-%m-15", "%Y-Q%q"])
def test_many_periods_play_as_one_time_layer(tmp_path, form):
    periods = list(pd.period_range("2015-01", periods=30, freq="Q" if "Q" in form else "M").strftime(form))
    levels = pd.concat(
        {period: samples.levels() for period in periods if period != periods[3]}, names=["period"]
    )
    package, frames = to_qgis(levels, tmp_path / "a.gpkg"), [0, 3, 29]
    request = {
        "project": package.with_suffix(".qgz"),
        "layer": f"{package}|layername=levels",
        "frames": frames,
    }
    request["pictures"] = [tmp_path / f"{frame}.png" for frame in frames]
    answer = run_in_qgis(Path(__file__).parents[2] / "api/monitoring/playing_in_qgis.py", request, tmp_path)
    assert answer["project"] == answer["bare"] == [[periods[0]] * 16, [], [periods[29]] * 16]
    assert answer["layers"] == 4
