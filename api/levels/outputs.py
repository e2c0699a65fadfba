"""What a result hands to the maps, the GIS formats and the report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from krimi.common.errors import InputError, counted, require_choice
from krimi.common.files import PathLike
from krimi.common.labels.columns import listed
from krimi.imputation.completed import Imputations
from krimi.imputation.diagnostics.convergence import LARGEST_R_HAT, SMALLEST_ESS
from krimi.levels.contents import Contents
from krimi.maps.figures.choropleths import small_multiples
from krimi.maps.figures.ranking import ranked
from krimi.maps.layers import flat_layer, flat_table, one_period, periods_of
from krimi.maps.style.captions import Caption, bases_differ
from krimi.maps.style.themes import BASE_LEVEL, DIVERGING, Mark, Theme
from krimi.maps.web.report import Diagnostic, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRODUCTS_SHOWN = 12
_RELATIVE_PRICE = Theme(
    "relative", "Price (product's mean = 100)", DIVERGING, BASE_LEVEL, mark=Mark("observed", False, "Imputed")
)


def companion_tables(result: Contents) -> dict[str, pd.DataFrame]:
    prices = {} if result.imputations is None else {"prices": result.imputations.estimates()}
    return {
        **prices,
        "products": result.products,
        "warnings": pd.DataFrame({"warning": result.warnings}),
        # Holds the settings' place, so that a workbook's first sheets stay where programs expect them.
        "settings": pd.DataFrame(),
        "notes": pd.DataFrame({"note": result.notes}),
        "outliers": result.outliers.reset_index(drop=True),
        "warning_details": result.warning_table,
    }


def full_report(result: Contents) -> Report:
    imputations = result.imputations
    panels = {} if imputations is None else imputations._panels
    observed = {
        period: pd.DataFrame(panel.observed.observed, columns=panel.observed.products)
        for period, panel in panels.items()
    }
    diagnostics = [] if imputations is None else _diagnostics(imputations)
    remarks = result.notes, result.warning_table, result.outliers
    return Report(
        result.levels, result.products, result.warnings, result.settings, observed, diagnostics, *remarks
    )


def base_name(result: Contents) -> str:
    return Caption.of(result).base_name(flat_table(result.levels))


def extremes(result: Contents) -> str:
    """The dearest and the cheapest regions by name; in the last period, since each has its own base."""
    caption, whole = Caption.of(result), flat_table(result.levels)
    frame, period = one_period(whole)
    beside = "nlcpd_level" if result.settings.get("method") == "basket" else "cpd_level"
    shown = [column for column in ("level", "lower", "upper", beside, "n_prices") if column in frame]
    order = ranked(frame, caption.label, not bases_differ(whole)).dropna(subset="level")
    table = frame.loc[order.index, shown].set_axis(pd.Index(order["label"], name=None))
    text = table.to_string(max_rows=10, float_format="{:.1f}".format, index_names=False)
    heading = f"{period}, the last of {len(periods_of(whole))} periods. {caption.periods_note(whole)}".strip()
    return text if period is None else f"{heading}\n{text}"


def plot_periods(
    result: Contents, path: PathLike | None, periods: Sequence[str] | None, options: dict[str, Any]
) -> "Figure":
    if "period" not in result.levels.index.names:
        raise InputError("There is only one period. Use plot for its map.")
    return small_multiples(result, path, only=None if periods is None else listed(periods), **options)


def plot_products(
    result: Contents,
    path: PathLike | None,
    products: str | Sequence[str] | None,
    period: str | None,
    options: dict[str, Any],
) -> "Figure":
    if result.imputations is None:
        raise InputError("The result holds no completed prices. Estimate it with an imputer.")
    prices, period = one_period(result.imputations.estimates(), period)
    log_price = np.log(prices["price"]).groupby(prices["product"])
    prices = prices.assign(relative=BASE_LEVEL * prices["price"] / np.exp(log_price.transform("mean")))
    spread = log_price.std().sort_values(ascending=False, kind="stable")
    heading = [options.pop("title", None), period]
    if products is None:
        products = list(spread.index[:_PRODUCTS_SHOWN])
        if len(spread) > _PRODUCTS_SHOWN:
            heading[0] = (
                heading[0] or f"The {len(products)} of {counted(len(spread), 'product')} that vary most"
            )
    names = [str(name) for name in listed(products)]
    for name in names:
        require_choice(name, spread.index, "product")
    title = ", ".join(filter(None, heading))
    shapes = result.imputations.regions.geometry.to_frame()
    panels = {name: flat_layer(prices[prices["product"] == name], shapes) for name in names}
    return small_multiples(
        panels,
        path,
        column=_RELATIVE_PRICE,
        title=title or "Prices of products",
        settings=result.settings,
        **options,
    )


def _diagnostics(imputations: Imputations) -> list[Diagnostic]:
    chains = imputations.convergence()
    if imputations.over_time and "period" in chains.index.names and len(chains):
        # The periods share their chains.
        chains = chains.xs(chains.index[0][0])
    chains = chains.sort_values("ess", kind="stable")
    chain_headings = {"sd": "Standard deviation", "r_hat": "R-hat", "ess": "Effective sample size"}
    moran_headings = {"completed_sd": "Spread between imputations"}
    return [
        Diagnostic(
            "Spatial pattern",
            "Moran's I of each product's log prices: 0 is no likeness between neighbours, and 1 a smooth "
            "surface. Completed values far from the observed suggest that the imputer misfits the product, "
            "unless few neighbours both have its price.",
            imputations.moran().round(2).rename(columns=moran_headings),
        ),
        Diagnostic(
            "Convergence of the sampler",
            f"A quantity mixed poorly if its R-hat exceeds {LARGEST_R_HAT} or its effective sample size is "
            f"below {SMALLEST_ESS}. Among many quantities, a few do so by chance. The worst come first.",
            chains.round({"r_hat": 2, "ess": 0}).rename(columns=chain_headings),
        ),
    ]
