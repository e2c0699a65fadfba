"""Covariance models, variograms, and kriging of points and polygons."""

from krimi.kriging.conversion import from_pykrige
from krimi.kriging.covariance import Covariance, Nugget
from krimi.kriging.cross_validation import CrossValidation
from krimi.kriging.empirical import Variogram, variogram
from krimi.kriging.estimator import Kriging
from krimi.kriging.families import Exponential, Gaussian, Matern, PoweredExponential, Spherical, ThinPlate
from krimi.kriging.trend_model import Prior

__all__ = [
    "Covariance",
    "CrossValidation",
    "Exponential",
    "Gaussian",
    "Kriging",
    "Matern",
    "Nugget",
    "PoweredExponential",
    "Prior",
    "Spherical",
    "ThinPlate",
    "Variogram",
    "from_pykrige",
    "variogram",
]
