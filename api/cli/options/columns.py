"""The options that say what a layer's columns are, for `krimi impute` and `krimi validate`."""

import functools
from collections.abc import Callable, Container, Sequence
from typing import Any

import click

from krimi.cli.options.running import comma_separated, number_or_column

_KINDS = "continuous, positive, nonnegative, share, percent, count, binary, ordinal or nominal"
_OPTIONS = {
    "--columns": ("A,B", "The columns to fill. By default all with gaps that hold numbers or classes."),
    "--predictors": ("A,B", "The columns that inform them, or none. By default the numeric ones."),
    "--kind": ("A=KIND", f"A column's kind, recognised by default: {_KINDS}."),
    "--transform": ("NAME", "log, logit or none; or by column, as in rent=log. Chosen by default."),
    "--population": ("A=COLUMN", "A count's population at risk."),
    "--bounds": ("A=LOW:HIGH", "Numbers or columns between which the gaps lie: cases=1:4, lead=:limit."),
    "--total": ("A=COLUMN", "The column of each row's group's known total, or one number."),
}


def column_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `column_settings` takes out again."""
    time_help = "The time, in a layer with a row per place and time."
    command = click.option("--time", metavar="COLUMN", help=time_help)(command)
    command = click.option("--group", metavar="COLUMN", help="The groups that --total is for.")(command)
    for flag, (metavar, text) in reversed(_OPTIONS.items()):
        command = click.option(flag, metavar=metavar, multiple=True, help=f"{text} Repeatable.")(command)
    return command


def time_in_ids(command: Callable[..., None]) -> Callable[..., None]:
    """Put above the layer's options: in a long layer, an id names a row only together with the time."""

    @functools.wraps(command)
    def with_time(layer_id: tuple[str, ...], **options: Any) -> None:
        if layer_id and options["time"] and options["time"] not in layer_id:
            layer_id = (*layer_id, options["time"])
        command(layer_id=layer_id, **options)

    return with_time


def column_settings(options: dict[str, Any], columns: Container[str]) -> dict[str, Any]:
    """Take these options out of `options`, as the arguments of `SpatialImputer` that were given."""
    texts = {flag[2:]: options.pop(flag[2:]) for flag in _OPTIONS}

    def names(option: str) -> list[str]:
        return [
            name for text in texts[option] for name in ([text] if text in columns else comma_separated(text))
        ]

    def pairs(option: str, read: Callable[[str], Any] = str) -> dict[str, Any]:
        return {name: read(value) for name, value in _pairs(texts[option], option, columns)}

    def known(text: str) -> float | str | None:
        return text if text in columns else number_or_column(text)

    def bounds(text: str) -> tuple[Any, Any]:
        lower, colon, upper = text.partition(":")
        if not colon:
            raise click.BadParameter("Write COLUMN=LOW:HIGH; either may be empty.", param_hint="--bounds")
        return known(lower.strip()), known(upper.strip())

    for_all = len(words := names("transform")) == 1 and "=" not in words[0]
    settings = {
        "columns": names("columns"),
        "predictors": names("predictors"),
        "kinds": pairs("kind", str.lower),
        "transform": _transform(words[0]) if for_all else pairs("transform", _transform),
        "population": pairs("population"),
        "bounds": pairs("bounds", bounds),
        "totals": pairs("total", known),
        "group": options.pop("group"),
        "time": options.pop("time"),
    }
    given = {name: value for name, value in settings.items() if value}
    return given | (
        {"predictors": []} if settings["predictors"] == ["none"] and "none" not in columns else {}
    )


def _pairs(texts: Sequence[str], option: str, columns: Container[str]) -> list[tuple[str, str]]:
    parts = [
        part
        for text in texts
        for part in (
            [text]
            if text.rpartition("=")[0] in columns and "," not in text.rpartition("=")[2]
            else comma_separated(text)
        )
    ]
    pairs = [part.rpartition("=") for part in parts]
    if not all(name and value for name, _, value in pairs):
        form = _OPTIONS[f"--{option}"][0].removeprefix("A=")
        raise click.BadParameter(f"Give COLUMN={form} for each column.", param_hint=f"--{option}")
    return [(name.strip(), value.strip()) for name, _, value in pairs]


def _transform(name: str) -> str | None:
    return {"none": "identity", "auto": None}.get(name.lower(), name)
