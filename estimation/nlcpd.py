"""The nonlinear CPD method of von Auer and Weinand (2022), with guards for thin data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krimi.common.arrays import BoolArray, FloatArray
from krimi.common.errors import counted, name_some, warn
from krimi.estimation.basket import Basket, linked_groups, ratio
from krimi.estimation.cpd import with_errors
from krimi.estimation.estimate import Estimate
from krimi.estimation.levels import position_of
from krimi.estimation.linearised import Linearised
from krimi.estimation.low_rank import dense
from krimi.estimation.settings import NLCPD
from krimi.estimation.solvers import Fit, fit_cpd, fit_nlcpd
from krimi.estimation.variances import Variances, error_variances

_WEAK_REGION_DELTA = 0.3
"""A region is weak if the root mean square delta of its products is below this."""
_WILD_DELTA_DISTANCE, _WILD_DELTA_SE = 4.0, 1.0
"""A delta is wild if it lies this far from 1 with a standard error above this."""
_LEAST_CORRELATION = 0.9


@dataclass(frozen=True, eq=False)
class GuardedFit:
    """NLCPD on the regions that can inform it, and on the products that those price."""

    basket: Basket
    rows: BoolArray
    columns: BoolArray
    fixed_delta: FloatArray
    fit: Fit
    base: FloatArray

    @cached_property
    def model(self) -> Linearised:
        free, basket = np.isnan(self.fixed_delta), self.basket
        base = self.base[self.rows] if self.base[self.rows].any() else np.ones(self.rows.sum())
        return Linearised(
            basket.weights,
            self.fit.log_level,
            base / base.sum(),
            self.fit.delta,
            free,
            basket.product_weights,
        )

    def variances(self, kind: str) -> Variances:
        return error_variances(
            kind, self.model, self.fit.residual(self.basket.log_price), self.basket.weights
        )


def nlcpd(basket: Basket, base: FloatArray, settings: NLCPD) -> Estimate:
    """`log price = log value + delta * log level + error`, with a weighted mean delta of 1."""
    cpd = fit_cpd(basket.log_price, basket.weights)
    guarded = guarded_fit(basket, base, settings, cpd)
    fit = guarded.fit
    estimate = Estimate(fit.log_level, products={"log_value": fit.log_value})
    if settings.error_kind != "none":
        variances = guarded.variances(settings.error_kind)
        estimate = with_errors(fit, guarded.model, variances, guarded.basket.weights)
        estimate.products.setdefault("delta_se", np.zeros(len(fit.delta)))
    estimate.products.update(delta=fit.delta, held=guarded.fixed_delta == 1)
    if not guarded.rows.all():
        estimate = _with_weak_regions(estimate, guarded, basket)
    correlation = _correlation(estimate.log_level, cpd.log_level)
    _warn_of_other_pattern(estimate, correlation, basket)
    return replace(
        estimate,
        regions={"cpd_level": 100 * np.exp(cpd.log_level - base @ cpd.log_level), "weak": ~guarded.rows},
        details={"iterations": fit.iterations, "converged": fit.converged, "cpd_correlation": correlation},
    )


def guarded_fit(basket: Basket, base: FloatArray, settings: NLCPD, cpd: Fit) -> GuardedFit:
    """Fit; then set aside weak regions or hold wild deltas at 1, and fit again, until none is left.

    Only regions and products with gaps are touched, so all imputations of a panel are treated alike.
    """
    rows = np.ones(len(basket.regions), dtype=bool)
    chosen = np.zeros(len(basket.products), dtype=bool)
    chosen[[position_of(basket.products, name, "The held product") for name in settings.hold]] = True
    wild = np.zeros_like(chosen)
    least = settings.min_regions or (3 if basket.quoted.any(axis=1).sum() > 4 else 2)
    while True:
        columns = basket.spending[rows].any(axis=0)
        part = basket if rows.all() else basket.take(rows, columns)
        start = cpd if rows.all() else fit_cpd(part.log_price, part.weights)
        thin = (part.quoted & (part.weights > 0)).sum(axis=0) < least
        fixed_delta = _fixed_deltas(part, thin | (chosen | wild)[columns], start)
        fit = fit_nlcpd(
            part.log_price,
            part.weights,
            part.product_weights,
            fixed_delta,
            start,
            settings.start,
            settings.max_iterations,
        )
        guarded = GuardedFit(part, rows.copy(), columns, fixed_delta, fit, base)
        weak = _weak_regions(guarded)
        # One product's wild delta shrinks all the others, which can make sound regions look weak.
        newly_wild = _wild_deltas(guarded) if settings.guards else np.zeros_like(thin)
        if newly_wild.any() and not (weak.any() and _has_run_away(fit, start, weak)):
            wild[np.flatnonzero(columns)[newly_wild]] = True
        elif not settings.guards or not weak.any():
            break
        elif (~weak).sum() >= 2 and not linked_groups(part.spending[~weak] > 0).any():
            rows[np.flatnonzero(rows)[weak]] = False
        elif (loose := part.priced[weak].any(axis=0) & (fixed_delta != 1)).any():
            wild[np.flatnonzero(columns)[loose]] = True
        else:
            break
    _warn_of_guards(guarded, basket, thin & ~chosen[columns], wild, least, settings)
    return guarded


def _fixed_deltas(basket: Basket, held: BoolArray, cpd: Fit) -> FloatArray:
    highest = np.where(basket.weights > 0, basket.log_price, -np.inf).max(axis=0)
    lowest = np.where(basket.weights > 0, basket.log_price, np.inf).min(axis=0)
    fixed = np.where(held, 1.0, np.where(highest - lowest < 1e-12, 0.0, np.nan))
    if np.ptp(cpd.log_level) < 1e-12:
        return np.ones(len(fixed))
    return fixed


def _weak_regions(guarded: GuardedFit) -> BoolArray:
    basket = guarded.basket
    if (basket.weights > 0).all():
        return np.zeros(len(basket.regions), dtype=bool)
    # A product with no more prices than parameters fits any level, and so says nothing about it.
    telling = (basket.weights > 0).sum(axis=0) > 1 + np.isnan(guarded.fixed_delta) * (len(basket.regions) > 4)
    mean_square = ratio(basket.weights @ (telling * guarded.fit.delta**2), basket.weights @ telling)
    return (mean_square < _WEAK_REGION_DELTA**2) & ~(basket.weights > 0).all(axis=1)


def _has_run_away(fit: Fit, cpd: Fit, weak: BoolArray) -> bool:
    return bool(np.abs(fit.log_level[weak]).max() > 2 * np.abs(cpd.log_level).max())


def _wild_deltas(guarded: GuardedFit) -> BoolArray:
    basket, fit = guarded.basket, guarded.fit
    far = (np.abs(fit.delta - 1) > _WILD_DELTA_DISTANCE) & ~basket.priced.all(axis=0)
    if not far.any():
        return far
    present = basket.weights > 0
    counts = present.sum(axis=0)
    own = (present * fit.residual(basket.log_price) ** 2).sum(axis=0) / np.maximum(counts - 2, 1)
    spread = fit.log_level**2 @ present - (fit.log_level @ present) ** 2 / counts
    # A thin product can fit well by chance, so it is given at least the typical product's variance.
    variance = ratio(np.maximum(own, np.median(own)), spread, np.inf)
    return far & (variance > _WILD_DELTA_SE**2)


def _with_weak_regions(estimate: Estimate, guarded: GuardedFit, basket: Basket) -> Estimate:
    """Predict each weak region's level from its prices, shrunk towards the mean by how little they say."""
    rows, columns, fit = guarded.rows, guarded.columns, guarded.fit
    cells = np.ix_(~rows, columns)
    slopes = basket.weights[cells] * fit.delta
    present = guarded.basket.weights > 0
    variances = guarded.variances("product")
    noise = slopes**2 @ np.nan_to_num(variances.cells.sum(axis=0) / present.sum(axis=0))
    information, spread = slopes @ fit.delta, fit.log_level.var(ddof=1)
    gain = ratio(spread * information, spread * information**2 + noise)

    log_level = _scatter(fit.log_level, rows, 0.0)
    log_level[~rows] = gain * (slopes * (basket.log_price[cells] - fit.log_value)).sum(axis=1)
    covariance = None
    if estimate.covariance is not None:
        covariance = np.zeros((len(rows), len(rows)))
        covariance[np.ix_(rows, rows)] = dense(estimate.covariance)
        covariance[~rows, ~rows] = spread * (1 - gain * information)
    defaults = {"delta": 1.0, "held": True, "delta_se": 0.0}
    products = {
        name: _scatter(values, columns, defaults.get(name, np.nan))
        for name, values in estimate.products.items()
    }
    alone = basket.weights[:, ~columns]
    relative = basket.log_price[:, ~columns] - log_level[:, None]
    products["log_value"][~columns] = (alone * relative).sum(axis=0) / alone.sum(axis=0)
    freedom = _scatter(variances.level_freedom, rows, rows.sum() - 1.0)
    return Estimate(log_level, covariance, freedom, products)


