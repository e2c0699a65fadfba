"""The per-product methods on held-out prices and thin surveys."""

import warnings

import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.measure import print_table
from krimi.common.errors import collecting_warnings
from krimi.imputation import (
    KrigingImputer,
    KrimiImputer,
    LinearImputer,
    PSplineImputer,
    RegressionImputer,
    simulate_panel,
    validate,
)
from krimi.imputation.completing import survey_of
from krimi.imputation.imputer import Imputer
from krimi.imputation.validation.scores import score_hidden
from krimi.tables.panel import PricePanel

METHODS: dict[str, Imputer] = {
    "regression": RegressionImputer(),
    "linear": LinearImputer(),
    "kriging": KrigingImputer(),
    "krimi": KrimiImputer(),
    "pspline": PSplineImputer(),
    "pspline, Markov": PSplineImputer(basis="markov"),
}
_SIMULATED_PANELS = 12


def real_prices() -> None:
    panels = {
        "Malaysia": datasets.malaysia(drop_copies=True),
        "US energy": datasets.us_energy(),
        "Kenya": datasets.kenya_markets(),
    }
    cells = {name: [] for name in METHODS}
    for regions, prices in panels.values():
        for name, method in METHODS.items():
            table = validate(regions, prices, methods=method, baselines=False, random_state=0).droplevel(1)
            hidden = table.loc[["gaps", "unsurveyed"]]
            coverage = np.average(hidden["coverage"], weights=hidden["n"])
            cells[name].append(f"{hidden['rmse'].iloc[0]:.3f} / {hidden['rmse'].iloc[1]:.3f}, {coverage:.0%}")
    print_table(
        "Held-out log prices: RMSE in gaps / in unsurveyed regions, coverage of the 95 % intervals",
        ["method", *panels],
        ([name, *row] for name, row in cells.items()),
    )


def thin_surveys() -> None:
    """What the pooled prior and the region effect are worth on a survey as thin as the dissertation's."""
    bavaria = datasets.germany().filter(regex="^09", axis=0)
    variants = {
        "krimi": KrimiImputer(),
        "krimi, flat prior": KrimiImputer(prior="flat"),
        "krimi, no region effect": KrimiImputer(region_effect=False),
        "linear": LinearImputer(),
        "linear, flat prior": LinearImputer(prior="flat"),
        "linear, no region effect": LinearImputer(region_effect=False),
    }
    noise = [f"noise{number}" for number in range(11)]
    trends = {"1 covariate": "log(income)", "and 11 useless ones": " + ".join(["log(income)", *noise])}
    scores: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for seed in range(_SIMULATED_PANELS):
        regions = bavaria.join(
            pd.DataFrame(np.random.default_rng(seed).normal(size=(96, 11)), bavaria.index, noise)
        )
        panel = simulate_panel(
            regions, 10, unsurveyed=0.78, gaps=0.1, quotes=2.5, trend="log(income)", random_state=seed
        )
        observed, truth = (
            PricePanel.from_quotes(table, regions.index) for table in (panel.prices, panel.complete)
        )
        for label, trend in trends.items():
            survey = survey_of(regions, observed, panel.prices, trend)
            for name, imputer in variants.items():
                draws = imputer.draw(survey, 40, np.random.SeedSequence(seed))
                scores.setdefault((name, label), []).append(
                    score_hidden(truth.log_price, ~observed.observed, draws)
                )

    def cell(name: str, label: str) -> str:
        mean = pd.concat(scores[name, label]).loc["unsurveyed"].mean()
        return f"{mean['squared_error'] ** 0.5:.3f}, {mean['covered']:.0%}"

    print_table(
        "Simulated surveys of 21 of Bavaria's 96 districts: RMSE and coverage in the others",
        ["method", *trends],
        ([name, *(cell(name, label) for label in trends)] for name in variants),
    )


def main() -> None:
    with collecting_warnings(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        real_prices()
        thin_surveys()


if __name__ == "__main__":
    main()
