"""`CoKriging`, the estimator of several variables in a layer."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from krimi.common.arrays import FloatArray
from krimi.common.errors import require_choice
from krimi.common.files import PathLike
from krimi.common.parallel import single_blas_thread
from krimi.common.storage.archive import Archive, Format, read_archive, write_archive
from krimi.kriging.cokriging.assembly import fit_jointly
from krimi.kriging.cokriging.coregionalisation import Coregionalisation
from krimi.kriging.cokriging.report import joint_coefficients, joint_summary
from krimi.kriging.cokriging.variable import JointVariable
from krimi.kriging.covariance.models import Covariance
from krimi.kriging.model.predicting import Surface
from krimi.kriging.prediction.cross_validation import CrossValidation
from krimi.kriging.rasters.covariates import Rasters
from krimi.kriging.storage.cokriging import read_cokriging, write_cokriging
from krimi.kriging.variograms.cross import CrossVariogram, cross_variogram
from krimi.kriging.variograms.empirical import quantity_name


class CoKriging(BaseEstimator):
    """Kriging of one variable with the help of others, which may be measured at other places.

    The covariance is a linear model of coregionalisation. It is fitted by REML, needs no starting values and
    is always valid. Polygons among the data count as their centroids. Where a method takes a `variable`, it
    defaults to the first; the methods' other arguments are those of `Kriging`'s.

    Args:
        covariance: `"auto"` chooses among a rough structure, a smooth one and both. Or a family's name; or
            structures without sills, such as `Spherical(range=900) + Exponential(ratio=None)`; or a
            `Coregionalisation`, which leaves nothing to estimate.
        trend: A formula, or a mapping from some variables to theirs. Each has its own coefficients.
        transform: As in `Kriging`, or a mapping from some variables to theirs.
        rasters: As in `Kriging`.
        third_axis: As in `Kriging`.
        n_neighbours: How many values of each variable predict a part of the map; by default all up to 4,000
            values, and beyond that 150. `"all"` also makes the likelihood exact beyond 500 values.
        n_jobs: Workers for predicting very many targets.

    Attributes:
        variables_: The names of the columns.
        covariance_: The fitted `Coregionalisation`, with the variables in that order.
        coefficients_: The trends' coefficients, by variable and term.
        log_likelihood_: The restricted log likelihood.

    Examples:
        >>> import krimi
        >>> counties = krimi.load_example().regions
        >>> counties.loc[counties.index[:60], "poverty"] = None
        >>> model = krimi.kriging.CoKriging().fit(counties, ["poverty", "rural"])
        >>> model.predict_frame(counties[:60], "poverty").columns.tolist()
        ['mean', 'sd', 'lower', 'upper', 'geometry']
    """

    def __init__(
        self,
        covariance: str | Covariance | Coregionalisation = "auto",
        trend: str | Mapping[Any, str] | None = None,
        *,
        transform: str | Mapping[Any, str] | None = None,
        rasters: Rasters | None = None,
        third_axis: str | None = None,
        n_neighbours: int | str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.covariance = covariance
        self.trend = trend
        self.transform = transform
        self.rasters = rasters
        self.third_axis = third_axis
        self.n_neighbours = n_neighbours
        self.n_jobs = n_jobs

    @single_blas_thread()
    def fit(self, gdf: gpd.GeoDataFrame, columns: Sequence[Any]) -> "CoKriging":
        """Estimate the covariances and trends of two or more columns. NaN means: not measured there.

        Returns:
            This model, fitted.

        Raises:
            InputError: If a column is missing, constant or has too few values, or an option is unusable.
        """
        return self._holding(fit_jointly(self, gdf, [columns] if isinstance(columns, str) else list(columns)))

    def predict(self, gdf: gpd.GeoDataFrame, variable: Any = None) -> FloatArray:
        """The variable's expected value at each point, or over each polygon."""
        return self._surface(variable).means(gdf)

    def predict_frame(
        self,
        gdf: gpd.GeoDataFrame,
        variable: Any = None,
        *,
        nugget: bool | None = None,
        confidence: float = 0.95,
    ) -> gpd.GeoDataFrame:
        """The variable's `mean`, `sd`, `lower` and `upper`.

        At a fitted place where only the others were measured, this is the value on that same sample, whose
        noise may be correlated with theirs.
        """
        return self._surface(variable, nugget=nugget, confidence=confidence).frame(gdf)

    def exceedance(
        self,
        gdf: gpd.GeoDataFrame,
        threshold: Any = None,
        variable: Any = None,
        *,
        nugget: bool | None = None,
    ) -> gpd.GeoDataFrame:
        """The `probability` that the variable is above the threshold, calibrated as in `Kriging`."""
        return self._surface(variable, nugget=nugget, threshold=threshold).probabilities(gdf)

    def predict_raster(
        self,
        path: PathLike,
        cell_size: float | None = None,
        *,
        variable: Any = None,
        like: PathLike | None = None,
        mask: gpd.GeoDataFrame | None = None,
        threshold: float | None = None,
        at: Any = None,
        nugget: bool | None = None,
    ) -> Path:
        """Write a GeoTIFF of the variable, and return its path."""
        surface = self._surface(variable, nugget=nugget, threshold=threshold, level=at)
        return surface.to_raster(path, cell_size, like, mask)

    @single_blas_thread()
    def cross_validate(
        self,
        variable: Any = None,
        blocks: int | ArrayLike | None = None,
        *,
        keep_others: bool = True,
        confidence: float = 0.95,
    ) -> CrossValidation:
        """Predict each of the variable's values, or each block of them, from the rest.

        With `keep_others`, as in gstat, the other variables stay where this one is held out: that tests
        the filling of gaps. Without, they go too: that tests a map.
        """
        return replace(self._variable(variable), keeps_others=keep_others).cross_validate(blocks, confidence)

    def variogram(self, *, bins: int | Sequence[float] = 15, cutoff: float | None = None) -> CrossVariogram:
        """The direct and cross-variograms of the trends' residuals, whose `plot()` shows the fitted model."""
        predictor = self._variable(None).predictor
        data, names = predictor.data, [quantity_name(own.name, own.scale) for own in self._variables]
        residuals = data.values - data.design @ predictor.trend.coefficients
        arrays = residuals, data.variables, data.samples
        return cross_variogram(names, data.sites, *arrays, predictor.model.variogram, bins, cutoff)

    def summary(self) -> str:
        """The structures with their sills and correlations, and the trends."""
        self._variable(None)
        return joint_summary(self._variables)

    def save(self, path: PathLike) -> Path:
        """Keep the fitted model and its data in a `.krimi` file, which later releases read too."""
        self._variable(None)
        return write_archive(path, FORMAT, self)

    @classmethod
    def load(cls, path: PathLike) -> "CoKriging":
        """The model that `save` wrote. Nothing is estimated again, and the file can run no code."""
        return read_archive(path, FORMAT)

    def _holding(self, variables: list[JointVariable]) -> "CoKriging":
        self._variables, predictor = variables, variables[0].predictor
        self.variables_ = [own.name for own in variables]
        self.covariance_, self.log_likelihood_ = predictor.model, predictor.log_likelihood
        self.coefficients_: pd.Series = joint_coefficients(variables)["estimate"].rename("coefficient")
        return self

    def _variable(self, name: Any) -> JointVariable:
        if not hasattr(self, "_variables"):
            raise NotFittedError("This CoKriging has no data yet. Call fit(gdf, columns) first.")
        name = self.variables_[0] if name is None else str(name)
        require_choice(name, self.variables_, "variable")
        return self._variables[self.variables_.index(name)]

    def _surface(self, variable: Any, **options: Any) -> Surface:
        return Surface(self._variable(variable), self.rasters, self.n_jobs, **options)


def _read(archive: Archive, manifest: dict[str, Any]) -> CoKriging:
    with single_blas_thread():
        settings, variables = read_cokriging(archive, manifest)
        return CoKriging(**settings)._holding(variables)


FORMAT = Format(
    "cokriging", 1, lambda archive, own: write_cokriging(archive, own.get_params(), own._variables), _read
)
