"""The simulated markets of Salanié and Wolak (2022, section 7), with equilibrium prices."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi.estimation.demand import Demand, frac

CHARACTERISTICS = ("x1", "x2", "x3")
SHIFTERS = ("z1", "z2", "z3")
FORMULA = "x1 + x2 + x3 + price"

_CHARACTERISTIC_COVARIANCE = [[1, -0.8, 0.3], [-0.8, 1, 0.3], [0.3, 0.3, 1]]
_SHIFTER_COVARIANCE = [[1, 0.5, -0.3], [0.5, 1, 0.3], [-0.3, 0.3, 1]]
_COST_VARIANCE = 0.2


@dataclass(frozen=True)
class Design:
    """One scenario. `means` are for the intercept, x1, x2, x3 and price; `variances` lack the first."""

    means: tuple[float, ...] = (7, 1.5, 1.5, 0.5, -4)
    variances: tuple[float, ...] = (0.5, 0.5, 0.5, 0.25)
    quality_variance: float = 0.5
    cost_slope: float = 0.1
    markets: int = 50
    products: int = 25
    consumers: int = 1000

    @property
    def truth(self) -> pd.Series:
        random = [*CHARACTERISTICS, "price"]
        return pd.Series(
            [*self.means, *self.variances], ["Intercept", *random, *(f"var({n})" for n in random)]
        )

    @property
    def cost_coefficients(self) -> np.ndarray:
        return np.array([0.5, self.cost_slope, -self.cost_slope, -self.cost_slope])

    def simulate(self, seed: int | list[int]) -> pd.DataFrame:
        """A table for `frac`, with the true `quality` and marginal `cost` of each single-product firm."""
        random = np.random.default_rng(seed)
        shape = (self.markets, self.products)
        characteristics = random.multivariate_normal(
            np.zeros(3), _CHARACTERISTIC_COVARIANCE, shape, method="cholesky"
        )
        shifters = random.multivariate_normal(np.zeros(3), _SHIFTER_COVARIANCE, shape, method="cholesky")
        quality = random.normal(0, np.sqrt(self.quality_variance), shape)
        intercept, *slopes = self.cost_coefficients
        costs = np.exp(intercept + shifters @ slopes + random.normal(0, np.sqrt(_COST_VARIANCE), shape))
        prices, shares = np.empty(shape), np.empty(shape)
        for market in range(self.markets):
            tastes = random.normal(self.means[1:], np.sqrt(self.variances), (self.consumers, 4)).T
            utility = self.means[0] + quality[market, :, None] + characteristics[market] @ tastes[:3]
            prices[market], shares[market] = _equilibrium(utility, tastes[3], costs[market])
        columns = {
            "region": np.repeat([f"R{market:04}" for market in range(self.markets)], self.products),
            "product": np.tile([f"P{product:03}" for product in range(self.products)], self.markets),
            **{
                "share": shares.ravel(),
                "price": prices.ravel(),
                "quality": quality.ravel(),
                "cost": costs.ravel(),
            },
            **dict(zip(CHARACTERISTICS, characteristics.reshape(-1, 3).T, strict=True)),
            **dict(zip(SHIFTERS, shifters.reshape(-1, 3).T, strict=True)),
        }
        return pd.DataFrame(columns)


def instruments(table: pd.DataFrame) -> pd.DataFrame:
    """The paper's 36 instruments, less the constant and the three characteristics."""
    terms = [(name,) for name in SHIFTERS] + list(itertools.product(SHIFTERS, CHARACTERISTICS))
    for names in (CHARACTERISTICS, SHIFTERS):
        terms += [(name,) * power for name in names for power in (2, 3)]
        terms += [*itertools.combinations(names, 2), names]
    columns = {name: table[name].to_numpy() for name in (*CHARACTERISTICS, *SHIFTERS)}
    products = {"*".join(term): np.prod([columns[name] for name in term], axis=0) for term in terms}
    return pd.DataFrame(products, index=table.index)


def estimate(table: pd.DataFrame, **options: object) -> Demand:
    return frac(table, FORMULA, FORMULA, instruments(table), **options)


def _equilibrium(
    utility: np.ndarray, price_tastes: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Prices and shares, by the markup fixed point of Morrow and Skerlos."""
    markups = np.full(len(costs), -1 / price_tastes.mean())
    for _ in range(1000):
        powers = np.exp(utility + np.outer(costs + markups, price_tastes))
        probabilities = powers / (1 + powers.sum(axis=0))
        better = (markups * (probabilities**2 @ price_tastes) - probabilities.sum(axis=1)) / (
            probabilities @ price_tastes
        )
        if np.abs(better - markups).max() < 1e-8:
            return costs + markups, probabilities.mean(axis=1)
        markups = better
    raise RuntimeError("The prices do not settle.")
