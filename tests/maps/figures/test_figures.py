import json
import subprocess
import sys
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.text import Text

from krimi import InputError, KrimiWarning
from krimi.maps import choropleth, explore, plot_ranking, small_multiples
from krimi.maps.shapes.projection import projected
from tests.maps import samples

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def texts(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def fills(ax):
    return [to_hex(colour) for colour in ax.collections[0].get_facecolor()]


def pixels_around(figure, points, reach=5):
    figure.canvas.draw()
    image = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3]
    places = figure.axes[0].transData.transform(shapely.get_coordinates(points)).astype(int)
    return [
        np.unique(image[y - reach : y + reach, x - reach : x + reach].reshape(-1, 3), axis=0)
        for x, y in places
    ]


def test_cheap_is_blue_dear_is_red_and_the_unsurveyed_are_hatched():
    layer = samples.levels()
    figure = choropleth(layer)
    patches = pixels_around(figure, layer.centroid)
    assert [len(colours) > 1 for colours in patches] == list(~layer["surveyed"])
    cheap, dear = patches[1][0], patches[14][0]
    assert cheap[2] > cheap[0] and dear[0] > dear[2]
    assert {"Price level (base = 100)", "Not surveyed"} <= texts(figure)
    assert "No data" not in texts(figure)


def test_holes_stay_empty_whichever_way_their_ring_runs():
    ring = shapely.Polygon(shapely.box(0, 0, 9, 9).exterior, [shapely.box(3, 3, 6, 6).exterior])
    figure = choropleth(gpd.GeoDataFrame({"value": [1.0]}, geometry=[ring]))
    hole, body = pixels_around(figure, shapely.points([(4.5, 4.5), (1.5, 1.5)]))
    assert hole.tolist() == [[255, 255, 255]] != body.tolist()


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
@pytest.mark.slow
def test_files_are_written_without_leaving_figures_open(tmp_path, suffix, start):
    choropleth(samples.levels(), tmp_path / f"map.{suffix}")
    assert (tmp_path / f"map.{suffix}").read_bytes().startswith(start)
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    ("layer", "expected"),
    [
        (samples.levels(crs=None), {"Standard error of the level", "Not surveyed"}),
        (samples.kriged(), {"Prediction", "Standard deviation"}),
        (samples.imputed(), {"rent", "rent: standard deviation", "Imputed"}),
    ],
)
def test_each_kind_of_result_has_its_uncertainty_beside_it(layer, expected):
    assert expected <= texts(choropleth(layer, uncertainty=True))


def test_missing_values_and_shapes_do_not_shift_the_colours():
    layer = samples.levels()
    complete = fills(choropleth(layer, scheme=[95, 105]).axes[0])
    layer.loc["000", "geometry"], layer.loc["001", "level"] = None, np.nan
    figure = choropleth(layer, scheme=[95, 105])
    assert fills(figure.axes[0])[1:] == complete[2:]
    assert "No data" in texts(figure)


def test_a_map_can_be_drawn_on_given_axes():
    figure, (_, ax) = pyplot.subplots(1, 2)
    assert choropleth(samples.levels(), ax=ax, title="Right") is figure
    assert (len(fills(ax)), ax.get_title()) == (16, "Right")


@pytest.mark.slow
def test_the_last_period_is_shown_and_named():
    last, first = choropleth(samples.two_periods()), choropleth(samples.two_periods(), period=2020)
    assert "2021" in texts(last)
    assert fills(last.axes[0]) == fills(first.axes[0])[::-1]


def test_small_multiples_share_one_scale():
    layer = samples.levels()
    flat = (100 + (layer["level"] - 100) / 100).to_frame()
    figure = small_multiples({"steep": layer, "flat": flat}, regions=samples.grid())
    assert [ax.get_title() for ax in figure.axes[:2]] == ["steep", "flat"]
    assert len(set(fills(figure.axes[0]))) > 5
    assert len(set(fills(figure.axes[1]))) == 1


def test_small_multiples_split_a_table_by_period():
    first, second, _ = small_multiples(samples.two_periods()).axes
    assert (first.get_title(), second.get_title()) == ("2020", "2021")
    assert fills(first) == fills(second)[::-1]


def test_ranking_runs_from_the_dearest_down_with_intervals():
    layer = samples.levels().sample(frac=1, random_state=0)
    ax = plot_ranking(layer).axes[0]
    ordered = layer.sort_values("level", ascending=False)
    assert [label.get_text().split()[1] for label in ax.get_yticklabels()] == list(ordered.index)
    np.testing.assert_allclose(
        np.array(ax.collections[0].get_segments())[:, :, 0], ordered[["lower", "upper"]]
    )


def test_ranking_names_extremes_and_those_left_out():
    layer = samples.levels().assign(name=["Twin", *"abcdefghijklmn", "Twin"])
    layer.loc["005", "level"] = np.nan
    with pytest.warns(KrimiWarning, match="1 region without a level: 'e'"):
        ax = plot_ranking(layer, extremes=1).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1. Twin (015)", "15. Twin (000)"]


