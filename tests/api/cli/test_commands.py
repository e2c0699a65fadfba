import shlex
import subprocess
import sys

import geopandas as gpd
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import image

import krimi
from krimi.cli import main


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    outcome = run("demo", "--output", folder, "--no-monitor")
    assert outcome.exit_code == 0, outcome.output
    return folder, outcome.output


@pytest.fixture
def inputs(demo):
    return (
        demo[0] / "inputs" / "counties.geojson",
        demo[0] / "inputs" / "simulated_prices.csv",
        "--id",
        "region",
    )


@pytest.mark.slow
def test_the_demo_writes_a_layer_a_map_and_a_report_and_says_it_is_simulated(demo):
    folder, output = demo
    levels = gpd.read_file(folder / "levels.gpkg", layer="levels")
    assert len(levels) == 159 and levels["level"].corr(levels["true_level"]) > 0.85
    assert image.imread(folder / "levels.png").std() > 0.05
    assert "simulated" in output and "simulated" in (folder / "levels.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_levels_equal_those_of_the_function(inputs, tmp_path):
    options = shlex.split("--index cpd -m 3 --trend log(population) --population population --seed 4")
    outcome = run("levels", *inputs, *options, "--no-report", "--output", tmp_path / "levels.csv")
    assert "Price levels of 159 regions by cpd" in outcome.output
    expected = krimi.price_levels(
        krimi.read_regions(inputs[0], id="region"),
        krimi.read_prices(inputs[1]),
        index="cpd",
        m=3,
        trend="log(population)",
        population="population",
        random_state=4,
    )
    assert pd.read_csv(tmp_path / "levels.csv")["level"].tolist() == pytest.approx(
        list(expected.levels["level"])
    )


@pytest.mark.slow
def test_warnings_are_plain_lines_and_reach_the_report(inputs, tmp_path):
    outcome = run("levels", *inputs, "--imputer", "none", "--output", tmp_path / "out")
    assert "Warning: Without an imputer" in outcome.stderr
    assert "Without an imputer" in (tmp_path / "out" / "levels.html").read_text(encoding="utf-8")


def test_validate_prints_and_writes_its_table(inputs, tmp_path):
    options = shlex.split("--methods linear,regression --no-baselines --repeats 1 --blocks --seed 0")
    outcome = run("validate", *inputs, *options, "--output", tmp_path / "scores.csv")
    assert "unsurveyed levels" in outcome.output
    assert set(pd.read_csv(tmp_path / "scores.csv")["method"]) == {"linear", "regression"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--trend", "I(bachelor.sum())"], "not allowed"),
        (["--trend", "log(bachelr)"], "Did you mean 'bachelor'"),
        (["--output", "levels.doc"], "Cannot tell the format"),
    ],
)
def test_bad_input_is_a_message_without_a_traceback(inputs, options, message):
    outcome = run("levels", *inputs, *options)
    assert outcome.exit_code == 1 and message in outcome.stderr and "Traceback" not in outcome.output


@pytest.mark.parametrize(
    ("code", "unloaded"),
    [
        ("from krimi.cli import main; main(['--help'], standalone_mode=False)", "numpy pandas"),
        ("import krimi; krimi.price_levels", "matplotlib folium libpysal pykrige numba rasterio"),
    ],
)
@pytest.mark.slow
def test_heavy_modules_load_only_on_use(code, unloaded, tmp_path):
    script = f"{code}; import sys; print([name for name in {unloaded.split()} if name in sys.modules])"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert output.stdout.endswith("[]\n"), output.stdout + output.stderr


@pytest.mark.parametrize("which", [0, 1])
def test_an_output_never_replaces_an_input(inputs, which):
    before = inputs[which].read_bytes()
    outcome = run("levels", *inputs, "--imputer", "none", "--output", inputs[which])
    assert "is an input" in outcome.stderr and inputs[which].read_bytes() == before


@pytest.mark.slow
def test_levels_can_be_saved_whole(inputs, tmp_path):
    options = shlex.split("--imputer none --population POPULATION --no-report")
    run("levels", *inputs, *options, "--output", tmp_path / "run.krimi")
    assert krimi.load(tmp_path / "run.krimi").settings["population"] == "population"
