import geopandas as gpd
from shapely import box


def squares(columns, rows=1, size=10_000):
    """A grid of square regions in UTM 32N, named r000, r001 ... row by row."""
    cells = [
        box(5e5 + column * size, 55e5 + row * size, 5e5 + (column + 1) * size, 55e5 + (row + 1) * size)
        for row in range(rows)
        for column in range(columns)
    ]
    return gpd.GeoDataFrame(geometry=cells, index=[f"r{i:03}" for i in range(len(cells))], crs=25832)
