"""The Markov random field on a neighbourhood graph (Bleninger 2017, equations 43 to 45)."""

from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError, name_some
from krimi.imputation.per_product.kernels import Field, check_size
from krimi.spatial.neighbourhoods import neighbours

if TYPE_CHECKING:
    from libpysal.graph import Graph

_NEIGHBOURS_OF_A_POINT = 5


def markov_field(regions: gpd.GeoDataFrame, graph: "Graph | None") -> Field:
    """The field whose precision is the graph's Laplacian. Each connected part gets a level of its own."""
    check_size(len(regions))
    weights = _symmetric_weights(_default_graph(regions) if graph is None else graph, regions)
    part = connected_components(weights, directed=False)[1]
    together = part[:, None] == part
    part_means = together / together.sum(axis=1)
    laplacian = np.diag(weights.sum(axis=1)) - weights
    covariance = np.linalg.inv(laplacian + part_means) - part_means
    return Field.of(covariance + together * covariance.diagonal().mean())


def _default_graph(regions: gpd.GeoDataFrame) -> "Graph":
    if (shapely.get_dimensions(regions.geometry.to_numpy()) == 2).all():
        return neighbours(regions, "queen", link_islands=True)
    return neighbours(regions, "knn", k=min(_NEIGHBOURS_OF_A_POINT, len(regions) - 1))


def _symmetric_weights(graph: "Graph", regions: gpd.GeoDataFrame) -> FloatArray:
    from libpysal.graph import Graph

    if not isinstance(graph, Graph):
        raise InputError(
            f"graph must be a libpysal Graph, as neighbours() gives, not {type(graph).__name__}."
        )
    positions = graph.unique_ids.astype(str).get_indexer(regions.index.astype(str))
    if (positions < 0).any():
        raise InputError(
            f"The graph lacks the regions {name_some(regions.index[positions < 0])}. "
            "Build it from the same layer, with neighbours()."
        )
    weights = graph.sparse.toarray()[np.ix_(positions, positions)].astype(float)
    np.fill_diagonal(weights, 0)
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise InputError("The graph needs links between these regions, with positive weights. Build another.")
    return np.maximum(weights, weights.T) / weights.max()
