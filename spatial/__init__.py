"""Regions, their locations and distances in metres, neighbourhoods and Moran's I."""

from krimi.spatial.autocorrelation import Moran, moran
from krimi.spatial.locations import coordinates, distances
from krimi.spatial.neighbourhoods import neighbours
from krimi.spatial.regions import read_regions

__all__ = ["Moran", "coordinates", "distances", "moran", "neighbours", "read_regions"]
