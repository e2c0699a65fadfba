"""Small results from simulated prices, for the tests of outputs and storage."""

import warnings
from functools import cache

import pandas as pd

import krimi
from krimi.imputation.simulated import simulate_panel
from tests.maps import samples


def regions():
    return samples.oddly_named()[["geometry"]].assign(fid=1, inhabitants=range(10, 26))


def prices(seed=0):
    return simulate_panel(regions(), samples.ODD_TEXTS, random_state=seed).prices


@cache
def result(kind):
    """`one period`, `two periods` (with quantities), `observed only` or `over time`."""
    years = pd.concat([prices(year).assign(period=str(year), quantity=2.0) for year in (2020, 2021)])
    table, options = {
        "one period": (prices(), {"population": "inhabitants"}),
        "two periods": (years, {"imputer": "linear"}),
        "observed only": (prices(), {"imputer": None, "index": "cpd"}),
        "over time": (years, {"imputer": "linear", "index": "tpd"}),
    }[kind]
    with warnings.catch_warnings(action="ignore", category=krimi.KrimiWarning):
        return krimi.price_levels(regions(), table, m=3, random_state=1, **options)


KINDS = ("one period", "two periods", "observed only", "over time")
