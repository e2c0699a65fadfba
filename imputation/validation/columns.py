"""`validate` for a layer's columns."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.base import clone

from krimi.common.arrays import BoolArray, FloatArray
from krimi.common.errors import InputError, collecting_warnings
from krimi.common.labels.columns import has_geometry
from krimi.common.parallel import parallel_map
from krimi.common.seeding import RandomState, generator, spawn_seeds
from krimi.imputation.imputer import Imputer
from krimi.imputation.joint.over_time.carrying import carried
from krimi.imputation.layers.data.kinds import holds_numbers
from krimi.imputation.layers.data.selection import is_id
from krimi.imputation.layers.filled import is_averaged
from krimi.imputation.layers.filling import Filling
from krimi.imputation.layers.latent.over_time import LongLayout
from krimi.imputation.layers.plan import Plan
from krimi.imputation.layers.spatial_imputer import SpatialImputer
from krimi.imputation.validation.baselines import iterative_imputer
from krimi.imputation.validation.masks import HiddenShares, hidden_cells
from krimi.imputation.validation.scores import ensemble_crps
from krimi.spatial.locations import Space

_BASELINES = ("iterative", "extra trees")
_CARRIED = "carried"
_TREE_ROUNDS = 4
_ROWS_PER_TREE = 10_000


def validate_columns(
    layer: gpd.GeoDataFrame,
    methods: Sequence[str | Imputer | SpatialImputer] | None,
    settings: dict[str, Any],
    baselines: bool,
    shares: HiddenShares,
    blocks: bool,
    repeats: int,
    m: int,
    random_state: RandomState,
    n_jobs: int | None,
) -> pd.DataFrame:
    """`settings` are those of a `SpatialImputer`, for all the methods; None keeps a method's own."""
    if not has_geometry(layer):
        raise InputError(f"validate needs a GeoDataFrame with a geometry, not a {type(layer).__name__}.")
    given = {name: value for name, value in settings.items() if value is not None}
    chosen = ["joint"] if methods is None else methods
    fillings = {_label(method, chosen): _filling(layer, method, given) for method in chosen}
    if not fillings:
        raise InputError("There is nothing to validate. Name at least one method.")
    first = next(iter(fillings.values()))
    names = [column.name for column in first.columns]
    if any([column.name for column in each.columns] != names for each in fillings.values()):
        raise InputError("The methods fill different columns. Name the same for all, with columns=.")
    observed = ~np.isnan(np.column_stack([column.values for column in first.columns]))
    points = Space.of(layer).coordinates(layer) if blocks else None
    rounds = [
        (hidden_cells(observed, shares.regions, shares.cells, generator(mask_seed), points), seed)
        for mask_seed, seed in (each.spawn(2) for each in spawn_seeds(random_state, repeats))
    ]
    if not any(hidden.any() for hidden, _ in rounds):
        raise InputError("No value could be hidden. Raise hide_regions or hide_cells; each column keeps two.")
    players = fillings | dict.fromkeys(_BASELINES if baselines else (), first)
    if baselines and first.time is not None and LongLayout.of(layer, first.time).times is not None:
        players[_CARRIED] = first
    tasks = [(label, filling, *each) for label, filling in players.items() for each in rounds]
    scores = pd.concat(parallel_map(partial(_play, m), tasks, n_jobs=n_jobs, description="Validating"))
    groups = scores.groupby(["target", "method"], sort=False)
    table = groups.mean().assign(n=groups.size()).dropna(axis=1, how="all")
    if "rmse" in table:
        table["rmse"] **= 0.5
    return table.loc[[name for name in names if name in table.index]]


def _label(method: Any, among: Sequence[Any]) -> str:
    """A `SpatialImputer` goes by its method's name, unless another does."""
    names = [getattr(each, "method", each) for each in among]
    short = getattr(method, "method", method)
    return " ".join(str(short if names.count(short) == 1 else method).split())


