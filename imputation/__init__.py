"""Filling the gaps of price panels and of layers, pooling over the imputations, and checking them."""

from krimi.imputation.completed import Imputations
from krimi.imputation.completing import impute
from krimi.imputation.joint import JointImputer
from krimi.imputation.kriging import KrigingImputer
from krimi.imputation.krimi import KrimiImputer
from krimi.imputation.linear import LinearImputer
from krimi.imputation.pooling import pool
from krimi.imputation.pspline import PSplineImputer
from krimi.imputation.regression import RegressionImputer
from krimi.imputation.screening import BasketScreening, screen_basket
from krimi.imputation.simulated import SimulatedPanel, simulate_panel
from krimi.imputation.spatial_imputer import SpatialImputer
from krimi.imputation.validation import validate

__all__ = [
    "BasketScreening",
    "Imputations",
    "JointImputer",
    "KrigingImputer",
    "KrimiImputer",
    "LinearImputer",
    "PSplineImputer",
    "RegressionImputer",
    "SimulatedPanel",
    "SpatialImputer",
    "impute",
    "pool",
    "screen_basket",
    "simulate_panel",
    "validate",
]
