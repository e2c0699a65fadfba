"""Covariance models, variograms, and kriging of points and polygons."""

from krimi.kriging.covariance import Covariance, Nugget
from krimi.kriging.families import Exponential, Gaussian, Matern, PoweredExponential, Spherical, ThinPlate

__all__ = [
    "Covariance",
    "Exponential",
    "Gaussian",
    "Matern",
    "Nugget",
    "PoweredExponential",
    "Spherical",
    "ThinPlate",
]
