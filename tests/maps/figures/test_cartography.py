"""What makes a map fit to publish: its words, insets, scale bar, labels and fonts."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import font_manager

from krimi import KrimiWarning
from krimi.maps import choropleth, explore, export, plot_ranking
from krimi.maps.figures import fonts
from krimi.maps.layers import flat_table, region_labels
from krimi.maps.shapes.outlines import Outlines
from tests.maps import samples
from tests.maps.figures.test_figures import close_figures, fills, texts, web_features  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error")


def country(*islands):
    """Thirty squares from 0 to 12 degrees east and 40 to 50 north, and further shapes."""
    squares = [shapely.box(x, y, x + 2, y + 2) for x in range(0, 12, 2) for y in range(40, 50, 2)]
    shapes = [*squares, *islands]
    names = [f"Region {number}" for number in range(len(shapes))]
    return gpd.GeoDataFrame({"name": names, "value": np.arange(len(shapes))}, geometry=shapes, crs=4326)


@pytest.mark.slow
def test_a_map_says_what_it_shows():
    layer = samples.levels().assign(name=list("ABCDEFGHIJKLMNOP"))
    settings = {"base": "region 002", "files": ["prices.csv", "map.shp"], "period": "2024-03"}
    said = texts(choropleth(layer, settings=settings))
    assert {"Regional price levels", "2024-03", "Price level (C = 100)"} <= said
    assert any(text.startswith("Source: prices.csv, map.shp. Calculated with krimi") for text in said)
    kriged = choropleth(samples.kriged(), uncertainty=True, unit="mg/kg", settings={"value": "zinc"})
    assert {"Kriging of zinc", "zinc: prediction (mg/kg)", "zinc: standard deviation (mg/kg)"} <= texts(
        kriged
    )


def test_a_layer_of_the_user_is_not_claimed_as_a_result():
    said = " ".join(texts(choropleth(samples.kriged()[["mean", "sd", "geometry"]])))
    assert "krimi" not in said and "riged" not in said


@pytest.mark.slow
def test_every_period_has_the_scale_of_all_and_a_file_shows_them_all(tmp_path):
    first = samples.levels()
    both = pd.concat({"2020": first.assign(level=first["level"] ** 3 / 1e4), "2021": first}, names=["period"])
    figure = choropleth(both)
    assert len(set(fills(figure.axes[0]))) < len(set(fills(choropleth(first).axes[0])))
    assert [one["properties"]["colour"] for one in web_features(explore(both))] == fills(figure.axes[0])
    assert any("the last of 2 periods, 2020 to 2021" in text for text in texts(figure))
    page = export(both, tmp_path / "a.svg").read_text(encoding="utf-8")
    assert ">2020<" in page and ">2021<" in page


def test_regions_with_different_base_periods_are_not_ranked():
    table = samples.two_periods().sort_index()
    table.loc[[("2020", "000"), ("2020", "001"), ("2021", "002")], ["level", "log_se"]] = [100, 0]
    with pytest.warns(KrimiWarning, match="different base periods"):
        labels = plot_ranking(table).axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == list(samples.grid().index)


def test_a_key_does_not_cover_the_axis_label_in_a_file(tmp_path):
    plot_ranking(samples.levels(), tmp_path / "a.svg", source="A survey")
    page = (tmp_path / "a.svg").read_text(encoding="utf-8")
    label, key = (
        float(re.search(rf' y="([\d.]+)"[^>]*>{text}', page)[1]) for text in ("Price level ", "includes")
    )
    assert key > label + 10


def test_a_key_does_not_cover_the_source_line():
    figure = plot_ranking(samples.levels(), source="A survey " * 20)
    figure.draw_without_rendering()
    assert figure.subfigs[1].legends[0].get_window_extent().y0 >= figure.texts[-1].get_window_extent().y1


def test_remote_regions_go_into_insets_that_cover_nothing():
    layer = country(shapely.box(-62, 14, -61, 15), shapely.box(55, -22, 56, -21), shapely.box(13, 41, 14, 42))
    outlines, plain = Outlines.of(layer), Outlines.of(layer, insets=False)
    assert sorted(inset.rows for inset in outlines.insets) == [(30,), (31,)]
    assert outlines.parts.area.sum() / outlines.longest**2 > 10 * plain.parts.area.sum() / plain.longest**2
    for inset in outlines.insets:
        inside = outlines.parts[outlines.parts.intersects(shapely.box(*inset.bounds))]
        assert tuple(inside.index) == inset.rows and inside.within(shapely.box(*inset.bounds)).all()
        true_area = abs(layer.crs.get_geod().geometry_area_perimeter(layer.geometry[inset.rows[0]])[0])
        assert inside.area.sum() == pytest.approx(true_area * inset.scale**2, rel=0.01)
    assert any(text.startswith("Region 30") for text in texts(choropleth(layer)))


def test_a_large_second_part_is_no_inset():
    assert Outlines.of(country(shapely.box(30, 40, 42, 50))).insets == []


@pytest.mark.parametrize("crs", [4326, 25832, 2263, 3395])
def test_the_scale_bar_has_its_length_on_the_ground(crs):
    west, south = (-74, 40.6) if crs == 2263 else (9, 50)
    square = gpd.GeoDataFrame(geometry=[shapely.box(west, south, west + 0.5, south + 0.3)], crs=4326)
    outlines = Outlines.of(square.to_crs(crs))
    bar = outlines.scale_bar
    ends = gpd.GeoSeries.from_xy([bar.x, bar.x + bar.length], [bar.y] * 2, crs=outlines.parts.crs).to_crs(
        4326
    )
    metres = square.crs.get_geod().line_length(ends.x, ends.y)
    assert bar.text == "5 km" and metres == pytest.approx(5000, rel=0.01)


def test_there_is_no_scale_bar_without_a_crs_or_on_a_map_of_the_world():
    world = gpd.GeoDataFrame(geometry=gpd.points_from_xy([-150, -60, 10, 100], [0, 10, 50, 30]), crs=4326)
    assert Outlines.of(world).scale_bar is Outlines.of(samples.grid(crs=None)).scale_bar is None


def test_the_cells_of_a_kriged_grid_have_no_borders():
    cells = samples.grid().assign(mean=np.arange(16.0), sd=1.0).reset_index(drop=True).rename_axis("cell")
    shapes = choropleth(cells).axes[0].collections[0]
    np.testing.assert_array_equal(shapes.get_edgecolor(), shapes.get_facecolor())


def test_a_city_state_gets_a_dot_in_its_colour():
    ax = choropleth(country(shapely.box(5, 45, 5.01, 45.01))).axes[0]
    np.testing.assert_array_equal(ax.collections[1].get_facecolor(), ax.collections[0].get_facecolor()[-1:])


def test_labels_are_written_on_request_and_never_overlap():
    layer = country()
    assert "Region 3" not in texts(choropleth(layer))
    assert set(layer["name"]) <= texts(choropleth(layer, labels=True))
    figure = choropleth(layer.assign(name=layer["name"] + " of the Northern Highlands"), labels=True)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts if "Region" in text.get_text()]
    assert 5 < len(boxes) < 30 and all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert any("as far as they have room" in text for text in texts(figure))


@pytest.mark.parametrize(
    ("ids", "columns", "expected"),
    [
        (["TO", "VC"], {"reg_name": ["Piemonte"] * 2, "prov_name": ["Torino", "Vercelli"]}, "Torino"),
        (["KEN.1_1", "KEN.2_1"], {"VARNAME_1": ["a", "b"], "NAME_1": ["Baringo", "Bomet"]}, "Baringo"),
        (["Baringo", "Bomet"], {"seat_name": ["Kabarnet", "Bomet"]}, "Baringo"),
        (["01", "02"], {"country_name": ["Kenya"] * 2}, "01"),
    ],
)
def test_the_column_of_names_is_found(ids, columns, expected):
    assert region_labels(flat_table(pd.DataFrame(columns, pd.Index(ids, name="region"))))[0] == expected


def test_a_name_takes_a_font_that_has_it_or_gives_one_warning(tmp_path, monkeypatch):
    # Of the fonts that come with Matplotlib, STIX has the script capital A, and none has Burmese.
    bundled = [font for font in font_manager.fontManager.ttflist if font.fname.endswith("STIXGeneral.ttf")]
    monkeypatch.setattr(fonts, "_installed", lambda: bundled)
    monkeypatch.setattr(fonts, "_best_font", fonts._best_font.__wrapped__)
    layer = samples.levels()[:3].assign(name=["\U0001d49c", "ရန်ကုန်", "မန္တလေး"])
    with pytest.warns(KrimiWarning, match="No installed font has the characters of 2 texts") as warned:
        figure = plot_ranking(layer, tmp_path / "a.png")
    assert len(warned) == 1
    assert figure.axes[0].get_yticklabels()[-1].get_fontfamily()[-1] == "STIXGeneral"


def test_imputed_classes_are_mapped_as_classes():
    figure = choropleth(samples.classes(), uncertainty=True)
    assert {"clay", "loam", "sand", "Imputed", "soil: probability of the class"} <= texts(figure)
    assert (
        pd.crosstab(np.array(fills(figure.axes[0])), samples.classes()["soil"].to_numpy())
        .gt(0)
        .sum()
        .eq(1)
        .all()
    )


def test_the_web_map_has_a_background_that_needs_neither_a_referer_nor_a_key():
    page = explore(samples.levels(), title="<Prices>").get_root().render()
    assert "World_Light_Gray_Base" in page and "openstreetmap.org" not in page and "<Prices>" not in page
