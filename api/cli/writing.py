"""What the commands share in writing: the check before the work, and the words that say what is shown."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from krimi.cli import warnings_so_far
from krimi.cli.options.inputs import files_read, reading_options
from krimi.common.errors import InputError, require_columns
from krimi.common.files import require_suffix
from krimi.common.reading.sources import with_sidecars
from krimi.common.storage.destinations import beside, is_input, real_path, require_writable, sidecars

_CAPTION = "krimi.caption"
_TIME = re.compile(r"date|dat[au]|fecha|period|time|year|jahr|ann[eéo]|a[nñ]o|month|quarter", re.IGNORECASE)
_CAPTION_OPTIONS = (
    ("--title", "TEXT", "The heading of the map, the report and the workbook."),
    ("--source", "TEXT", "Their source line. By default it names the input files."),
    ("--unit", "TEXT", "The unit of the values, such as mg/kg or EUR."),
    ("--label", "COLUMN", "The regions' names. By default a column such as name."),
)


def check_outputs(*paths: Path | None, layer: str | None = None, report: bool = False) -> None:
    """Refuse, before the work, outputs that cannot or must not be written.

    `layer` is the name that the result gets in a GeoPackage. With `report`, the first path gets a map
    and a report `beside` it.
    """
    from krimi.maps.qgis.merging import require_free_layers

    options = click.get_current_context().params
    # Inputs are given as text, and some are read only later.
    texts = [os.path.expanduser(value) for value in options.values() if isinstance(value, str)]  # noqa: PTH111
    files_read().extend(part for text in filter(os.path.isfile, texts) for part in with_sidecars(Path(text)))
    targets = [path.expanduser() for path in paths if path is not None]
    written = [real_path(part) for target in targets for part in (target, *sidecars(target))]
    for target in targets:
        if written.count(real_path(target)) > 1:
            raise InputError(f"Two outputs would be written to {target}. Give each another file.")
        require_writable(target)
        if layer and target.suffix.lower() == ".gpkg":
            chosen = [str(options.get(name)).lower() for name in ("layer_name", "onto_layer")]
            require_free_layers(target, [layer, f"{layer}_settings"], is_input(target) and layer in chosen)
    if targets:
        project = [".qgz"] if targets[0].suffix.lower() == ".gpkg" else []
        for suffix in [*project, ".png", ".html"] if report else project:
            require_writable(beside(targets[0], suffix))


def result_path(path: Path, name: str) -> Path:
    """Where the result of `levels` or `monitor` goes: into a folder as the GeoPackage `name`."""
    from krimi.maps.exporting import LAYER_SUFFIXES

    path = path / f"{name}.gpkg" if path.is_dir() or not path.suffix else path
    require_suffix(path, (*LAYER_SUFFIXES, ".krimi"))
    return path


def caption_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --title, --source, --unit, --label and --labels. The command gets them through `described`."""

    def keep(context: click.Context, option: click.Parameter, value: Any) -> None:
        if value:
            context.meta.setdefault(_CAPTION, {})[option.name] = value

    kept: dict[str, Any] = {"expose_value": False, "callback": keep}
    command = click.option("--labels", is_flag=True, help="Write the names on the map.", **kept)(command)
    for flag, metavar, text in reversed(_CAPTION_OPTIONS):
        command = click.option(flag, metavar=metavar, help=text, **kept)(command)
    return command


def check_label(layer: Any, without_layer: str = "") -> None:
    """Refuse, before the work, a --label that is no column of the layer which the outputs show, if any."""
    label = click.get_current_context().meta.get(_CAPTION, {}).get("label")
    if label is not None and layer is None:
        raise click.UsageError(without_layer)
    if label is not None and label not in layer.index.names:
        require_columns(layer, [label], "the layer")


def described(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with the input files, their filters and the caption, which all outputs then show."""
    from krimi.common.labels.periods import iso_period

    caption = click.get_current_context().meta.get(_CAPTION, {})
    sidecar_names = {part.name for file in files_read() for part in sidecars(file)}
    files = list(dict.fromkeys(file.name for file in files_read() if file.name not in sidecar_names))
    inputs = reading_options()
    # A filter such as date=2024-03 names the period of prices that have no other; code=2010 does not.
    filters = (condition.partition("=") for condition in inputs.get("--where", "").split("; "))
    dates = [
        value
        for column, _, value in filters
        if column[-1:] not in "!<>" and iso_period(value) and (_TIME.search(column) or not value.isdecimal())
    ]
    period = {"period": dates[0]} if len(dates) == 1 else {}
    return {**period, **settings, "inputs": inputs, "files": files, **caption}


def report_option(command: Callable[..., None]) -> Callable[..., None]:
    text = "Write a report (.html) beside it, with maps, the variogram and cross-validation."
    return click.option("--report/--no-report", default=True, help=text)(command)


def write_report(output: Path, write: Callable[..., Path], *content: Any) -> None:
    """Have `write` make a report beside the output, with the warnings that the command has given."""
    click.echo(f"Wrote {write(beside(output.expanduser(), '.html'), *content, warnings_so_far())}")


def write_outputs(result: Any, layer: Path, *, report: bool) -> None:
    """Export a result and, with `report`, write its map and its report beside it."""
    written = [result.export(layer)]
    if layer.suffix.lower() == ".gpkg":
        written.append(beside(written[0], ".qgz"))
    if report:
        written += [beside(written[0], ".png"), beside(written[0], ".html")]
        result.export(written[-2])
        result.to_html(written[-1])
    for path in written:
        click.echo(f"Wrote {path}")