def test_users_text_is_not_read_as_mathematics(tmp_path):
    title = samples.ODD_TEXTS[3]
    plot_ranking(samples.oddly_named(), tmp_path / "ranking.svg", title=title)
    small_multiples({title: samples.levels()}, tmp_path / "maps.svg", legend_title="<a> $1 or $2")
    assert {title, f"13. {title}"} <= set(ElementTree.parse(tmp_path / "ranking.svg").getroot().itertext())
    assert {title, "<a> $1 or $2"} <= set(ElementTree.parse(tmp_path / "maps.svg").getroot().itertext())


def date_line():
    squares = [shapely.box(178, 60, 179, 61), shapely.box(-179, 60, -178, 61), shapely.box(178, 30, 179, 31)]
    return gpd.GeoDataFrame({"value": [1, 2, 3]}, geometry=squares, crs=4326)


@pytest.mark.parametrize("crs", [4326, 3857])
def test_the_projection_keeps_areas_and_spans_the_date_line(crs):
    shown = projected(date_line().to_crs(crs))
    geod = date_line().crs.get_geod()
    np.testing.assert_allclose(
        shown.area, [abs(geod.geometry_area_perimeter(s)[0]) for s in date_line().geometry], rtol=1e-3
    )
    assert shown.total_bounds[2] - shown.total_bounds[0] < 500_000


def test_the_whole_world_gets_equal_earth_and_a_projected_layer_keeps_its_own():
    world = gpd.GeoDataFrame(geometry=gpd.points_from_xy([-150, -60, 10, 100], [0, 10, 50, 30]), crs=4326)
    assert projected(world).crs == "EPSG:8857"
    assert projected(samples.grid()).crs == samples.grid().crs


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: choropleth(samples.levels(), "level"), "pass column="),
        (lambda: choropleth(samples.grid()), "no numeric column"),
        (lambda: choropleth(samples.grid().assign(a=1.0), uncertainty=True), "no standard errors of 'a'"),
        (lambda: choropleth(samples.levels(crs=4326)), "not on the globe"),
        (lambda: choropleth(samples.levels(crs=None), crs=3035), "has no CRS"),
        (lambda: choropleth(samples.levels(), cmap="viridus"), "Did you mean 'viridis'"),
        (lambda: choropleth(samples.two_periods(), period=1999), "Choose from '2020', '2021'"),
        (lambda: small_multiples(samples.levels()), "by="),
        (
            lambda: small_multiples(pd.concat([samples.levels()] * 2).assign(part="a"), by="part"),
            "more than once",
        ),
    ],
)
def test_bad_requests_are_explained(draw, message):
    with pytest.raises(InputError, match=message):
        draw()


def web_features(web_map):
    (layer,) = (child for child in web_map._children.values() if hasattr(child, "data"))
    return layer.data["features"]


@pytest.mark.parametrize("layer", [samples.levels(), samples.levels(crs=None), samples.kriged()])
def test_the_web_map_has_the_colours_of_the_figure(layer):
    features = web_features(explore(layer))
    assert [feature["properties"]["colour"] for feature in features] == fills(choropleth(layer).axes[0])


def test_tooltips_give_the_interval_and_keep_text_as_text():
    web_map = explore(samples.oddly_named().assign(note="<i>"), tooltip=["note"])
    tooltips = [feature["properties"]["tooltip"] for feature in web_features(web_map)]
    assert "Price level (base = 100): 86.07<br>Lower 95% limit: 79.45" in tooltips[0]
    assert tooltips[0].startswith("<b>&lt;img") and tooltips[0].endswith("note: &lt;i&gt;")
    assert not any(mark in json.dumps(tooltips) for mark in ("{", "<img", "</script"))
    assert "Not surveyed" in web_map.get_root().render()


def test_the_web_map_keeps_both_sides_of_the_date_line_together():
    west, _, east, _ = gpd.GeoDataFrame.from_features(web_features(explore(date_line()))).total_bounds
    assert (west, east) == (178, 182)


@pytest.mark.slow
def test_importing_loads_no_plotting_library():
    code = (
        "import sys, krimi.maps; sys.exit(bool({'matplotlib', 'folium', 'mapclassify'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_colour_map_may_be_an_object_and_an_unknown_projection_is_named():
    by_object = choropleth(samples.levels(), cmap=pyplot.get_cmap("PuOr")).axes[0].collections[0]
    by_name = choropleth(samples.levels(), cmap="PuOr").axes[0].collections[0]
    np.testing.assert_array_equal(by_object.get_facecolor(), by_name.get_facecolor())
    with pytest.raises(InputError, match="Unknown coordinate system 'flat'"):
        choropleth(samples.levels(), crs="flat")
