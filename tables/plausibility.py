"""Warnings about valid prices that are probably not comparable."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from krimi.common.arrays import IntArray
from krimi.common.errors import counted, name_some, warn
from krimi.common.labels.ids import as_ids, plain_spelling
from krimi.common.labels.periods import iso_period

# A price in cents among prices in euros is 100 times the usual one, give or take the regions' own spread.
SUSPICIOUS_RATIO = 30.0
FAR_FROM_MEDIAN = "far from the median"
_DAYS_OF_ONE_SURVEY = 28
_OWN_COLUMNS = {"region", "product", "period", "price", "quantity", "expenditure", "weight"}
_CURRENCY_NAME = re.compile(r"currenc|wahrung|moneda|devise")
_MEASURE_NAME = re.compile(rf"units?$|unitof|uom|einheit|unidad|unite|packsize|{_CURRENCY_NAME.pattern}")
_MEASURE_VALUE = re.compile(
    r"[\d.,]* ?(?:k?g|mg|[mcd]?l|lbs?|oz|t|mt|pcs|litres?|liters?|[€$£]|eur|usd)", re.I
)
_OCCASION_NAME = re.compile(r"pricetype|preisart|^(?:date|datum|fecha|year|jahr|month|monat|quarter)|date$")
_OCCASION_VALUE = re.compile(r"retail|wholesale|farm ?gate|producer|net|gross", re.IGNORECASE)


def review_prices(quotes: pd.DataFrame) -> None:
    """Warn about mixed units, currencies, price types and dates, misspelt products and outlying prices."""
    warn_of_two_spellings(quotes["product"])
    _warn_of_stacked_imputations(quotes)
    series = _series(quotes)
    warn_of_far_prices(quotes, series)
    for label in quotes.columns:
        if label in _OWN_COLUMNS or (kind := _kind_of_column(quotes[label])) is None:
            continue
        if kind == "measure":
            if "price_original" in quotes and _CURRENCY_NAME.search(plain_spelling(str(label))):
                continue  # It describes the price that was not chosen.
            _warn_of_mixture(quotes, label, series, "that are compared with each other")
        elif not _are_times_of_one_survey(quotes[label]):
            place = ["region"] if "region" in quotes else ["longitude", "latitude"]
            cells = quotes.groupby([series, *place], sort=False).ngroup().to_numpy()
            _warn_of_mixture(quotes, label, cells, "that are averaged into one price")


def warn_of_two_spellings(ids: pd.Series) -> None:
    """Warn about ids that differ only in case, spaces or leading zeros."""
    if groups := _spellings(ids):
        warn(
            f"Some {ids.name}s differ only in case, spaces or zeros, and count as different: "
            f"{_name_spellings(groups)}. If they are the same, spell them alike."
        )


def one_spelling(products: pd.Series) -> pd.Series:
    """Merge names that differ only in case or spaces. Codes, in which case may count, stay apart."""
    groups = [names for names in _spellings(products) if re.search(r"[^\W\d_]{4}", names[0])]
    if not groups:
        return products
    warn(f"Several spellings are taken as one product: {_name_spellings(groups)}.", severity="low")
    return products.replace({name: names[0] for names in groups for name in names[1:]})


def holds_measures(values: pd.Series) -> bool:
    """Whether a column holds text such as `500 g`, `kg` or `EUR`."""
    return _is_text_like(values, _MEASURE_VALUE.fullmatch)


def _spellings(ids: pd.Series) -> list[list[str]]:
    """The groups of ids that are spelt almost alike, each with its commonest first."""
    spellings = defaultdict(list)
    for name in ids.unique().tolist():
        folded = unicodedata.normalize("NFKC", name).casefold().replace(" ", "").rstrip(".")
        spellings[plain_spelling(name) if re.fullmatch(r"\d+(?:\.0)?", name) else folded].append(name)
    groups = [names for names in spellings.values() if len(names) > 1]
    counts = ids.value_counts() if groups else {}
    return [sorted(names, key=lambda name: -counts[name]) for names in groups]


def _name_spellings(groups: list[list[str]]) -> str:
    return "; ".join(" and ".join(map(repr, names)) for names in groups[:5])


def _kind_of_column(values: pd.Series) -> str | None:
    """`measure` for units and currencies, `occasion` for dates and price types; by name or content."""
    name = plain_spelling(str(values.name))
    if _MEASURE_NAME.search(name):
        return "measure"
    if _OCCASION_NAME.search(name) or pd.api.types.is_datetime64_any_dtype(values):
        return "occasion"
    if holds_measures(values):
        return "measure"
    return "occasion" if _is_text_like(values, _names_an_occasion) else None


def _are_times_of_one_survey(values: pd.Series) -> bool:
    """Whether nearly all are days within a month, as stamps of collection are, however 01/02 is read."""
    sample = as_ids(values.iloc[:: max(len(values) // 1000, 1)]).dropna()
    # A stamp with a time of day tells when a price last changed, which for a few outlets is long ago.
    tail = 0.05 if sample.str.contains(":").any() else 0.02
    spans = []
    for day_first in (True, False):
        days = [iso_period(text, day_first) or "" for text in sample]
        if days and min(map(len, days)) == len("2024-03-15"):
            first, last = pd.to_datetime(pd.Series(days), errors="coerce").quantile([tail, 1 - tail])
            spans.append((last - first).days)
    return bool(spans) and max(spans) < _DAYS_OF_ONE_SURVEY


def _names_an_occasion(text: str) -> object:
    return _OCCASION_VALUE.fullmatch(text) or (len(text) > 5 and iso_period(text, True))


def _is_text_like(values: pd.Series, fits: Callable[[str], object]) -> bool:
    sample = values.iloc[:: max(len(values) // 50, 1)].dropna().tolist()
    return bool(sample) and all(isinstance(value, str) and fits(value) for value in sample)


def _warn_of_stacked_imputations(quotes: pd.DataFrame) -> None:
    if {"imputation", "observed"} <= set(quotes.columns) and quotes["imputation"].nunique() > 1:
        warn(
            "The table holds several completed panels. They are averaged and taken as observed, so intervals "
            "are too narrow. Analyse each with Imputations.pool, or give price_levels the observed prices.",
            severity="high",
        )


def _warn_of_mixture(quotes: pd.DataFrame, label: str, groups: IntArray, which: str) -> None:
    texts = as_ids(quotes[label])
    codes, distinct = pd.factorize(texts)
    spellings = pd.factorize(pd.Series([text.casefold().replace(" ", "") for text in distinct] + [None]))[0]
    values = pd.Series(spellings[codes]).where(codes >= 0)
    mixed = (values.groupby(groups).transform("nunique") > 1).to_numpy()
    if mixed.any():
        warn(
            f"Quotes of {name_some(sorted(quotes['product'][mixed].unique()), 4)} {which} differ in "
            f"{label!r} ({name_some(sorted(texts[mixed].dropna().unique()), 4)}). If they are not alike, "
            "select one value with where= (--where), or make the column part of product= or period=.",
            severity="high",
        )


def _series(quotes: pd.DataFrame) -> IntArray:
    return (
        quotes.groupby([key for key in ("product", "period") if key in quotes], sort=False)
        .ngroup()
        .to_numpy()
    )


def warn_of_far_prices(quotes: pd.DataFrame, series: IntArray | None = None) -> None:
    series = _series(quotes) if series is None else series
    price = quotes["price"].to_numpy()
    logs = np.log(price)
    mean = np.bincount(series, logs) / np.bincount(series)
    # The median needs a sort. No price is far from it unless one is half as far from the mean.
    if np.abs(logs - mean[series]).max() < np.log(SUSPICIOUS_RATIO) / 2:
        return
    usual = pd.Series(price).groupby(series).quantile(0.5, interpolation="lower").to_numpy()[series]
    rows = np.flatnonzero(np.abs(np.log(price / usual)) >= np.log(SUSPICIOUS_RATIO))
    if len(rows) == 0:
        return
    examples = [
        f"{quotes['product'].iat[row]!r} {_place(quotes.iloc[row])} costs {price[row]:g}, usually "
        f"{usual[row]:g}"
        for row in rows[:4]
    ]
    warn(
        f"Found {counted(len(rows), 'price')} at least {SUSPICIOUS_RATIO:g} times above or below the "
        f"product's median: {'; '.join(examples)}. Check the unit, the currency and the decimal mark.",
        kind=FAR_FROM_MEDIAN,
        severity="high",
    )


def _place(quote: pd.Series) -> str:
    place = (
        f"in {quote['region']!r}" if "region" in quote else f"at {quote['longitude']}, {quote['latitude']}"
    )
    return f"{place} ({quote['period']})" if "period" in quote else place
