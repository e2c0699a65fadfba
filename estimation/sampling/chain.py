"""Short-term and long-term links, the chained index and the rate of inflation, with their errors."""

import itertools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.errors import InputError, collecting_warnings, name_some, require_choice, warn
from krimi.common.seeding import RandomState
from krimi.estimation.sampling.data.cells import ElementaryCells
from krimi.estimation.sampling.data.design import SampleDesign, constant_within, read_numbers, require_table
from krimi.estimation.sampling.data.offers import OfferTable
from krimi.estimation.sampling.estimators.halves import HalfSamples
from krimi.estimation.sampling.estimators.replication import Replication, replicate

_Measures: TypeAlias = dict[tuple[str, int, int], FloatArray]


def chain_index(
    offers: pd.DataFrame,
    design: SampleDesign,
    *,
    month: str = "month",
    consumption: str | None = None,
    link: str = "december",
    formula: str = "ra",
    method: str = "rg1",
    replicates: int = 1000,
    random_state: RandomState = None,
    n_jobs: int | None = None,
) -> Replication:
    """An index chained over annual samples (Norberg 2004, equations 1 to 4), with errors by random groups.

    Args:
        offers: One row per offer and month. The base price is that of the last month of the year before.
        design: Must name `year`. Its `cell_weight` weights the short-term links.
        month: Column of month numbers, or of quarters. Only the last year may stop early.
        consumption: Column of the cell's value of consumption in that year, for the long-term links; it may
            be empty for the last year. Without it, a year's last short-term link is its long-term link.
        link: `"december"` chains the long-term links. `"walsh"`, Sweden's construction since 2005, chains
            links between the years' mean prices, with a basket that blends both years' `consumption`.
        formula: The index of a cell: `"ra"` or `"jevons"`.
        method: The half-samples, as in `random_groups`.
        replicates: Their number.
        random_state: Their seed.
        n_jobs: The number of workers.

    Returns:
        Ratios indexed by measure, year and month: `short_term_link`, `long_term_link`, `chained_index` (the
        first year's mean is 1), `twelve_month_change`, and its monthly difference `change_of_inflation`.
        `walsh_link` takes the place of `long_term_link` if it is chosen.

    Raises:
        InputError: If the design names no year, a month is missing, or the table does not fit the design.

    Examples:
        >>> import pandas as pd
        >>> from krimi.estimation.sampling import SampleDesign, chain_index
        >>> keys = {"year": [2023, 2024], "quarter": [1, 2, 3, 4], "outlet": list("ABC")}
        >>> offers = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
        >>> offers = offers.assign(base_price=100, price=100 + offers["quarter"])
        >>> chain = chain_index(offers, SampleDesign(item=None, year="year"), month="quarter", replicates=20)
        >>> chain.estimate["twelve_month_change"].round(2).tolist()
        [1.04, 1.04, 1.04, 1.04]
    """
    require_table(offers, design)
    if design.year is None:
        raise InputError("A chain needs the column of years. Set it with SampleDesign(year=...).")
    require_choice(link, ("december", "walsh"), "link")
    if link == "walsh" and consumption is None:
        raise InputError(
            "The Walsh link needs each cell's value of consumption. Name its column with consumption=."
        )
    with collecting_warnings(reissue=True):
        table = OfferTable.read(offers, design, formula)
        years = _read_years(offers, table, design.year, month, consumption)
        chain = _ChainedIndex(years, _matched_cells(years) if link == "walsh" else None)
    halves = HalfSamples.of(*table.stages, method)
    return replicate(chain.estimate(), chain.evaluate, halves, method, replicates, random_state, n_jobs)


@dataclass(frozen=True, eq=False)
class _Year:
    label: int
    months: list[int]
    rows: list[IntArray]
    links: list[ElementaryCells]
    closed: bool
    """Whether its long-term link can be computed."""
    consumption: FloatArray | None
    cells: pd.Index
    """Their strata, which are the same from year to year."""

    def long_term_link(self, indices: FloatArray, short_term: FloatArray) -> FloatArray:
        """(1) from the cells' indices (months x half-samples x cells)."""
        if self.consumption is None:
            return short_term[-1]
        # Consumption is valued at the year's mean prices; dividing by them takes it back to the base month.
        weights = self.consumption / indices.mean(axis=0)
        return (weights * indices[-1]).sum(axis=1) / weights.sum(axis=1)


