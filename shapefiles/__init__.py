"""Example boundaries. Their source and columns are described in the README.md beside them."""

from pathlib import Path

import geopandas as gpd

__all__ = ["georgia"]


def georgia() -> gpd.GeoDataFrame:
    """The 159 counties of Georgia (USA) by FIPS code, from libpysal's example data.

    The columns are from the 1990 census: `population`, and the percentages `rural`, `bachelor`, `elderly`,
    `foreign`, `poverty` and `black`.
    """
    return gpd.read_file(Path(__file__).with_name("georgia.shp")).set_index("fips").rename_axis("region")
