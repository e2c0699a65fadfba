"""Which terms of a trend matter to a group of products, by backward selection (Bleninger 2017, 7.1.1).

Products share their region's price level, so the evidence is one effect for each region, not one for each
price. Neighbours resemble each other too, so the tests are those of generalised least squares.
"""

import re
from collections.abc import Callable, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor
from scipy import linalg, special

from krimi.common.arrays import BoolArray, FloatArray
from krimi.common.errors import InputError, warn
from krimi.common.formulas.trend import Trend, parse_formula
from krimi.imputation.per_product.fields.correlations import Correlations

_MOST_SPATIAL_REGIONS = 1500
_SHARES = np.linspace(0, 0.95, 20)
_SPARE_REGIONS = 3
_CALL = re.compile(r"\w+\(.*\)")


def backward_selection(
    regions: gpd.GeoDataFrame, values: FloatArray, trend: str, significance: float
) -> pd.DataFrame:
    """Drop the least significant term until all the others are significant.

    Args:
        regions: With the covariates.
        values: Regions x products, NaN in the gaps.
        trend: The formula with all the candidates.
        significance: The p-value below which a term stays.

    Returns:
        By term: `kept`; its `p_value` in the last model that had it; and there, if it is one column, its
        `effect` per standard deviation, in those of the products' values.
    """
    if not (isinstance(significance, float) and 0 < significance < 1):
        raise InputError(
            f"Backward selection needs a significance level, such as 0.05, not {significance!r}."
        )
    Trend.fit(trend, regions)
    factors = {_text(term.factors): set(term.factors) for term in parse_formula(trend) if term.degree}
    tests = dict.fromkeys(factors, (np.nan, np.nan))
    surveyed, effects = _region_effects(values)
    if len(effects) <= _SPARE_REGIONS + 1 or not factors:
        return _table(tests, [])
    columns = {term: Trend.fit(term, regions).design(regions)[:, 1:] for term in factors}
    columns = {term: _standard(design)[surveyed] for term, design in columns.items()}
    constant: FloatArray = np.ones((len(effects), 1))
    kept = list(factors)

    def removable() -> list[str]:
        return [term for term in kept if not any(factors[term] < factors[other] for other in kept)]

    alone = {term: _test(effects, [constant], columns[term])[0] for term in kept}
    # Where the regions are too few for the full model, the terms that explain least on their own go first.
    while (
        _basis([constant, *(columns[term] for term in kept)]).shape[1]
        > 0.75 * len(effects) - _SPARE_REGIONS + 1
        and kept
    ):
        kept.remove(max(removable(), key=alone.__getitem__))
    whitening = _whitening(regions[surveyed], effects, _basis([constant, *(columns[term] for term in kept)]))
    effects, constant = whitening(effects), whitening(constant)
    columns = {term: whitening(columns[term]) for term in kept}
    while kept:
        for term in kept:
            others = [columns[other] for other in kept if not factors[term] <= factors[other]]
            tests[term] = _test(effects, [constant, *others], columns[term])
        weakest = max(removable()[::-1], key=lambda term: tests[term][0])
        if tests[weakest][0] < significance:
            break
        kept.remove(weakest)
    return _table(tests, kept)


def _table(tests: dict[str, tuple[float, float]], kept: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(
        list(tests.values()), pd.Index(tests, name="term"), ["p_value", "effect"], dtype=float
    )
    return table.assign(kept=table.index.isin(kept))


def kept_formula(table: pd.DataFrame) -> str | None:
    return " + ".join(table.index[table["kept"]]) or None


def _text(factors: Sequence[Factor]) -> str:
    return ":".join(
        f"`{f.expr}`"
        if f.eval_method.value == "lookup" and not f.expr.isidentifier()
        else f"{{{f.expr}}}"
        if f.eval_method.value == "python" and not _CALL.fullmatch(f.expr)
        else f.expr
        for f in factors
    )


def _standard(values: FloatArray) -> FloatArray:
    spread = np.nanstd(values, axis=0)
    return (values - np.nanmean(values, axis=0)) / np.where(
        spread > 1e-12 * np.nanmax(np.abs(values), axis=0), spread, np.inf
    )


def _region_effects(values: FloatArray) -> tuple[BoolArray, FloatArray]:
    """The regions that price a product that varies, and their effects on the standardised values."""
    values = _standard(values)
    values = values[:, np.nanmax(values, axis=0) > 0]
    surveyed = np.asarray(~np.isnan(values).all(axis=1))
    seen, filled = ~np.isnan(values[surveyed]), np.nan_to_num(values[surveyed])
    # The two-way least squares fit, with the regions swept out.
    averaging = seen / seen.sum(axis=1, keepdims=True)
    means = (averaging * filled).sum(axis=1)
    products = np.linalg.lstsq(
        np.diag(seen.sum(axis=0)) - seen.T @ averaging, filled.sum(axis=0) - means @ seen, rcond=1e-9
    )[0]
    return surveyed, means - averaging @ products


def _whitening(
    regions: gpd.GeoDataFrame, effects: FloatArray, design: FloatArray
) -> Callable[[FloatArray], FloatArray]:
    """By the exponential covariance with a nugget that has the best restricted likelihood."""
    if len(regions) > _MOST_SPATIAL_REGIONS:
        warn(
            f"Beyond {_MOST_SPATIAL_REGIONS:,} regions the tests of the trend take them as independent, so "
            "a smooth covariate may stay by chance. Select on a sample of the regions."
        )
    if len(regions) > _MOST_SPATIAL_REGIONS or regions.geometry.to_wkb().nunique() < 2:
        return lambda values: values
    correlations, best = Correlations(regions, "exponential", None, "point"), (np.inf, np.eye(len(regions)))
    for range_ in correlations.ranges(5):
        spectrum, vectors = np.linalg.eigh(correlations.field(range_).matrix)
        rotated = vectors.T @ np.column_stack([design, effects])
        for share in _SHARES:
            scales = (1 - share + share * spectrum) ** -0.5
            *pivots, left = np.log(np.abs(np.diag(np.linalg.qr(scales[:, None] * rotated).R)) + 1e-300)
            criterion = (len(effects) - len(pivots)) * left + sum(pivots) - np.log(scales).sum()
            if criterion < best[0]:
                best = (criterion, scales[:, None] * vectors.T)
    return lambda values: best[1] @ values


def _basis(blocks: Sequence[FloatArray]) -> FloatArray:
    return linalg.orth(np.hstack(blocks), rcond=1e-9)


def _test(values: FloatArray, others: Sequence[FloatArray], term: FloatArray) -> tuple[float, float]:
    """The p-value of the term's F test beside the others, and its coefficient if it has one."""
    without, whole = _basis(others), _basis([*others, term])
    added, left = whole.shape[1] - without.shape[1], len(values) - whole.shape[1]
    before, after = (values - basis @ (basis.T @ values) for basis in (without, whole))
    if not added or not left:
        return 1.0, np.nan
    statistic = max(before @ before - after @ after, 0) / added / max(after @ after / left, 1e-20)
    own = term[:, 0] - without @ (without.T @ term[:, 0])
    slope = float(own @ values / (own @ own)) if term.shape[1] == 1 else np.nan
    return float(special.fdtrc(added, left, statistic)), slope
