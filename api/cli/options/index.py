"""The flags of an index's settings and of a sampling design."""

import functools
from dataclasses import replace
from typing import Any

import click

from krimi.cli.options.running import number_or_column
from krimi.cli.options.tables import Command, Decorator, decorated
from krimi.common.errors import InputError

_NLCPD_FLAGS = {
    "hold": click.option("--hold", multiple=True, metavar="PRODUCT", help="NLCPD: hold its delta at 1."),
    "delta_min_regions": click.option(
        "--delta-min-regions", type=int, help="NLCPD: hold the deltas of products in fewer regions."
    ),
    "shrink": click.option(
        "--shrink", is_flag=True, default=None, help="NLCPD: shrink the deltas towards 1."
    ),
    "guards": click.option(
        "--guards/--no-guards", default=None, help="NLCPD: hold unstable deltas, and shrink weak levels."
    ),
    "max_iterations": click.option("--max-iterations", type=int, help="When the index's solver gives up."),
}
_DESIGN_FLAGS = {
    f"{stage}_{field}": click.option(
        f"--{stage}-{field}", type=kind, metavar=metavar, help=text.format(stage)
    )
    for stage in ("outlet", "product")
    for field, kind, metavar, text in (
        ("stratum", str, "COLUMN", "The {}s' strata; implies --random-groups."),
        (
            "probability",
            number_or_column,
            "COLUMN|P",
            "Their inclusion probability; implies --random-groups.",
        ),
    )
}


def index_options(default: str) -> Decorator:
    """Add --index and its settings; the command gets `index`. A setting turns `auto` into NLCPD."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_index(*arguments: Any, index: str, **options: Any) -> None:
            settings = {
                name: value for name in _NLCPD_FLAGS if (value := options.pop(name)) not in (None, ())
            }
            command(*arguments, index=_method(index, settings) if settings else index, **options)

        text = f"{'auto, or an' if default == 'auto' else 'The'} index method, such as cpd or geks_fisher."
        return decorated(
            [click.option("--index", default=default, help=text), *_NLCPD_FLAGS.values()], with_index
        )

    return decorate


def sampling_options(command: Command) -> Command:
    """Add the fields of `RandomGroups`; the command gets `sampling`. The outlets are those of --outlet."""

    @functools.wraps(command)
    def with_sampling(*arguments: Any, random_groups: bool, **options: Any) -> None:
        from krimi.estimation.sampling import RandomGroups

        design = {name: value for name in _DESIGN_FLAGS if (value := options.pop(name)) is not None}
        command(*arguments, sampling=RandomGroups(**design) if design or random_groups else None, **options)

    switch = click.option(
        "--random-groups",
        is_flag=True,
        help="Take the errors from the sample of outlets (--outlet) and products.",
    )
    return decorated([switch, *_DESIGN_FLAGS.values()], with_sampling)


def _method(name: str, settings: dict[str, Any]) -> Any:
    from krimi.estimation.settings import NLCPD, resolve_index

    method = resolve_index("nlcpd" if name.strip().lower() == "auto" else name)
    if not isinstance(method, NLCPD) and (foreign := sorted(settings.keys() - {"max_iterations"})):
        raise InputError(f"--{foreign[0].replace('_', '-')} is a setting of nlcpd and nltpd, not of {name}.")
    return replace(method, **{key.removeprefix("delta_"): value for key, value in settings.items()})
