"""`krimi variance`."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from krimi.cli.options.plain_tables import check_tables, table_input, table_output, write_table
from krimi.cli.options.running import number_or_column, run_options
from krimi.cli.options.tables import Decorator, repeatable


def _column(flag: str, text: str, default: str | None = None) -> Decorator:
    return click.option(flag, metavar="COLUMN", default=default, help=text)


def _probability(stage: str) -> Decorator:
    text = f"The {stage}'s inclusion probability."
    return click.option(f"--{stage}-probability", metavar="COLUMN|P", type=number_or_column, help=text)


@click.command(context_settings={"show_default": True})
@table_input("OFFERS")
@_column("--outlet", "The outlet's id.", "outlet")
@_column("--item", "The item's id; none if only outlets were sampled.", "item")
@_column("--price", "The price.", "price")
@_column("--base-price", "The price that it is compared with.", "base_price")
@click.option("--base", metavar="VALUE", help="For a long table without base prices: the base period.")
@click.option("--current", metavar="VALUE", help="The period that is compared with it.")
@_column("--by", "The column of these periods, or of regions.", "period")
@repeatable(
    "--on", metavar="COLUMN", help="What identifies an offer in both; by default the outlet and item."
)
@_column("--outlet-stratum", "The outlets' strata.")
@_column("--item-stratum", "The items' strata.")
@_probability("outlet")
@_probability("item")
@_probability("offer")
@_column("--outlet-weight", "The outlet's weight within its cell.")
@_column("--item-weight", "The item's weight within its cell.")
@_column("--offer-weight", "A further factor of the offer's weight.")
@_column("--cell-weight", "The cell's weight in the index.")
@click.option(
    "--single-units",
    type=click.Choice(["error", "collapse", "certain"]),
    default="error",
    help="What to do with a stratum of one unit.",
)
@click.option("--leverage/--no-leverage", default=True, help="Allow for units of unequal weight.")
@_column("--year", "Chain the annual samples of this column.")
@_column("--month", "With --year: the months or quarters.", "month")
@_column("--consumption", "With --year: the cell's value of consumption.")
@click.option(
    "--link",
    type=click.Choice(["december", "walsh"]),
    default="december",
    help="With --year: the annual link.",
)
@click.option(
    "--method", help="The estimator, such as model or rg3, or all.  [default: crossed; for a chain rg1]"
)
@click.option("--formula", type=click.Choice(["ra", "jevons"]), default="ra", help="The index of a cell.")
@click.option("--replicates", type=int, default=1000, help="The number of half-samples.")
@table_output("--output", "-o", what="the levels")
@run_options
def command(table: Any, output: Path | None, method: str | None, **options: Any) -> None:
    """Estimate an index link or a chained index, with the error from sampling outlets and items."""
    import pandas as pd

    from krimi.estimation import sampling

    check_tables(output)
    settings = {"method": method, **options}
    named = {field.name: options.pop(field.name) for field in fields(sampling.SampleDesign)}
    if named["item"].lower() == "none":
        named["item"] = None
    matching = {name: options.pop(name) for name in ("base", "current", "by", "on")}
    chaining = {name: options.pop(name) for name in ("month", "consumption", "link")}
    if (matching["base"] is None) != (matching["current"] is None):
        raise click.UsageError("Give --base and --current together.")
    if named["year"] is None and (chaining["consumption"] or chaining["link"] != "december"):
        raise click.UsageError("--consumption and --link describe a chain. Name its years with --year.")
    if matching["base"] is not None:
        matching["on"] = matching["on"] or [name for name in (named["outlet"], named["item"]) if name]
        table = sampling.match_offers(table, price=named["price"], **matching)
        named |= {"price": "price", "base_price": "base_price"}
    design = sampling.SampleDesign(**named)
    if design.year is not None:
        ratios = sampling.chain_index(table, design, method=method or "rg1", **chaining, **options).table
    elif method == "all":
        ratios = sampling.compare_variances(table, design, **options)
    else:
        link = sampling.sampling_variance(table, design, method=method or "crossed", **options)
        row = [link.index, *link.interval, link.se]
        ratios = pd.DataFrame(
            [row], pd.Index([link.method], name="method"), ["level", "lower", "upper", "se"]
        )
    levels = 100 * ratios[["level", "lower", "upper", "se"]]
    click.echo(
        f"Base = 100, with 95 % intervals\n{levels.to_string(float_format='{:.3f}'.format, na_rep='')}"
    )
    write_table(levels, output, "levels", settings)
