"""Coverage of the intervals of regional levels, on simulated surveys whose shops are dear or cheap."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from benchmarks.measure import print_table
from krimi import price_levels
from krimi.common.errors import collecting_warnings
from krimi.estimation import price_index
from krimi.estimation.sampling import RandomGroups
from krimi.imputation.simulated import simulate_panel


@dataclass(frozen=True)
class Scenario:
    outlets: tuple[int, int] = (2, 8)
    outlet_sd: float = 0.05
    outlet_sd_spread: float = 0.0
    """The standard deviation, over the regions, of the logarithm of `outlet_sd`."""
    assortment: float = 0.7
    """The chance that an outlet has a product."""
    products: int = 20
    gaps: float = 0.2
    unsurveyed: float = 0.0
    fixed_basket: bool = False

    @property
    def sampling(self) -> RandomGroups:
        return RandomGroups("shop", product_probability=1.0 if self.fixed_basket else None)

    def survey(
        self, regions: gpd.GeoDataFrame, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
        """The quotes, every cell's true price, and the true log levels."""
        truth = simulate_panel(
            regions, self.products, unsurveyed=self.unsurveyed, gaps=self.gaps, random_state=rng
        )
        counts = rng.integers(self.outlets[0], self.outlets[1] + 1, len(regions))
        spreads = self.outlet_sd * rng.lognormal(0, self.outlet_sd_spread, len(regions))
        shops = pd.DataFrame(
            {"region": regions.index.repeat(counts), "effect": rng.normal(0, spreads.repeat(counts))}
        )
        quotes = truth.prices.merge(shops.reset_index(names="shop"))
        quotes["price"] *= np.exp(quotes.pop("effect") + rng.normal(0, 0.05, len(quotes)))
        return quotes[rng.random(len(quotes)) < self.assortment], truth.complete, truth.log_level


SCENARIOS = {
    "no outlet effects": Scenario(outlet_sd=0),
    "2 to 8 outlets a region": Scenario(),
    "1 to 3 outlets": Scenario(outlets=(1, 3)),
    "outlet variance differs by region": Scenario(outlet_sd_spread=0.5),
    "8 products": Scenario(products=8),
    "narrow assortments, 10 outlets": Scenario(outlets=(10, 10), assortment=0.2),
    "fixed basket": Scenario(fixed_basket=True, gaps=0),
}
WITH_IMPUTATION = {
    "no outlet effects": Scenario(outlet_sd=0, unsurveyed=0.3, gaps=0.4),
    "2 to 8 outlets a region": Scenario(unsurveyed=0.3, gaps=0.4),
    "1 to 3 outlets": Scenario(outlets=(1, 3), unsurveyed=0.3, gaps=0.4),
    "fixed basket": Scenario(fixed_basket=True, unsurveyed=0.3, gaps=0.4),
}


def scattered_regions(rng: np.random.Generator, count: int = 40) -> gpd.GeoDataFrame:
    points = gpd.points_from_xy(*rng.uniform([[4e5], [53e5]], [[7e5], [56e5]], (2, count)), crs=25832)
    return gpd.GeoDataFrame(geometry=points, index=[f"R{number:02}" for number in range(count)])


def covered(levels: pd.DataFrame, log_level: pd.Series) -> pd.Series:
    log_level = log_level[levels.index]
    return (100 * np.exp(log_level - log_level.mean())).between(levels["lower"], levels["upper"])


def observed_coverage(scenario: Scenario, method: str, surveys: int, rng: np.random.Generator) -> list[float]:
    """Per cent covered by the regression and by random groups; the latter's standard error over RMSE."""
    regions, outcomes = scattered_regions(rng), []
    for _ in range(surveys):
        quotes, complete, truth = scenario.survey(regions, rng)
        if scenario.fixed_basket:
            truth = price_index(complete, method).levels["log_level"]
        levels = scenario.sampling.levels(quotes, method, random_state=rng)
        errors = levels["log_level"] - truth
        hits = [covered(table, truth).mean() for table in (price_index(quotes, method).levels, levels)]
        outcomes.append([*hits, (levels["log_se"] ** 2).mean(), errors.var(ddof=0)])
    regression, groups, estimated, actual = np.mean(outcomes, axis=0)
    return [100 * regression, 100 * groups, np.sqrt(estimated / actual)]


def imputed_coverage(scenario: Scenario, surveys: int, rng: np.random.Generator) -> list[float]:
    """For surveyed, then unsurveyed regions: per cent covered without and with random groups; width ratio."""
    regions, outcomes = scattered_regions(rng), []
    for _ in range(surveys):
        quotes, complete, truth = scenario.survey(regions, rng)
        if scenario.fixed_basket:
            truth = price_index(complete).levels["log_level"]
        seed = int(rng.integers(2**31))
        plain, sampled = (
            price_levels(regions, quotes, index="nlcpd", sampling=sampling, random_state=seed).levels
            for sampling in (None, scenario.sampling)
        )
        wider = np.log(sampled["upper"] / sampled["lower"]) / np.log(plain["upper"] / plain["lower"])
        outcome = pd.concat([100 * covered(plain, truth), 100 * covered(sampled, truth), wider], axis=1)
        outcomes.append(outcome.groupby(~plain["surveyed"]).mean())
    return list(np.mean(outcomes, axis=0).ravel())


def main() -> None:
    rng = np.random.default_rng(0)
    compared = ["random groups", "width ratio"]
    with collecting_warnings():
        print_table(
            "Observed prices: per cent of 95 % intervals that cover; 50 surveys of 40 regions",
            ["survey", "index", "regression", "random groups", "their standard error / RMSE"],
            [
                [name, method, *observed_coverage(scenario, method, 50, rng)]
                for name, scenario in SCENARIOS.items()
                for method in ("cpd", "nlcpd")
            ],
        )
        print_table(
            "`price_levels` (joint imputer, NLCPD): per cent covered; 20 surveys of 40 regions",
            ["survey", "surveyed: regression", *compared, "unsurveyed: regression", *compared],
            [[name, *imputed_coverage(scenario, 20, rng)] for name, scenario in WITH_IMPUTATION.items()],
        )


if __name__ == "__main__":
    main()
