"""What is settled before the long work: the periods, the base, and the products' amounts and groups."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.errors import InputError, counted, name_some, warn
from krimi.common.labels.columns import find_column, require_column
from krimi.common.labels.ids import as_ids, as_text, combine_ids, match_ids, name_with_candidates
from krimi.common.labels.periods import iso_periods, period_span
from krimi.imputation.joint.over_time.calendar import Calendar
from krimi.tables.attributes import read_table

_GROUP_COLUMNS = ("group", "category")


def calendar_of(quotes: pd.DataFrame) -> Calendar:
    labels = [str(label) for label in quotes["period"].unique()] if "period" in quotes else []
    if len(labels) < 2:
        raise InputError(
            "Monitoring needs prices of at least two periods. Name their column with period= (--period); "
            "for one period, use price_levels."
        )
    if (calendar := Calendar.of(labels)) is None:
        raise InputError(
            f"The periods {name_some(labels, 5)} overlap or have no known order. Write them as 2024-03, "
            "2024-Q1 or 'wave 3'."
        )
    if (calendar.year or 0) > 12 and (steps := len(calendar.filled().labels)) > 2 * len(labels):
        warn(
            f"Only {len(labels):,} of the {steps:,} days or weeks have prices. For a monthly survey, group "
            "its dates with every='month', which is also much quicker."
        )
    return calendar


def period_table(calendar: Calendar, ahead: int) -> pd.DataFrame:
    """By period: whether it is a `forecast`, and for dates its `start` and the next one's (`end`)."""
    labels = calendar.filled(ahead + 1).labels
    spans = [period_span(period) if period else None for period in iso_periods(labels)]
    starts = pd.to_datetime([span and span[0] for span in spans]).as_unit("s")
    if calendar.year in (1, 2, 3, 4, 6, 12):
        # A date such as the 15th stands for its month.
        starts = starts.to_period("M").to_timestamp().as_unit("s")
    forecast = np.arange(len(labels) - 1, 0, -1) <= ahead
    table = {"forecast": forecast, "start": starts[:-1], "end": starts[1:]}
    return pd.DataFrame(table, pd.Index(labels[:-1], name="period"))


def base_periods(base: object, periods: pd.DataFrame, quotes: pd.DataFrame) -> list[str]:
    """Those that `base` names or spans; by default the first with half as many prices as the fullest."""
    known = periods[~periods["forecast"]]
    if base is None:
        counts = quotes["period"].value_counts().reindex(known.index, fill_value=0)
        return [str((counts >= counts.max() / 2).idxmax())]
    if (text := as_text(base) or "") in known.index:
        return [text]
    first, last = map(pd.Timestamp, period_span(text) or (None, None))
    within = known["start"].between(first, last)
    if not within.any():
        raise InputError(
            f"The base {text!r} is neither a period nor a year of the prices, which run from "
            f"{known.index[0]!r} to {known.index[-1]!r}. Choose one of them."
        )
    return list(known.index[within])


def quantities_of(basket: Any, products: pd.Index) -> pd.Series:
    """The basket's quantity of every product, from a Series, a mapping, a table or a file."""
    if isinstance(basket, str | os.PathLike | pd.DataFrame):
        basket = _from_table(read_table(basket))
    if not isinstance(basket, Mapping | pd.Series):
        raise InputError(f"basket must give quantities by product, as in {{'Rice': 12}}; not {basket!r}.")
    given = pd.Series(basket, dtype=object)
    names = [as_text(name) or "" for name in given.index]
    matches = match_ids(names, products)
    if unknown := [name for name in names if name not in matches]:
        raise InputError(
            f"The prices lack {counted(len(unknown), 'product')} of the basket: "
            f"{name_with_candidates(unknown, products)}. They have {name_some(products, 12)}. Spell the "
            "basket as the prices do, or take these products out of it."
        )
    quantities = pd.to_numeric(given, errors="coerce").astype(float).set_axis([matches[one] for one in names])
    if len(twice := quantities.index[quantities.index.duplicated()].unique()):
        raise InputError(f"The basket lists {name_some(twice)} more than once. Give each one quantity.")
    if len(unfit := quantities.index[~(np.isfinite(quantities) & (quantities >= 0))]):
        raise InputError(
            f"The basket's quantity of {name_some(unfit)} is missing, negative or no number. Give it in the "
            "unit that the product is priced in."
        )
    if not quantities.any():
        raise InputError("The basket is empty. Give at least one product a quantity above 0.")
    return quantities.reindex(products, fill_value=0.0)


def _from_table(table: pd.DataFrame) -> pd.Series:
    """The column `product` names the products, or else all columns of text, such as item and unit."""
    numeric = list(table.select_dtypes("number"))
    quantity = find_column(table.columns, "quantity") or (numeric[0] if len(numeric) == 1 else None)
    product = find_column(table.columns, "product")
    keys = [product] if product else [label for label in table if label not in (quantity, *numeric)]
    if quantity is None or not keys:
        raise InputError(
            f"A basket needs the columns 'product' and 'quantity'; this one has {name_some(table.columns)}."
        )
    return table[quantity].set_axis(combine_ids([as_ids(table[key]) for key in keys]))


def weights_of(quotes: pd.DataFrame, weighting: str, products: pd.Index) -> pd.Series:
    """One weight for each product over all periods and regions. `weighting` is from `chosen_weights`."""
    if weighting != "given":
        sizes = quotes["product"].value_counts() if weighting == "quotes" else pd.Series(1, products)
    elif "weight" in quotes:
        sizes = quotes.groupby("product")["weight"].mean()
    else:
        spent = quotes["expenditure"] if "expenditure" in quotes else quotes["quantity"] * quotes["price"]
        cells = spent.groupby([quotes[key] for key in ("period", "product", "region")]).sum()
        means = cells.groupby(["period", "product"]).mean()
        sizes = (means / means.groupby("period").transform("sum")).groupby("product").mean()
    sizes = sizes.reindex(products).fillna(0)
    return sizes / sizes.sum()


def groups_of(groups: Any, quotes: pd.DataFrame, products: pd.Index) -> pd.Series:
    """Each product's group, from a column of the prices or a mapping; missing where it has none."""
    if isinstance(groups, Mapping | pd.Series):
        given = {as_text(name) or "": as_text(group) for name, group in groups.items()}
        matches = match_ids(given, products)
        if unknown := [name for name in given if name not in matches]:
            raise InputError(
                f"The prices lack products of the groups: {name_with_candidates(unknown, products)}."
            )
        found = pd.Series({matches[name]: group for name, group in given.items()}, dtype="str")
    else:
        usual = (find_column(quotes.columns, name) for name in _GROUP_COLUMNS)
        column = (
            next(filter(None, usual), None)
            if groups is None
            else require_column(quotes, groups, "the prices")
        )
        if column is None:
            return pd.Series(None, products, dtype="str")
        pairs = pd.DataFrame({"product": quotes["product"], "group": as_ids(quotes[column])}).value_counts()
        pairs = pairs.sort_index().sort_values(ascending=False, kind="stable").index.to_frame(index=False)
        if (again := pairs["product"].duplicated()).any():
            warn(
                f"The column {column!r} puts {{count}} in several groups, of which the commonest is taken: "
                "{names}.",
                severity="low",
                names=pairs["product"][again].unique(),
            )
        found = pairs[~again].set_index("product")["group"]
    found = found.reindex(products)
    if found.isna().any():
        warn("No group has {count}: {names}.", severity="low", names=products[found.isna()])
    return found
