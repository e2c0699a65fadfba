"""Reading the tables that users have, and the price panel."""

from krimi.tables.attributes import read_table
from krimi.tables.prices import read_prices

__all__ = ["read_prices", "read_table"]
