"""Regions in the order of their price levels, with intervals."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from krimi.common.errors import InputError, counted, name_some, require_columns, require_count, warn
from krimi.common.files import PathLike
from krimi.maps.figures.canvas import GREY, INK, drawing
from krimi.maps.layers import flat_table, one_period, region_labels, unchosen_periods
from krimi.maps.style.captions import Caption, bases_differ
from krimi.maps.style.themes import BASE_LEVEL, main_theme

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_ROWS_PER_COLUMN, _MOST_NAMED = 55, 220
_INCHES_PER_ROW, _KEY_INCHES = 0.16, 0.3
_COLOURS = {"above": "#b2182b", "below": "#2166ac", "near": GREY}


def ranked(frame: pd.DataFrame, label: str | None = None, comparable: bool = True) -> pd.DataFrame:
    """The levels from the highest down, with `label`, `rank`, `marked` and the interval's `side` of 100.

    Levels that are not `comparable` are listed by name, without ranks.
    """
    require_columns(frame, ["level"], "the table")
    table = pd.DataFrame(frame).reindex(columns=["level", "lower", "upper"]).astype(float)
    table = table.assign(
        label=region_labels(frame, label),
        rank=table["level"].rank(ascending=False, method="min"),
        marked=main_theme(frame, "level").marked(frame),
        side=np.select(
            [table["lower"] > BASE_LEVEL, table["upper"] < BASE_LEVEL], ["above", "below"], "near"
        ),
    )
    if not comparable:
        return table.assign(rank=np.nan).sort_values("label", kind="stable")
    return table.sort_values("level", ascending=False, kind="stable")


def plot_ranking(
    levels: Any,
    path: PathLike | None = None,
    *,
    label: str | None = None,
    extremes: int | None = None,
    period: str | None = None,
    title: str | None = None,
    source: str | None = None,
) -> "Figure":
    """Plot the regions from the most to the least expensive, with their 95% intervals.

    Long lists run over several columns; more than 220 regions are drawn without their names.

    Args:
        levels: A table with `level`, `lower` and `upper`, or a result that has one as `.levels`.
        path: A `.png`, `.svg` or `.pdf` file to write.
        label: The column of the regions' names. By default a column such as `name`, or else the id.
        extremes: Show only this many of the highest and of the lowest.
        period: Which of several periods to show; by default the last.
        title: Text above the plot.
        source: Where the data come from, for the line below it.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If the table has no column `level`, or no region has one.

    Examples:
        >>> import pandas as pd
        >>> from krimi.maps import plot_ranking
        >>> levels = pd.DataFrame({"level": [96, 104]}, index=["Hof", "Ulm"])
        >>> [label.get_text() for label in plot_ranking(levels).axes[0].get_yticklabels()]
        ['1. Ulm', '2. Hof']
    """
    caption, whole = Caption.of(levels, title=title, source=source, label=label), flat_table(levels)
    frame, shown_period = one_period(whole, period)
    table, theme = ranked(frame, caption.label, not bases_differ(whole)), caption.theme(whole, "level")
    if bases_differ(whole):
        warn(f"{caption.periods_note(whole)} They are listed by name. Estimate with one period as base=.")
    lacking = table["label"][table["level"].isna()]
    if len(lacking) == len(table):
        raise InputError("No region has a level, so there is nothing to rank.")
    if len(lacking):
        warn(
            f"The ranking leaves out {counted(len(lacking), 'region')} without a level: {name_some(lacking)}."
        )
    table = table.dropna(subset="level").assign(position=range(len(table) - len(lacking)))
    if extremes is not None:
        require_count(extremes, "extremes")
        table = table if len(table) <= 2 * extremes else pd.concat([table[:extremes], table[-extremes:]])
    named = len(table) <= _MOST_NAMED
    columns = math.ceil(len(table) / _ROWS_PER_COLUMN) if named else 1
    rows = math.ceil(len(table) / columns)
    size = (max(6.5, 3.6 * columns), 1.1 + (rows * _INCHES_PER_ROW if named else 6))
    heading = caption.around(
        whole, theme, shown_period or caption.span(whole), unchosen_periods(whole, period)
    )
    with drawing(path, size, heading=heading) as figure:
        # The key has a part of the figure to itself: beside a footer, the layout would leave it no room.
        plot, key = figure.subfigures(2, squeeze=False, height_ratios=[size[1] - _KEY_INCHES, _KEY_INCHES])[
            :, 0
        ]
        axes = plot.subplots(1, columns, sharex=True, squeeze=False)[0]
        for position, ax in enumerate(axes):
            _draw_column(ax, table[position * rows : (position + 1) * rows], rows, named)
            ax.set_xlabel(f"Price level ({caption.base_name(whole)} = 100)")
        axes[0].set_xlim(interval_limits(table))
        _add_key(key, table)
    return figure


def interval_limits(table: pd.DataFrame) -> tuple[float, float]:
    """An axis that holds the levels, 100, and the intervals unless these are far wider than both."""
    low, high = min(table["level"].min(), BASE_LEVEL), max(table["level"].max(), BASE_LEVEL)
    reach = max(2 * (high - low), 0.5 * BASE_LEVEL)
    low = max(np.fmin(table["lower"].min(), low), low - reach)
    high = min(np.fmax(table["upper"].max(), high), high + reach)
    margin = 0.03 * (high - low) or 1.0
    return float(low - margin), float(high + margin)


def _draw_column(ax: "Axes", table: pd.DataFrame, rows: int, named: bool) -> None:
    places = np.arange(len(table)) + 1
    colours = table["side"].map(_COLOURS).to_numpy(dtype=str)
    ax.axvline(BASE_LEVEL, color=INK, linewidth=0.7)
    ax.hlines(
        places, table["lower"], table["upper"], colors=colours, linewidth=1.1 if named else 0.5, alpha=0.7
    )
    fills = np.where(table["marked"], "white", colours)
    ax.scatter(
        table["level"],
        places,
        18 if named else 4,
        fills,
        edgecolors=colours,
        linewidths=0.9 if named else 0.4,
        zorder=3,
    )
    if named:
        names = [name if len(name) <= 34 else f"{name[:22]}…{name[-11:]}" for name in table["label"]]
        labels = [
            f"{rank:.0f}. {name}" if rank > 0 else name
            for name, rank in zip(names, table["rank"], strict=True)
        ]
        ax.set_yticks(places, labels, fontsize=7.5, parse_math=False, usetex=False)
        for last_before_gap in places[:-1][np.diff(table["position"]) > 1]:
            ax.axhline(last_before_gap + 0.5, color=GREY, linewidth=0.6, linestyle=(0, (2, 3)))
        ax.grid(axis="y", color="#f0f0f0", linewidth=0.5)
    else:
        ax.set_ylabel("Rank")
    margin = 0.7 if named else rows / 100
    ax.set(ylim=(rows + margin, 1 - margin), axisbelow=True)
    ax.grid(axis="x", color="#e2e2e2", linewidth=0.5)
    ax.tick_params(length=0, labelcolor=INK)
    ax.spines[:].set_visible(False)


def _add_key(figure: "SubFigure", table: pd.DataFrame) -> None:
    from matplotlib.lines import Line2D

    texts = {"above": "95% interval above 100", "near": "includes 100", "below": "below 100"}
    keys = {}
    if table["lower"].notna().any():
        keys = {
            text: Line2D([], [], color=_COLOURS[side], marker="o", markersize=4)
            for side, text in texts.items()
        }
    if table["marked"].any():
        keys["Not surveyed"] = Line2D(
            [], [], color=INK, marker="o", markersize=4, markerfacecolor="white", linestyle=""
        )
    if keys:
        figure.legend(keys.values(), keys, loc="center", ncols=4, frameon=False, fontsize=8)
