"""Yearly statistics of regions, filled by `SpatialImputer(time=)` and by carrying their logarithms along."""

from collections.abc import Callable
from functools import partial

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.measure import print_table
from krimi.common.errors import collecting_warnings
from krimi.common.parallel import parallel_map
from krimi.imputation import SpatialImputer
from krimi.imputation.joint.over_time.carrying import carried

MASKS = 3
Statistic = tuple[gpd.GeoSeries, pd.DataFrame]
"""The regions, and years x regions."""


def germany(column: str) -> Statistic:
    years = {year: datasets.germany(year)[column] for year in range(2007, 2022)}
    return datasets.germany().geometry, pd.DataFrame(years).T.astype(float)


def states(product: str, column: str) -> Statistic:
    regions, prices = datasets.us_energy(None)
    table = prices[prices["product"] == product].pivot(index="period", columns="region", values=column)
    return regions.geometry[table.columns], table.rename(index=int)


def mexico() -> Statistic:
    regions = gpd.read_file(libpysal.examples.get_path("mexicojoin.shp")).set_crs(4326)
    years = {year: regions[f"PCGDP{year}"] for year in range(1940, 2001, 10)}
    return regions.geometry, pd.DataFrame(years).T


STATISTICS: dict[str, Callable[[], Statistic]] = {
    "German population": partial(germany, "population"),
    "German rents": partial(germany, "rent"),
    "US petrol prices": partial(states, "MGAC", "price"),
    # No choice was made with these in view.
    "German house prices": partial(germany, "house_price"),
    "US spending on electricity": partial(states, "ESRC", "expenditure"),
    "Mexican GDP a head": mexico,
}


def hidden_years(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """A tenth of the cells, and in each region a run of a twelfth of the years."""
    years, run = np.arange(shape[0])[:, None], max(shape[0] // 12, 1)
    first = rng.integers(shape[0] - run + 1, size=shape[1])
    return (rng.random(shape) < 0.1) | ((years >= first) & (years < first + run))


def scores(name: str) -> list[object]:
    regions, table = STATISTICS[name]()
    truth, years, parts = table.to_numpy(), table.index.to_numpy(dtype=float), []
    for mask in range(MASKS):
        hidden = hidden_years(truth.shape, np.random.default_rng(mask))
        given = np.where(hidden, np.nan, truth)
        columns = {"year": years.repeat(len(regions)), "value": given.ravel()}
        layer = gpd.GeoDataFrame(columns, geometry=np.tile(regions.to_numpy(), len(years)), crs=regions.crs)
        with collecting_warnings():
            filled = SpatialImputer("value", time="year", intervals=True, random_state=0).fit_transform(layer)
        along = np.exp(carried(np.log(given)[..., None], years)).ravel()
        parts.append(filled.assign(carried=along, truth=truth.ravel())[hidden.ravel()].dropna(subset="truth"))
    cells = pd.concat(parts)
    errors = cells[["carried", "value"]].sub(cells["truth"], axis=0).abs().mean()
    covered = cells["truth"].between(cells["value_lower"], cells["value_upper"]).mean()
    return [name, f"{errors['value'] / errors['carried']:.2f}", f"{covered:.0%}"]


def main() -> None:
    rows = parallel_map(scores, STATISTICS, n_jobs=-1)
    print_table("Mean absolute error, carried logarithms = 1", ["statistic", "error", "coverage"], rows)


if __name__ == "__main__":
    main()
