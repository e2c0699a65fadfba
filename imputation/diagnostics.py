"""Where the gaps are, and whether completed data keep the spatial pattern of the observed."""

from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import pdist

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError, name_some, require_choice
from krimi.spatial.autocorrelation import moran_statistics, standardise_rows
from krimi.spatial.locations import coordinates
from krimi.spatial.neighbourhoods import neighbours
from krimi.tables.panel import PricePanel

if TYPE_CHECKING:
    from libpysal.graph import Graph

_NEIGHBOURS_OF_A_POINT = 5
_LAGS = 12


def gap_table(panel: PricePanel, by: str) -> pd.DataFrame:
    require_choice(by, ("product", "region"), "grouping")
    counts, index = (panel.counts.T, panel.products) if by == "product" else (panel.counts, panel.regions)
    return pd.DataFrame(
        {
            "n_prices": counts.sum(axis=1),
            "observed": (counts > 0).sum(axis=1),
            "imputed": (counts == 0).sum(axis=1),
            "share_imputed": (counts == 0).mean(axis=1),
        },
        index=index,
    )


def neighbour_weights(regions: gpd.GeoDataFrame, graph: "Graph | None") -> sparse.csr_array:
    """The graph's weights in the order of the regions."""
    if graph is None and regions.geom_type.str.endswith("Polygon").all():
        graph = neighbours(regions, link_islands=True)
    elif graph is None:
        graph = neighbours(regions, "knn", k=min(_NEIGHBOURS_OF_A_POINT, len(regions) - 1))
    rows = graph.unique_ids.astype(str).get_indexer(regions.index)
    if (rows < 0).any():
        raise InputError(
            f"The graph lacks {name_some(regions.index[rows < 0])}. Build it from these regions."
        )
    return sparse.csr_array(graph.sparse)[rows][:, rows]


def moran_table(panel: PricePanel, log_prices: FloatArray, weights: sparse.csr_array) -> pd.DataFrame:
    rows = []
    for seen, draws in zip(panel.observed.T, log_prices.T, strict=True):
        observed = _moran_where_defined(draws[seen, :1], weights[seen][:, seen])
        completed = _moran_where_defined(draws, weights)
        rows.append((observed[0], completed.mean(), completed.std()))
    return pd.DataFrame(rows, index=panel.products, columns=["observed", "completed", "completed_sd"])


def variogram_table(
    regions: gpd.GeoDataFrame, panel: PricePanel, log_prices: FloatArray, product: str
) -> pd.DataFrame:
    require_choice(str(product), panel.products, "product")
    column = panel.products.get_loc(str(product))
    distance = pdist(coordinates(regions))
    lag = np.digitize(distance, np.linspace(0, distance.max() / 2, _LAGS + 1)[1:])

    def mean_by_lag(values: FloatArray) -> pd.Series:
        return pd.Series(values).groupby(lag).mean()

    def half_squares(values: FloatArray) -> FloatArray:
        return pdist(values[:, None], "sqeuclidean") / 2

    observed = half_squares(panel.log_price[:, column])
    completed = pd.DataFrame([mean_by_lag(half_squares(draw)) for draw in log_prices[:, :, column]])
    table = pd.DataFrame(
        {
            "distance": mean_by_lag(distance),
            "observed": mean_by_lag(observed),
            "observed_pairs": pd.Series(observed).groupby(lag).count(),
            "completed": completed.mean(),
            "completed_sd": completed.std(ddof=0),
        }
    )
    return table[table.index < _LAGS].reset_index(drop=True)


def _moran_where_defined(columns: FloatArray, weights: sparse.csr_array) -> FloatArray:
    if len(columns) < 3 or not weights.sum() or not np.ptp(columns, axis=0).all():
        return np.full(columns.shape[1], np.nan)
    return moran_statistics(columns, standardise_rows(weights))
