"""Classes and colours, chosen once for figures, QGIS styles and web maps alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.errors import InputError, require_choice, require_count

Scheme: TypeAlias = str | Sequence[float] | None

NO_DATA_COLOUR = "#d4d4d4"
# No class is to hold values of which one is this many times as far from the centre as another.
_FAR = 2.5
NO_DATA_LABEL = "No data"
# Paul Tol's muted scheme, which is safe for colour-blind readers.
_QUALITATIVE = (
    "#88ccee",
    "#ddcc77",
    "#cc6677",
    "#44aa99",
    "#332288",
    "#999933",
    "#aa4499",
    "#117733",
    "#882255",
)


@dataclass(frozen=True)
class Scale:
    """Classes that include their upper break. The first and the last are open, so every number has one."""

    breaks: tuple[float, ...]
    colours: tuple[str, ...]
    """One more than there are breaks."""
    low: float
    high: float
    """The range of the values."""
    percent: bool = False
    names: tuple[str, ...] = ()
    """Those of classes that are no ranges of numbers; the values are then their positions."""

    @classmethod
    def of_names(cls, names: tuple[str, ...]) -> "Scale":
        palette = _QUALITATIVE if len(names) <= len(_QUALITATIVE) else _sample("tab20", np.linspace(0, 1, 20))
        colours = tuple(palette[at % len(palette)] for at in range(len(names)))
        return cls(tuple(np.arange(0.5, len(names) - 1)), colours, 0, len(names) - 1, names=names)

    def classify(self, values: ArrayLike) -> IntArray:
        """The class of each value; -1 where it is missing or infinite."""
        values = np.asarray(values, dtype=float)
        return np.where(np.isfinite(values), np.searchsorted(self.breaks, values, side="left"), -1)

    def colours_of(self, values: ArrayLike) -> list[str]:
        palette = (*self.colours, NO_DATA_COLOUR)
        return [palette[position] for position in self.classify(values)]

    @property
    def ticks(self) -> list[str]:
        """The breaks as text, with enough digits to tell them apart."""
        for digits in range(4, 16):
            ticks = [number_text(value, digits, self.percent) for value in self.breaks]
            if len(set(ticks)) == len(ticks):
                break
        return ticks

    @property
    def labels(self) -> list[str]:
        if self.names:
            return list(self.names)
        ticks = self.ticks
        if not ticks:
            ends = dict.fromkeys(number_text(value, 4, self.percent) for value in (self.low, self.high))
            return [" to ".join(ends)]
        return [f"up to {ticks[0]}", *(f"{a} to {b}" for a, b in pairwise(ticks)), f"over {ticks[-1]}"]


def choose_scale(
    values: ArrayLike,
    palette: str,
    *,
    centre: float | None = None,
    scheme: Scheme = None,
    k: int | None = None,
    percent: bool = False,
    equal_steps: bool = False,
    noise: float = 0.0,
) -> Scale:
    """Classify by round numbers, by a mapclassify scheme or by given breaks; diverge around `centre`.

    `noise` is a typical standard error of the values, within which of `centre` they get no colour.
    """
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    if k is not None:
        require_count(k, "k", 2)
    if not numbers.size:
        numbers = np.array([centre or 0.0])
    if isinstance(scheme, str):
        breaks = _classifier_breaks(numbers, scheme, k or 7)
    elif scheme is not None:
        breaks = np.unique(np.asarray(scheme, dtype=float))
        if not breaks.size or not np.isfinite(breaks).all():
            raise InputError(f"scheme must be a name or a list of finite class breaks, not {scheme!r}.")
    elif np.ptp(numbers) <= 1e-12 * np.abs(numbers).max() and centre is None:
        breaks = np.empty(0)
    elif centre is None:
        breaks = _round_breaks(numbers, k or 7, equal_steps)
    elif k is not None:
        breaks = _centred_breaks(numbers, centre, k, 0.0)
    else:
        breaks = _fitted_to_the_ends(numbers, centre, noise)
    colours = _sample(palette, _positions(breaks, centre))
    return Scale(tuple(breaks.tolist()), colours, float(numbers.min()), float(numbers.max()), percent)


def number_text(value: float, digits: int = 4, percent: bool = False) -> str:
    """A number to `digits` significant digits, with grouped thousands and without an exponent if usual."""
    if percent:
        return number_text(100 * value, digits) + "%"
    if 10_000 <= abs(value) < 1e15:
        return f"{float(f'{value:.{digits}g}'):,.15g}"
    return f"{float(f'{value:.{digits}g}') + 0.0:.15g}"


def is_dark(colour: str) -> bool:
    """Whether marks on this `#rrggbb` colour show better in white."""
    return float(np.dot(list(bytes.fromhex(colour[1:7])), [0.299, 0.587, 0.114])) < 125


def _round_step(step: float) -> float:
    candidates = np.array([1, 2, 2.5, 5, 10]) * 10.0 ** np.floor(np.log10(step))
    return float(candidates[np.abs(np.log(candidates / step)).argmin()])


def _significant(values: FloatArray, digits: int) -> FloatArray:
    return np.unique([float(f"{value:.{digits}g}") for value in values])


def _round_breaks(numbers: FloatArray, k: int, equal_steps: bool) -> FloatArray:
    low, high = np.quantile(numbers, [0.02, 0.98])
    if high - low <= 1e-9 * np.ptp(numbers):
        low, high = numbers.min(), numbers.max()
    if equal_steps and (margin := (0.3 * high - (high - low)) / 2) > 0:
        # Standard errors within a few percent of each other are alike.
        low, high = low - margin, high + margin
    step = _round_step((high - low) / k)
    breaks = _significant(np.arange(np.floor(low / step) + 1, np.ceil(high / step)) * step, 14)
    if not equal_steps and np.bincount(np.searchsorted(breaks, numbers)).max() > len(numbers) / 2:
        # Equal steps would give most of a skewed variable one colour.
        quantiles = _significant(np.quantile(numbers, np.arange(1, k) / k), 2)
        quantiles = quantiles[(quantiles >= numbers.min()) & (quantiles < numbers.max())]
        if len(quantiles) >= min(3, len(breaks)):
            return quantiles
    return breaks


def _centred_breaks(numbers: FloatArray, centre: float, k: int, noise: float) -> FloatArray:
    offsets = 2.0 * np.arange(1, k) - k
    reach = max(float(np.quantile(np.abs(numbers - centre), 0.95)), abs(centre) / 1000) or 1.0
    steps = max(k - 2, 1)
    unit = _round_step(max(reach / steps, min(noise, reach)))
    if centre > 0 and numbers.min() > 0 and unit * steps > 0.4 * centre:
        # Over a wide range, half and double are equally far from the centre.
        log_reach = np.quantile(np.abs(np.log(numbers / centre)), 0.95)
        log_unit = max(log_reach / steps, min(noise / centre, log_reach))
        return _significant(centre * np.exp(offsets * log_unit), 2)
    return _significant(centre + offsets * unit, 14)


def _fitted_to_the_ends(numbers: FloatArray, centre: float, noise: float) -> FloatArray:
    """Centred breaks, without empty classes at both ends and with more where far values would share one."""
    for k in (9, 7):
        breaks = _centred_breaks(numbers, centre, k, noise)
        while len(breaks) > 4 and breaks[0] < numbers.min() and numbers.max() <= breaks[-1]:
            breaks = breaks[1:-1]
        below = _far_breaks(centre - numbers, centre - breaks[0])
        above = _far_breaks(numbers - centre, breaks[-1] - centre)
        # A diverging scheme has five colours to a side that can be told apart.
        if len(breaks) / 2 + max(len(below), len(above)) <= 5:
            break
    return _significant(np.concatenate([centre - np.array(below), breaks, centre + np.array(above)]), 14)


def _far_breaks(distances: FloatArray, last: float) -> list[float]:
    """Up to two round distances beyond the last break, for values that lie far beyond it."""
    far = np.sort(distances[distances > last])
    if not far.size or far[-1] < _FAR * last:
        return []
    count = 1 if far[-1] < _FAR**2 * last else 2
    steps = {_round_step(last * (far[-1] / last) ** (at / (count + 1))) for at in range(1, count + 1)}
    return sorted(step for step in steps if 1.2 * last < step < far[-1])


def _classifier_breaks(numbers: FloatArray, scheme: str, k: int) -> FloatArray:
    import mapclassify

    names = {name.casefold(): name for name in mapclassify.CLASSIFIERS if name != "UserDefined"}
    key = scheme.replace("_", "").replace(" ", "").casefold()
    require_choice(names.get(key, scheme), names.values(), "classification scheme")
    distinct = np.unique(numbers)
    if len(distinct) <= k:
        return distinct[:-1]
    bins = np.unique(mapclassify.classify(numbers, names[key], k=k).bins)
    return bins[(bins >= distinct[0]) & (bins < distinct[-1])]


def _positions(breaks: FloatArray, centre: float | None) -> FloatArray:
    """Where each class lies on the colour map. Its darkest ends are left out, to keep outlines visible."""
    if centre is None:
        return np.linspace(0.08, 0.9, len(breaks) + 1) if breaks.size else np.array([0.4])
    below, above = int((breaks <= centre).sum()), int((breaks >= centre).sum())
    straddles = centre not in breaks
    ranks = np.concatenate([-np.arange(below, 0, -1), np.zeros(int(straddles)), np.arange(1, above + 1)])
    return 0.5 + 0.42 * ranks.astype(float) / max(below, above, 2.5)


def _sample(palette: str, positions: FloatArray) -> tuple[str, ...]:
    from matplotlib import colormaps
    from matplotlib.colors import Colormap, to_hex

    if not isinstance(palette, Colormap):
        require_choice(palette, colormaps, "colour map")
    return tuple(to_hex(colour) for colour in colormaps.get_cmap(palette)(positions))
