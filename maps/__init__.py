"""Maps, plots, styled GIS layers and QGIS projects, from GeoDataFrames and tables of regions."""

from krimi.maps.choropleths import choropleth, small_multiples
from krimi.maps.exporting import export
from krimi.maps.geopackage import to_qgis
from krimi.maps.interactive import explore
from krimi.maps.ranking import plot_ranking

__all__ = ["choropleth", "explore", "export", "plot_ranking", "small_multiples", "to_qgis"]
