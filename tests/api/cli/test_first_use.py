"""Slips of a first run of the commands, and outputs that must show all they claim to."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import click
import numpy as np
import openpyxl
import pandas as pd
import pytest

from krimi.cli import main
from krimi.cli.advice import for_command
from krimi.imputation.layers.filling import Filling
from tests.api.cli.test_writing import run
from tests.maps import samples

IMPUTE = "impute --method regression -m 2 --seed 1"
KRIGE = "krige --covariance nugget --support point --no-report"


@pytest.fixture(autouse=True)
def layer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    layer = samples.grid().assign(income=np.linspace(1_251_000.5, 1_470_000, 16), soil=["clay", "sand"] * 8)
    layer.loc[layer.index[3::5], ["income", "soil"]] = None
    layer.to_file("r.gpkg")
    return layer


def test_classes_get_a_style_beside_numbers():
    outcome = run(f"{IMPUTE} r.gpkg --no-report -o a.gpkg --completed all.gpkg")
    assert outcome.exit_code == 0, outcome.output
    with closing(sqlite3.connect("a.gpkg")) as package:
        styles = {name for (name,) in package.execute("SELECT styleName FROM layer_styles")}
    assert {"income", "soil", "soil: probability of the class"} <= styles


@pytest.mark.slow
def test_a_map_says_that_it_leaves_columns_out():
    assert "a.png shows only 'income'" in run(f"{IMPUTE} r.gpkg --no-report -o a.png").stderr
    assert "shows only" not in run(f"{IMPUTE} r.gpkg --columns soil --no-report -o a.png").stderr


def test_long_breaks_do_not_overlap_in_a_report():
    run(f"{IMPUTE} r.gpkg --columns income -o a.csv")
    bar = re.search(r'aria-label="Classes:.*?</svg>', Path("a.html").read_text("utf-8"), re.DOTALL)[0]
    ticks = pd.DataFrame(re.findall(r'<text x="(.+?)" y="(.+?)".*?>(.+?)<', bar), columns=["x", "y", "text"])
    assert len(ticks) > 5
    assert ticks["x"].astype(float).groupby(ticks["y"]).diff().min() > 7 * ticks["text"].str.len().max()


def test_a_long_layer_without_its_time_is_noticed(layer):
    pd.concat([layer.assign(year=year) for year in (2020, 2021)], ignore_index=True).to_file("long.gpkg")
    layer.assign(year=np.arange(1990, 2006)).to_file("built.gpkg")
    assert "a row per place and 'year'" in run(f"{IMPUTE} long.gpkg --no-report -o a.csv").stderr
    for fine in ("long.gpkg --time year", "built.gpkg"):
        assert "a row per place" not in run(f"{IMPUTE} {fine} --no-report -o a.csv").stderr


def test_cells_larger_than_the_whole_area_are_noticed(layer):
    places = layer.centroid.to_crs(4326)
    pd.DataFrame({"lon": places.x, "lat": places.y, "income": layer["income"]}).to_csv("p.csv", index=False)
    line = f"{KRIGE} p.csv --xy lon lat --value income --cell-size 5000 -o a.csv"
    assert "larger than the whole area" in run(line).stderr
    assert "larger than the whole area" not in run(f"{line} --crs 4326").stderr


@pytest.mark.slow
def test_the_advice_for_groups_over_several_periods_works():
    cells = pd.MultiIndex.from_product(
        [[2020, 2021], list("ABC"), ["rice", "oil"]], names=["year", "region", "product"]
    )
    pd.DataFrame({"price": np.arange(10, 22), "group": "food"}, cells).to_csv("p.csv")
    line = "index p.csv --period year --index cpd --groups group"
    assert "--where COLUMN=PERIOD" in run(line).stderr
    assert run(f"{line} --where year=2021").exit_code == 0


def quotes(**columns):
    cells = pd.MultiIndex.from_product(
        [[2020, 2021, 2022], ["000", "001", "002"], ["rice", "oil"]], names=["year", "region", "product"]
    )
    table = pd.DataFrame({"price": 10.0 + np.arange(18), **columns}, cells).reset_index()
    table.to_csv("p.csv", index=False)
    return table


def test_a_time_index_without_an_imputer_takes_a_base_that_most_regions_have():
    quotes().query("year > 2020 or region == '000'").to_csv("p.csv", index=False)
    line = "levels r.gpkg p.csv --period year --index tpd --imputer none --no-report -o a.csv"
    assert "(2021 = 100)" in run(line).stdout
    levels = (
        pd.read_csv("a.csv").dropna(subset="level").pivot(index="period", columns="region", values="level")
    )
    assert levels.loc[2021].tolist() == [100] * 3
    assert levels.loc[2022, 1] == pytest.approx(100 * np.sqrt(24 * 25 / (18 * 19)))
    assert "no levels for 15 regions: '001', '002'" in run(f"{line} --base 2020").stderr
    assert "The base '2019' is not among the periods" in run(f"{line} --base 2019").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("levels r.gpkg p.csv", "no column 'nmae'"),
        ("monitor r.gpkg p.csv --period year", "no column 'nmae'"),
        ("monitor p.csv --period year", "column of REGIONS"),
        ("impute r.gpkg", "no column 'nmae'"),
        ("krige r.gpkg --value income --onto r.gpkg", "no column 'nmae'"),
        ("krige r.gpkg --value income --cell-size 5000", "column of --onto"),
    ],
)
def test_a_wrong_label_is_refused_before_the_work(line, message):
    quotes()
    # The work would stumble over this trend.
    assert message in run(f"{line} --label nmae --trend absent -o a.csv").stderr


@pytest.mark.parametrize(
    ("where", "period"), [("year=2021", '"2021"'), ("code=2010", None), ("year>=2022", None)]
)
def test_only_a_filter_of_time_names_the_period(where, period):
    quotes(code=2010)
    run(f"levels r.gpkg p.csv --where {where} --index cpd --imputer none --no-report -o a.gpkg")
    with closing(sqlite3.connect("a.gpkg")) as package:
        assert dict(package.execute("SELECT setting, value FROM levels_settings")).get("period") == period


@pytest.mark.slow
def test_spread_counts_get_a_report_with_their_totals(layer):
    halves = layer.assign(people=100).dissolve(np.arange(16) // 8, aggfunc={"people": "sum"})
    halves.assign(homes=[300, 500]).to_file("halves.gpkg")
    outcome = run("krige halves.gpkg --value people --value homes --counts --onto r.gpkg -o a.xlsx")
    assert outcome.stdout.endswith("Wrote a.html\n")
    page = Path("a.html").read_text("utf-8")
    assert "people</td><td>1,600</td><td>1,600</td>" in page and "homes: estimated count" in page
    assert "95%" not in pd.read_excel("a.xlsx", "Notes", engine="openpyxl").to_string()


@pytest.mark.slow
def test_the_report_of_an_imputation_fits_only_once_more(monkeypatch):
    runs, original = [], Filling.run
    monkeypatch.setattr(Filling, "run", lambda *arguments: runs.append(1) or original(*arguments))
    assert run(f"{IMPUTE} r.gpkg --columns income -o a.csv").exit_code == 0
    assert len(runs) == 2


def test_a_column_of_the_targets_is_not_taken_for_a_kriged_count(layer):
    layer.assign(count=7).to_file("onto.gpkg")
    run(f"{KRIGE} r.gpkg --value income --onto onto.gpkg -o a.xlsx")
    assert not any("count" in name for name in pd.read_excel("a.xlsx", "Table", header=3, engine="openpyxl"))


def test_a_workbook_says_where_the_cells_of_a_grid_are(layer):
    run(f"{KRIGE} r.gpkg --value income --cell-size 10000 -o a.xlsx")
    table = pd.read_excel("a.xlsx", "Table", header=3, engine="openpyxl").dropna(subset="x")
    west, south, east, north = layer.total_bounds
    assert table["x"].between(west, east).all() and table["y"].between(south, north).all() and len(table) > 1


def test_a_workbook_keeps_each_value_with_its_own_limits_digits_and_time(layer):
    layer = layer.assign(income_share=layer["income"] / 1e8)
    pd.concat([layer.assign(year=year) for year in (2020, 2021)], ignore_index=True).to_file("long.gpkg")
    run(f"{IMPUTE} long.gpkg --time year --columns income,income_share --no-intervals --no-report -o a.xlsx")
    headings, first = openpyxl.load_workbook("a.xlsx")["Table"][4:5]
    formats = {heading.value: cell.number_format for heading, cell in zip(headings, first, strict=True)}
    assert "year" in formats and list(formats)[-4:-2] == ["income: imputed", "income_share"]
    assert (formats["income"], formats["income_share"]) == ("#,##0", "#,##0.00000")


def test_a_fitted_covariance_is_not_marked_as_python():
    text = "No structure of the form Exponential(partial_sill=1.3, range=400, nugget=0) was found."
    assert for_command(text, click.Context(main.get_command(None, "krige"))) == text
