"""Time and memory of the model over time on two cores, and its error on Beijing's air."""

import tempfile
import time
from pathlib import Path

import numpy as np

import krimi
from benchmarks.joint_panels import simulated_map
from benchmarks.location import DATA
from benchmarks.measure import best_time, in_fresh_process, print_table
from benchmarks.time_histories import beijing
from krimi.common.errors import collecting_warnings
from krimi.imputation import SpatialImputer, simulate_panel


def kenya() -> float:
    from click.testing import CliRunner

    from krimi.cli import main

    files = [str(DATA / "kenya" / name) for name in ("counties.geojson", "wfp_food_prices_ken.csv")]
    options = "--id COUNTY_NAM --product commodity --product unit --period date --where pricetype=Retail"
    with tempfile.TemporaryDirectory() as folder:
        line = ["levels", *files, *options.split(), "--seed", "0", "-o", str(Path(folder) / "levels.gpkg")]
        seconds, outcome = best_time(lambda: CliRunner().invoke(main, line), 1)
    if outcome.exit_code:
        raise RuntimeError(outcome.output)
    return seconds


def simulated(periods: int) -> float:
    regions = simulated_map(400, 0)
    prices = simulate_panel(
        regions, 50, periods=periods, unsurveyed=0, gaps=0.5, groups=3, random_state=1
    ).prices
    with collecting_warnings():
        return best_time(lambda: krimi.price_levels(regions, prices, random_state=0), 1)[0]


def air() -> list[list[object]]:
    layer, truth = beijing()
    start = time.perf_counter()
    filled = SpatialImputer("pm25", time="hour", random_state=0).fit_transform(layer)
    seconds = time.perf_counter() - start
    stations = layer["pm25"].groupby(np.arange(len(layer)) % layer.geometry.iloc[:100].nunique())
    lines = stations.transform(lambda series: series.interpolate(limit_direction="both"))
    errors = [float((found[truth.index] - truth).abs().mean()) for found in (lines, filled["pm25"])]
    return [["linear interpolation", errors[0], ""], ["`SpatialImputer(time=)`", errors[1], seconds]]


def main() -> None:
    rows = [["`krimi levels`: Kenya's retail prices since 2006, 47 counties", *in_fresh_process(kenya)]]
    for periods in 15, 30, 60:
        label = f"`price_levels`: 400 regions x 50 products x {periods} months, simulated, half missing"
        rows.append([label, *in_fresh_process(simulated, periods)])
    print_table("Default settings, two cores", ["job", "seconds", "GB"], rows)
    print_table("Beijing's hourly PM2.5", ["method", "mean absolute error", "seconds"], air())


if __name__ == "__main__":
    main()
