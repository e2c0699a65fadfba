"""`validate`: compare imputers on the user's own data, by hiding prices that are known."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray, FloatArray
from krimi.common.errors import InputError, require_count
from krimi.common.labels.columns import listed
from krimi.common.parallel import parallel_map
from krimi.common.seeding import RandomState, generator, seed_sequence, spawn_seeds
from krimi.imputation.completing import survey_of
from krimi.imputation.histories import calendar_for, history_of, takes_periods_together, with_longer_periods
from krimi.imputation.imputer import Draws, Imputer
from krimi.imputation.joint.over_time.calendar import Calendar
from krimi.imputation.joint.over_time.carrying import carried
from krimi.imputation.linking import link
from krimi.imputation.methods import resolve_imputer
from krimi.imputation.validation.baselines import IterativeBaseline, PyKrigeBaseline
from krimi.imputation.validation.columns import validate_columns
from krimi.imputation.validation.masks import HiddenShares, hidden_cells
from krimi.imputation.validation.scores import TARGETS, score_hidden
from krimi.spatial.locations import coordinates
from krimi.tables.panel import PricePanel
from krimi.tables.periods import split_periods

_METHODS = ("joint", "krimi")


@dataclass(frozen=True, eq=False)
class _Round:
    """One mask. The arrays are times x regions x products; a period that stands alone has one time."""

    calendar: Calendar
    visible: Mapping[str, pd.DataFrame]
    truth: FloatArray
    hidden: BoolArray
    targets: np.ndarray | None
    seed: np.random.SeedSequence


def validate(
    regions: gpd.GeoDataFrame,
    prices: pd.DataFrame | None = None,
    *,
    columns: Sequence[Hashable] | str | None = None,
    time: Hashable | None = None,
    methods: Any = _METHODS,
    baselines: bool = True,
    hide_regions: float = 0.3,
    hide_cells: float = 0.2,
    hide_visits: float = 0.15,
    hide_runs: float = 0.2,
    hide_latest: float = 0.5,
    blocks: bool = False,
    repeats: int = 4,
    m: int = 40,
    trend: str | None = None,
    every: str | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Hide known prices, impute them with each method, and score the result on the log scale.

    Without `prices`, it hides values of the layer's own `columns`, and scores them in their own units beside
    scikit-learn's `iterative` and `extra trees`, and with `time` also `carried`. The targets are then the
    columns, with their `bias` too, or the `accuracy` of classes. A method may be a `SpatialImputer`, for its
    further settings.

    Args:
        regions: Polygons or points, indexed by region id.
        prices: A long price table. With several periods, the scores are over all of them.
        columns: Without `prices`, the columns to try. By default those with gaps, or else the numeric ones.
        time: Their time, as for `SpatialImputer`. `hide_regions` then hides rows: a place at a time.
        methods: Names or imputer objects. All see the same masks.
        baselines: Add `pykrige` (ordinary kriging per product) and `iterative` (scikit-learn's
            `IterativeImputer` with the coordinates). For several periods also `carried`, which carries
            each series along with its product's path and has no intervals. They do not use the trend.
        hide_regions: The share of the surveyed regions that lose all their prices, in all periods.
        hide_cells: The share of the other cells that are hidden.
        hide_visits: With several periods, the share of the visits (a region in a period) that are hidden.
        hide_runs: The share of the other regions that lose a run of periods, a quarter of all.
        hide_latest: The share of them that lose the latest period, as if they reported late. With 1,
            only two prices of each product remain in it.
        blocks: Hide regions in compact blocks, to test extrapolation, instead of at random.
        repeats: The number of masks.
        m: The number of imputations.
        trend: A formula in the regions' columns.
        every: `"month"`, `"quarter"` or `"year"`, to group dates into these periods.
        random_state: The seed.
        n_jobs: The number of processes.

    Returns:
        `rmse`, `crps`, and the `coverage` and mean `width` of the 95 % intervals over `n` cases, indexed by
        target and method. The targets are prices in the `gaps` of surveyed regions and in `unsurveyed`
        regions, and the mean log price of these regions: `surveyed levels` and `unsurveyed levels`.
        Several periods add the prices in `visits`, `runs` and the `latest` period, a hidden visit's mean
        (`visit levels`), and its change from the period before (`visit changes`).

    Raises:
        InputError: If no price can be hidden, or for what `impute` refuses.

    Examples:
        >>> import krimi
        >>> example = krimi.load_example()
        >>> prices = example.prices[example.prices["product"] <= "product 03"]
        >>> scores = krimi.validate(
        ...     example.regions, prices, methods="linear", baselines=False, repeats=1, random_state=1
        ... )
        >>> list(scores.loc["gaps"].columns)
        ['rmse', 'crps', 'coverage', 'width', 'n']
    """
    require_count(repeats, "repeats")
    require_count(m, "m", 2)
    shares = HiddenShares(hide_regions, hide_cells, hide_visits, hide_runs, hide_latest)
    if prices is None:
        chosen = None if methods is _METHODS else listed(methods)
        settings = {"columns": columns, "time": time, "trend": trend}
        return validate_columns(
            regions, chosen, settings, baselines, shares, blocks, repeats, m, random_state, n_jobs
        )
    if columns is not None or time is not None:
        raise InputError("columns and time are for a layer's own columns. Leave them out, or the prices.")
    imputers = _labelled_imputers(methods, baselines)
    regions, quotes = link(regions, prices)
    periods = split_periods(with_longer_periods(quotes, every))
    by_label = {str(period): own for period, own in periods.items()}
    whole = calendar_for(periods)
    calendars = [whole] if whole else [Calendar([label], np.zeros(1)) for label in by_label]
    points = coordinates(regions) if blocks else None
    rounds = [
        each
        for calendar, seed in zip(calendars, spawn_seeds(random_state, len(calendars)), strict=True)
        for each in _rounds(regions, by_label, calendar, shares, points, seed.spawn(repeats))
    ]
    if not rounds:
        raise InputError(
            "No price could be hidden. Raise hide_regions or hide_cells; each product keeps two prices."
        )
    players: dict[str, Imputer | None] = {**imputers, **({"carried": None} if baselines and whole else {})}
    tasks = [(imputer, each) for imputer in players.values() for each in rounds]
    scores = parallel_map(partial(_play, regions, m, trend), tasks, n_jobs=n_jobs, description="Validating")
    return _tabulate(pd.concat(scores, keys=[label for label in players for _ in rounds], names=["method"]))


