"""`krimi demand`."""

import fnmatch
from functools import partial
from pathlib import Path
from typing import Any

import click

from krimi.cli.options.plain_tables import check_tables, table_input, table_output, write_table
from krimi.cli.options.running import FORMULA, comma_separated, run_options
from krimi.cli.options.tables import repeatable
from krimi.common.errors import collecting_warnings, require_choice, warn

_KEYS = ("region", "period", "product")


@click.command(context_settings={"show_default": True})
@table_input("SHARES")
@click.option("--region", metavar="COLUMN", help="The market, or its region if there are periods.")
@click.option("--period", metavar="COLUMN", help="The period.")
@click.option("--product", metavar="COLUMN", help="The product.")
@click.option("--share", metavar="COLUMN", help="The share of all potential purchases.")
@click.option(
    "--price", metavar="COLUMN", help="The price. By default these five have their own names, or pyblp's."
)
@click.option("--linear", type=FORMULA, required=True, help="The mean utility, such as 'price + sugar'.")
@click.option("--random", type=FORMULA, help="The terms with random coefficients; 1 is the intercept.")
@repeatable(
    "--instruments", metavar="FORMULA", help="Excluded instruments, or a pattern such as 'iv*'. Repeatable."
)
@repeatable("--rivals", metavar="COLUMN", help="Add the differences from the other products as instruments.")
@click.option("--optimal-instruments", is_flag=True, help="Fit again with estimated optimal instruments.")
@repeatable("--absorb", metavar="COLUMN", help="Fixed effects; market stands for region and period.")
@repeatable("--endogenous", metavar="COLUMN", help="Columns that need instruments, if not the price alone.")
@click.option("--cluster", metavar="COLUMN", default="market", help="The clusters of the errors, or none.")
@click.option(
    "--covariance",
    type=click.Choice(["diagonal", "full"]),
    default="diagonal",
    help="Of the random coefficients.",
)
@click.option("--nests", metavar="COLUMN", help="The nests of a nested logit.")
@click.option("--consumers", metavar="FILE", help="A sample of each market's consumers.")
@repeatable(
    "--effect",
    metavar="TERM=COLUMNS",
    help="The consumers' columns that shift a coefficient: price=income,age.",
)
@click.option("--weight", metavar="COLUMN", default="auto", help="The consumers' weights, or none.")
@click.option(
    "--steps",
    type=click.IntRange(min=0),
    help="Correct FRAC by so many steps, in place of the slower exact fit.",
)
@click.option("--bootstrap", type=int, metavar="N", help="Intervals from so many bootstrap replicates.")
@click.option("--costs", type=FORMULA, help="The cost shifters of a supply side.")
@click.option("--firm", metavar="COLUMN", help="The products' owners.")
@click.option("--transform", type=click.Choice(["log", "none"]), default="log", help="Of the marginal cost.")
@click.option("--joint", is_flag=True, help="Estimate demand together with the costs.")
@click.option("--base", metavar="ID", help="The region whose cost of living equals 100.")
@table_output("--output", "-o", what="the coefficients")
@table_output("--products", what="each product's own elasticity, and any markup,")
@table_output("--cost-of-living", what="the regions' cost of living")
@run_options
def command(
    table: Any, output: Path | None, products: Path | None, cost_of_living: Path | None, **options: Any
) -> None:
    """Estimate logit demand with random coefficients, and elasticities, markups and the cost of living."""
    check_tables(output, products, cost_of_living)
    if options["joint"] and not options["costs"]:
        raise click.UsageError("--joint needs the cost shifters. Give them with --costs.")
    if options["base"] and cost_of_living is None:
        raise click.UsageError("--base belongs to the cost of living. Name its file with --cost-of-living.")
    fit, supply = _estimate(table, options), None
    if options["costs"] or options["firm"]:
        transform = _or_none(options["transform"])
        supply = fit.supply(
            options["costs"], firm=options["firm"], transform=transform, joint=options["joint"]
        )
        fit = supply.demand
    if options["bootstrap"]:
        fit = fit.bootstrapped(
            options["bootstrap"], random_state=options["random_state"], n_jobs=options["n_jobs"]
        )
    click.echo("\n\n".join(result.summary() for result in (fit, supply) if result is not None))
    costs = {} if supply is None else {"costs": supply.coefficients.reset_index()}
    write_table(fit.coefficients, output, "coefficients", options, **costs)
    if products is not None:
        by_product = fit.own_elasticities().to_frame()
        write_table(
            by_product if supply is None else by_product.join(supply.products), products, "products", options
        )
    if cost_of_living is not None:
        write_table(fit.cost_of_living(base=options["base"]), cost_of_living, "levels", options)


def _estimate(table: Any, options: dict[str, Any]) -> Any:
    from krimi.estimation import demand
    from krimi.estimation.demand.fitting.estimates import INADMISSIBLE
    from krimi.tables.attributes import read_table

    instruments = [_instruments(table, text) for text in options["instruments"]]
    if options["rivals"]:
        instruments.append(
            demand.rival_instruments(table, options["rivals"], **{key: options[key] for key in _KEYS})
        )
    if bool(options["consumers"]) != bool(options["effect"]):
        raise click.UsageError("Give --consumers and --effect together.")
    demographics = None
    if options["consumers"]:
        effects: dict[str, list[str]] = {}
        for term, equals, columns in (text.rpartition("=") for text in options["effect"]):
            if not equals:
                raise click.BadParameter(f"{columns!r} is not TERM=COLUMNS.", param_hint="--effect")
            effects.setdefault(term.strip(), []).extend(comma_separated(columns))
        demographics = demand.Demographics(
            read_table(options["consumers"]), effects, weight=_or_none(options["weight"])
        )
    estimate = partial(
        demand.frac,
        table,
        demographics=demographics,
        nests=options["nests"] and demand.Nests(options["nests"]),
        endogenous=options["endogenous"] or "price",
        cluster=_or_none(options["cluster"]),
        **{
            key: options[key]
            for key in (*_KEYS, "share", "price", "linear", "random", "absorb", "covariance")
        },
    )
    with collecting_warnings() as notices:
        fit = estimate(instruments=instruments).held_at_zero()
        if options["optimal_instruments"]:
            fit = estimate(instruments=fit.corrected().optimal_instruments()).held_at_zero()
    for notice in notices:
        if notice.occurrences[0].kind != INADMISSIBLE:
            warn(notice)
    steps = options["steps"]
    return fit.exact() if steps is None else fit.corrected(steps) if steps else fit


def _instruments(table: Any, text: str) -> Any:
    """A formula, or the columns that a pattern stands for."""
    if not text.endswith("*"):
        return FORMULA.convert(text, None, None)
    if not (columns := fnmatch.filter(map(str, table.columns), text)):
        require_choice(text, table.columns, "column")
    return table[columns]


def _or_none(text: str) -> str | None:
    return None if text.lower() == "none" else text
