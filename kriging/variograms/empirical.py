"""The empirical variogram of a layer (Bleninger 2017, section 3.4.7)."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError, require_choice, require_count, warn
from krimi.kriging.covariance.models import Covariance
from krimi.kriging.data.observations import Observations
from krimi.kriging.data.sites import Sites
from krimi.kriging.data.trend_model import TrendModel
from krimi.kriging.inputs.sample import LayerSample
from krimi.kriging.transforms.family import Transform
from krimi.kriging.variograms.binning import ESTIMATORS, MOST_POINTS, Binning, default_cutoff, sample_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOESS_CLASSES = 200
_LOESS_POINTS = 60
_MOST_CLOUD_POINTS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Variogram:
    """Half the mean squared difference of values, by their distance.

    Attributes:
        table: One row per class that holds a pair: `distance` (the mean, in metres), `semivariance`,
            `pairs`, and `direction` if directions were asked for.
        name: What the values are.
        estimator: `"matheron"` or `"cressie"`.
        model: The fitted covariance, if the variogram is that of a `Kriging`.
    """

    table: pd.DataFrame
    name: str
    estimator: str
    model: Covariance | None
    _binning: Binning
    _sites: Sites
    _values: pd.Series
    _error_variance: float = field(default=0.0)

    def cloud(self) -> pd.DataFrame:
        """Every pair: the labels `first` and `second`, `distance`, `direction` and `semivariance`."""
        labels, values = self._values.index.to_flat_index(), self._values.to_numpy()
        parts = [
            pd.DataFrame(
                {
                    "first": labels[second],
                    "second": labels[first],
                    "distance": lags.distance,
                    "direction": lags.bearing(),
                    "semivariance": (values[first] - values[second]) ** 2 / 2,
                }
            )
            for first, second, lags in self._binning.pairs(self._sites, with_directions=True)
        ]
        return pd.concat(parts, ignore_index=True)

    def loess(self, span: float = 0.3) -> pd.DataFrame:
        """A smooth line through the cloud of all directions: `distance` and `semivariance`.

        It is a local straight line with tricube weights over the share `span` of the distances.
        """
        if not (isinstance(span, numbers.Real) and 0 < float(span) <= 1):
            raise InputError(f"span must be above 0 and at most 1, not {span!r}.")
        edges = np.linspace(self._binning.edges[0], self._binning.edges[-1], _LOESS_CLASSES + 1)
        _, distance, semivariance, pairs = Binning(edges).semivariances(self._sites, self._values.to_numpy())
        at = np.linspace(distance[0], distance[-1], _LOESS_POINTS)
        offsets = (distance - at[:, None]) / edges[-1]
        window = min(len(distance) - 1, max(3, round(span * len(distance))))
        reach = 1.001 * np.sort(np.abs(offsets), axis=1)[:, [window]] + 1e-12
        weights = np.sqrt(pairs * np.maximum(1 - np.abs(offsets / reach) ** 3, 0) ** 3)
        smooth = [
            np.linalg.lstsq(np.column_stack([weight, weight * offset]), weight * semivariance)[0][0]
            for offset, weight in zip(offsets, weights, strict=True)
        ]
        return pd.DataFrame({"distance": at, "semivariance": np.maximum(smooth, 0)})

    def plot(
        self,
        model: Covariance | None = None,
        *,
        loess: bool = True,
        cloud: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the classes, the line of `model` (by default the fitted one), the LOESS line and the cloud."""
        from krimi.kriging.variograms.plot import plot_variogram

        pairs = self.cloud().iloc[:: 1 + self.table["pairs"].sum() // _MOST_CLOUD_POINTS] if cloud else None
        line, model = self.loess() if loess else None, self.model if model is None else model
        ax = plot_variogram(
            self.table, self._binning, self._sites, model, self._error_variance, line, pairs, ax
        )
        ax.set_title(f"Variogram of {self.name}")
        return ax

    def summary(self) -> str:
        title = f"Variogram of {self.name} ({self.estimator}, {len(self._values):,} observations)"
        return f"{title}\n{self.table.to_string(index=False, float_format='{:.6g}'.format)}"

    __repr__ = summary


def variogram(
    gdf: gpd.GeoDataFrame,
    y: Any,
    *,
    trend: str | None = None,
    transform: str | None = None,
    estimator: str = "matheron",
    bins: int | Sequence[float] = 15,
    cutoff: float | None = None,
    directions: Sequence[float] | None = None,
    tolerance: float | None = None,
) -> Variogram:
    """The empirical semivariogram of a column, or of its least squares residuals from a trend.

    Polygons count as their centroids. Of more than 10,000 rows a sample is used, with a warning.

    Args:
        gdf: Points or polygons in any CRS.
        y: A column's name, or one value per row.
        trend: A formula such as `"log(income)"`.
        transform: As in `Kriging`, such as `"log"` for the variogram of the logarithms.
        estimator: `"matheron"`, or `"cressie"` for Cressie and Hawkins' estimator, which resists outliers.
        bins: The number of equal classes of distance, or their edges in metres.
        cutoff: The longest distance in metres; by default a third of the layer's diagonal.
        directions: Degrees clockwise from north, such as `[0, 45, 90, 135]`, for one variogram each.
        tolerance: The degrees by which a pair may deviate; by default the directions share the half circle.

    Returns:
        A `Variogram`, with its `table` and `plot()`.

    Raises:
        InputError: If the values or options are unusable, or no pair lies within the cutoff.

    Examples:
        >>> import krimi
        >>> counties = krimi.load_example().regions
        >>> krimi.kriging.variogram(counties, "poverty", bins=5).table.columns.tolist()
        ['distance', 'semivariance', 'pairs']
    """
    sample = LayerSample.of(gdf, y, transform)
    sites = Sites.of(sample.layer)
    design = TrendModel.fit(trend, sample.layer, sites).design(sample.layer, sites)[1]
    residuals = pd.Series(
        Observations(sites, sample.scores(sites.centres), design).residuals, sample.layer.index
    )
    name = quantity_name(sample.name, sample.transform, trend)
    return variogram_of(sites, residuals, name, None, 0.0, estimator, bins, cutoff, directions, tolerance)


def quantity_name(name: str, transform: Transform, trend: str | None = None) -> str:
    scaled = name if transform.name in ("identity", "linear") else f"{transform.name}({name})"
    if transform.name not in ("identity", "log", "logit", "normal scores"):
        scaled = f"standardised {scaled}"
    return scaled + ("" if trend is None else " less its trend")


def variogram_of(
    sites: Sites,
    values: pd.Series,
    name: str,
    model: Covariance | None,
    error_variance: float,
    estimator: str,
    bins: int | Sequence[float],
    cutoff: float | None,
    directions: Sequence[float] | None,
    tolerance: float | None,
) -> Variogram:
    require_choice(estimator, ESTIMATORS, "estimator")
    binning = Binning(class_edges(sites, bins, cutoff), *_sectors(directions, tolerance))
    if len(sites) > MOST_POINTS:
        warn(f"The variogram uses a sample of {MOST_POINTS:,} of the {len(sites):,} observations.")
        rows = sample_rows(sites, values.to_numpy(), MOST_POINTS)
        sites, values = sites.take(rows), values.iloc[rows]
    classes, distance, semivariance, pairs = binning.semivariances(sites, values.to_numpy(), estimator)
    if not len(classes):
        raise InputError(
            f"No two of the {len(sites):,} observations lie within {binning.edges[-1]:,.6g} metres"
            f"{' in these directions' if binning.directions else ''}. Give a longer cutoff."
        )
    table = pd.DataFrame({"distance": distance, "semivariance": semivariance, "pairs": pairs})
    if binning.directions:
        table.insert(0, "direction", np.take(binning.directions, classes // binning.per_direction))
    return Variogram(table, name, estimator, model, binning, sites, values, error_variance)


def class_edges(sites: Sites, bins: int | Sequence[float], cutoff: float | None) -> FloatArray:
    if np.ndim(bins):
        edges = np.asarray(pd.to_numeric(np.ravel(bins), errors="coerce"), dtype=float)
        if (
            cutoff is not None
            or len(edges) < 2
            or not (np.diff(edges) > 0).all()
            or not 0 <= edges[0] < edges[-1] < np.inf
        ):
            raise InputError(
                f"The edges of the bins must ascend from 0 or more and need no cutoff; not {bins!r}."
            )
        return edges
    require_count(bins, "bins")
    if cutoff is None and not (cutoff := default_cutoff(sites)):
        raise InputError("All observations lie at one place, so they have no variogram.")
    if not (isinstance(cutoff, numbers.Real) and 0 < float(cutoff) < np.inf):
        raise InputError(f"cutoff must be a positive number of metres, not {cutoff!r}.")
    return np.linspace(0, cutoff, int(np.asarray(bins)) + 1)


def _sectors(directions: Sequence[float] | None, tolerance: float | None) -> tuple[tuple[float, ...], float]:
    if directions is None:
        return (), 90.0
    angles = np.atleast_1d(directions)
    if angles.dtype.kind not in "iuf" or not len(angles) or not np.isfinite(angles).all():
        raise InputError(
            f"directions must be degrees clockwise from north, such as [0, 90]; not {directions!r}."
        )
    if tolerance is None:
        tolerance = 90 / len(angles) if len(angles) > 1 else 22.5
    if not (isinstance(tolerance, numbers.Real) and 0 < float(tolerance) <= 90):
        raise InputError(f"tolerance must be above 0 and at most 90 degrees, not {tolerance!r}.")
    return tuple(map(float, angles)), tolerance
