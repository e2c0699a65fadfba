"""`krimi impute`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from krimi.cli.options.columns import column_options, column_settings, time_in_ids
from krimi.cli.options.inputs import layer_inputs
from krimi.cli.options.running import FILE, FORMULA, run_options
from krimi.cli.writing import (
    caption_options,
    check_label,
    check_outputs,
    described,
    report_option,
    write_report,
)
from krimi.common.files import require_suffix

if TYPE_CHECKING:
    import geopandas as gpd

    from krimi.imputation.layers.spatial_imputer import SpatialImputer


@click.command(context_settings={"show_default": True})
@time_in_ids
@layer_inputs
@column_options
@click.option("--method", default="joint", help="joint, krimi, pspline, linear, kriging or regression.")
@click.option("--trend", type=FORMULA, help="Formula in columns without gaps, such as 'log(income)'.")
@click.option("--intervals/--no-intervals", default=True, help="Add the 95 % limits X_lower and X_upper.")
@click.option("-m", type=click.IntRange(min=1), default=20, help="Number of completed layers.")
@click.option(
    "--output", "-o", type=FILE, required=True, help="The filled layer: .gpkg, .shp, .csv, .png, ..."
)
@click.option("--completed", type=FILE, help="Also write the m completed layers, numbered by `imputation`.")
@report_option
@caption_options
@run_options
def command(
    regions: "gpd.GeoDataFrame",
    output: Path,
    completed: Path | None,
    report: bool,
    **options: Any,
) -> None:
    """Fill the gaps in a layer's columns of numbers and classes.

    A column X of numbers gets its predictive mean in the gaps, and the new columns X_sd, X_imputed, X_lower
    and X_upper. One of classes gets the likeliest, and X_probability.
    """
    from krimi.common.errors import counted
    from krimi.imputation.layers.spatial_imputer import SpatialImputer
    from krimi.maps.exporting import SUFFIXES, export
    from krimi.reports.imputed import write_imputation_report

    require_suffix(output, SUFFIXES)
    if completed is not None:
        _check_completed(completed, regions)
    check_outputs(output, completed, layer="imputed", report=report)
    check_outputs(completed, layer="completed")
    check_label(regions)
    given = column_settings(options, regions)
    imputer = SpatialImputer(**given, **options)
    filled = imputer.fit_transform(regions)
    settings = described(given | options | _choices(imputer))
    export(filled, output, columns=[str(column) for column in imputer.columns_], settings=settings)
    for column, (kind, transform, count) in imputer.summary().iterrows():
        measure = "probability" if f"{column}_probability" in filled else "sd"
        median = filled[f"{column}_{measure}"][filled[f"{column}_imputed"]].median()
        spread = f", median {measure} {median:.4g}" if count else ""
        click.echo(
            f"{column}: imputed {count:,} of {counted(len(filled), 'value')}{spread} ({kind}; {transform})"
        )
    if imputer.predictors_:
        click.echo(f"Also informed by {', '.join(map(str, imputer.predictors_))}")
    click.echo(f"Wrote {output}")
    if completed is not None:
        # Without the added columns, only numbers can be mapped.
        chosen = [str(column) for column in imputer.columns_ if f"{column}_sd" in filled] or None
        export(_stacked(imputer.completed()), completed, columns=chosen, name="completed", settings=settings)
        click.echo(f"Wrote {completed}")
    if report:
        write_report(output, write_imputation_report, regions, filled, imputer, settings)


def _choices(imputer: "SpatialImputer") -> dict[str, str]:
    """What was recognised and chosen, for the settings that the outputs keep."""
    summary = imputer.summary()
    return {
        "columns": ", ".join(map(str, imputer.columns_)),
        "predictors": ", ".join(map(str, imputer.predictors_)),
        "kinds": ", ".join(f"{name}={kind}" for name, kind in summary["kind"].items()),
        "transform": ", ".join(f"{name}={transform}" for name, transform in summary["transform"].items()),
    }


def _check_completed(path: Path, regions: "gpd.GeoDataFrame") -> None:
    from krimi.maps.exporting import LAYER_SUFFIXES

    require_suffix(path, LAYER_SUFFIXES)
    if "imputation" in regions:
        raise click.BadParameter("Rename the layer's column 'imputation' first.", param_hint="--completed")


def _stacked(layers: list["gpd.GeoDataFrame"]) -> "gpd.GeoDataFrame":
    import pandas as pd

    return pd.concat(layers, keys=range(1, len(layers) + 1), names=["imputation"])
