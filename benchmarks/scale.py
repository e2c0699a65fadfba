"""Time and memory of the whole job, at the usual size and at ten times the regions, products and quotes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

import krimi
from benchmarks.measure import best_time, in_fresh_process, print_table
from krimi.common.errors import collecting_warnings
from krimi.imputation import simulate_panel

SIZES = {
    "usual": (100, 100, 2),
    "10 x regions": (1000, 100, 2),
    "10 x products": (100, 1000, 2),
    "10 x quotes": (100, 100, 20),
}


def write_survey(folder: Path, regions: int, products: int, quotes: int) -> int:
    corners = np.random.default_rng(0).uniform([4e5, 52e5], [9e5, 57e5], (regions, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(corners)))
    layer = gpd.GeoDataFrame(geometry=shapely.clip_by_rect(cells, 4e5, 52e5, 9e5, 57e5), crs=25832)
    layer.index = [f"r{number}" for number in range(regions)]
    prices = simulate_panel(layer, products, quotes=quotes, random_state=0).prices
    layer.rename_axis("id").to_file(folder / "regions.gpkg")
    prices.to_csv(folder / "prices.csv", index=False)
    return len(prices)


def whole_job(folder: Path) -> list[float]:
    read_regions, read_prices, price_levels = krimi.read_regions, krimi.read_prices, krimi.price_levels
    clock = [time.perf_counter()]
    with collecting_warnings():
        regions, prices = read_regions(folder / "regions.gpkg", id="id"), read_prices(folder / "prices.csv")
        clock.append(time.perf_counter())
        result = price_levels(regions, prices, index="nlcpd", random_state=0)
        clock.append(time.perf_counter())
        result.to_qgis(folder / "levels.gpkg")
        clock.append(time.perf_counter())
        result.to_html(folder / "report.html")
    return np.diff([*clock, time.perf_counter()]).tolist()


def main() -> None:
    rows = []
    for name, (regions, products, quotes) in SIZES.items():
        with tempfile.TemporaryDirectory() as folder:
            count = write_survey(Path(folder), regions, products, quotes)
            seconds, memory = in_fresh_process(whole_job, Path(folder))
        rows.append([name, f"{regions:,} x {products:,}", f"{count:,}", *seconds, memory])
    header = ["size", "regions x products", "quotes", "read, s", "levels, s", "QGIS, s", "report, s"]
    print_table("From files to report", [*header, "peak GB"], rows)

    seconds, _ = best_time(
        lambda: subprocess.run([sys.executable, "-m", "krimi", "--help"], capture_output=True, check=True), 5
    )
    print_table("Start-up", ["command", "seconds"], [["`krimi --help`", seconds]])


if __name__ == "__main__":
    main()
