"""Coloured shapes and their legend on Matplotlib axes. Importing this loads Matplotlib."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.maps.figures.canvas import GREY, INK
from krimi.maps.shapes.outlines import CAPTIONED_INCHES, LABEL_POINTS, SPECK, Outlines
from krimi.maps.style.classes import NO_DATA_COLOUR, NO_DATA_LABEL, Scale, is_dark
from krimi.maps.style.themes import Theme

_HATCH = "////"
_OUTLINE = "#262626"
_MOST_VECTOR_FEATURES = 20_000


def paint(ax: Axes, outlines: Outlines, colours: list[str], marked: BoolArray, inches: float) -> None:
    """Draw the shapes, on axes whose longer side is about `inches`. Marked ones are hatched or crossed."""
    fills = np.array(colours)
    dark = np.isin(fills, [colour for colour in set(colours) if is_dark(colour)])
    outlined = outlines.outlined
    rasterized = len(fills) > _MOST_VECTOR_FEATURES
    if outlines.rings:
        rows = np.array(list(outlines.rings))
        paths = [_compound_path(rings) for rings in outlines.rings.values()]
        width = np.clip(inches / np.sqrt(len(rows)) * 0.55, 0.12, 0.35)
        edges = _OUTLINE if outlined else "face"
        shapes = PathCollection(paths, facecolors=fills[rows], edgecolors=edges, linewidths=width)
        shapes.set_rasterized(rasterized)
        ax.add_collection(shapes, autolim=False)
        for ink, chosen in (("white", marked & dark), ("#222222b0", marked & ~dark)):
            if hatched := [path for path, row in zip(paths, rows, strict=True) if chosen[row]]:
                hatching = PathCollection(
                    hatched, facecolors="none", edgecolors=ink, linewidths=0, hatch=_HATCH
                )
                ax.add_collection(hatching, autolim=False)
    if outlines.lines:
        rows = np.array([row for row, lines in outlines.lines.items() for _ in lines])
        segments = [line for lines in outlines.lines.values() for line in lines]
        styles = np.where(marked[rows], ":", "-").tolist()
        ax.add_collection(LineCollection(segments, colors=fills[rows], linestyles=styles), autolim=False)
    if count := len(outlines.points):
        diameter = min(72 * inches / np.sqrt(count) * (0.45 if outlined else 1), 1.4 * inches + 1)
        _dots(ax, outlines.points, outlines.point_rows, diameter, fills, dark, marked, 0.4 * outlined)
    if specks := outlines.specks():
        _dots(
            ax,
            np.array([*specks.values()]),
            np.array([*specks]),
            72 * inches * 2 * SPECK,
            fills,
            dark,
            marked,
        )
    for west, south, east, north in (inset.bounds for inset in outlines.insets):
        ax.add_patch(Rectangle((west, south), east - west, north - south, fill=False, ec="#aaaaaa", lw=0.5))
    west, south, width, height = outlines.frame()
    ax.set(xlim=(west, west + width), ylim=(south, south + height), aspect="equal")
    ax.set_axis_off()


def _dots(
    ax: Axes,
    places: FloatArray,
    rows: IntArray,
    diameter: float,
    fills: np.ndarray,
    dark: BoolArray,
    marked: BoolArray,
    edges: float = 0.4,
) -> None:
    (x, y), crossed = places.T, marked[rows]
    rasterized = len(rows) > _MOST_VECTOR_FEATURES
    ax.scatter(x, y, diameter**2, fills[rows], edgecolors=INK, linewidths=edges, rasterized=rasterized)
    inks = np.where(dark[rows], "white", INK)[crossed].tolist() or INK
    ax.scatter(
        x[crossed], y[crossed], diameter**2 / 2.5, inks, marker="x", linewidths=min(0.6, diameter / 12)
    )


def paint_words(ax: Axes, outlines: Outlines, names: list[str], inches: float, labels: bool) -> None:
    """Add the scale bar, the insets' captions and, with `labels`, the names."""
    size = min(7, max(5, 1.2 * inches))
    if bar := outlines.scale_bar:
        tick = outlines.longest / 120
        x = [bar.x, bar.x, bar.x + bar.length, bar.x + bar.length]
        ax.plot(
            x,
            [bar.y + tick, bar.y, bar.y, bar.y + tick],
            color=INK,
            linewidth=0.7,
            scalex=False,
            scaley=False,
        )
        ax.text(
            bar.x + bar.length / 2, bar.y + tick, bar.text, ha="center", va="bottom", size=size, color=INK
        )
    for inset in outlines.insets if inches > CAPTIONED_INCHES else ():
        west, south, east, _ = inset.bounds
        place = ((west + east) / 2, south + outlines.longest / 150)
        letters = int((east - west) / outlines.longest * inches * 72 / (0.55 * size))
        ax.text(*place, inset.caption(names, letters), ha="center", va="bottom", size=size - 0.5, color=GREY)
    if not labels:
        return
    halo = [withStroke(linewidth=1.6, foreground="white", alpha=0.85)]
    for row, (x, y) in outlines.label_places(names, inches).items():
        ax.text(x, y, names[row], ha="center", va="center", size=LABEL_POINTS, color=INK, path_effects=halo)


def paint_legend(
    ax: Axes, frame: pd.DataFrame, theme: Theme, scale: Scale, title: str, points: bool, absent: bool = False
) -> None:
    """Fill low, wide axes with a bar of the classes and, below it, the keys of hatching and of no data."""
    classes = len(scale.colours)
    ax.set(xlim=(0, classes), ylim=(0, 1))
    ax.set_axis_off()
    keys: dict[str, Patch | Line2D] = {}
    if scale.names:
        for name, colour in zip(scale.names[:20], scale.colours, strict=False):
            keys[name] = Patch(facecolor=colour, edgecolor=GREY, linewidth=0.4)
    else:
        _colour_bar(ax, scale)
    ax.text(classes / 2, 0.77, title, ha="center", va="bottom", color=INK)
    mark, missing = theme.keys(frame)
    if mark and points:
        keys[mark] = Line2D([], [], marker="x", linestyle="", color=INK, markersize=4, markeredgewidth=0.7)
    elif mark:
        keys[mark] = Patch(facecolor="white", edgecolor=INK, hatch=_HATCH, linewidth=0.4)
    if missing or absent:
        keys[NO_DATA_LABEL] = Patch(facecolor=NO_DATA_COLOUR, edgecolor=GREY, linewidth=0.4)
    if keys:
        ax.legend(
            keys.values(),
            keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0.78 if scale.names else 0.32),
            ncols=3,
            frameon=False,
            fontsize=8,
            handleheight=1.1,
        )


def _colour_bar(ax: Axes, scale: Scale) -> None:
    for position, colour in enumerate(scale.colours):
        ax.add_patch(Rectangle((position, 0.52), 1, 0.18, fc=colour, ec=GREY, linewidth=0.4, clip_on=False))
    ticks: dict[float, str] = dict(enumerate(scale.ticks, start=1)) or {0.5: scale.labels[0]}
    size = 8 if sum(map(len, ticks.values())) <= 40 else 6.5
    for place, tick in ticks.items():
        ax.text(place, 0.47, tick, ha="center", va="top", fontsize=size, color=INK)


def _compound_path(rings: list[FloatArray]) -> Path:
    codes = np.full(sum(map(len, rings)), Path.LINETO, dtype=Path.code_type)
    ends = np.cumsum([len(ring) for ring in rings])
    codes[ends - 1] = Path.CLOSEPOLY
    codes[[0, *ends[:-1]]] = Path.MOVETO
    return Path(np.concatenate(rings), codes)
