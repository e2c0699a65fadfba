"""Price tables that several test modules share."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.index_simulation import simulate
from krimi.common.errors import collecting_warnings
from krimi.estimation import IndexMethod, price_index

REFERENCE = Path(__file__).parent / "reference"


def simulated(seed=0, regions=20, products=15, **design):
    return simulate(np.random.default_rng(seed), regions, products, **design)


def quiet_index(prices, *arguments, **options):
    with collecting_warnings():
        return price_index(prices, *arguments, **options)


def log_levels(panel, method):
    settings = IndexMethod(method, errors="none")
    return price_index(panel, settings).levels["log_level"].to_numpy()


def long_table(prices_by_product, regions):
    wide = pd.DataFrame(prices_by_product, index=pd.Index(regions, name="region"))
    return wide.rename_axis(columns="product").stack().dropna().rename("price").reset_index()


def four_regions():
    """Table 1 of von Auer and Weinand (2022)."""
    prices = {
        "goods": [2.9, 3.0, 3.0, 2.9],
        "housing": [3.5, 5.6, 6.7, 10.1],
        "services": [7.0, 8.3, 11.7, 14.8],
    }
    return long_table(prices, list("ABCD"))
