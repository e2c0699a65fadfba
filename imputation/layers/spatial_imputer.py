"""Spatial imputation of a layer's attributes, as a scikit-learn transformer."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from krimi.common.errors import InputError, name_some, require_count
from krimi.common.files import PathLike
from krimi.common.labels.columns import has_geometry
from krimi.common.seeding import RandomState, seed_sequence
from krimi.common.storage.archive import read_archive, write_archive
from krimi.imputation.imputer import Imputer
from krimi.imputation.layers.data.matching import fitted_rows, in_common_terms
from krimi.imputation.layers.filled import Filled
from krimi.imputation.layers.output import added_columns, added_names, with_values
from krimi.imputation.layers.plan import Plan
from krimi.imputation.layers.storage import imputer_format


class SpatialImputer(TransformerMixin, BaseEstimator):
    """Fill the gaps in a layer's columns of numbers and classes, from location, covariates and each other.

    `fit_transform(layer)` returns a copy in which each column `X` holds its observed values and, in the
    gaps, the predictive mean or the likeliest class. It adds `X_imputed`, `X_sd` for numbers (0 where
    observed) and `X_probability` for classes. `completed()` gives the `m` completed layers, which hold
    possible values only, for an analysis that is then pooled with `krimi.imputation.pool`.

    `transform` also fills other rows, with the fitted ones as further neighbours. The model is then
    estimated again on both together.

    Args:
        columns: The columns to fill; by default all that have gaps and hold numbers or classes.
        method: `"joint"`, `"krimi"`, `"pspline"`, `"linear"`, `"kriging"`, `"regression"` or an imputer.
        trend: A formula in columns that have no gaps, such as `"log(income)"`.
        transform: `"log"`, `"logit"`, `"identity"`, or a mapping from column to one; by default chosen from
            the data. Results are in the columns' own units.
        kinds: By column: `"continuous"`, `"positive"`, `"nonnegative"`, `"share"`, `"percent"`, `"count"`,
            `"binary"`, `"ordinal"` or `"nominal"`. The others' kinds are recognised.
        predictors: The columns that inform the joint method without being filled; by default the numeric
            ones, but for ids and coordinates.
        population: By count: the column of its population at risk.
        bounds: By column: `(lower, upper)` for its gaps, inclusive. Each is a number, a column's name, a
            value per row, or None. Text such as `"<0.2"` among numbers is a gap with a bound.
        totals: By column: what each `group` adds up to, as a mapping, a column's name or one number.
        group: The column that names the groups of `totals`.
        time: The column of the time, in a layer with a row per place and time. A place is a geometry.
        intervals: Add the 95 % limits `X_lower` and `X_upper`.
        m: The number of completed layers. The other results rest on at least 200 draws.
        random_state: The seed.
        n_jobs: The number of processes.

    Attributes:
        columns_: The columns that are filled.
        kinds_: The kind of each.
        predictors_: The other columns that inform them.

    Examples:
        >>> import krimi
        >>> layer = krimi.load_example().regions[["poverty", "bachelor", "geometry"]]
        >>> layer.loc[layer.index[:5], "poverty"] = None
        >>> imputer = krimi.imputation.SpatialImputer(random_state=1)
        >>> filled = imputer.fit_transform(layer)
        >>> int(filled["poverty_imputed"].sum()), imputer.kinds_, imputer.predictors_
        (5, {'poverty': 'positive'}, ['bachelor'])
    """

    # Pickles of the first release lack these.
    kinds = predictors = population = bounds = totals = group = time = None
    intervals = False

    def __init__(
        self,
        columns: Sequence[Hashable] | str | int | None = None,
        *,
        method: str | Imputer = "joint",
        trend: str | None = None,
        transform: str | Mapping[Any, str | None] | None = None,
        kinds: Mapping[Any, str] | None = None,
        predictors: Sequence[Hashable] | str | None = None,
        population: Mapping[Any, str] | None = None,
        bounds: Mapping[Any, tuple[Any, Any]] | None = None,
        totals: Mapping[Any, Any] | None = None,
        group: Hashable | None = None,
        time: Hashable | None = None,
        intervals: bool = False,
        m: int = 20,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> None:
        self.columns = columns
        self.method = method
        self.trend = trend
        # Under its own name the parameter would hide the method `transform`.
        self._value_transform = transform
        self.kinds = kinds
        self.predictors = predictors
        self.population = population
        self.bounds = bounds
        self.totals = totals
        self.group = group
        self.time = time
        self.intervals = intervals
        self.m = m
        self.random_state = random_state
        self.n_jobs = n_jobs

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings, as in scikit-learn."""
        return super().get_params(deep) | {"transform": self._value_transform}

    def set_params(self, **params: Any) -> "SpatialImputer":
        """Change settings, as in scikit-learn."""
        self._value_transform = params.pop("transform", self._value_transform)
        return super().set_params(**params)

    def fit(self, X: gpd.GeoDataFrame, y: None = None) -> "SpatialImputer":
        """Impute the gaps of the layer `X`, and keep it for `transform`.

        Returns:
            The imputer itself.

        Raises:
            InputError: If there is nothing to fill, or a column does not fit its kind, bounds or totals.
        """
        _require_layer(X)
        require_count(self.m, "m")
        plan = Plan.of(X, self.get_params(deep=False))
        filling = plan.filling(X)
        kinds = {column.name: column.kind for column in filling.columns}
        _require_free_names(X, added_names(X, kinds, self.intervals))
        seed = seed_sequence(self.random_state)
        self._filled, self._transforms = filling.run(self.m, seed, self.n_jobs)
        self._layer, self._seed = X.copy(), seed
        self.columns_, self.kinds_, self.predictors_ = plan.columns, kinds, plan.predictors
        self.feature_names_in_ = X.columns.to_numpy(dtype=object)
        self.n_features_in_ = X.shape[1]
        return self

    def transform(self, X: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """Fill the fitted layer, some of its rows, or other rows.

        Returns:
            A copy of the layer with the gaps filled, and with the added columns.

        Raises:
            InputError: If `X` lacks a column to fill, or has one of the added columns already.
        """
        filled = self._filled_for(X)
        names = added_names(self._layer, self.kinds_, self.intervals)
        _require_free_names(X, names)
        added = added_columns(X, self.kinds_, filled)
        result = with_values(X, self.kinds_, filled)
        return pd.concat(
            [result, pd.DataFrame({name: added[name] for name in names}, X.index)], axis=1
        ).__finalize__(X)

    def completed(self, X: gpd.GeoDataFrame | None = None) -> list[gpd.GeoDataFrame]:
        """The completed copies of the fitted layer, or of `X`.

        Returns:
            `m` layers; one for a single-imputation method.
        """
        check_is_fitted(self)
        layer = self._layer if X is None else X
        filled = self._filled if X is None else self._filled_for(X)
        return [with_values(layer, self.kinds_, filled, draw) for draw in range(len(filled.draws))]

    def summary(self) -> pd.DataFrame:
        """What was done with each column.

        Returns:
            By filled column: its `kind`, its `transform`, and the number of cells `imputed`.
        """
        check_is_fitted(self)
        added = added_columns(self._layer, self.kinds_, self._filled)
        imputed = [int(added[f"{column}_imputed"].sum()) for column in self.columns_]
        table = {"kind": list(self.kinds_.values()), "transform": self._transforms, "imputed": imputed}
        return pd.DataFrame(table, pd.Index(self.columns_, name="column"))

    def save(self, path: PathLike) -> Path:
        """Keep the fitted imputer in a `.krimi` file, which later releases open. It holds no pickle.

        Returns:
            The path.

        Raises:
            InputError: If the path does not end in `.krimi`, or the method is an imputer of your own.
        """
        check_is_fitted(self)
        return write_archive(path, FORMAT, self)

    @classmethod
    def load(cls, path: PathLike) -> "SpatialImputer":
        """Open what `save` wrote.

        Returns:
            The fitted imputer.

        Raises:
            InputError: If the file is missing, damaged, or holds something else.
        """
        return read_archive(path, FORMAT)

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> np.ndarray:
        """The columns of the result of `transform`."""
        check_is_fitted(self)
        given = self.feature_names_in_ if input_features is None else input_features
        return np.array([*given, *added_names(self._layer, self.kinds_, self.intervals)], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "columns_" in state and "kinds_" not in state:
            kinds = dict.fromkeys(state["columns_"], "continuous")
            state = state | {"kinds_": kinds, "predictors_": [], "_transforms": [None] * len(kinds)}
        super().__setstate__(state)

    def _filled_for(self, layer: gpd.GeoDataFrame) -> Filled:
        check_is_fitted(self)
        _require_layer(layer)
        fitted_choices = {"columns": self.columns_, "predictors": self.predictors_}
        plan = Plan.of(self._layer, self.get_params(deep=False) | fitted_choices)
        given, fitted = in_common_terms(plan.essentials(layer), plan.essentials(self._layer))
        if given.equals(fitted):
            return self._filled
        rows, unchanged = fitted_rows(given, fitted)
        if unchanged:
            return self._filled.take(rows)
        donors = fitted.iloc[np.setdiff1d(np.arange(len(fitted)), rows)]
        filling = plan.filling(pd.concat([given, donors]), self.kinds_)
        return filling.run(self.m, self._seed, self.n_jobs)[0].take(np.arange(len(given)))


FORMAT = imputer_format(SpatialImputer)


def _require_layer(layer: object) -> None:
    if not has_geometry(layer):
        raise InputError(
            f"SpatialImputer needs a GeoDataFrame with a geometry, not a {type(layer).__name__}. "
            "In a pipeline, put it before the steps that drop the geometry."
        )


def _require_free_names(layer: gpd.GeoDataFrame, names: Sequence[str]) -> None:
    if taken := [name for name in names if name in layer.columns]:
        raise InputError(f"The layer already has the columns {name_some(taken)}. Rename or remove them.")
