import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from krimi.cli import main
from krimi.imputation import SpatialImputer
from tests.imputation.layers.test_spatial_imputer import LAYER


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LAYER.rename_axis("key").to_file("districts.gpkg")
    return lambda options: CliRunner().invoke(
        main, ["impute", "districts.gpkg", "--id", "key", "--no-report", *options.split()]
    )


@pytest.mark.slow
def test_writes_what_the_transformer_gives(run):
    result = run("--columns rent,vacancy --trend income --transform rent=log --seed 3 --output filled.gpkg")
    assert result.exit_code == 0, result.output
    assert "rent: imputed 15 of 60 values" in result.output
    expected = SpatialImputer(trend="income", transform={"rent": "log"}, random_state=3).fit_transform(LAYER)
    written = gpd.read_file("filled.gpkg", layer="imputed")
    columns = [f"{column}{suffix}" for column in ("rent", "vacancy") for suffix in ("", "_sd", "_imputed")]
    np.testing.assert_allclose(written[columns].astype(float), expected[columns].astype(float))
    assert written["key"].tolist() == LAYER.index.tolist()


@pytest.mark.parametrize("path", ["all.csv", "all.gpkg"])
def test_writes_the_completed_layers_on_request(run, path):
    result = run(f"--method linear --transform log -m 3 --output filled.csv --completed {path}")
    assert result.exit_code == 0, result.output
    table = pd.read_csv(path) if path.endswith("csv") else gpd.read_file(path, layer="completed")
    assert table["imputation"].value_counts().to_dict() == {1: 60, 2: 60, 3: 60}
    assert table.groupby("region")["rent"].nunique().tolist() == [3] * 15 + [1] * 45


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--columns rnt -o out.gpkg", "Did you mean 'rent'"),
        ("--method krigin -o out.gpkg", "Did you mean 'kriging'"),
        ("--transform rent=log,log -o out.gpkg", "COLUMN=NAME"),
        ("-o out.doc", ".gpkg"),
        ("-o out.gpkg --completed out.gpkg", "another file"),
    ],
)
def test_bad_options_end_with_a_message_and_no_file(run, tmp_path, options, message):
    result = run(options)
    assert isinstance(result.exception, SystemExit)
    assert message in result.output
    assert not list(tmp_path.glob("out.*"))


def test_repeated_columns_add_up_and_match_in_any_case(run):
    result = run("--columns RENT --columns vacancy --method regression --transform none -o filled.csv")
    assert "rent: imputed 15" in result.output and "vacancy: imputed 12" in result.output


@pytest.mark.slow
def test_kinds_bounds_totals_and_classes_reach_the_file(run):
    layer = LAYER.assign(
        side=np.where(LAYER["income"] > 0, "rich", "poor"), all=LAYER["vacancy"].sum() + 6000
    )
    layer.assign(side=layer["side"].mask(layer["rent"].isna())).rename_axis("key").to_file("districts.gpkg")
    result = run("--kind rent=continuous --bounds rent=7:8 --total vacancy=all --predictors none -o out.gpkg")
    assert result.exit_code == 0, result.output
    assert "(continuous; " in result.output and "median probability" in result.output
    written = gpd.read_file("out.gpkg", layer="imputed")
    assert written[written["rent_imputed"]].eval("7 <= rent_lower < rent < rent_upper <= 8").all()
    assert written["vacancy"].sum() == pytest.approx(written["all"][0])
    assert set(written["side"]) == {"rich", "poor"} and written["side_probability"].min() >= 0.5


def test_validate_takes_a_layer_without_prices(run):
    options = (
        "validate districts.gpkg --columns rent --methods linear --no-baselines --repeats 1 -o scores.csv"
    )
    result = CliRunner().invoke(main, options.split())
    assert result.exit_code == 0, result.output
    assert pd.read_csv("scores.csv")[["target", "method"]].to_numpy().tolist() == [["rent", "linear"]]


def test_a_long_layer_may_repeat_its_ids_and_hold_classes_only(run):
    side = pd.Series(np.where(LAYER["income"] > 0, "rich", "poor"), LAYER.index).mask(LAYER["rent"].isna())
    long = pd.concat([LAYER[["geometry"]].assign(year=year, side=side) for year in (2020, 2021)])
    long.rename_axis("key").to_file("districts.gpkg")
    result = run("--time year --method regression -o out.gpkg")
    assert result.exit_code == 0, result.output
    assert "side: imputed 30 of 120" in result.output