@dataclass(frozen=True, eq=False)
class _ChainedIndex:
    years: list[_Year]
    matches: list[tuple[IntArray, IntArray]] | None
    """For Walsh links: the positions of the cells that each year shares with the next, in both."""

    def estimate(self) -> pd.Series:
        indices = [np.array([[link.indices] for link in year.links]) for year in self.years]
        values = self._measures(indices, [year.links[0].weight for year in self.years])
        labels = pd.MultiIndex.from_tuples(list(values), names=["measure", "year", "month"])
        return pd.Series(np.concatenate(list(values.values())), labels)

    def evaluate(self, multipliers: FloatArray) -> FloatArray:
        indices, weights = [], []
        for year in self.years:
            months = [(link, multipliers[:, rows]) for link, rows in zip(year.links, year.rows, strict=True)]
            indices.append(np.array([link.replicate(own) for link, own in months]))
            weights.append(np.mean([link.replicate_weights(own) for link, own in months], axis=0))
        return np.column_stack(list(self._measures(indices, weights).values()))

    def _measures(self, indices: list[FloatArray], weights: list[FloatArray]) -> _Measures:
        values = {}
        last_short = last_change = None
        for year, cells, weight in zip(self.years, indices, weights, strict=True):
            short = (cells * weight).sum(axis=2)
            if last_short is None:
                level = 1 / short.mean(axis=0)
            for position, month in enumerate(year.months):
                values["short_term_link", year.label, month] = short[position]
                values["chained_index", year.label, month] = level * short[position]
                if last_short is not None:
                    change = short[position] * last_short[-1] / last_short[position]
                    values["twelve_month_change", year.label, month] = change
                    if last_change is not None:
                        values["change_of_inflation", year.label, month] = change - last_change
                    last_change = change
            if year.closed and self.matches is None:
                long = year.long_term_link(cells, short)
                values["long_term_link", year.label, year.months[-1]] = long
                level = level * long
            last_short = short
        return dict(sorted((values | self._walsh_measures(indices)).items()))

    def _walsh_measures(self, indices: list[FloatArray]) -> _Measures:
        """The annual links, and their chain, which reaches each month by the last year's basket."""
        values, level = {}, 1.0
        for number, (old, new) in enumerate(self.matches or []):
            before, year = self.years[number : number + 2]
            assert before.consumption is not None and year.consumption is not None
            spent, earlier = before.consumption[old], indices[number][:, :, old]
            relatives = earlier[-1] / earlier.mean(axis=0) * indices[number + 1][:, :, new]
            for month, relative in zip(year.months, relatives, strict=True):
                values["chained_index", year.label, month] = level * (relative @ spent) / spent.sum()
            if year.closed:
                annual = relatives.mean(axis=0)
                # The geometric mean of both years' quantities, at the first year's prices.
                basket = np.sqrt(spent * year.consumption[new] / annual)
                link = (basket * annual).sum(axis=1) / basket.sum(axis=1)
                values["walsh_link", year.label, year.months[-1]] = link
                level = level * link
        return values


def _matched_cells(years: list[_Year]) -> list[tuple[IntArray, IntArray]]:
    matches: list[tuple[IntArray, IntArray]] = []
    for before, year in itertools.pairwise(years):
        positions = before.cells.get_indexer(year.cells)
        if (positions < 0).all():
            raise InputError(
                f"{before.label} and {year.label} share no cell. Give the strata the same names."
            )
        if len(unmatched := before.cells.symmetric_difference(year.cells)):
            warn(
                f"The link from {before.label} to {year.label} leaves out the cells {name_some(unmatched)}, "
                "which only one of the years has."
            )
        matches.append((positions[positions >= 0], np.flatnonzero(positions >= 0)))
    return matches


def _read_years(
    offers: pd.DataFrame,
    table: OfferTable,
    year_column: str,
    month_column: str,
    consumption_column: str | None,
) -> list[_Year]:
    row_year, row_month = (_whole_numbers(table.frame, column) for column in (year_column, month_column))
    cell_year = _whole_numbers(table.cell_rows, year_column)
    all_months = np.unique(row_month)
    if all_months[-1] not in (4, 12):
        warn(
            f"Years are linked at {month_column} {all_months[-1]}, the last in the table. If they end later, "
            "only the short-term links are right."
        )
    consumption = None
    if consumption_column is not None:
        given = read_numbers(offers, consumption_column, allow_missing=True)
        consumption = constant_within(offers, given, table.listed_cell, consumption_column, None)
    years = []
    for label in range(row_year.min(), row_year.max() + 1):
        months, is_last = np.unique(row_month[row_year == label]), label == row_year.max()
        lacking = np.setdiff1d(all_months[all_months <= months.max()] if is_last else all_months, months)
        if len(lacking):
            raise InputError(
                f"Year {label} has no prices for {month_column} {name_some(lacking, 12)}. A chain needs "
                "every month of every year up to its end. Add them, or start the chain later."
            )
        cells = np.flatnonzero(cell_year == label)
        spent = None if consumption is None else consumption[cells]
        unknown = np.isnan(spent) if spent is not None else np.zeros(1, dtype=bool)
        if unknown.any() and not (is_last and unknown.all()):
            raise InputError(
                f"Column {consumption_column!r} is empty for cells of year {label}. Only the last year may "
                "lack it, and then in all cells. Fill it in."
            )
        rows: list[IntArray] = [
            np.flatnonzero((row_year == label) & (row_month == month)) for month in months
        ]
        links = [table.link(month_rows, cells) for month_rows in rows]
        closed = len(months) == len(all_months) and not unknown.any()
        names = pd.Index(table.cell_names(cells, with_year=False))
        years.append(_Year(label, months.tolist(), rows, links, closed, spent, names))
    return years


def _whole_numbers(frame: pd.DataFrame, column: str) -> IntArray:
    values = read_numbers(frame, column, allow_zero=True)
    rows = frame.index[values % 1 > 0]
    if len(rows):
        raise InputError(f"Column {column!r} must hold whole numbers. Correct rows {name_some(rows)}.")
    return values.astype(int)
