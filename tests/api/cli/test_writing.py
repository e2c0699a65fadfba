"""What every command promises about the files that it reads and writes."""

import os
import shlex
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import click
import geopandas as gpd
import numpy as np
import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

import krimi
from krimi.cli import main
from krimi.imputation.simulated import simulate_panel
from tests.maps import samples

LEVELS = "levels --id region --imputer none --index cpd"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    regions = samples.grid().assign(name=["A", "Łódź", *"CDEFGHIJKLMNOP"], v=np.sin(np.arange(16)))
    Path("map").mkdir()
    regions.to_file("map/r.shp")
    regions.to_file("r.gpkg")
    prices = simulate_panel(regions, ["rice", "oil", "tea"], random_state=1).prices
    prices.assign(date="2024-03-15").to_csv("p.csv", index=False)
    return tmp_path


def run(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def files():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{LEVELS} map p.csv -o map/r.shp", "is an input"),
        (f"{LEVELS} map/r.dbf p.csv -o map/r.shp", "is an input"),
        (f"{LEVELS} r.gpkg p.csv -o map/../p.csv", "is an input"),
        (f"{LEVELS} r.gpkg p.csv -o p.csv/a.gpkg", "a file, not a folder"),
        ("krige r.gpkg --value v --onto map/r.shp -o map/r.shp", "is an input"),
        ("impute r.gpkg -o a.csv --completed a.csv", "Two outputs"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(line, message):
    before, outcome = files(), run(line)
    assert message in outcome.stderr and outcome.stdout == "" and files() == before


@pytest.mark.slow
def test_a_geopackage_may_be_input_and_output_but_not_with_the_same_layer():
    line = f"{LEVELS} r.gpkg p.csv --no-report -o r.gpkg"
    assert [run(line).exit_code, run(line).exit_code] == [0, 0]
    assert "is an input" in run(f"{line} --layer levels").stderr
    assert len(gpd.read_file("r.gpkg", layer="r")) == 16


@pytest.mark.slow
def test_files_that_nobody_named_are_kept_and_the_outputs_say_what_they_show():
    Path("a.png").write_text("a photograph")
    Path("a.html").write_text("a page")
    for _ in range(2):
        outcome = run(f"{LEVELS} map/r.shp p.csv --where date=2024-03 --base 001 --title Food -o a.krimi")
    assert outcome.stdout.endswith("Wrote a_2.png\nWrote a_2.html\n")
    assert (Path("a.png").read_text(), Path("a.html").read_text()) == ("a photograph", "a page")
    page = Path("a_2.html").read_text(encoding="utf-8")
    for words in (
        "<h1>Food</h1>",
        "Price level (Łódź = 100), 2024-03",
        "Source: r.shp, p.csv.",
        "date=2024-03",
    ):
        assert words in page
    assert krimi.load("a.krimi").settings["inputs"]["--where"] == "date=2024-03"


def test_work_that_cannot_fit_in_memory_is_refused():
    assert "GB of memory" in run("levels r.gpkg p.csv --id region -m 10000000000").stderr


def test_on_windows_a_pattern_of_columns_is_not_taken_for_files(monkeypatch):
    pd.DataFrame({"region": ["000", "001"], "p_a": [1, 2], "p_b": [2, 5]}).to_csv("p_wide.csv", index=False)
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    line = f"krimi {LEVELS} r.gpkg p_wide.csv --wide products --price p_* --no-report"
    monkeypatch.setattr(sys, "argv", line.split())
    main(standalone_mode=False)
    assert Path("levels.gpkg").exists()


@pytest.mark.slow
def test_neither_a_code_page_nor_a_closed_pipe_costs_the_result():
    command = [sys.executable, "-m", "krimi", *f"{LEVELS} r.gpkg p.csv --base 001 --no-report -o".split()]
    done = subprocess.run(
        [*command, "a.csv"], env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert done.returncode == 0 and b"\\u0141\xf3d\\u017a" in done.stdout
    with subprocess.Popen([*command, "b.csv"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        process.stdout.close()
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="Windows ends a process without notice")
@pytest.mark.parametrize(
    "line",
    [
        "krige r.gpkg --value v --support point --cell-size 10 -o a.tif",
        "levels r.gpkg p.csv --id region -m 20000 --jobs 2",
    ],
)
def test_a_terminated_run_leaves_neither_drafts_nor_workers(line):
    before = files()
    with psutil.Popen([sys.executable, "-m", "krimi", *line.split()], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and len(process.children()) < 3 and not list(Path().glob(".krimi-*/*")):
            time.sleep(0.05)
        workers = process.children()
        process.terminate()
        assert process.wait() == 143
    left = psutil.wait_procs(workers, timeout=20)[1]
    assert [one for one in left if one.status() != psutil.STATUS_ZOMBIE] == []
    assert files() == before and not list(Path().glob(".krimi-*"))
