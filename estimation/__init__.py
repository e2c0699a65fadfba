"""Price indices across regions and over time, with standard errors."""

from krimi.estimation.index import price_index
from krimi.estimation.result import PriceIndex
from krimi.estimation.settings import INDEX_METHODS, NLCPD, IndexMethod

__all__ = ["INDEX_METHODS", "NLCPD", "IndexMethod", "PriceIndex", "price_index"]
