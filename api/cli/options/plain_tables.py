"""What the commands without a map share: a table as it stands, and results that are tables."""

import functools
from pathlib import Path
from typing import Any

import click

from krimi.cli.advice import remember_command
from krimi.cli.options.running import FILE
from krimi.cli.options.tables import TABLE_OPTIONS, Command, Decorator, decorated, table_options
from krimi.cli.writing import check_outputs, described
from krimi.common.files import require_suffix

_SUFFIXES = (".csv", ".xlsx", ".parquet")


def table_input(metavar: str) -> Decorator:
    """Add the argument and the options that say how to read it; the command gets `table`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_table(table_path: str, **options: Any) -> None:
            from krimi.tables.attributes import read_table

            remember_command()
            options["rename"] = ()
            reading = table_options(options)
            del reading["rename"]
            command(table=read_table(table_path, **reading), **options)

        flags = [TABLE_OPTIONS[0], *TABLE_OPTIONS[2:]]
        return decorated([click.argument("table_path", metavar=metavar), *flags], with_table)

    return decorate


def table_output(*names: str, what: str) -> Decorator:
    text = f"Write {what} to this {', '.join(_SUFFIXES[:-1])} or {_SUFFIXES[-1]} file."
    return click.option(*names, type=FILE, help=text)


def check_tables(*paths: Path | None) -> None:
    """Refuse, before the work, files that cannot take a table."""
    for path in filter(None, paths):
        require_suffix(path, _SUFFIXES)
    check_outputs(*paths)


def write_table(table: Any, path: Path | None, name: str, settings: dict[str, Any], **others: Any) -> None:
    """Write the table, if there is a path. A workbook also gets the settings and the `others`."""
    from krimi.maps.exporting import export

    if path is not None:
        written = export(table.reset_index(), path, name=name, tables=others, settings=described(settings))
        click.echo(f"Wrote {written}")
