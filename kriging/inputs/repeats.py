"""Rows at practically one place: replicates, which tell of the nugget, and copies, which would deny it."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.common.errors import InputError, counted_names, warn
from krimi.kriging.covariance.models import Covariance
from krimi.kriging.data.observations import Observations
from krimi.kriging.data.sites import Sites

# In extents: the rounding of a reprojection.
_SAME_PLACE = 1e-9
# In distances between evenly spread places, and in metres.
_CLOSE, _MOST_CLOSE_METRES = 0.01, 2.0
_LONGEST_CHAIN = 5
_FEWEST_PLACES = 3
# Repeats are copies if their squared differences are below this share of those between neighbouring places.
_COPY_SHARE = 0.03
_MORE_THAN_CHANCE = 0.01


def find_repeats(sites: Sites) -> IntArray | None:
    """For each site, the first one at practically its place; `None` if no place repeats."""
    places = place_numbers(sites, close=True)
    first = np.unique(places, return_index=True)[1]
    return first[places] if _FEWEST_PLACES <= len(first) < len(sites) else None


def find_copies(data: Observations, template: Covariance, labels: pd.Index) -> BoolArray:
    """Mark the rows that repeat another, and would be taken as proof that there is no nugget.

    Raises:
        InputError: If values differ at one place although the model has no nugget.
    """
    is_copy = np.zeros(len(data), dtype=bool)
    if template.nugget or not template.structures:
        return is_copy
    places = place_numbers(data.sites, close=template.nugget is None)
    order = np.lexsort([*data.sites.centres.T, data.values, places])
    if data.error_variance is not None:
        order = order[data.error_variance[order] == 0]
    follows = places[order[1:]] == places[order[:-1]]
    rows, earlier = order[1:][follows], order[:-1][follows]
    if not len(rows):
        return is_copy
    is_same = (data.columns[rows] == data.columns[earlier]).all(axis=1)
    if template.nugget == 0 and not is_same.all():
        raise InputError(
            f"The model has no nugget, but {counted_names(labels[np.sort(rows[~is_same])], 'row')} share "
            "their place with a row that has other values. Leave the nugget to be estimated, give error_sd, "
            "or average the rows."
        )
    if not is_same.all():
        squares = (data.residuals[rows] - data.residuals[earlier]) ** 2
        limit = _COPY_SHARE * _between_neighbours(data, np.setdiff1d(order, rows))
        if squares.mean() >= limit or len(rows) < max(_MORE_THAN_CHANCE * len(data), _FEWEST_PLACES):
            return is_copy
        has_same_trend = np.isclose(data.design[rows], data.design[earlier], 1e-3).all(axis=1)
        is_same = (squares < 4 * limit) & has_same_trend
    is_copy[rows[is_same]] = True
    if is_copy.any():
        warn(
            f"Another row's place and value are repeated in {counted_names(labels[is_copy], 'row')}, exactly "
            "or nearly; each counts once."
        )
    return is_copy


def place_numbers(sites: Sites, close: bool) -> IntArray:
    """The same number for sites at one place, or also for `close` ones, such as rows centimetres apart."""
    offsets = sites.points - np.repeat(sites.centres, sites.counts, axis=0)
    # A city and the ring around it share their centre, but not their spread.
    columns = [sites.average(sites.on_map), np.sqrt(sites.average(offsets**2).sum(axis=1))]
    extent = sites.other_points(sites.on_map).extent
    if sites.metres_per_third is not None:
        columns.append(np.unique(sites.centres[:, -1], return_inverse=True)[1] * (extent + 1))
    places, place_of = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    numbers = _linked(places, _SAME_PLACE * extent)
    if close:
        radius = min(_CLOSE * extent / np.sqrt(len(places)), _MOST_CLOSE_METRES)
        chained = _linked(places, max(radius, _SAME_PLACE * extent))
        ends = pd.DataFrame(places).groupby(chained)
        # A densely sampled transect is not one place.
        is_compact = (ends.max() - ends.min()).max(axis=1).to_numpy() <= _LONGEST_CHAIN * radius
        numbers = np.unique(
            np.where(is_compact[chained], chained, len(places) + numbers), return_inverse=True
        )[1]
    return numbers[place_of]


def _linked(places: FloatArray, radius: float) -> IntArray:
    first, second = KDTree(places).query_pairs(radius, output_type="ndarray").T
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(len(places),) * 2)
    return connected_components(links, directed=False)[1]


def _between_neighbours(data: Observations, rows: IntArray) -> float:
    """The mean squared difference between each of these rows and the nearest other one."""
    if len(rows) < _FEWEST_PLACES:
        return 0.0
    centres, residuals = data.sites.centres[rows], data.residuals[rows]
    return float(np.mean((residuals - residuals[KDTree(centres).query(centres, 2)[1][:, 1]]) ** 2))
