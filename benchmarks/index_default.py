"""The default `price_levels` on hard simulations and real surveys: python -m benchmarks.index_default."""

import numpy as np
import pandas as pd

import krimi
from benchmarks import datasets
from benchmarks.index_accuracy import with_noise
from benchmarks.index_surveys import SURVEYS
from benchmarks.location import DATA
from benchmarks.measure import print_table
from krimi.common.errors import collecting_warnings
from krimi.estimation import price_index
from krimi.imputation.linking import link


def covered(levels: pd.DataFrame, truth: pd.Series) -> pd.Series:
    """For the regions of the levels, on their own base."""
    truth = truth.reindex(levels.index)
    return (100 * np.exp(truth - truth.mean())).between(levels["lower"], levels["upper"])[truth.notna()]


def simulations(replications: int = 15) -> None:
    rows = []
    for name, survey in SURVEYS.items():
        rng, found = np.random.default_rng(2025), []
        for seed in range(replications):
            regions, quotes, general, patterns = survey.draw(rng)
            result = krimi.price_levels(regions, quotes, random_state=seed)
            levels, weights = result.levels, result.products["weight"]
            truth, plain = general[weights.index] @ weights, price_index(quotes, "cpd").levels
            hits, surveyed = covered(levels, truth), levels["surveyed"]
            found.append(
                {
                    "all": hits.mean(),
                    "surveyed": hits[surveyed].mean(),
                    "unsurveyed": hits[~surveyed].mean(),
                    "basket": covered(levels, truth + patterns[weights.index] @ weights).mean(),
                    "cpd": covered(plain, general.mean(axis=1)).mean(),
                    "error": (levels["log_level"] - truth)[surveyed].var(),
                    "cpd error": (plain["log_level"] - general.mean(axis=1)).var(),
                    "nlcpd": result.settings["method"] == "nlcpd",
                }
            )
        table = pd.DataFrame(found)
        shares = [with_noise(table[column]) for column in ("all", "surveyed", "unsurveyed", "cpd")]
        errors = [f"{table[column].mean() ** 0.5:.3f}" for column in ("error", "cpd error")]
        rows.append([name, table["nlcpd"].sum(), *shares, *errors])
        if survey.patterns:
            rows.append(["the same, for the basket's own mean", "", with_noise(table["basket"]), *[""] * 5])
    print_table(
        f"Coverage (%) of the general level in {replications} simulated surveys each",
        ["survey", "led by NLCPD", "all", "surveyed", "unsurveyed", "plain CPD", "RMSE", "CPD's RMSE"],
        rows,
    )


def hidden_regions(masks: int = 6) -> None:
    panels = {
        "Malaysia, 2020": datasets.malaysia(2020, drop_copies=True),
        "US energy, 2005": datasets.us_energy(2005),
        "Kenyan markets, 2024-09": datasets.kenya_markets("2024-09"),
    }
    rows = []
    for name, (regions, prices) in panels.items():
        shares = []
        for seed in range(masks):
            hidden = regions.sample(frac=1 / 3, random_state=100 + seed).index
            result = krimi.price_levels(regions, prices[~prices["region"].isin(hidden)], random_state=seed)
            weighted = (
                prices[["region", "product", "price"]].join(result.products["weight"], "product").dropna()
            )
            hits = covered(result.levels, price_index(weighted, "cpd").levels["log_level"])
            shares.append(hits[hits.index.isin(hidden)].mean())
        rows.append([name, with_noise(shares)])
    print_table(
        f"Coverage (%) of hidden regions' means: a third hidden, {masks} masks", ["panel", "coverage"], rows
    )


def italy() -> None:
    folder = DATA / "italy"
    regions, prices = link(
        krimi.read_regions(folder / "limits_IT_provinces.topo.json", id="prov_acr", crs=4326),
        krimi.read_prices(
            folder / "prezzo_alle_8.csv",
            outlets=folder / "anagrafica_impianti_attivi.csv",
            product="descCarburante",
            price="prezzo",
        ),
    )
    main_fuels = prices[prices["product"].isin(["Benzina", "Gasolio"])]
    plain = np.log(main_fuels.pivot_table("price", "region", "product")).mean(axis=1)
    result = krimi.price_levels(regions, prices, random_state=1)
    others = {name: price_index(prices, name).levels for name in ("cpd", "nlcpd")}
    print_table(
        "Italy: correlation with the mean prices of petrol and diesel",
        ["default", *(f"plain {name.upper()}" for name in others)],
        [[f"{levels['log_level'].corr(plain):.2f}" for levels in (result.levels, *others.values())]],
    )


if __name__ == "__main__":
    with collecting_warnings():
        italy()
        hidden_regions()
        simulations()