def _rounds(
    regions: gpd.GeoDataFrame,
    periods: Mapping[str, pd.DataFrame],
    calendar: Calendar,
    shares: HiddenShares,
    points: FloatArray | None,
    seeds: list[np.random.SeedSequence],
) -> Iterator[_Round]:
    panels = {label: PricePanel.from_quotes(periods[label], regions.index) for label in calendar.labels}
    history = history_of(regions, panels, calendar, None)
    observed = ~np.isnan(history.values)
    for mask_seed, draw_seed in (seed.spawn(2) for seed in seeds):
        if len(panels) > 1:
            hidden, targets = shares.of_history(observed, generator(mask_seed), points)
        else:
            alone = hidden_cells(observed[0], shares.regions, shares.cells, generator(mask_seed), points)
            hidden, targets = alone[None], None
        visible = {}
        for label, mask in zip(calendar.labels, hidden, strict=True):
            own = periods[label]
            cells = regions.index.get_indexer(own["region"]), history.products.get_indexer(own["product"])
            visible[label] = own[~mask[cells]]
        if hidden.any():
            yield _Round(calendar, visible, history.values, hidden, targets, draw_seed)


def _labelled_imputers(
    methods: str | Imputer | Sequence[str | Imputer], baselines: bool
) -> dict[str, Imputer]:
    chosen = [methods] if isinstance(methods, str | Imputer) else methods
    imputers = {" ".join(str(method).split()): resolve_imputer(method) for method in chosen}
    if baselines:
        imputers |= {baseline.name: baseline for baseline in (PyKrigeBaseline(), IterativeBaseline())}
    if not imputers:
        raise InputError("There is nothing to validate. Name at least one method.")
    return imputers


def _play(
    regions: gpd.GeoDataFrame, m: int, trend: str | None, task: tuple[Imputer | None, _Round]
) -> pd.DataFrame:
    """Without an imputer, the prices are carried."""
    imputer, played = task
    calendar, seed = played.calendar, seed_sequence(played.seed)
    panels = {label: PricePanel.from_quotes(own, regions.index) for label, own in played.visible.items()}
    history = history_of(regions, panels, calendar, trend)
    if imputer is None:
        draws = Draws(carried(history.values, history.times)[None])
    elif len(panels) > 1 and takes_periods_together(imputer):
        draws = Draws(imputer.draw_history(history, m, seed, 1).values)
    else:
        m = m if imputer.multiple else 1
        values, sd = np.zeros((m, *history.values.shape)), np.full(history.values.shape, np.nan)
        seeds = seed.spawn(len(panels)) if len(panels) > 1 else [seed]
        for time in np.flatnonzero(played.hidden.any(axis=(1, 2))):
            label = calendar.labels[time]
            alone = imputer.draw(
                survey_of(regions, panels[label], played.visible[label], trend), m, seeds[time], 1
            )
            columns = history.products.get_indexer(panels[label].products)
            values[:, time][..., columns], sd[time][:, columns] = (
                alone.values,
                np.nan if alone.sd is None else alone.sd,
            )
        draws = Draws(values, sd=sd)
    return score_hidden(played.truth, played.hidden, draws, played.targets)


def _tabulate(scores: pd.DataFrame) -> pd.DataFrame:
    table = scores.groupby(["target", "method"], sort=False).agg(
        rmse=("squared_error", "mean"),
        crps=("crps", "mean"),
        coverage=("covered", "mean"),
        width=("width", "mean"),
        n=("squared_error", "size"),
    )
    table["rmse"] **= 0.5
    return table.loc[[target for target in TARGETS if target in table.index]]
