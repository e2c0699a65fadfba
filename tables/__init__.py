"""Reading the tables that users have, and the price panel."""

from krimi.tables.attributes import read_table
from krimi.tables.panel import PricePanel
from krimi.tables.prices import read_prices

__all__ = ["PricePanel", "read_prices", "read_table"]
