"""Static maps: one variable, its uncertainty beside it, or many small maps on one scale."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.common.errors import InputError, require_choice, require_count
from krimi.common.files import PathLike
from krimi.maps.figures.canvas import INK, drawing
from krimi.maps.figures.panels import (
    LEGEND_HEIGHT,
    LEGEND_WIDTH,
    fitted_size,
    legend_below,
    legend_in,
    named_panels,
)
from krimi.maps.layers import flat_layer, one_period, unchosen_periods
from krimi.maps.shapes.outlines import Outlines, distinct_shapes
from krimi.maps.style.captions import Caption
from krimi.maps.style.classes import Scheme
from krimi.maps.style.themes import Theme

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 64
_NO_ROOM = "Names are shown as far as they have room."


def choropleth(
    layer: Any,
    path: PathLike | BytesIO | None = None,
    *,
    column: str | Theme | None = None,
    regions: gpd.GeoDataFrame | None = None,
    uncertainty: bool = False,
    period: str | None = None,
    scheme: Scheme = None,
    k: int | None = None,
    cmap: str | None = None,
    title: str | None = None,
    legend_title: str | None = None,
    crs: Any = None,
    ax: "Axes | None" = None,
    source: str | None = None,
    unit: str | None = None,
    label: str | None = None,
    labels: bool | None = None,
    insets: bool = True,
    settings: Mapping[str, Any] | None = None,
) -> "Figure":
    """Map a column. Price levels diverge around 100; unsurveyed and imputed features are hatched.

    Args:
        layer: A GeoDataFrame of polygons, lines or points, or a table of regions together with `regions`.
        path: A `.png`, `.svg` or `.pdf` file to write.
        column: By default the level, the prediction, the first imputed or the first numeric column.
        regions: The geometry for a table that has none, indexed by region id.
        uncertainty: Also map the standard error, beside the values.
        period: Which of several periods to show; by default the last. All share one scale.
        scheme: The name of a mapclassify scheme, such as `"quantiles"`, or a list of class breaks.
            By default the breaks are round numbers.
        k: The number of classes to aim for.
        cmap: A Matplotlib colour map, or its name.
        title: Text above the map.
        legend_title: Text above the colour bar.
        crs: The projection. By default the layer's own, or a local equal-area one in place of degrees.
        ax: Axes to draw on, for a single map. It then has no default title and no source line.
        source: Where the data come from, for the line below the map. `""` leaves out that line.
        unit: The unit of the values, for the legend.
        label: The column of the regions' names. By default a column such as `name`, or else the id.
        labels: Write the names on the map, as far as they have room.
        insets: Move remote parts, such as Alaska, into boxes below the rest.
        settings: Those of the run, which give defaults for the title, source, unit, labels and base.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If the layer has no geometry or no such numeric column, or the file cannot be written.

    Examples:
        >>> import krimi
        >>> counties = krimi.load_example().regions
        >>> figure = krimi.maps.choropleth(counties, "poverty.png", column="poverty", title="Georgia")
        >>> figure.get_suptitle()
        'Georgia'
    """
    from krimi.maps.figures.painting import paint, paint_legend, paint_words

    caption = Caption.of(layer, settings, title=title, source=source, unit=unit, label=label, labels=labels)
    whole = flat_layer(layer, regions)
    frame, shown_period = one_period(whole, period)
    theme = caption.theme(whole, column)
    if uncertainty and (theme.uncertainty is None or ax is not None):
        raise InputError(
            f"The layer has no standard errors of {theme.column!r}. Leave out uncertainty=True."
            if ax is None
            else "uncertainty=True draws two maps. Leave out ax, or draw each with its own column=."
        )
    themes = theme.with_uncertainty() if uncertainty else [theme]
    scales = [theme.scale(whole, scheme, k, cmap), *(other.scale(whole) for other in themes[1:])]
    titles = [legend_title or theme.title, *(other.title for other in themes[1:])]
    outlines = Outlines.of(frame, crs, insets=insets)
    width, height = fitted_size(outlines, 7.5, 7.0)
    stacked = height < 0.5 * width
    if uncertainty and not stacked:
        width, height = fitted_size(outlines, 5.2, 6.0)
    rows, columns = (len(themes), 1) if stacked else (1, len(themes))
    panel_width = max(width, LEGEND_WIDTH + 0.3)
    names = caption.names(frame)
    heading = caption.around(
        whole,
        theme,
        shown_period or caption.span(whole),
        unchosen_periods(whole, period),
        _NO_ROOM * caption.labels,
    )
    size = (columns * panel_width, rows * (height + LEGEND_HEIGHT))
    with drawing(path, size, ax, heading) as figure:
        if ax is None:
            grid = figure.add_gridspec(2 * rows, columns, height_ratios=[height, LEGEND_HEIGHT] * rows)
            places = [divmod(position, columns) for position in range(len(themes))]
            panels = [
                (
                    figure.add_subplot(grid[2 * row, at]),
                    legend_in(figure.add_subplot(grid[2 * row + 1, at]), panel_width),
                )
                for row, at in places
            ]
        else:
            width = height = max(ax.bbox.size) / figure.dpi
            panels = [(ax, legend_below(ax))]
            ax.set_title(", ".join(filter(None, [title, shown_period])), color=INK)
        for (map_axes, legend_axes), shown, scale, text in zip(panels, themes, scales, titles, strict=True):
            paint(
                map_axes,
                outlines,
                scale.colours_of(shown.values(frame)),
                shown.marked(frame),
                max(width, height),
            )
            paint_words(map_axes, outlines, names, max(width, height), caption.labels)
            paint_legend(legend_axes, frame, shown, scale, text, not outlines.rings)
    return figure


def small_multiples(
    layers: Any,
    path: PathLike | None = None,
    *,
    by: str | None = None,
    column: str | Theme | None = None,
    regions: gpd.GeoDataFrame | None = None,
    ncols: int | None = None,
    scheme: Scheme = None,
    k: int | None = None,
    cmap: str | None = None,
    title: str | None = None,
    legend_title: str | None = None,
    crs: Any = None,
    source: str | None = None,
    unit: str | None = None,
    label: str | None = None,
    labels: bool | None = None,
    insets: bool = True,
    settings: Mapping[str, Any] | None = None,
    only: Sequence[str] | None = None,
) -> "Figure":
    """Draw one small map per period, product or method, all on one scale.

    Args:
        layers: A long table whose column or index level `by` names the maps, or a mapping from the name of
            each map to its table or result, such as `{"CPD": cpd, "NLCPD": nlcpd}`.
        path: A `.png`, `.svg` or `.pdf` file to write.
        by: What tells the maps of a long table apart; by default `period`.
        ncols: Maps in a row.
        only: The names of the maps to draw, in this order. The scale stays that of all.

    The other arguments are those of `choropleth`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If there are no maps or more than 64, or a map has a region twice.

    Examples:
        >>> import krimi
        >>> counties = krimi.load_example().regions
        >>> halves = {"First": counties[:80], "Second": counties[80:]}
        >>> [ax.get_title() for ax in krimi.maps.small_multiples(halves, column="poverty").axes[:2]]
        ['First', 'Second']
    """
    from matplotlib.patches import Rectangle

    from krimi.maps.figures.painting import paint, paint_legend, paint_words

    caption = Caption.of(layers, settings, title=title, source=source, unit=unit, label=label, labels=labels)
    available = named_panels(layers, by, regions)
    for name in only or ():
        require_choice(str(name), available, by or "period")
    panels = available if only is None else {str(name): available[str(name)] for name in only}
    if not 1 <= len(panels) <= _MOST_PANELS:
        raise InputError(f"A page holds 1 to {_MOST_PANELS} maps, not {len(panels)}. Select some of them.")
    whole = pd.concat(available.values(), ignore_index=True)
    everything = pd.concat(panels.values(), ignore_index=True)
    theme = caption.theme(whole, column)
    scale = theme.scale(whole, scheme, k, cmap)
    distinct, shape_numbers = distinct_shapes(everything)
    outlines, shapes = Outlines.of(distinct, crs, 1500, insets), len(distinct)
    some = f"{len(panels)} of {len(available)} {by or 'period'}s" if len(panels) < len(available) else ""
    ratio = outlines.frame()[3] / outlines.frame()[2]
    if ncols is None:
        ncols = (
            len(panels) if len(panels) <= 3 and ratio > 0.5 else round(math.sqrt(len(panels) * ratio * 1.1))
        )
        ncols = min(max(ncols, 1), len(panels))
    require_count(ncols, "ncols")
    nrows = math.ceil(len(panels) / ncols)
    width, height = fitted_size(outlines, max(min(11 / ncols, 6.5), 1.8), 4.5)
    figure_width = max(ncols * width, LEGEND_WIDTH + 0.3)
    size = (figure_width, nrows * (height + 0.35) + LEGEND_HEIGHT)
    values, marked = theme.values(everything), theme.marked(everything)
    ends = np.cumsum([len(panel) for panel in panels.values()])
    with drawing(path, size, heading=caption.around(whole, theme, some, _NO_ROOM * caption.labels)) as figure:
        grid = figure.add_gridspec(nrows + 1, ncols, height_ratios=[height] * nrows + [LEGEND_HEIGHT])
        for position, (name, rows) in enumerate(
            zip(panels, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)
        ):
            shown, hatched = np.full(shapes, np.nan), np.zeros(shapes, dtype=bool)
            shown[shape_numbers[rows]], hatched[shape_numbers[rows]] = values[rows], marked[rows]
            ax = figure.add_subplot(grid[divmod(position, ncols)])
            paint(ax, outlines, scale.colours_of(shown), hatched, max(width, height))
            if not outlines.rings:
                # Without borders, the points of neighbouring maps would run together.
                ax.add_patch(
                    Rectangle(
                        (0, 0), 1, 1, transform=ax.transAxes, fill=False, ec="#cccccc", lw=0.5, clip_on=False
                    )
                )
            if caption.labels or position == len(panels) - 1:
                paint_words(ax, outlines, caption.names(distinct), max(width, height), caption.labels)
            ax.set_title(
                textwrap.fill(name, int(12 * width), max_lines=2),
                fontsize=9 if width < 3.5 else 11,
                color=INK,
                pad=3,
            )
        absent = any(len(panel) < shapes for panel in panels.values())
        legend_axes = legend_in(figure.add_subplot(grid[nrows, :]), figure_width)
        paint_legend(
            legend_axes, everything, theme, scale, legend_title or theme.title, not outlines.rings, absent
        )
    return figure
