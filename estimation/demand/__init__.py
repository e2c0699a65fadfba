"""Demand across regional markets by FRAC (Salanié and Wolak 2022), and the cost of living that it gives."""

from krimi.estimation.demand.counts import PoissonCounts
from krimi.estimation.demand.demographics import Demographics
from krimi.estimation.demand.estimates import Estimates, WaldTest
from krimi.estimation.demand.estimator import frac
from krimi.estimation.demand.instruments import (
    neighbour_instruments,
    polynomial_instruments,
    rival_instruments,
)
from krimi.estimation.demand.nests import Nests
from krimi.estimation.demand.quasi_linear import QuasiLinearModel, quasi_linear_frac
from krimi.estimation.demand.results import Demand
from krimi.estimation.demand.supply import Supply

__all__ = [
    "Demand",
    "Demographics",
    "Estimates",
    "Nests",
    "PoissonCounts",
    "QuasiLinearModel",
    "Supply",
    "WaldTest",
    "frac",
    "neighbour_instruments",
    "polynomial_instruments",
    "quasi_linear_frac",
    "rival_instruments",
]
