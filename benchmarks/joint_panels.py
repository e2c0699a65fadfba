"""Maps for the joint imputer's simulated panels."""

import geopandas as gpd
import numpy as np

_SIDE_IN_METRES = 300_000


def simulated_map(count: int, seed: int) -> gpd.GeoDataFrame:
    """Random points in a square, with a covariate `income` that has no spatial pattern."""
    rng = np.random.default_rng(seed)
    points = gpd.points_from_xy(*rng.uniform(0, _SIDE_IN_METRES, (2, count)) + [[350_000], [5_200_000]])
    ids = [f"region {number:04}" for number in range(count)]
    return gpd.GeoDataFrame({"income": rng.normal(size=count)}, geometry=points, index=ids, crs=32632)
