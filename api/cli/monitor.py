"""`krimi monitor`."""

from pathlib import Path
from typing import Any

import click

from krimi.cli.levels import described_run, gravest_first
from krimi.cli.options.inputs import optional_region_inputs, price_inputs
from krimi.cli.options.running import every_option, run_options, trend_option
from krimi.cli.options.tables import second_table
from krimi.cli.writing import caption_options, check_label, check_outputs, result_path, write_outputs


@click.command(context_settings={"show_default": True})
@gravest_first
@optional_region_inputs
@price_inputs
@click.option("--basket", metavar="FILE", help="A table of product and quantity, whose cost is followed.")
@click.option(
    "--weights",
    type=click.Choice(["auto", "equal", "quotes"]),
    default="auto",
    help="How products count without a basket, as in krimi levels.",
)
@click.option("--groups", metavar="COLUMN", help="The products' groups. By default `group` or `category`.")
@click.option("--population", metavar="COLUMN", help="The regions' weights in the whole area.")
@click.option("--base", metavar="PERIOD", help="The period or year in which the whole area is at 100.")
@every_option
@click.option("--ahead", type=int, default=0, help="Number of periods to forecast.")
@click.option("--keep-outliers", is_flag=True, help="Keep grossly wrong prices, which can raise alerts.")
@click.option("-m", type=int, default=20, help="Number of imputations.")
@trend_option
@click.option(
    "--output",
    "-o",
    "outputs",
    type=click.Path(path_type=Path),
    multiple=True,
    default=["monitor.gpkg"],
    help="A file (.gpkg, .xlsx, .csv, .parquet, .krimi), or a folder for monitor.gpkg. Repeatable.",
)
@click.option(
    "--report/--no-report", default=True, help="Write a figure (.png) and a report (.html) beside the first."
)
@caption_options
@run_options
def command(basket: str | None, outputs: tuple[Path, ...], report: bool, **options: Any) -> None:
    """Follow prices through time: inflation, basket costs and alerts for every region.

    Prices with coordinates need no REGIONS: their markets are then the regions.
    """
    from krimi.monitoring.outputs.files import LAYER_NAME
    from krimi.monitoring.workflow import monitor

    paths = [result_path(path, LAYER_NAME) for path in outputs]
    check_outputs(*paths, layer=LAYER_NAME, report=report)
    check_label(options["regions"], "--label is a column of REGIONS. Name the markets with --region.")
    result = described_run(monitor, basket=second_table(basket, "--basket"), **options)
    click.echo(f"{result.summary()}\n")
    for path in paths:
        write_outputs(result, path, report=report and path is paths[0])
