import html
import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from matplotlib.colors import to_hex

import krimi
from krimi.estimation import price_index
from tests.api.small_results import KINDS, prices, regions, result
from tests.maps import programs, samples


def test_the_geopackage_holds_the_whole_result(tmp_path):
    one = result("two periods")
    path = one.to_qgis(tmp_path / "out.gpkg")
    assert pyogrio.list_layers(path)[0, 0] == "levels"
    tables = {
        name: gpd.read_file(path, layer=f"levels_{name}")
        for name in ("prices", "products", "warnings", "settings")
    }
    levels = gpd.read_file(path, layer="levels").set_index(["period", "region"])
    pd.testing.assert_frame_equal(levels, one.levels, check_dtype=False, check_index_type=False)
    pd.testing.assert_frame_equal(tables["prices"], one.imputations.estimates(), check_dtype=False)
    np.testing.assert_array_equal(tables["products"]["delta"], one.products["delta"])
    assert tuple(tables["warnings"]["warning"]) == one.warnings != ()
    settings = {name: json.loads(value) for name, value in tables["settings"].to_numpy()}
    assert settings.items() >= {**one.settings, "format_version": 1}.items()


@pytest.mark.slow
def test_qgis_opens_every_kind_of_result_with_all_regions_classified(tmp_path):
    projects = {kind: result(kind).to_qgis(tmp_path / f"{kind}.gpkg").with_suffix(".qgz") for kind in KINDS}
    seen = programs.run_in_qgis(Path(programs.__file__).with_name("inside_qgis.py"), projects, tmp_path)
    for kind in KINDS:
        layers = seen[kind]["layers"]
        coloured = [layer["colours"] for layer in layers if layer["renderer"] == "graduatedSymbol"]
        assert coloured and all(len(colours) == 16 and None not in colours for colours in coloured)
        assert all(layer["valid"] for layer in layers)
    assert {"Prices", "Products", "Settings"} <= {
        layer["name"] for layer in seen["one period"]["layers"] if layer["group"] == "Tables"
    }
    assert seen["one period"]["related"] == [len(samples.ODD_TEXTS)] * 2
    assert seen["complaints"] == []


@pytest.mark.slow
def test_export_goes_by_the_suffix(tmp_path):
    one = result("one period")
    sheets = pd.read_excel(one.export(tmp_path / "a.xlsx"), engine="openpyxl", sheet_name=None)
    assert list(sheets)[:3] == ["levels", "prices", "products"]
    assert one.export(tmp_path / "a.html", title="Mine").read_text(encoding="utf-8").count("Mine") == 2
    assert krimi.load(one.export(tmp_path / "a.krimi")).summary() == one.summary()
    assert one.export(tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(krimi.InputError, match=r"\.gpkg.*\.html"):
        one.export(tmp_path / "a.txt")


@pytest.mark.filterwarnings("ignore::krimi.KrimiWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_every_kind_of_result_can_be_shown(tmp_path, kind):
    one = result(kind)
    assert len(one.plot(tmp_path / "map.svg", uncertainty=True).axes) == 4
    assert one.plot_ranking(tmp_path / "ranking.svg").axes[0].get_yticklabels()
    base = one.settings["base"].removeprefix("period ")
    assert f"Price level ({html.escape(base)} = 100)" in one.explore().get_root().render()
    assert "Ranking" in one.to_html(tmp_path / "report.html").read_text(encoding="utf-8")
    shown = one._repr_html_()
    assert "Price levels of 16 regions" in shown and "<svg" in shown
    assert "<img" not in shown and "</script" not in shown


def test_product_maps_hatch_the_imputed_prices(tmp_path):
    one, product = result("two periods"), samples.ODD_TEXTS[3]
    ax = one.plot_products(tmp_path / "a.svg", products=[product], period="2020", scheme=[100]).axes[0]
    cells = one.imputations.estimates().query("product == @product and period == '2020'")
    is_red = [to_hex(colour)[1:3] > to_hex(colour)[5:] for colour in ax.collections[0].get_facecolor()]
    assert ax.get_title() == product
    assert is_red == list(np.log(cells["price"]) > np.log(cells["price"]).mean())
    assert sum(len(hatching.get_paths()) for hatching in ax.collections[1:]) == (~cells["observed"]).sum()


def test_period_maps_come_in_the_order_asked_for(tmp_path):
    figure = result("two periods").plot_periods(tmp_path / "a.svg", periods=[2021, 2020])
    assert result("two periods").plot_periods(tmp_path / "b.svg", periods=2020).axes[0].get_title() == "2020"
    assert [ax.get_title() for ax in figure.axes[:2]] == ["2021", "2020"]


@pytest.mark.filterwarnings("ignore::krimi.KrimiWarning")
@pytest.mark.slow
def test_an_index_without_geometry_is_mapped_beside_a_result(tmp_path):
    methods = {"Observed prices": price_index(prices(), "cpd"), "Completed": result("one period")}
    figure = krimi.maps.small_multiples(methods, tmp_path / "a.svg", regions=regions())
    assert [len(ax.collections[0].get_paths()) for ax in figure.axes[:2]] == [16, 16]


@pytest.mark.parametrize(
    ("kind", "method", "options", "message"),
    [
        ("observed only", "plot_products", {}, "no completed prices"),
        ("one period", "plot_products", {"products": ["tea"]}, "Unknown product 'tea'"),
        ("one period", "plot_periods", {}, "only one period"),
        ("one period", "plot", {"period": "2020"}, "only one period"),
        ("one period", "to_html", {"path": "report.pdf"}, "must end in .html"),
        ("one period", "to_qgis", {"path": "levels.shp"}, "use export"),
    ],
)
def test_bad_requests_are_explained(kind, method, options, message):
    with pytest.raises(krimi.InputError, match=message):
        getattr(result(kind), method)(**options)
