"""`price_index`: the one door to all the methods, across regions and over time."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from krimi.common.errors import InputError, collecting_warnings, name_some, warn
from krimi.common.parallel import parallel_map
from krimi.common.seeding import RandomState, spawn_seeds
from krimi.estimation.methods import index_of_panel
from krimi.estimation.result import PriceIndex, combined
from krimi.estimation.settings import NLCPD, IndexMethod, resolve_index
from krimi.tables.checks import check_prices
from krimi.tables.panel import PricePanel

Estimator: TypeAlias = Callable[[pd.DataFrame, RandomState], PriceIndex]


def price_index(
    prices: pd.DataFrame | PricePanel,
    method: str | IndexMethod = "nlcpd",
    *,
    base: object = None,
    weighted: bool = True,
    population: pd.Series | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
) -> PriceIndex:
    """Estimate price levels, with standard errors, from the prices as they are.

    Args:
        prices: A long table with `region`, `product`, `price`, and optionally `period` and one of
            `quantity`, `expenditure` and `weight`. With several periods, each gets its own regional levels;
            `tpd` and `nltpd` compare the periods instead.
        method: A name from `INDEX_METHODS`, or an `IndexMethod` or `NLCPD` with settings.
        base: The region whose level is 100; by default the geometric mean of the regions.
            For a time index, the period whose level is 100; by default the first.
        weighted: Whether to use the quantities, expenditures or weights.
        population: Sizes by region, which weight the mean that serves as the base.
        random_state: The seed of the bootstrap, for the methods that use one.
        n_jobs: How many periods are estimated at once.
    """
    method = resolve_index(method)
    if not weighted:
        method = replace(method, weighted=False)
    if method.compares_periods:
        if population is not None:
            raise InputError(f"{method.name!r} has a period as its base. Leave `population` out.")
        return _over_time(prices, method, base, n_jobs)
    if isinstance(prices, PricePanel):
        return index_of_panel(prices, method, base, population, random_state)
    quotes = checked_quotes(prices)
    estimator = partial(across_regions, method, base, population)
    if "period" not in quotes or quotes["period"].nunique() == 1:
        return estimator(quotes, random_state)
    return for_each(quotes, "period", estimator, random_state, n_jobs)


def checked_quotes(prices: pd.DataFrame) -> pd.DataFrame:
    """A validated copy of a price table whose quotes all have a region."""
    quotes = check_prices(prices)
    if "region" not in quotes:
        raise InputError(
            "The prices have no column `region`. Add one, or let `price_levels` place quotes by their coordinates."
        )
    return quotes


def across_regions(
    method: IndexMethod, base: object, population: pd.Series | None, quotes: pd.DataFrame, seed: RandomState
) -> PriceIndex:
    """The index of one period's checked quotes."""
    return index_of_panel(PricePanel.from_quotes(quotes), method, base, population, seed)


def for_each(
    quotes: pd.DataFrame, column: str, estimator: Estimator, random_state: RandomState, n_jobs: int | None
) -> PriceIndex:
    """An index for each value of a column, with messages that say which one they are about."""
    groups = dict(iter(quotes.groupby(column, observed=True)))
    labels = in_natural_order(groups)
    tasks = zip(labels, map(groups.get, labels), spawn_seeds(random_state, len(labels)), strict=True)
    outcomes = parallel_map(
        partial(_one_part, estimator, column), tasks, n_jobs=n_jobs, description="Indices"
    )
    concerned: dict[str, list[str]] = {}
    for label, (_, messages) in zip(labels, outcomes, strict=True):
        for message in messages:
            concerned.setdefault(message, []).append(label)
    for message, where in concerned.items():
        warn(f"In {column} {name_some(where)}: {message}")
    return combined({label: result for label, (result, _) in zip(labels, outcomes, strict=True)}, column)


def _one_part(
    estimator: Estimator, column: str, task: tuple[str, pd.DataFrame, np.random.SeedSequence]
) -> tuple[PriceIndex, list[str]]:
    label, quotes, seed = task
    try:
        with collecting_warnings() as messages:
            return estimator(quotes, seed), messages
    except InputError as error:
        raise InputError(f"In {column} {label!r}: {error}") from None


def in_natural_order(labels: Iterable[str]) -> list[str]:
    """Sorted with runs of digits as numbers, so that `2024-9` comes before `2024-10`."""
    return sorted(labels, key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(20), label))


def _over_time(
    prices: pd.DataFrame | PricePanel, method: IndexMethod, base: object, n_jobs: int | None
) -> PriceIndex:
    if isinstance(prices, PricePanel) or "period" not in getattr(prices, "columns", ["period"]):
        raise InputError(
            f"{method.name!r} compares periods, and needs a price table with a column `period`. "
            f"To compare regions, use {method.name.replace('tpd', 'cpd')!r}."
        )
    if isinstance(prices, pd.DataFrame) and "region" not in prices and not method.by_region:
        prices = prices.assign(region="all")
    quotes = checked_quotes(prices)
    base = in_natural_order(quotes["period"].unique())[0] if base is None else base
    estimator = partial(_across_periods, method, base)
    return for_each(quotes, "region", estimator, 0, n_jobs) if method.by_region else estimator(quotes, None)


def _across_periods(method: IndexMethod, base: object, quotes: pd.DataFrame, seed: RandomState) -> PriceIndex:
    items = quotes["product"]
    if quotes["region"].nunique() > 1:
        # A product is followed within each region, so that a change in the regions surveyed is no inflation.
        items = items + " in " + quotes["region"]
        if isinstance(method, NLCPD):
            unknown = sorted(set(method.hold) - set(quotes["product"]))
            method = replace(method, hold=[*items[quotes["product"].isin(method.hold)].unique(), *unknown])
    periods = pd.Index(in_natural_order(quotes["period"].unique()), name="period")
    panel = PricePanel.from_quotes(quotes.assign(region=quotes["period"], product=items), periods)
    return index_of_panel(replace(panel, regions=periods), method, base)