def _scatter(values: FloatArray, places: BoolArray, otherwise: float) -> FloatArray:
    filled = np.full(len(places), otherwise)
    filled[places] = values
    return filled


def _correlation(first: FloatArray, second: FloatArray) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if min(first.std(), second.std()) > 1e-12 else np.nan


def _warn_of_guards(
    guarded: GuardedFit, basket: Basket, thin: BoolArray, wild: BoolArray, least: int, settings: NLCPD
) -> None:
    unit, part = basket.unit, guarded.basket
    if thin.any():
        warn(
            f"Delta is held at 1 for {counted(thin.sum(), 'product')} priced in fewer than {least} {unit}s: "
            f"{name_some(part.products[thin])}."
        )
    if wild.any():
        warn(
            f"Delta is held at 1 for {counted(wild.sum(), 'product')} whose prices cannot determine it: "
            f"{name_some(basket.products[wild])}."
        )
    if not guarded.rows.all():
        warn(
            f"The products priced in {counted((~guarded.rows).sum(), unit)} say little about the level: "
            f"{name_some(basket.regions[~guarded.rows])}. These levels are drawn towards the mean, have wide "
            "intervals and are marked in the column `weak`. Price more products there, or impute them."
        )
    if not settings.guards:
        doubtful = [*part.regions[_weak_regions(guarded)], *part.products[_wild_deltas(guarded)]]
        if doubtful:
            warn(f"The estimates for {name_some(doubtful)} are weakly identified. Set guards=True.")
    if not guarded.fit.converged:
        warn(
            f"{settings.name.upper()} did not converge in {counted(settings.max_iterations, 'iteration')}, so "
            "its levels are not final. Raise max_iterations or min_regions in NLCPD(...), or use CPD."
        )


def _warn_of_other_pattern(estimate: Estimate, correlation: float, basket: Basket) -> None:
    delta = estimate.products["delta"]
    # Noise alone takes a delta near 0 a little below it.
    negative = delta < -np.maximum(3 * np.nan_to_num(estimate.products.get("delta_se", np.inf)), 0.25)
    if correlation < _LEAST_CORRELATION:
        warn(
            f"NLCPD follows the strongest pattern in the prices, and here that is not the general level: its "
            f"levels correlate less than {_LEAST_CORRELATION} with those of CPD. Compare the two, look for "
            "large or negative deltas among the products, and prefer CPD for the cost of the whole basket."
        )
    elif basket.product_weights[negative].sum() > 0.1:
        warn(
            "Over a tenth of the basket has a clearly negative delta: it is cheap where NLCPD finds the level "
            "high. Look at the products' deltas, and compare the levels with those of CPD."
        )
