"""Options that the commands share: the seed, the workers, the trend formula and kinds of values."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import click

from krimi.common.errors import InputError

_SECONDS_TO_REACH_SCHEDULER = 10


class _SafeFormula(click.ParamType):
    name = "formula"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        from krimi.common.formulas.safety import require_safe_formula

        require_safe_formula(value)
        return str(value)


FORMULA = _SafeFormula()
FILE = click.Path(dir_okay=False, path_type=Path)
every_option = click.option(
    "--every", type=click.Choice(["month", "quarter", "year"]), help="Group dates into such periods."
)
trend_option = click.option(
    "--trend", type=FORMULA, help="Formula in the regions' columns, such as 'log(income)'."
)


def number_or_column(text: str) -> float | str | None:
    try:
        return float(text)
    except ValueError:
        return text or None


def comma_separated(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --seed, --jobs and --scheduler; the command gets `random_state` and `n_jobs`."""

    @click.option("--seed", "random_state", type=click.IntRange(min=0), help="Makes the result repeatable.")
    @click.option("--jobs", "n_jobs", type=int, help="Number of processes; -1 for one per core.")
    @click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    @functools.wraps(command)
    def with_workers(*arguments: Any, scheduler: str | None, **options: Any) -> None:
        with _on_cluster(scheduler) if scheduler else nullcontext():
            command(*arguments, **options)

    return with_workers


@contextmanager
def _on_cluster(address: str) -> Iterator[None]:
    import joblib

    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install it: pip install 'dask[distributed]'") from error
    try:
        client = Client(address, timeout=_SECONDS_TO_REACH_SCHEDULER)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Start one, or give its address as tcp://HOST:PORT."
        ) from error
    with client, joblib.parallel_config(backend="dask"):
        yield
