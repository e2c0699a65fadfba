"""`krimi validate`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from krimi.cli.options.columns import column_options, column_settings, time_in_ids
from krimi.cli.options.inputs import price_inputs, region_inputs
from krimi.cli.options.running import FILE, comma_separated, every_option, run_options, trend_option
from krimi.cli.writing import check_outputs

_SHARE = click.FloatRange(0, 1, max_open=True)


@click.command(context_settings={"show_default": True})
@time_in_ids
@region_inputs
@partial(price_inputs, required=False)
@column_options
@click.option(
    "--methods", help="Imputation methods, separated by commas.  [default: joint; krimi for prices]"
)
@click.option(
    "--baselines/--no-baselines", default=True, help="Add the usual alternatives, such as IterativeImputer."
)
@click.option("--hide-regions", type=_SHARE, default=0.3, help="Share of the regions hidden whole.")
@click.option("--hide-cells", type=_SHARE, default=0.2, help="Share of the other cells hidden.")
@click.option("--hide-visits", type=_SHARE, default=0.15, help="Share of the regions' periods hidden whole.")
@click.option(
    "--hide-runs", type=_SHARE, default=0.2, help="Share of the regions that lose a run of periods."
)
@click.option(
    "--hide-latest",
    type=click.FloatRange(0, 1),
    default=0.5,
    help="Share of the regions that lose the latest period.",
)
@every_option
@click.option("--blocks", is_flag=True, help="Hide regions in spatial blocks.")
@click.option("--repeats", type=int, default=4, help="Number of masks.")
@click.option("-m", type=int, default=40, help="Number of imputations.")
@trend_option
@click.option("--output", "-o", type=FILE, help="A .csv for the table.")
@run_options
def command(methods: str | None, output: Path | None, **options: Any) -> None:
    """Compare imputation methods by hiding known prices or, without PRICES, values of the layer's columns."""
    from krimi.common.errors import require_choice
    from krimi.common.files import replacing
    from krimi.imputation.layers.spatial_imputer import SpatialImputer
    from krimi.imputation.validation.prices import validate

    if output is not None:
        require_choice(output.suffix.lower(), [".csv"], "file type")
    check_outputs(output)
    settings = column_settings(options, options["regions"])
    if options["prices"] is None:
        chosen: list[Any] = [
            SpatialImputer(method=name, **settings) for name in comma_separated(methods or "joint")
        ]
    elif settings:
        raise click.UsageError(
            "--columns and its companions are for a layer's own columns: leave out PRICES."
        )
    else:
        chosen = comma_separated(methods or "joint,krimi")
    table = validate(methods=chosen, **options)
    click.echo(table.to_string(float_format="{:.3f}".format))
    if output is not None:
        with replacing(output) as draft:
            table.to_csv(draft)
        click.echo(f"Wrote {output}")
