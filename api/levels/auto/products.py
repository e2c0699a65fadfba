"""Which products enter the index, and whether they count alike."""

import numpy as np
import pandas as pd

from krimi.common.errors import InputError, require_choice, require_count, warn
from krimi.estimation.settings import IndexMethod
from krimi.tables.checks import WEIGHTINGS

_RARE = 1 / 5
"""Of the quotes that the typical quote's product has."""
_SHARE_OF_RARE_PRODUCTS = 0.1


def common_products(quotes: pd.DataFrame, min_regions: int, min_quotes: int) -> pd.DataFrame:
    """The quotes of the products that have enough regions and quotes in their period."""
    require_count(min_regions, "min_regions")
    require_count(min_quotes, "min_quotes")
    if min_regions == min_quotes == 1:
        return quotes
    regions = quotes.groupby([key for key in ("period", "product") if key in quotes])["region"]
    kept = (regions.transform("nunique") >= min_regions) & (regions.transform("size") >= min_quotes)
    if not kept.any():
        raise InputError(
            f"No product has both {min_regions} regions and {min_quotes} quotes; the most are "
            f"{regions.nunique().max()} and {regions.size().max()}. Lower min_regions or min_quotes."
        )
    if not kept.all():
        limits = [f"{n} {noun}" for n, noun in ((min_regions, "regions"), (min_quotes, "quotes")) if n > 1]
        warn(
            f"As asked, left out {{count}} with fewer than {' or '.join(limits)}"
            f"{' in a period' if 'period' in quotes else ''}: {{names}}.",
            kind="rare products",
            severity="low",
            names=quotes["product"][~kept].unique(),
        )
    for key in ("period", "region"):
        if key in quotes and len(lost := quotes[key][~quotes[key].isin(quotes[key][kept])].unique()):
            warn(
                "No price is left in {count}: {names}. Lower min_regions or min_quotes to use theirs.",
                kind=f"emptied {key}s",
                names=lost,
                noun=key,
            )
    return quotes[kept]


def chosen_weights(asked: str, quotes: pd.DataFrame, method: IndexMethod, is_auto: bool) -> str:
    """`"given"`, `"equal"` or `"quotes"`."""
    if not isinstance(asked, str):
        raise InputError("weights takes 'equal' or 'quotes'. Give your own as the prices' column `weight`.")
    require_choice(asked, ("auto", "equal", "quotes"), "weights")
    if asked != "auto":
        return asked
    if any(column in quotes for column in WEIGHTINGS):
        return "given" if method.weighted else "equal"
    return "quotes" if is_auto and _has_rare_products(quotes) else "equal"


def _has_rare_products(quotes: pd.DataFrame) -> bool:
    """Whether enough products are rare for their imputed prices to sway a level of equal weights."""
    periods = quotes["period"] if "period" in quotes else np.zeros(len(quotes))
    by_product = quotes.groupby([periods, "product"])["price"]
    counts, typical = by_product.size(), by_product.transform("size").groupby(periods).median()
    rare = counts < _RARE * typical[counts.index.get_level_values(0)].to_numpy()
    return bool(rare.mean() >= _SHARE_OF_RARE_PRODUCTS)
