"""`price_levels`: impute, estimate on each completed panel, pool."""

from dataclasses import fields, replace
from importlib.metadata import version

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.common.errors import collecting_warnings, require_count, warn
from krimi.common.labels.columns import require_column, set_aside
from krimi.common.seeding import RandomState, seed_sequence
from krimi.estimation.sampling import RandomGroups
from krimi.estimation.settings import IndexMethod, resolve_index
from krimi.imputation.completed import Imputations
from krimi.imputation.completing import impute_linked
from krimi.imputation.histories import with_longer_periods
from krimi.imputation.imputer import Imputer
from krimi.imputation.linking import link
from krimi.imputation.methods import resolve_imputer
from krimi.levels.auto.choice import decision_in_words
from krimi.levels.auto.outlets import outlet_effects
from krimi.levels.auto.outliers import without_outliers
from krimi.levels.auto.products import chosen_weights, common_products
from krimi.levels.contents import no_outliers, remarks
from krimi.levels.indices.analysis import Analysis
from krimi.levels.indices.pooled_index import require_room_to_pool
from krimi.levels.indices.run import IndexRun
from krimi.levels.result import PriceLevels
from krimi.tables.periods import split_periods, stack_periods

_FEW_REGIONS = 5
_LEADING_COLUMNS = ("level", "lower", "upper", "log_level", "log_se", "n_prices", "surveyed", "fmi")


def price_levels(
    regions: gpd.GeoDataFrame,
    prices: pd.DataFrame,
    *,
    imputer: str | Imputer | None = "joint",
    index: str | IndexMethod = "auto",
    m: int = 20,
    trend: str | None = None,
    population: str | pd.Series | None = None,
    base: object = None,
    every: str | None = None,
    weights: str = "auto",
    min_regions: int = 1,
    min_quotes: int = 1,
    keep_outliers: bool | None = None,
    outlet: str | None = "auto",
    sampling: RandomGroups | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
) -> PriceLevels:
    """Estimate a price level with a 95 % interval for every region, surveyed or not.

    The gaps are imputed `m` times, the index is estimated on each completed panel, and the log levels are
    pooled by Rubin's rules. With several periods, each has its own levels and its own base of 100.

    Args:
        regions: Polygons or points, indexed by region id.
        prices: A long price table; see `read_prices`.
        imputer: A method of `impute`, an imputer object, or None to use the observed prices alone.
        index: `"auto"` is NLCPD where that follows the general level, and else the level of the whole basket;
            `settings["decision"]` says which and why. Or a method of `krimi.estimation.price_index`, or its
            settings. `"tpd"` and `"nltpd"` give each region's levels over time instead.
        m: The number of imputations.
        trend: A formula in the regions' columns that helps to predict prices, such as `"log(income)"`.
        population: A column of the regions, or a Series, that weights the mean which serves as the base.
        base: The region whose level is 100, instead of the mean; for a time index, the period.
        every: `"month"`, `"quarter"` or `"year"`, to group dates into such periods.
        weights: `"equal"`, or each product's number of `"quotes"`. By default the table's weights; if it has
            none, equal ones, or under `index="auto"` the quotes where many products are rare.
        min_regions: Products priced in fewer regions of a period are left out of it.
        min_quotes: The same for products with fewer quotes.
        keep_outliers: Whether grossly wrong prices stay in. By default only `index="auto"` sets them aside.
        outlet: The column of shops or markets, so that the intervals allow for those that are dear or cheap
            throughout. `index="auto"` finds it by its name, or takes the coordinates. None for neither.
        sampling: The design of the survey, to take the errors on each panel from its sample of outlets.
        random_state: The seed. It gives the same result with any number of workers.
        n_jobs: The number of processes; -1 for one per core.

    Returns:
        The levels as a layer, with the products, the completed panels and the warnings.

    Raises:
        InputError: If a quote's region is not on the map, or an argument does not suit the prices. The
            arguments are checked before the long work.

    Examples:
        >>> import krimi
        >>> example = krimi.load_example()
        >>> result = krimi.price_levels(example.regions, example.prices, m=5, random_state=1)
        >>> len(result.levels), int(result.levels["surveyed"].sum())
        (159, 95)
    """
    is_auto = isinstance(index, str) and index.strip().lower() == "auto"
    method = resolve_index("nlcpd" if is_auto else index)
    chosen = None if imputer is None else resolve_imputer(imputer)
    if chosen is not None and chosen.multiple:
        require_count(m, "m", 2)
    seed = seed_sequence(random_state)
    with collecting_warnings(reissue=True, notes=True) as notices:
        regions, quotes = link(regions, prices)
        quotes = with_longer_periods(quotes, every)
        quotes, outliers = common_products(quotes, min_regions, min_quotes), no_outliers()
        keep_outliers = not is_auto if keep_outliers is None else keep_outliers
        if not keep_outliers:
            quotes, outliers = without_outliers(quotes, notices)
        weighting = chosen_weights(weights, quotes, method, is_auto)
        if isinstance(population, str):
            population = require_column(regions, population, "the regions")
        analysis = Analysis(
            replace(method, weighted=weighting != "equal") if weights != "auto" else method,
            base,
            regions[population] if isinstance(population, str) else population,
            sampling,
            by_quotes=weighting == "quotes",
        ).checked(regions.index, quotes, imputes=chosen is not None)
        if outlet is not None and (is_auto or outlet != "auto") and sampling is None:
            analysis = replace(analysis, outlets=outlet_effects(quotes, outlet, method))
        imputations = None
        if chosen is not None:
            if chosen.multiple and not method.compares_periods:
                require_room_to_pool(len(regions), len(split_periods(quotes)), m)
            imputations = impute_linked(regions, quotes, chosen, m, trend, seed, n_jobs)
            _warn_of_narrow_intervals(chosen, imputations)
            _note_thin_periods(quotes)
        elif trend is not None:
            warn("The trend serves the imputer, and is not used with imputer=None.")
        # A branch of the seed that the imputer, which spawns its own from 0 up, does not reach.
        index_seed = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 2**31))
        run = IndexRun(regions.index, quotes, imputations, index_seed, n_jobs)
        indices, objection = run.automatic(analysis) if is_auto else (run.named(analysis), None)
        levels = _level_layer(
            stack_periods({key: one.levels for key, one in indices.items()}), regions, quotes
        )
    decision = decision_in_words(objection, quotes["product"].nunique(), weighting, weights == "auto")
    settings = {
        "krimi": version("krimi"),
        "imputer": _described(imputer),
        "index": "auto" if is_auto else _described(index),
        "method": "basket" if objection else method.name,
        "decision": decision if is_auto else None,
        "m": None if imputations is None else imputations.m,
        "trend": trend,
        "population": "given" if isinstance(population, pd.Series | dict) else population,
        "base": analysis.base_in_words,
        "every": every,
        "weights": weighting,
        "min_regions": min_regions,
        "min_quotes": min_quotes,
        "keep_outliers": keep_outliers,
        "outlet": analysis.outlets and ", ".join(map(str, analysis.outlets.columns)),
        "sampling": _described(sampling),
        "random_state": None if seed.spawn_key else seed.entropy,
    }
    return PriceLevels(
        levels,
        stack_periods({period: one.products for period, one in indices.items()}),
        imputations,
        settings,
        _uncertainty={period: one.uncertainty for period, one in indices.items() if one.uncertainty},
        outliers=outliers,
        **remarks(notices),
    )


