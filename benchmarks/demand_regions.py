"""Simulated regions that sell the same products, with a cost of living that is known.

Shares and surplus come from Gauss-Hermite quadrature here, and use nothing of the estimator's code.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from krimi.estimation.demand import (
    Demand,
    Demographics,
    Nests,
    frac,
    polynomial_instruments,
    rival_instruments,
)


def choose(utility: np.ndarray, nests: np.ndarray, correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nested logit probabilities (products x consumers) and log sums, with one correlation a nest."""
    scales = 1 - np.asarray(correlations, dtype=float)
    powers = np.exp(utility / scales[nests, None])
    sums = (nests == np.arange(len(scales))[:, None]) @ powers
    total = 1 + (sums ** scales[:, None]).sum(axis=0)
    return powers * sums[nests] ** (scales[nests, None] - 1) / total, np.log(total)


@dataclass(frozen=True)
class Sales:
    """One simulated data set; arrays are regions x products, or regions x consumer types."""

    design: "RegionalDesign"
    prices: np.ndarray
    costs: np.ndarray
    adverts: np.ndarray
    quality: np.ndarray
    incomes: np.ndarray

    @property
    def regions(self) -> pd.Index:
        return pd.Index([f"R{region:04}" for region in range(len(self.prices))], name="region")

    @property
    def nests(self) -> np.ndarray:
        return np.arange(self.prices.shape[1]) % 2

    def table(self) -> pd.DataFrame:
        count, shares = self.prices.shape[1], []
        for region, incomes in enumerate(self.incomes):
            tastes = self.design.tastes(incomes)
            probabilities, _ = self._choose(
                tastes, self.prices[region], self.adverts[region], self.quality[region]
            )
            shares.append(probabilities @ tastes[2])
        columns = {"share": shares, "price": self.prices, "cost": self.costs, "adverts": self.adverts}
        return pd.DataFrame(
            {
                "region": self.regions.repeat(count),
                "product": np.tile([f"P{product}" for product in range(count)], len(shares)),
                "nest": np.tile(self.nests, len(shares)),
                "mean_income": self.incomes.mean(axis=1).repeat(count),
                **{name: np.ravel(values) for name, values in columns.items()},
            }
        )

    def consumers(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"region": self.regions.repeat(self.incomes.shape[1]), "income": self.incomes.ravel()}
        )

    def estimate(self, table: pd.DataFrame | None = None, **options: object) -> Demand:
        """FRAC for the model that made the data, unless `options` say otherwise."""
        table, design = self.table() if table is None else table, self.design
        exogenous = ["cost", "adverts", *(["mean_income"] if design.income_effect else [])]
        excluded = [
            polynomial_instruments(table, exogenous, degree=3),
            rival_instruments(table, ["cost", "adverts"], kind="sums", within="nest"),
            rival_instruments(table, ["cost", "adverts"], within="nest"),
        ]
        terms = f"{'log(price)' if design.logarithmic else 'price'} + adverts"
        model = {"linear": terms, "random": terms, "instruments": excluded}
        if design.income_effect:
            model["demographics"] = Demographics(self.consumers(), {"price": "income"})
        if any(design.nest_correlations):
            model["nests"] = Nests("nest", "separate")
        if design.adverts_shape:
            model["skewed"] = "adverts"
        return frac(table, **model | options)

    def true_log_levels(self) -> pd.Series:
        """The log factor on the mean prices that is worth as much as each region's prices, less its mean."""
        tastes = self.design.tastes(self.incomes.ravel())
        reference = np.exp(np.log(self.prices).mean(axis=0))

        def surplus(prices: np.ndarray) -> float:
            _, log_sums = self._choose(tastes, prices, self.adverts.mean(axis=0), self.quality.mean(axis=0))
            return tastes[2] @ (log_sums / -tastes[0])

        def log_factor(target: float) -> float:
            return optimize.brentq(lambda log: surplus(np.exp(log) * reference) - target, -1, 1)

        levels = pd.Series([log_factor(surplus(prices)) for prices in self.prices], self.regions)
        return levels - levels.mean()

    def _choose(
        self, tastes: np.ndarray, prices: np.ndarray, adverts: np.ndarray, quality: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        money = np.log(prices) if self.design.logarithmic else prices
        utility = quality[:, None] + np.outer(money, tastes[0]) + np.outer(adverts, tastes[1])
        return choose(utility, self.nests, np.array(self.design.nest_correlations))


@dataclass(frozen=True)
class RegionalDesign:
    """Utility is `2 + quality + a price + b adverts`; prices rise with a cost and with the quality."""

    regions: int = 100
    products: int = 8
    price_variance: float = 0.15
    adverts_variance: float = 0.3
    quality_sd: float = 0.3
    income_effect: float = 0.0
    nest_correlations: tuple[float, float] = (0.0, 0.0)
    adverts_shape: float = 0.0
    """Above 0, the coefficient of the adverts is a shifted lognormal whose logarithm has this deviation."""
    logarithmic: bool = False

    @property
    def truth(self) -> pd.Series:
        price = "log(price)" if self.logarithmic else "price"
        values = {"Intercept": 2, price: -2, "adverts": 0.5}
        values |= {f"var({price})": self.price_variance, "var(adverts)": self.adverts_variance}
        if self.income_effect:
            values["price by income"] = self.income_effect
        if any(self.nest_correlations):
            values |= {
                f"nest correlation({nest})": value for nest, value in enumerate(self.nest_correlations)
            }
        if self.adverts_shape:
            _, coefficients, weights = self.tastes(np.zeros(1))
            values["third(adverts)"] = weights @ (coefficients - 0.5) ** 3
        return pd.Series(values, dtype=float)

    def tastes(self, incomes: np.ndarray) -> np.ndarray:
        """The coefficients of the price and of the adverts, and the weight, of each quadrature node."""
        nodes, weights = special.roots_hermitenorm(8)
        weights, bent = weights / weights.sum(), nodes * special.exprel(self.adverts_shape * nodes)
        bent = bent - weights @ bent
        bent /= np.sqrt(weights @ bent**2)
        income, first, second = np.meshgrid(incomes if self.income_effect else 0, range(8), range(8))
        mass = weights[first] * weights[second]
        price = -2 + self.income_effect * income + np.sqrt(self.price_variance) * nodes[first]
        return np.reshape(
            [price, 0.5 + np.sqrt(self.adverts_variance) * bent[second], mass / mass.sum()], (3, -1)
        )

    def simulate(self, seed: int | list[int]) -> Sales:
        random, shape = np.random.default_rng(seed), (self.regions, self.products)
        quality = random.normal(0, self.quality_sd, shape)
        costs = random.normal(0, 0.15, (self.regions, 1)) + random.normal(0, 0.25, shape)
        prices = 2 * np.exp(costs + 0.2 * quality + random.normal(0, 0.05, shape))
        spreads = random.uniform(0.3, 1, (self.regions, 1))
        incomes = random.normal(0, 0.5, (self.regions, 1)) + spreads * random.normal(size=(self.regions, 4))
        return Sales(self, prices, costs, random.normal(size=shape), 2 + quality, incomes)
