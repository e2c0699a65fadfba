"""The figures, the files, the report and the command."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import image
from pandas.testing import assert_frame_equal

import krimi
from krimi.cli import demo, main
from krimi.monitoring.outputs.measures import Measures
from tests.api.monitoring.histories import BASKET, complete, cost, exact, regions
from tests.api.monitoring.test_gaps import gappy
from tests.api.monitoring.test_inputs import at_markets
from tests.maps.programs import chromium, run_in_qgis
from tests.maps.samples import ODD_TEXTS


@cache
def short():
    return krimi.monitor(regions(), complete(4), basket=BASKET)


@pytest.mark.slow
def test_a_saved_result_answers_alike(tmp_path):
    result = gappy()[0]
    loaded = krimi.load(result.export(tmp_path / "monitor.krimi"))
    assert loaded.summary() == result.summary() and loaded.settings == result.settings
    assert_frame_equal(loaded.alerts(product="rice"), result.alerts(product="rice"))
    assert_frame_equal(loaded.levels, result.levels)


def test_the_stored_format_opens():
    result = krimi.load(Path(__file__).with_name("simulated_monitor_format_1.krimi"))
    assert result.total["forecast"].tolist() == [False] * 4 + [True]
    observed = result.costs.query("imputed_share == 0")["cost"]
    assert observed.tolist() == pytest.approx(cost(complete(4)).stack()[observed.index].tolist())
    assert len(observed) == 27 and list(result.group_levels(total=True).index.unique("group")) == [
        "dry",
        "fats",
    ]


def test_the_maps_classes_are_the_alerts_phases():
    scale = Measures.of(exact()).timeline("alps").scale
    assert [scale.labels[at] for at in scale.classify([0.2, 0.25, 1, 2])] == [
        "normal",
        "stress",
        "alert",
        "crisis",
    ]


def test_a_series_shows_its_band_its_observed_points_and_its_forecast(tmp_path):
    result = gappy()[0]
    ax = result.plot_series(tmp_path / "series.png", regions="town b", product="rice").axes[0]
    drawn, rice = (
        {one.get_label(): one for one in ax.get_children()},
        result.prices("rice").xs("001", level=1),
    )
    assert ax.get_title("left") == "Town B" and "95% interval" in drawn
    assert drawn["Observed"].get_offsets()[:, 1].tolist() == rice["price"][rice["surveyed"]].tolist()
    assert drawn["Forecast"].get_ydata().tolist() == rice["price"].iloc[-3:].tolist()


@pytest.mark.slow
def test_the_heat_map_and_the_map_share_their_colours(tmp_path):
    cells = exact().plot_heatmap(tmp_path / "heat.png", show="change", lag=3).axes[0].images[0].get_array()
    figure = exact().plot_map(tmp_path / "map.png", show="change", lag=3, period="2020-03")
    south_to_north = np.concatenate(np.split(np.asarray(cells[:, 24]), 3)[::-1])
    assert np.allclose(figure.axes[0].collections[0].get_facecolors(), south_to_north)
    assert len(np.unique(south_to_north, axis=0)) > 1


def test_the_workbook_has_a_table_for_readers_and_says_why_it_has_no_alerts(tmp_path):
    path = short().export(tmp_path / "monitor.xlsx", settings={"unit": "KES"})
    sheets = pd.read_excel(path, sheet_name=None, engine="openpyxl", dtype={"region": str})
    assert sheets["monitor"]["cost"].tolist() == pytest.approx(short().costs["cost"].tolist())
    assert {"total", "contributions", "groups", "latest", "prices", "products"} < set(sheets)
    assert (sheets["Table"] == "Cost of the basket (KES)").any(axis=None)
    assert "too short for ALPS" in "".join(map(str, sheets["Notes"].to_numpy().ravel()))


@pytest.mark.slow
def test_qgis_plays_one_period_in_each_frame(tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "America/Los_Angeles")
    package, frames = exact().export(tmp_path / "monitor.gpkg"), [0, 11, 61]
    request = {
        "project": package.with_suffix(".qgz"),
        "layer": f"{package}|layername=monitor",
        "frames": frames,
    }
    request["pictures"] = [tmp_path / f"{frame}.png" for frame in frames]
    answer = run_in_qgis(Path(__file__).with_name("playing_in_qgis.py"), request, tmp_path)
    assert answer["project"] == answer["bare"] == [[exact().periods.index[frame]] * 9 for frame in frames]
    assert answer["layers"] < 10
    timeline = Measures.of(exact()).timeline("cost")
    for frame, picture in zip(frames, request["pictures"], strict=True):
        middle = bytes(np.round(255 * image.imread(picture)[200, 200, :3]).astype(np.uint8))
        assert f"#{middle.hex()}" == timeline.scale.colours_of([timeline.values[frame, 4]])[0]


@pytest.mark.slow
def test_the_report_slides_through_time_and_a_click_shows_a_regions_history(tmp_path):
    result = gappy()[0]
    result = replace(result, regions=result.regions.replace({"name": {"Town E": ODD_TEXTS[1]}}))
    path, problems = result.to_html(tmp_path / "monitor.html", title=ODD_TEXTS[0]), []
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 390, "height": 800})
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: problems.append(message.text))
        page.goto(path.as_uri())
        page.wait_for_selector("#figures b")
        page.click(".regions use[href='#s4']", force=True)
        page.fill("#time", "10")
        row = result.costs.loc[result.periods.index[10], "004"]
        reading = re.search(
            r": (\S+) \(95% interval (\S+) to (\S+)\); 100% imputed", page.inner_text("#reading")
        )
        assert list(map(float, reading.groups())) == pytest.approx(
            row[["cost", "lower", "upper"]].tolist(), abs=0.006
        )
        assert ODD_TEXTS[1] in page.inner_text("#figures")
        assert page.locator("#chart circle").count() == result.costs["surveyed"].xs("004", level=1).sum()

        page.select_option("#measure", "alps")
        page.select_option("#subject", "rice")
        page.wait_for_selector("#map-heading:has-text('rice')")
        page.fill("#time", "41")
        timeline = Measures.of(result, "rice").timeline("alps")
        fills = [shape.get_attribute("fill") for shape in page.locator(".regions use").all()]
        assert fills == timeline.scale.colours_of(timeline.values[41, :-1])
        assert page.inner_text("#when") == "2021-08 (forecast)"
        page.click("#play")
        page.wait_for_selector("#when:has-text('2018-')")
        assert page.evaluate("document.documentElement.scrollWidth") == 390 and not problems


@pytest.mark.slow
def test_the_command_takes_markets_and_a_basket_file_to_the_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    at_markets().to_csv("prices.csv", index=False)
    Path("basket.csv").write_text("product,quantity\nrice,10\noil,2\nbeans,3\n")
    arguments = [
        "monitor",
        "prices.csv",
        "--basket",
        "basket.csv",
        "--unit",
        "KES",
        "-o",
        "out",
        "-o",
        "m.krimi",
    ]
    outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert outcome.exit_code == 0 and "Cost of the basket (KES)" in outcome.output, outcome.output
    layer = gpd.read_file("out/monitor.gpkg", layer="monitor")
    assert layer["cost"].tolist() == pytest.approx(cost(complete(3)).stack().tolist())
    assert "prices.csv" in Path("out/monitor.html").read_text(encoding="utf-8")
    assert image.imread("out/monitor.png").std() > 0.05 and len(krimi.load("m.krimi").costs) == 27


def test_the_command_refuses_a_bad_label_before_the_work(tmp_path):
    complete(2).to_csv(tmp_path / "prices.csv")
    regions().to_file(tmp_path / "towns.geojson")
    arguments = [str(tmp_path / "towns.geojson"), str(tmp_path / "prices.csv"), "--id=region", "--ahead=-1"]
    outcome = CliRunner().invoke(main, ["monitor", *arguments, "--label=nam", f"--output={tmp_path}"])
    assert "no column 'nam'" in outcome.output


@pytest.mark.slow
def test_the_demo_finds_the_simulated_spike_in_the_west(tmp_path):
    demo._months(tmp_path, 0, 1)
    latest = gpd.read_file(tmp_path / "monitor.gpkg", layer="monitor").query("period == '2023-04'")
    assert latest["alps"].corr(latest.bounds["minx"]) < -0.3
    assert "simulated" in (tmp_path / "monitor.html").read_text(encoding="utf-8")


def test_the_examples_months_end_in_a_spike_of_maize_meal():
    prices = krimi.load_example(months=12).prices.query("product == 'maize meal'")
    spread = prices.groupby("period")["price"].agg(lambda price: np.log(price).std())
    assert spread.iloc[-1] > 1.5 * spread.iloc[:-4].median()
