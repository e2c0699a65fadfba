"""Making and saving Matplotlib figures, in one style."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from krimi.common.files import PathLike, replacing, require_suffix
from krimi.common.storage.destinations import SIGNATURE
from krimi.maps.style.captions import Heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
INK, GREY = "#222222", "#6e6e6e"
_STYLE: Any = {
    # Users' names are text, even with dollar signs in them.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "hatch.linewidth": 0.4,
    # Text stays editable, and journals refuse Type 3 fonts.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "krimi",
}
_DOTS_PER_INCH = 200
_MOST_PIXELS = 30_000


@contextmanager
def drawing(
    path: PathLike | io.BytesIO | None,
    size: tuple[float, float],
    ax: "Axes | None" = None,
    heading: Heading | None = None,
) -> Iterator["Figure"]:
    """Yield a new figure, or that of `ax`, and save it if there is a path; to memory, as a PNG.

    The heading adds to the height. Only a figure that is not saved is known to pyplot, so that a loop which
    writes files leaks none.
    """
    import matplotlib
    from matplotlib.figure import Figure

    from krimi.maps.figures.fonts import use_fonts_that_fit

    if path is not None and not isinstance(path, io.BytesIO):
        require_suffix(path, FIGURE_SUFFIXES, " To choose what is shown, pass column=.")
    with matplotlib.rc_context(_STYLE):
        if ax is not None:
            figure: Any = ax.figure.figure
        else:
            figure = _pyplot_figure(size) if path is None else Figure(figsize=size, layout="constrained")
            _add_heading(figure, heading or Heading())
        yield figure
        use_fonts_that_fit(figure)
        if path is not None:
            _save(figure, path)


def _add_heading(figure: Any, heading: Heading) -> None:
    width, height = figure.get_size_inches()
    sizes = (13, 10, 7.5)
    texts = [
        "\n".join(textwrap.fill(line, int(width * 72 / (size * letter))) for line in text.splitlines())
        for text, size, letter in zip(heading, sizes, (0.66, 0.56, 0.54), strict=True)
    ]
    title, subtitle, footer = (
        bool(text) * (0.08 + (text.count("\n") + 1) * size * 1.25 / 72)
        for text, size in zip(texts, sizes, strict=True)
    )
    total = height + title + subtitle + footer
    figure.set_size_inches(width, total)
    figure.get_layout_engine().set(rect=(0, footer / total, 1, height / total))
    left = 0.06 / width
    figure.suptitle(texts[0], x=left, y=1 - 0.04 / total, ha="left", size=sizes[0], weight="bold", color=INK)
    figure.text(left, 1 - (title + 0.02) / total, texts[1], va="top", size=sizes[1], color=INK)
    figure.text(left, 0.04 / total, texts[2], va="bottom", size=sizes[2], color=GREY)


def _save(figure: "Figure", path: PathLike | io.BytesIO) -> None:
    dpi = min(_DOTS_PER_INCH, _MOST_PIXELS / figure.get_size_inches().max())
    save = partial(figure.savefig, dpi=dpi, facecolor="white", bbox_inches="tight", pad_inches=0.15)
    with warnings.catch_warnings():
        # There has been one warning for all of them.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not support")
        if isinstance(path, io.BytesIO):
            save(path, format="png")
        else:
            with replacing(path) as draft:
                save(draft, metadata={"Software" if draft.suffix.lower() == ".png" else "Creator": SIGNATURE})


def _pyplot_figure(size: tuple[float, float]) -> "Figure":
    from matplotlib import pyplot

    figure: Any = pyplot.figure(figsize=size, layout="constrained")
    if "inline" in pyplot.get_backend():
        # A notebook would show the figure twice: as the cell's value, and as an open figure.
        figure._repr_mimebundle_ = partial(_close_when_shown, figure.number)
    return figure


def _close_when_shown(number: int, **options: Any) -> None:
    from matplotlib import pyplot

    pyplot.close(number)
