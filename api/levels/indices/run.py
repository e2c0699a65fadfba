"""The index of every period of a run: the one that was named, or the one that suits the prices."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.errors import InputError, Notice, collecting_warnings, warn
from krimi.estimation.regression.nlcpd import ASTRAY
from krimi.estimation.settings import IndexMethod
from krimi.imputation.completed import Imputations
from krimi.levels.auto.choice import OTHER_PATTERN, objection_to_nlcpd, went_astray
from krimi.levels.indices.analysis import Analysis
from krimi.levels.indices.pooled_index import PooledIndex, pooled_index, pooled_time_index
from krimi.tables.panel import PricePanel
from krimi.tables.periods import map_periods, split_periods

Indices = dict[str | None, PooledIndex]
_PANELS_FOR_ERRORS_OF_DELTAS = 2
_NLCPD_COLUMNS = ["delta", "delta_se", "held"]


@dataclass(frozen=True, eq=False)
class IndexRun:
    """The prices of a run, on which any index can be estimated."""

    regions: pd.Index
    quotes: pd.DataFrame
    imputations: Imputations | None
    seed: np.random.SeedSequence
    n_jobs: int | None

    @property
    def m(self) -> int:
        return 1 if self.imputations is None else self.imputations.m

    def named(self, analysis: Analysis) -> Indices:
        if analysis.method.compares_periods:
            tables: Any = self.imputations or [_followed_over_time(self.quotes, self.regions, analysis.base)]
            return {None: pooled_time_index(analysis, self.quotes, tables.__getitem__, self.m, self.n_jobs)}
        return self._by_period(_of_period, analysis)

    def automatic(self, nlcpd: Analysis) -> tuple[Indices, str | None]:
        """NLCPD if it is sound; else the basket's level with NLCPD beside it, and the objection to NLCPD."""
        observed = (
            nlcpd.weighted(PricePanel.from_quotes(own)) for own in split_periods(self.quotes).values()
        )
        objection = objection_to_nlcpd(observed, nlcpd.method.weighted)
        if objection is None:
            # An error that is not NLCPD's own comes again with the basket.
            with suppress(InputError):
                with collecting_warnings() as notices:
                    indices = self.named(nlcpd)
                if not went_astray(notices, len(indices)):
                    _reissue_as_headline(notices)
                    return {period: _with_nlcpd(index, index) for period, index in indices.items()}, None
        return self._by_period(_basket_of_period, nlcpd), objection or OTHER_PATTERN

    def _by_period(self, function: Callable[..., PooledIndex], analysis: Analysis) -> Indices:
        panels = {} if self.imputations is None else self.imputations._panels
        parts = {period: (own, panels.get(period)) for period, own in split_periods(self.quotes).items()}
        of_part = partial(function, analysis, self.regions, self.m, self.n_jobs)
        if self.imputations is not None or len(parts) == 1:
            return map_periods(of_part, parts, self.seed, self.n_jobs)
        found = map_periods(partial(_unless_too_thin, of_part), parts, self.seed, self.n_jobs)
        indices = {period: index for period, index in found.items() if index is not None}
        # If no period has levels, the first one's error says why.
        return indices or map_periods(of_part, parts, self.seed)


def _unless_too_thin(function: Callable[..., PooledIndex], *arguments: Any) -> PooledIndex | None:
    try:
        return function(*arguments)
    except InputError as error:
        warn(f"There are no levels. {error}", severity="high")
        return None


def _of_period(
    analysis: Analysis, ids: pd.Index, m: int, n_jobs: int | None, part: tuple, seed: np.random.SeedSequence
) -> PooledIndex:
    quotes, completed = part
    panel_of = [_surveyed_panel(quotes, ids)].__getitem__ if completed is None else completed.panel
    return pooled_index(analysis, quotes, panel_of, m, seed, n_jobs)


def _basket_of_period(nlcpd: Analysis, *arguments: Any) -> PooledIndex:
    cpd = IndexMethod("cpd", weighted=nlcpd.method.weighted)
    basket = _of_period(replace(nlcpd, method=cpd), *arguments)
    basket.levels["cpd_level"] = basket.levels["level"]
    beside = replace(nlcpd, sampling=None, outlets=None, panels_with_errors=_PANELS_FOR_ERRORS_OF_DELTAS)
    # What NLCPD would warn of is the reason why it is not the headline.
    with collecting_warnings():
        try:
            return _with_nlcpd(basket, _of_period(beside, *arguments))
        except InputError:
            unknown = basket.products.reindex(columns=_NLCPD_COLUMNS).assign(held=False)
            return _with_nlcpd(basket, PooledIndex(basket.levels.assign(level=np.nan), unknown, None))


def _with_nlcpd(headline: PooledIndex, nlcpd: PooledIndex) -> PooledIndex:
    products = headline.products.assign(**nlcpd.products.reindex(columns=_NLCPD_COLUMNS))
    return replace(
        headline, levels=headline.levels.assign(nlcpd_level=nlcpd.levels["level"]), products=products
    )


def _reissue_as_headline(notices: list[Notice]) -> None:
    """A few completed panels on which NLCPD strays widen the intervals, and need only a note."""
    for notice in notices:
        warn(
            Notice.of(
                one._replace(severity="low") if one.kind in ASTRAY and one.share < 0.5 else one
                for one in notice.occurrences
            )
        )


def _followed_over_time(quotes: pd.DataFrame, ids: pd.Index, base: object) -> pd.DataFrame:
    """The quotes of the regions that have prices in the base period and in another."""
    in_base = quotes["period"] == base
    followed = ids.isin(quotes["region"][in_base]) & ids.isin(quotes["region"][~in_base])
    if not followed.any():
        raise InputError(f"No region has prices in {base!r} and in another period. Use imputer='joint'.")
    if not followed.all():
        warn(
            f"Without an imputer, a region needs prices in the base period {base!r} and in another. "
            "There are no levels for {count}: {names}.",
            names=ids[~followed],
            noun="region",
        )
    return quotes[quotes["region"].isin(ids[followed])]


def _surveyed_panel(quotes: pd.DataFrame, ids: pd.Index) -> PricePanel:
    surveyed = ids.isin(quotes["region"])
    if not surveyed.all():
        warn(
            "Without an imputer, there is no level for {count} without prices: {names}.",
            kind="unsurveyed regions",
            names=ids[~surveyed],
            noun="region",
        )
    return PricePanel.from_quotes(quotes, ids[surveyed])
