"""One variable of a fitted model, which places other layers in its space and labels the results."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.common.errors import InputError, counted_names, warn
from krimi.kriging.data.observations import Observations
from krimi.kriging.data.sites import Sites, are_all_points
from krimi.kriging.data.trend_model import TrendModel
from krimi.kriging.inputs.plausibility import is_yes_or_no, warn_of_far_covariates
from krimi.kriging.inputs.sample import block_labels
from krimi.kriging.inputs.third_axis import ThirdAxis
from krimi.kriging.prediction import back_transform, exceedance
from krimi.kriging.prediction.cross_validation import CrossValidation
from krimi.kriging.prediction.predictor import Prediction
from krimi.kriging.transforms.family import TRANSFORMS, Transform
from krimi.spatial.locations import Centres, Space

_MOST_CALIBRATED = 5000


class Targets(NamedTuple):
    """Where to predict. `offset` is the known part of the mean; `is_noisy` marks those with a nugget."""

    sites: Sites
    design: FloatArray
    offset: FloatArray
    is_noisy: BoolArray


@dataclass(frozen=True, eq=False)
class SiteRule:
    """How the rows of a layer become sites."""

    space: Space
    support: str
    centres: Centres
    points_per_area: int
    third: ThirdAxis | None = None

    def sites(self, layer: gpd.GeoDataFrame) -> Sites:
        centres = "centroid" if are_all_points(layer) else self.centres
        sites = Sites.of(
            layer, self.support, space=self.space, centres=centres, points_per_area=self.points_per_area
        )
        return sites if self.third is None else sites.with_third(self.third.values(layer), self.third.metres)


@dataclass(frozen=True, eq=False, kw_only=True)
class VariableModel(ABC):
    """`data` holds the values less `offset`, on the scale of the `transform`.

    The attributes with defaults are missing from the first release's pickles.

    Attributes:
        given_index: That of the whole layer, of which the model uses `rows`.
        values: On the scale of the data.
        covariates: The table that the trend learnt from.
    """

    name: str
    given_index: pd.Index
    rows: IntArray
    geometry: gpd.GeoSeries
    offset: FloatArray
    transform: str | None
    placement: SiteRule
    trend: TrendModel
    fitted_transform: Transform | None = None
    values: FloatArray | None = None
    covariates: gpd.GeoDataFrame | None = None
    covariate_ranges: dict[str, tuple[float, float]] | None = None

    @property
    @abstractmethod
    def data(self) -> Observations: ...

    @property
    @abstractmethod
    def degrees_of_freedom(self) -> float:
        """Those of the intervals' t distribution."""

    @abstractmethod
    def _krige(
        self, targets: Targets, n_jobs: int | None, with_variance: bool
    ) -> tuple[Prediction, FloatArray]:
        """The prediction without the offset and the nugget, and the nugget."""

    @abstractmethod
    def _krige_held_out(self, labels: IntArray | None, most: int | None) -> tuple[IntArray, Prediction]:
        """As `predict_held_out`."""

    @property
    def scale(self) -> Transform:
        return self.fitted_transform or TRANSFORMS[self.transform]

    @property
    def observed(self) -> FloatArray:
        return self.scale.back(self.data.values + self.offset) if self.values is None else self.values

    def targets(self, layer: gpd.GeoDataFrame, nugget: bool | None) -> Targets:
        if nugget not in (None, True, False):
            raise InputError(f"nugget must be True, False or None, not {nugget!r}.")
        sites = self.placement.sites(layer)
        offset, design = self.trend.design(layer, sites)
        warn_of_far_covariates(layer, self.covariate_ranges or {})
        # The nuggets of all the points in a polygon average out. A region's own nugget does not.
        is_noisy = ~self._are_blocks(sites) if nugget is None else np.full(len(sites), bool(nugget))
        return Targets(sites, design, offset, is_noisy)

    def predict(self, targets: Targets, n_jobs: int | None, *, with_variance: bool = True) -> Prediction:
        """On the scale of the model. A transform always needs the variance."""
        return self._predict(targets, n_jobs, with_variance)[0]

    def describe(self, prediction: Prediction, confidence: float) -> dict[str, FloatArray]:
        return back_transform.describe(prediction, self.scale, confidence, self.degrees_of_freedom)

    def exceedance(self, targets: Targets, prediction: Prediction, threshold: FloatArray) -> FloatArray:
        """Only new observations are like the held-out ones on which a calibration rests."""
        values = self.observed
        if not (np.ptp(values) or self.data.typical_variance or np.isinf(self.degrees_of_freedom)):
            # Constant values have no error, and rounding must not decide a tie with the threshold.
            return (values[0] > threshold).astype(float)
        found = exceedance.by_model(prediction, threshold, self.scale, self.degrees_of_freedom)
        if self._calibration is None:
            return found
        is_like = targets.is_noisy | isinstance(self._calibration, exceedance.YesOrNo)
        return np.where(is_like, self._calibration(prediction, threshold), found)

    def cross_validate(self, blocks: Any, confidence: float) -> CrossValidation:
        labels = block_labels(blocks, self.data.places, self.given_index, self.rows)
        rows, held_out = self._held_out(None if labels is None else labels.factorize()[0])
        if len(lost := self.geometry.index.delete(rows)):
            problem = (
                f"Held out, {counted_names(lost, 'row')} would take with them all that is "
                "known of a term of the trend, such as a category"
            )
            if not len(rows):
                raise InputError(f"{problem}. Use more or other blocks, or a shorter trend.")
            warn(f"{problem}; the cross-validation leaves them out.")
        columns = {"observed": self.observed[rows], **self.describe(held_out, confidence)}
        scores = (self.data.values + self.offset)[rows]
        columns["z"] = (scores - held_out.mean) / np.sqrt(held_out.variance)
        if labels is not None:
            columns["block"] = labels.to_numpy()[rows]
        return CrossValidation(with_geometry(columns, self.geometry.iloc[rows]), confidence)

    def _held_out(self, labels: IntArray | None, most: int | None = None) -> tuple[IntArray, Prediction]:
        rows, found = self._krige_held_out(labels, most)
        return rows, self._completed(found, self.offset[rows])

    @property
    def _is_automatic(self) -> bool:
        """Whether the model was left to us, so that its probabilities may be calibrated."""
        return False

    @cached_property
    def _calibration(self) -> Callable[[Prediction, FloatArray], FloatArray] | None:
        is_binary = self.transform is None and is_yes_or_no(self.observed)
        if not (is_binary or self._is_automatic):
            return None
        rows, held_out = self._held_out(None, _MOST_CALIBRATED)
        if not len(rows):
            return None
        if is_binary:
            return exceedance.YesOrNo.fit(held_out, self.observed[rows])
        return exceedance.Calibration.fit(held_out, self.observed[rows], self.scale)

    def _predict(
        self, targets: Targets, n_jobs: int | None, with_variance: bool
    ) -> tuple[Prediction, FloatArray]:
        """The prediction, and the nugget within its variance."""
        field, nugget = self._krige(targets, n_jobs, with_variance or self.transform is not None)
        field, added = self._completed(field, targets.offset), nugget * targets.is_noisy
        prediction = field._replace(variance=field.variance + added)
        is_block = self._are_blocks(targets.sites)
        if self.scale.name == "identity" or (targets.is_noisy & ~is_block).all():
            return prediction, added
        # Variance that a target averages out still moves its mean, which is arithmetic.
        wanted = back_transform.expected_score(field._replace(variance=field.variance + nugget), self.scale)
        if is_block.any():
            wanted[is_block] = self._score_of_mean(targets, is_block, n_jobs)
        return back_transform.shifted(prediction, self.scale, wanted), added

    def _score_of_mean(self, targets: Targets, is_block: BoolArray, n_jobs: int | None) -> FloatArray:
        """For each block, the mean of the expected values at its points, as `expected_score` gives it."""
        blocks = targets.sites.take(is_block)
        design = self.trend.at_points(targets.design[is_block], blocks)
        offset = np.repeat(targets.offset[is_block], blocks.counts)
        points = Targets(blocks.other_points(blocks.points), design, offset, np.ones(len(offset), dtype=bool))
        scores = back_transform.expected_score(self.predict(points, n_jobs), self.scale)
        return back_transform.mean_score(scores, blocks.starts, self.scale)

    def _are_blocks(self, sites: Sites) -> BoolArray:
        return (sites.counts > 1) & self.data.sites.are_points

    def _completed(self, prediction: Prediction, offset: FloatArray) -> Prediction:
        # A thin plate has no variance of its own, on which the correction for the trend could rest.
        lagrange = prediction.lagrange * (self.trend.plane is None)
        return Prediction(prediction.mean + offset, prediction.variance, lagrange)


def with_geometry(columns: dict[str, FloatArray], geometry: gpd.GeoSeries) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(columns, index=geometry.index, geometry=geometry.array.copy())