def _filling(
    layer: gpd.GeoDataFrame, method: str | Imputer | SpatialImputer, given: dict[str, Any]
) -> Filling:
    imputer = method if isinstance(method, SpatialImputer) else SpatialImputer(method=method)
    settings = clone(imputer).get_params(deep=False) | given
    if settings["columns"] is None and not layer.isna().any(axis=None):
        numeric = [name for name in layer.columns.drop(settings["time"] or []) if holds_numbers(layer[name])]
        settings["columns"] = [name for name in numeric if not is_id(name, layer[name].to_numpy(dtype=float))]
    return Plan.of(layer, settings).filling(layer)


def _play(m: int, task: tuple[str, Filling, BoolArray, np.random.SeedSequence]) -> pd.DataFrame:
    label, whole, hidden, seed = task
    filling, scores = whole.without(hidden), []
    if label == _CARRIED:
        filled, means = None, _carried(filling)
    elif label in _BASELINES:
        filled, means = None, _baseline(filling, trees=label != _BASELINES[0])
    else:
        filled = filling.run(m, seed, 1)[0]
        means = filled.mean
    for at, (column, rows) in enumerate(zip(whole.columns, hidden.T, strict=True)):
        truth = column.values[rows]
        own: dict[str, Any] = dict.fromkeys(["rmse", "crps", "coverage", "width", "bias"], np.nan)
        if is_averaged(column.classes, column.kind):
            own |= {
                "rmse": (means[rows, at] - truth) ** 2,
                "bias": means[rows, at] - truth,
                "accuracy": np.nan,
            }
            if filled is not None and filled.lower is not None and filled.upper is not None:
                lower, upper, errors = (
                    filled.lower[rows, at],
                    filled.upper[rows, at],
                    filled.draws[:, rows, at] - truth,
                )
                own |= {"coverage": 1.0 * ((lower <= truth) & (truth <= upper)), "width": upper - lower}
                own["crps"] = ensemble_crps(errors) if len(errors) > 1 else np.nan
        elif filled is None:
            continue
        else:
            own["accuracy"] = 1.0 * (means[rows, at] == truth)
        scores.append(pd.DataFrame(own, range(len(truth))).assign(target=column.name, method=label))
    return pd.concat(scores) if scores else pd.DataFrame()


def _carried(filling: Filling) -> FloatArray:
    """Each place's series carried along with its column's path; as logarithms if it is positive."""
    layout = LongLayout.of(filling.layer, filling.time)
    assert layout.times is not None
    values = np.column_stack([column.values for column in filling.columns])
    positive = np.nanmin(values, axis=0) > 0
    values[:, positive] = np.log(values[:, positive])
    means = carried(layout.as_table(values), layout.times)[layout.time_of_row, layout.place_of_row]
    means[:, positive] = np.exp(means[:, positive])
    return means


def _baseline(filling: Filling, trees: bool) -> FloatArray:
    """scikit-learn's `IterativeImputer` on the standardised columns, predictors, coordinates and time."""
    from sklearn.ensemble import ExtraTreesRegressor
    from sklearn.exceptions import ConvergenceWarning

    with collecting_warnings():
        space = Space.of(filling.layer)
    table = [column.values for column in (*filling.columns, *filling.predictors)]
    table.append(space.east_north(space.coordinates(filling.layer)))
    if filling.time is not None:
        table.append(LongLayout.of(filling.layer, filling.time).time_of_row.astype(float))
    values = np.column_stack(table)
    centres, units = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    units[units == 0] = 1
    settings = {}
    if trees:
        sampling = (
            {"bootstrap": True, "max_samples": _ROWS_PER_TREE / len(values)}
            if len(values) > _ROWS_PER_TREE
            else {}
        )
        settings = {"estimator": ExtraTreesRegressor(random_state=0, **sampling), "max_iter": _TREE_ROUNDS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        imputer = iterative_imputer(random_state=0, skip_complete=True, **settings)
        return centres + units * imputer.fit_transform((values - centres) / units)
