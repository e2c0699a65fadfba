"""`krimi levels`."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from krimi.cli.options.index import index_options, sampling_options
from krimi.cli.options.inputs import price_inputs, region_inputs
from krimi.cli.options.running import every_option, run_options, trend_option
from krimi.cli.options.tables import Command
from krimi.cli.writing import (
    caption_options,
    check_label,
    check_outputs,
    described,
    result_path,
    write_outputs,
)
from krimi.common.errors import by_kind, collecting_warnings, occurrences_of

_NOTICES = "krimi.notices"


def gravest_first(command: Command) -> Command:
    """Hold back the warnings about the files, so that they are ordered and stored with those of the run."""

    @functools.wraps(command)
    def collecting(**options: Any) -> None:
        with collecting_warnings(reissue=True, notes=True) as notices:
            click.get_current_context().meta[_NOTICES] = notices
            command(**options)

    return collecting


def described_run(run: Callable[..., Any], **options: Any) -> Any:
    """Under `gravest_first`: the result of `run`, with the command's inputs, caption and all its warnings."""
    from krimi.levels.contents import remarks
    from krimi.tables.plausibility import FAR_FROM_MEDIAN

    notices = click.get_current_context().meta[_NOTICES]
    # The run looks at these prices again, and may set them aside.
    notices[:] = [notice for notice in notices if notice.occurrences[0].kind != FAR_FROM_MEDIAN]
    result = run(**options)
    return replace(result, settings=described(result.settings), **remarks(by_kind(occurrences_of(notices))))


@click.command(context_settings={"show_default": True})
@gravest_first
@region_inputs
@price_inputs
@click.option(
    "--imputer", default="joint", help="joint, krimi, pspline, linear, kriging, regression or none."
)
@click.option("--over-time/--each-period", default=True, help="Whether joint imputes the periods together.")
@every_option
@index_options("auto")
@click.option(
    "--weights",
    type=click.Choice(["auto", "equal", "quotes"]),
    default="auto",
    help="How products count. auto: by the table's weights, else alike, or by their quotes if many are rare.",
)
@click.option("--min-regions", type=int, default=1, help="Leave out products priced in fewer regions.")
@click.option("--min-quotes", type=int, default=1, help="Leave out products with fewer quotes.")
@click.option(
    "--keep-outliers/--no-keep-outliers",
    default=None,
    help="Keep grossly wrong prices. By default only --index auto sets them aside.",
)
@click.option(
    "--outlet-effects/--no-outlet-effects",
    default=None,
    help="Allow for shops (--outlet) that are dear throughout. By default only --index auto does.",
)
@sampling_options
@click.option("-m", type=int, default=20, help="Number of imputations.")
@trend_option
@click.option("--population", metavar="COLUMN", help="Weights of the mean that equals 100.")
@click.option("--base", metavar="ID", help="The region that equals 100, instead of the mean.")
@click.option(
    "--output",
    "-o",
    type=click.Path(path_type=Path),
    default="levels.gpkg",
    help="A file (.gpkg, .shp, .geojson, .parquet, .csv, .xlsx, .krimi), or a folder for levels.gpkg.",
)
@click.option("--report/--no-report", default=True, help="Write a map (.png) and a report (.html) beside it.")
@caption_options
@run_options
def command(
    imputer: str, over_time: bool, outlet_effects: bool | None, output: Path, report: bool, **options: Any
) -> None:
    """Estimate a price level for every region, and map it."""
    from krimi.imputation import JointImputer
    from krimi.levels.workflow import price_levels

    output = result_path(output, "levels")
    check_outputs(output, layer="levels", report=report)
    check_label(options["regions"])
    outlet = {None: "auto", True: "outlet", False: None}[outlet_effects]
    special = {"none": None} | ({} if over_time else {"joint": JointImputer(over_time=False)})
    chosen = special.get(imputer.lower(), imputer)
    result = described_run(price_levels, imputer=chosen, outlet=outlet, **options)
    click.echo(f"{result.summary()}\n")
    write_outputs(result, output, report=report)
