"""`krimi krige`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from krimi.cli.options.inputs import files_read, layer_inputs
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
    import pandas as pd

_NOT_NEGATIVE = click.FloatRange(min=0)
_TRANSFORMS = ["auto", "log", "logit", "positive", "nonnegative", "share", "percent", "count", "continuous"]
_RECORDED = (
    *("trend", "method", "transform", "support", "error_sd", "neighbours", "without_nugget", "cokriging"),
    *("threshold", "raster", "onto", "cell_size", "like", "clip", "third_axis", "at"),
)
_FOR_COUNTS = ("value", "counts", "trend", "raster", "random_state", "n_jobs")


@click.command(context_settings={"show_default": True})
@layer_inputs
@click.option("--value", metavar="COLUMN", required=True, multiple=True, help="What to predict. Repeatable.")
@click.option("--cokriging", is_flag=True, help="Let the values inform each other, even at different places.")
@click.option("--counts", is_flag=True, help="Spread counts of polygons --onto others, keeping the totals.")
@click.option("--onto", metavar="LAYER", help="Predict at these points, or over these polygons.")
@click.option("--onto-id", metavar="COLUMN", help="The id of the --onto layer.")
@click.option("--onto-xy", nargs=2, metavar="X Y", help="Read --onto from a table, as points in LAYER's CRS.")
@click.option("--onto-layer", metavar="NAME", help="Which layer of the --onto or --clip file to read.")
@click.option("--cell-size", type=float, metavar="METRES", help="Predict at the centres of a grid's cells.")
@click.option(
    "--like", metavar="RASTER", help="Predict on this raster's cells; by default the first --raster's."
)
@click.option("--clip", metavar="LAYER", help="The polygons that the grid covers. By default LAYER.")
@click.option("--trend", type=FORMULA, help="Formula such as 'log(income)'; x and y are the coordinates.")
@click.option(
    "--raster",
    metavar="NAME=FILE[:BAND]",
    multiple=True,
    help="A covariate, such as elevation=dem.tif. Repeatable.",
)
@click.option("--third-axis", metavar="COLUMN|Z", help="Depth or time, with a range of its own.")
@click.option("--at", metavar="VALUE", help="The depth or time at which to predict.")
@click.option(
    "--threshold",
    type=float,
    multiple=True,
    help="Add the probability of exceeding it; one, or one for each --value.",
)
@click.option(
    "--covariance",
    default="auto",
    metavar="NAME",
    help="auto averages several; likeliest picks one; or exponential, spherical, gaussian, "
    "matern, matern32, matern52, powered_exponential or thin_plate.",
)
@click.option("--partial-sill", type=_NOT_NEGATIVE, help="Fix it instead of estimating it.")
@click.option(
    "--range", "range_", type=_NOT_NEGATIVE, metavar="METRES", help="Fix it, as in exp(-h / range)."
)
@click.option("--nugget", type=_NOT_NEGATIVE, help="Fix it; 0 interpolates exactly.")
@click.option("--anisotropic", is_flag=True, help="Let the range depend on the direction.")
@click.option("--method", default="reml", help="reml, ml, wls or gls.")
@click.option(
    "--transform", type=click.Choice(_TRANSFORMS), help="For skewed or bounded values; auto chooses."
)
@click.option("--error-sd", metavar="COLUMN", help="The values' known standard errors.")
@click.option(
    "--support", type=click.Choice(["area", "point"]), default="area", help="What polygons count as."
)
@click.option(
    "--neighbours", metavar="N|all", help="For Vecchia's approximation; by default 30 for large data."
)
@click.option("--without-nugget", is_flag=True, help="Give the sd of the surface, not of a new observation.")
@click.option(
    "--output", "-o", type=FILE, required=True, help=".gpkg, .shp, .csv, .png, ...; for a grid also .tif."
)
@click.option("--variogram", type=FILE, help="Also plot the variogram and the fit: .png, .svg or .pdf.")
@report_option
@caption_options
@run_options
def command(
    regions: "gpd.GeoDataFrame", output: Path, variogram: Path | None, report: bool, **options: Any
) -> None:
    """Krige columns of points or polygons onto another layer or a grid.

    A layer gets the columns mean, sd, lower and upper (95 %); a GeoTIFF the bands mean and sd. A threshold,
    or a value of yes and no, adds probability. With several values, each one's name comes first: zinc_mean.
    """
    from krimi.cli.krige_models import FittedValues, spread_values
    from krimi.kriging.model.predicting import grid_for
    from krimi.kriging.rasters.grid import MOST_LAYER_CELLS, MOST_PIXELS
    from krimi.maps.exporting import export
    from krimi.maps.formats.geotiff import sampled_cells
    from krimi.reports.kriged import write_counts_report, write_kriging_report

    rasters = _rasters(options)
    is_raster = _check_options(output, variogram, options)
    check_outputs(output, variogram, layer="kriged", report=report)
    other = _read_other(options, regions.crs)
    check_label(
        None if options["onto"] is None else other,
        "--label is a column of --onto. The cells of a grid have no names.",
    )
    recorded = ("counts", "trend", "raster", "onto") if options["counts"] else _RECORDED
    settings = {"value": ", ".join(options["value"]), **{name: options[name] or None for name in recorded}}

    if options["counts"]:
        counts = spread_values(regions, other, rasters, options)
        layer, shown, settings = _with_attributes(counts, other), list(counts), described(settings)
        export(layer, output, name=_name(output), columns=shown, settings=settings)
        click.echo(f"Wrote {output}")
        if report:
            write_report(
                output,
                write_counts_report,
                layer,
                regions,
                dict(zip(options["value"], shown, strict=True)),
                settings,
            )
        return

    grid = None
    if options["onto"] is None:
        most_cells = MOST_PIXELS if is_raster else MOST_LAYER_CELLS
        grid = grid_for(
            regions, options["cell_size"], options["like"], other, rasters, most_cells, options["n_jobs"]
        )
    fitted = FittedValues.of(regions, rasters, options)
    settings = described(settings | {"covariance": fitted.covariances})
    if grid is not None and is_raster:
        grid.to_geotiff(fitted.table, fitted.mask_columns(grid), output, settings)
    else:
        if grid is None:
            layer = _with_attributes(fitted.table(other), other)
        else:
            layer = grid.to_layer(fitted.table, fitted.mask_columns(grid))
        export(layer, output, name=_name(output), columns=fitted.shown, settings=settings)
    click.echo(f"{fitted.summary()}\nWrote {output}")
    if variogram is not None:
        fitted.plot_variograms(variogram)
        click.echo(f"Wrote {variogram}")
    if report:
        layer = sampled_cells(output.expanduser()) if is_raster else layer
        write_report(output, write_kriging_report, layer, fitted, settings)


def _name(output: Path) -> str | None:
    return "kriged" if output.suffix.lower() == ".gpkg" else None


def _rasters(options: dict[str, Any]) -> dict[str, tuple[str, int]] | None:
    """Without a --trend, they are the trend."""
    rasters = {}
    for text in options["raster"]:
        if (parts := re.fullmatch(r"([^=`]+)=(.+?)(?::(\d+))?", text)) is None:
            raise click.BadParameter(
                f"{text!r} is not NAME=FILE, such as elevation=dem.tif.", param_hint="--raster"
            )
        rasters[parts[1]] = parts[2], int(parts[3] or 1)
        files_read().append(Path(parts[2]).expanduser())
    if rasters and options["trend"] is None:
        options["trend"] = " + ".join(name if name.isidentifier() else f"`{name}`" for name in rasters)
    return rasters or None


def _check_options(output: Path, variogram: Path | None, options: dict[str, Any]) -> bool:
    """Fail before the work if the options do not fit together. Returns whether the output is a raster."""
    from krimi.kriging.rasters.grid import RASTER_SUFFIXES
    from krimi.maps.exporting import SUFFIXES
    from krimi.maps.figures.canvas import FIGURE_SUFFIXES

    places = sum(options[name] is not None for name in ("onto", "cell_size", "like"))
    if places > 1 or not (places or options["raster"]):
        raise click.UsageError("Give either --onto LAYER, --cell-size METRES or --like RASTER.")
    if options["onto_xy"] and options["onto"] is None:
        raise click.UsageError("--onto-xy names the columns of a table. Give that table as --onto.")
    is_raster = require_suffix(output, (*SUFFIXES, *RASTER_SUFFIXES)) in RASTER_SUFFIXES
    if options["onto"] is not None and (is_raster or options["clip"] is not None):
        raise click.UsageError("A GeoTIFF and --clip need a grid. Give --cell-size in place of --onto.")
    options["value"] = tuple(dict.fromkeys(options["value"]))
    if len(options["threshold"]) not in (0, 1, len(options["value"])):
        raise click.UsageError("Give one --threshold for all values, or one for each.")
    if options["counts"]:
        context = click.get_current_context()
        unfit = [
            flag.opts[0]
            for flag in context.command.params
            if flag.name in {*options, "variogram"} - {*_FOR_COUNTS}
            and not flag.name.startswith("onto")
            and context.get_parameter_source(flag.name) is ParameterSource.COMMANDLINE
            and context.params[flag.name] != flag.default
        ]
        if unfit or options["onto"] is None:
            flags = "".join(f", and no {flag}" for flag in unfit)
            raise click.UsageError(f"--counts takes polygons as --onto{flags}.")
    if variogram is not None:
        require_suffix(variogram, FIGURE_SUFFIXES)
    return is_raster


def _read_other(options: dict[str, Any], crs: Any) -> "gpd.GeoDataFrame | None":
    import geopandas as gpd

    from krimi.spatial.regions import read_regions
    from krimi.tables.attributes import read_points

    if options["onto_xy"]:
        table, x, y = read_points(
            options["onto"], options["onto_xy"], options["onto_layer"], None, (), options["onto_id"]
        )
        return read_regions(
            gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(x, y), crs=crs), options["onto_id"]
        )
    path = options["onto"] if options["onto"] is not None else options["clip"]
    return None if path is None else read_regions(path, options["onto_id"], layer=options["onto_layer"])


def _with_attributes(predicted: "pd.DataFrame", onto: "gpd.GeoDataFrame") -> "gpd.GeoDataFrame":
    """Keep the layer's own columns behind the predictions; those whose names are taken get a suffix."""
    import geopandas as gpd

    from krimi.common.labels.columns import set_aside

    attributes, taken = onto.drop(columns=onto.geometry.name), [name.lower() for name in predicted]
    return gpd.GeoDataFrame(predicted, geometry=onto.geometry.array).join(
        set_aside(attributes, [name for name in attributes if str(name).lower() in taken])
    )
