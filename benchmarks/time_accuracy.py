"""The model over time beside carried prices, each period alone and Amelia, on prices that are hidden."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.datasets import Panel
from benchmarks.joint_panels import simulated_map
from benchmarks.measure import print_table
from benchmarks.time_histories import markets, states
from krimi.common.errors import collecting_warnings
from krimi.common.parallel import parallel_map
from krimi.imputation import Draws, JointImputer, Survey, simulate_panel
from krimi.imputation.histories import history_of
from krimi.imputation.imputer import History
from krimi.imputation.joint.over_time.calendar import Calendar
from krimi.imputation.joint.over_time.carrying import carried
from krimi.imputation.validation.masks import HiddenShares
from krimi.imputation.validation.scores import score_hidden
from krimi.tables.panel import PricePanel

M, MASKS = 20, 4
SHARES = HiddenShares(regions=0.15, cells=0.1, visits=0.2, runs=0, latest=0)
CELLS = ["gaps", "visits", "unsurveyed"]


def without_time() -> Panel:
    regions = simulated_map(60, 1)
    settings = {"periods": 6, "lasting": 0, "passing": 1, "groups": 3, "unsurveyed": 0}
    return regions, simulate_panel(regions, 12, random_state=1, **settings).prices


HISTORIES: dict[str, Callable[[], Panel]] = {
    "Kenya, quarters 2023-12 to 2024-12": partial(markets, "kenya", "2023-12", "2024-12", 3),
    "US energy, 1995 to 2000": partial(states, 1995, 2000),
    "Bangladesh, 2020-07 to 2022-06": partial(markets, "bangladesh", "2020-07", "2022-06"),
    "Somalia, 2018 and 2019": partial(markets, "somalia", "2018-01", "2019-12"),
    # No choice in the model was made with these in view.
    "Kenya, 2021": partial(markets, "kenya", "2021-01", "2021-12"),
    "US energy, 1978 to 1983": partial(states, 1978, 1983),
    "Somalia, 2011": partial(markets, "somalia", "2011-01", "2011-12"),
    "Somalia, 2016 and 2017": partial(markets, "somalia", "2016-01", "2017-12"),
    "simulated, independent periods": without_time,
}


def over_time(history: History) -> np.ndarray:
    return JointImputer().draw_history(history, M, np.random.SeedSequence(0)).values


def each_alone(history: History) -> np.ndarray:
    draws = np.zeros((M, *history.values.shape))
    for time, values in enumerate(history.values):
        priced = ~np.isnan(values).all(axis=0)
        own = values[:, priced]
        counts = (~np.isnan(own)).astype(int)
        survey = Survey(
            history.regions, history.products[priced], own, counts, 0.0 * counts, None, pd.DataFrame()
        )
        draws[:, time][..., priced] = JointImputer().draw(survey, M, np.random.SeedSequence(time)).values
    return draws


def amelia(history: History) -> np.ndarray:
    """It gets the distances from the products' paths, which it would otherwise have to fit by polynomials."""
    values, (times, regions, products) = history.values, history.values.shape
    with_blank = np.concatenate([values, np.full((times, 1, products), np.nan)], axis=1)
    paths = carried(with_blank, history.times)[:, -1:]
    table = pd.DataFrame((values - paths).reshape(-1, products)).add_prefix("p")
    varies = (table.std() > 1e-6).to_numpy()
    table = table.loc[:, varies]
    table.insert(0, "region", np.tile(np.arange(regions), times))
    table.insert(0, "time", np.repeat(np.arange(times), regions))
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder) / "given.csv", Path(folder) / "found.csv"
        table.to_csv(given, index=False)
        script = Path(__file__).with_name("time_amelia.R")
        subprocess.run(["Rscript", script, given, found, str(M)], check=True)
        filled = np.zeros((M, *values.shape))
        filled[..., varies] = pd.read_csv(found).to_numpy()[:, 2:].reshape(M, times, regions, -1)
    # It refuses a constant column, and leaves a row without any value empty.
    return paths + np.nan_to_num(filled)


METHODS: dict[str, Callable[[History], np.ndarray]] = {
    "carried": lambda history: carried(history.values, history.times)[None],
    **({"Amelia": amelia} if shutil.which("Rscript") else {}),
    "each period alone": each_alone,
    "over time": over_time,
}


def scores(name: str, method: str) -> pd.DataFrame:
    """By target, the mean `squared_error` and the share `covered`."""
    regions, prices = HISTORIES[name]()
    panels = {
        str(period): PricePanel.from_quotes(own, regions.index) for period, own in prices.groupby("period")
    }
    history, tables = history_of(regions, panels, Calendar.of(panels), None), []
    for mask in range(MASKS):
        hidden, targets = SHARES.of_history(~np.isnan(history.values), np.random.default_rng(mask))
        with collecting_warnings():
            draws = METHODS[method](replace(history, values=np.where(hidden, np.nan, history.values)))
        tables.append(score_hidden(history.values, hidden, Draws(draws), targets))
    return pd.concat(tables).groupby("target").mean()


def _errors(table: pd.DataFrame) -> str:
    return " / ".join(f"{error:#.3g}" for error in np.sqrt(table.loc[CELLS, "squared_error"]))


def main() -> None:
    accuracy, coverage, targets = [], [], [*CELLS, "visit levels", "visit changes"]
    for name in HISTORIES:
        found = dict(zip(METHODS, parallel_map(partial(scores, name), METHODS, n_jobs=-1), strict=True))
        accuracy.append([name, *map(_errors, found.values())])
        coverage.append([name, *(f"{share:.0%}" for share in found["over time"].loc[targets, "covered"])])
    title = "RMSE of the log price in gaps / missed visits / regions never surveyed"
    print_table(title, ["history", *METHODS], accuracy)
    header = ["history", "gaps", "visits", "never surveyed", "a visit's mean", "its change"]
    print_table("Coverage of the 95 % intervals over time", header, coverage)


if __name__ == "__main__":
    main()
