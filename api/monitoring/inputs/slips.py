"""Gross outliers that only their own series shows, as where one market alone prices a product."""

import numpy as np
import pandas as pd

from krimi.common.errors import warn
from krimi.common.labels.columns import set_aside
from krimi.imputation.joint.over_time.calendar import Calendar

_LEAST_RATIO = 3.0
_LEAST_RATIO_AT_AN_END = 7.0
"""Where no later or no earlier price can show whether the jump lasts."""
_LEAST_SCORE = 9.0
"""In median absolute steps, of which a normal standard deviation has 1.5."""
_FEWEST_TO_COMPARE = 3


def without_slips(quotes: pd.DataFrame, calendar: Calendar) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The quotes without the cells that leap away from their series and back, and those with a warning."""
    keys = [quotes["product"], quotes["region"], pd.Index(calendar.labels).get_indexer(quotes["period"])]
    by_cell = np.log(quotes["price"]).groupby(keys)
    cells = by_cell.median().rename_axis(["product", "region", "time"])
    steps = cells.groupby(["product", "region"]).diff()
    # What other markets of the product do, or else all prices, is no slip.
    shared = steps.groupby(["product", "time"]), steps.groupby("time")
    usual = [one.transform("median").where(one.transform("count") >= _FEWEST_TO_COMPARE) for one in shared]
    into = steps - usual[0].fillna(usual[1]).fillna(0)
    in_series = into.groupby(["product", "region"])
    back = -in_series.shift(-1)
    least = (_LEAST_SCORE * into.abs().groupby("product").transform("median")).clip(np.log(_LEAST_RATIO))
    leap = np.minimum(into.abs(), back.abs()).where(into * back > 0)
    errors = ((into + back) / 2).where(leap > least)
    for step, other, before in ((into, back, in_series.shift(1)), (back, into, in_series.shift(-2))):
        at_an_end = other.isna() & (before.abs() < least / 2)
        errors = errors.mask(at_an_end & (step.abs() > least.clip(np.log(_LEAST_RATIO_AT_AN_END))), step)
    error = errors.to_numpy()[by_cell.ngroup()]
    gross = ~np.isnan(error)
    slips = set_aside(quotes[gross], ["expected"])
    slips = slips.assign(expected=slips["price"] / np.exp(error[gross]))
    if len(slips):
        warn(
            "Set aside {count} that their own history shows to be grossly off: {names}. The table `outliers` "
            "lists all. Correct typing errors and units, or keep these prices with keep_outliers=True.",
            names=slips["product"] + " in " + slips["region"] + ", " + slips["period"],
            noun="price",
        )
    return quotes[~gross], slips
