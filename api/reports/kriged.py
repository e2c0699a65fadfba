"""The report of `krimi krige`: maps, observations, variograms, cross-validation and the models."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.cli.krige_models import FittedValues
from krimi.common.errors import InputError, collecting_warnings
from krimi.common.labels.columns import require_column
from krimi.kriging import CrossValidation
from krimi.maps.figures.canvas import GREY, drawing
from krimi.maps.figures.choropleths import choropleth
from krimi.maps.style.captions import Caption
from krimi.maps.style.classes import number_text
from krimi.maps.web.layer_report import MOST_COLUMNS, Section, picture, write_layer_report

_MOST_DRAWN = 20_000


def write_kriging_report(
    path: Path,
    layer: gpd.GeoDataFrame,
    fitted: FittedValues,
    settings: Mapping[str, Any],
    warnings: Sequence[str],
) -> Path:
    checks = {value: check for value, check in fitted.checks.items() if check is not None}
    # The fit has already warned of whatever its pictures would.
    with collecting_warnings():
        sections = [
            *_observations(layer, fitted, checks, settings),
            _variograms(fitted),
            _cross_validation(checks),
        ]
    sections.append(Section("Model", "Distances are in metres.", listing=fitted.summary()))
    explanation = (
        "The prediction is the value to expect at each place, and the standard deviation says how far off it "
        "may be. Predictions are smoother than the truth, so they miss peaks between the observations."
        if any(column.endswith("mean") for column in fitted.shown)
        else "The map shows how likely a yes is at each place."
    )
    return write_layer_report(
        path, layer, fitted.shown, settings, _key_figures(checks), sections, warnings, explanation
    )


def write_counts_report(
    path: Path,
    layer: gpd.GeoDataFrame,
    sources: gpd.GeoDataFrame,
    columns: Mapping[str, str],
    settings: Mapping[str, Any],
    warnings: Sequence[str],
) -> Path:
    """`columns` names the layer's column for each of the sources' counts."""
    given = {value: sources[require_column(sources, value)].astype(float) for value in columns}
    totals = pd.DataFrame(
        [
            (value, given[value].sum(), layer[own].sum(), layer[own].isna().sum())
            for value, own in columns.items()
        ],
        columns=["Value", "Total as given", "Total as spread", "Polygons without a count"],
    )
    pictures = [
        picture(value, partial(choropleth, sources.assign(given=counts), column="given", legend_title=value))
        for value, counts in list(given.items())[:MOST_COLUMNS]
    ]
    text = (
        "The totals differ only by what lies outside the new polygons, or in those without a count. There is "
        "no cross-validation, since the true counts of the new polygons are unknown."
    )
    explanation = (
        "Each given count is shared among the new polygons by their area and a kriged density. These are "
        "estimates, which miss any crowding that the neighbours and the trend do not show."
    )
    figures = [("Polygons", f"{len(layer):,}", f"with counts from {len(sources):,} others")]
    sections = [
        Section("Totals", text, totals),
        Section("Counts as given", "On a scale of their own.", None, pictures),
    ]
    return write_layer_report(
        path, layer, list(columns.values()), settings, figures, sections, warnings, explanation
    )


def _key_figures(checks: Mapping[str, CrossValidation]) -> list[tuple[str, str, str]]:
    if len(checks) != 1:
        return [
            (f"Typical error of {value}", number_text(check.rmse, 3), "RMSE")
            for value, check in checks.items()
        ]
    (check,) = checks.values()
    return [
        ("Observations", f"{len(check.predictions):,}", "each predicted from the others"),
        ("Typical error", number_text(check.rmse, 3), "RMSE of these predictions"),
        ("Variance explained", f"{_explained(check):.0%}", "compared with the mean"),
        ("Within the 95% interval", f"{check.coverage:.0%}", "of the observations"),
    ]


def _explained(check: CrossValidation) -> float:
    variance = check.predictions["observed"].var(ddof=0)
    return float(1 - check.rmse**2 / variance) if variance > 0 else np.nan


def _observations(
    layer: gpd.GeoDataFrame,
    fitted: FittedValues,
    checks: Mapping[str, CrossValidation],
    settings: Mapping[str, Any],
) -> list[Section]:
    caption, pictures = Caption.of(settings=settings), []
    for value, check in list(checks.items())[:MOST_COLUMNS]:
        theme = caption.theme(layer, fitted.shown_of(value)[0])
        title = f"{value}: observed{caption.unit_of(value)}"
        shown = replace(theme, column="observed", title=title, fixed=theme.scale(layer), uncertainty=None)
        observed = check.predictions[:: len(check.predictions) // _MOST_DRAWN + 1]
        pictures.append(picture(title, partial(choropleth, observed, column=shown, title="", source="")))
    text = "In the colours of the predictions. Far from any of them, a prediction tends to the trend."
    return [Section("Observations", text, pictures=pictures)] if pictures else []


def _variograms(fitted: FittedValues) -> Section:
    text = (
        "Half the mean squared difference between two observations, by their distance. The fitted line "
        "should follow the dots, above all at short distances. Where it levels off, places no longer inform "
        "each other."
    )
    try:
        return Section("Variogram", text, pictures=[picture("Variogram", fitted.plot_variograms)])
    except InputError as error:
        return Section("Variogram", f"There is none. {error}")


def _cross_validation(checks: Mapping[str, CrossValidation]) -> Section:
    if not checks:
        return Section("Cross-validation", "There are too few observations for it.")
    rows = [
        {
            "Value": value,
            "Observations": len(check.predictions),
            "RMSE": check.rmse,
            "Bias": float(f"{check.bias:.2g}"),
            "Variance explained (%)": np.round(100 * _explained(check)),
            "Within the 95% interval (%)": round(100 * check.coverage, 1),
            "Mean squared z": round(check.z_variance, 2),
        }
        for value, check in checks.items()
    ]
    text = (
        "Each observation is predicted from the others. The mean squared z is near 1 if the standard "
        "deviations are right, and above 1 if they are too small. Far from the observations, errors are "
        "larger than these."
    )
    pictures = [
        picture(f"{value}: predicted against observed", partial(_scatter, value, check))
        for value, check in list(checks.items())[:MOST_COLUMNS]
    ]
    return Section("Cross-validation", text, pd.DataFrame(rows), pictures)


def _scatter(value: str, check: CrossValidation, png: io.BytesIO) -> None:
    table = check.predictions[:: len(check.predictions) // _MOST_DRAWN + 1]
    inside = table["observed"].between(table["lower"], table["upper"])
    size = float(np.clip(2000 / len(table), 2, 16))
    with drawing(png, (4.6, 3.8)) as figure:
        ax = figure.subplots()
        for rows, colour, label in (
            (inside, "#2166ac", "within its 95% interval"),
            (~inside, "#d6604d", "outside it"),
        ):
            ax.scatter(
                table["mean"][rows], table["observed"][rows], size, colour, lw=0, alpha=0.75, label=label
            )
        ax.axline((table["mean"].mean(),) * 2, slope=1, color=GREY, linewidth=0.7)
        ax.set(xlabel=f"{value}, predicted from the others", ylabel=f"{value}, observed")
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1.04), ncols=2)
