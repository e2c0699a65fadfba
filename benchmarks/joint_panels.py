"""Maps for the joint imputer's simulated panels."""

import geopandas as gpd
import numpy as np

_SIDE_IN_METRES = 300_000


def simulated_map(count: int, seed: int) -> gpd.GeoDataFrame:
    """Random points in a square, with a covariate `income` that has no spatial pattern."""
    rng = np.random.default_rng(seed)
    east, north = rng.uniform(0, _SIDE_IN_METRES, (2, count))
    points = gpd.points_from_xy(east + 350_000, north + 5_200_000)
    ids = [f"region {number:04}" for number in range(count)]
    return gpd.GeoDataFrame({"income": rng.normal(size=count)}, geometry=points, index=ids, crs=32632)
