"""Kriging, spatial multiple imputation and regional price levels."""

from krimi.common.errors import InputError, KrimiWarning

__all__ = ["InputError", "KrimiWarning"]
