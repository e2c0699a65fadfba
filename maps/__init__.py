"""Maps, plots, styled GIS layers and QGIS projects, from GeoDataFrames and tables of regions."""

from krimi.maps.choropleths import choropleth, small_multiples
from krimi.maps.exporting import export
from krimi.maps.geopackage import to_qgis

__all__ = ["choropleth", "export", "small_multiples", "to_qgis"]
