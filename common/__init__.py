"""Errors, trend formulas, seeding, safe writing and parallel work, shared by the other parts."""

from krimi.common.errors import InputError, KrimiWarning

__all__ = ["InputError", "KrimiWarning"]
