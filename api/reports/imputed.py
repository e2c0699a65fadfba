"""The report of `krimi impute`: maps, what was filled, variograms and cross-validation."""

import io
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.common.errors import InputError, collecting_warnings, counted
from krimi.imputation import SpatialImputer, validate
from krimi.kriging import variogram
from krimi.maps.figures.canvas import drawing
from krimi.maps.web.layer_report import MOST_COLUMNS, Section, picture, write_layer_report

_HIDDEN_SHARE = 0.2
_SCORES = {"n": "Hidden values", "rmse": "RMSE", "sd": "RMSE of the column's mean", "bias": "Bias"}
_SHARES = {"coverage": "Within the 95% interval (%)", "accuracy": "Right class (%)"}


def write_imputation_report(
    path: Path,
    layer: gpd.GeoDataFrame,
    filled: gpd.GeoDataFrame,
    imputer: SpatialImputer,
    settings: Mapping[str, Any],
    warnings: Sequence[str],
) -> Path:
    summary = imputer.summary()
    gaps = {column: filled[f"{column}_imputed"].to_numpy() for column in imputer.columns_}
    numbers = [column for column in gaps if f"{column}_probability" not in filled]
    # The fit has already warned of whatever these would.
    with collecting_warnings():
        sections = [
            _columns(summary, filled, gaps, numbers),
            *_variograms(imputer, {column: gaps[column] for column in numbers[:MOST_COLUMNS]}),
            _cross_validation(layer, filled, imputer, gaps, numbers),
        ]
    imputed, cells = int(summary["imputed"].sum()), len(filled) * len(summary)
    figures = [
        ("Rows", f"{len(filled):,}", f"with {counted(len(summary), 'filled column')}"),
        ("Imputed values", f"{imputed:,}", f"{imputed / cells:.0%} of these columns' cells"),
    ]
    explanation = "Hatched or crossed places were imputed. Beside each map is how uncertain their values are."
    columns = [str(column) for column in gaps]
    return write_layer_report(path, filled, columns, settings, figures, sections, warnings, explanation)


def _columns(
    summary: pd.DataFrame, filled: pd.DataFrame, gaps: Mapping[Hashable, Any], numbers: list
) -> Section:
    means = {
        "Mean of the observed": {column: filled[column][~gaps[column]].mean() for column in numbers},
        "Mean of the imputed": {column: filled[column][gaps[column]].mean() for column in numbers},
        "Median standard deviation": {
            column: filled[f"{column}_sd"][gaps[column]].median() for column in numbers
        },
    }
    table = summary.join(pd.DataFrame(means, dtype=float)).dropna(axis=1, how="all").reset_index()
    text = "The two means may rightly differ, as gaps are seldom spread evenly. Check that you can say why."
    return Section("Columns", text, table.astype({"column": str}))


def _variograms(imputer: SpatialImputer, gaps: Mapping[Hashable, Any]) -> list[Section]:
    completed, pictures = imputer.completed()[0], []
    rows = np.ones(len(completed), dtype=bool)
    if imputer.time is not None:
        # One moment has to do: one with some gaps, but mostly observed.
        shares = (
            pd.Series(np.mean(list(gaps.values()) or [rows], axis=0))
            .groupby(completed[imputer.time].to_numpy())
            .mean()
        )
        rows = (completed[imputer.time] == (shares - 0.3).abs().idxmin()).to_numpy()
    for column, gap in gaps.items():
        with suppress(InputError):
            layers = {"observed": completed[rows & ~gap], "one completed layer": completed[rows]}
            pictures.append(picture(f"Variogram of {column}", partial(_draw_variograms, layers, column)))
    text = (
        "Half the mean squared difference between two places, by their distance. A completed layer should "
        "vary about as the observed values do. The filled layer holds means, and is smoother."
    )
    if imputer.time is not None:
        text += f" This is {imputer.time} {completed[imputer.time][rows].iloc[0]}."
    return [Section("Variogram", text, pictures=pictures)] if pictures else []


def _draw_variograms(layers: Mapping[str, gpd.GeoDataFrame], column: Hashable, png: io.BytesIO) -> None:
    tables = {
        name: variogram(layer, layer[column].astype(float), bins=12).table for name, layer in layers.items()
    }
    unit, metres = ("km", 1000) if tables["observed"]["distance"].max() >= 5000 else ("m", 1)
    with drawing(png, (4.6, 3.2)) as figure:
        ax = figure.subplots()
        for (name, table), style in zip(tables.items(), ("o", "-"), strict=True):
            ax.plot(table["distance"] / metres, table["semivariance"], style, markersize=4, label=name)
        ax.set(
            xlabel=f"Distance ({unit})", ylabel=f"Semivariance of {column}", xlim=(0, None), ylim=(0, None)
        )
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1.04), ncols=2)


def _cross_validation(
    layer: gpd.GeoDataFrame,
    filled: pd.DataFrame,
    imputer: SpatialImputer,
    gaps: Mapping[Hashable, Any],
    numbers: list,
) -> Section:
    # One round, since each fits the model again.
    hiding: dict[str, Any] = {
        "hide_regions": 0.0,
        "hide_cells": _HIDDEN_SHARE,
        "repeats": 1,
        "baselines": False,
    }
    work: dict[str, Any] = {"m": imputer.m, "random_state": imputer.random_state, "n_jobs": imputer.n_jobs}
    try:
        scores = validate(layer, methods=[imputer], **hiding, **work).droplevel("method")
    except InputError as error:
        return Section("Cross-validation", f"It was not possible. {error}")
    scores["sd"] = pd.Series(
        {column: filled[column][~gaps[column]].std(ddof=0) for column in numbers}, dtype=float
    )
    shares = (100 * scores.reindex(columns=list(_SHARES))).round()
    table = scores.reindex(columns=list(_SCORES)).join(shares).dropna(axis=1, how="all")
    text = (
        f"Once, {_HIDDEN_SHARE:.0%} of the observed values were hidden at random and imputed. With few of "
        "them, these figures are rough. krimi validate repeats this, and with --blocks hides whole clusters, "
        "which are harder."
    )
    return Section(
        "Cross-validation",
        text,
        table.rename(columns=_SCORES | _SHARES).rename(str).rename_axis("Column").reset_index(),
    )