def _warn_of_narrow_intervals(imputer: Imputer, imputations: Imputations) -> None:
    if not imputations.gaps()["imputed"].any():
        return
    if not imputer.multiple:
        warn(
            f"The {imputer.name!r} method imputes once, so the index takes imputed prices as known and its "
            "intervals are far too narrow. Use imputer='joint'.",
            severity="high",
        )
    elif not imputer.joint:
        warn(
            f"The {imputer.name!r} method imputes each product on its own. The products' errors then cancel "
            "in the index, though in truth they move together, and its intervals are too narrow. "
            "Use imputer='joint'.",
            severity="high",
        )


def _note_thin_periods(quotes: pd.DataFrame) -> None:
    periods = split_periods(quotes)
    thin = [period for period, own in periods.items() if own["region"].nunique() < _FEW_REGIONS]
    if len(periods) > 1 and thin:
        warn(
            f"Fewer than {_FEW_REGIONS} regions were surveyed in {{count}}, whose levels rest mostly on "
            "imputation: {names}.",
            severity="note",
            names=thin,
            noun="period",
        )


def _level_layer(levels: pd.DataFrame, regions: gpd.GeoDataFrame, quotes: pd.DataFrame) -> gpd.GeoDataFrame:
    """The levels of all regions, with their counts of prices, their own attributes and their shapes."""
    counts = stack_periods(
        {
            period: own["region"].value_counts().reindex(regions.index.rename("region"), fill_value=0)
            for period, own in split_periods(quotes).items()
        }
    )
    table = levels.reindex(counts.index).assign(n_prices=counts, surveyed=counts > 0)
    if "weak" in table:
        table["weak"] = table["weak"].eq(True)
    table = table[[*_LEADING_COLUMNS, *table.columns.difference(_LEADING_COLUMNS)]]
    own = regions.loc[table.index.get_level_values("region")].set_axis(table.index)
    taken = [*table.columns, *table.index.names, "geometry"]
    attributes = set_aside(pd.DataFrame(own.drop(columns=own.active_geometry_name)), taken)
    return gpd.GeoDataFrame(pd.concat([table, attributes], axis=1), geometry=own.geometry.rename("geometry"))


def _described(choice: object) -> str | None:
    if isinstance(choice, IndexMethod | RandomGroups):
        changed = [field.name for field in fields(choice) if getattr(choice, field.name) != field.default]
        return (
            f"{type(choice).__name__}({', '.join(f'{name}={getattr(choice, name)!r}' for name in changed)})"
        )
    return None if choice is None else " ".join(str(choice).split())
