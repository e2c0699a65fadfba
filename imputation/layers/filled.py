"""The filled cells of a layer, from the latent draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray, IntArray
from krimi.imputation.layers.data.totals import Remainders
from krimi.imputation.layers.latent.margins import Margin, NumberMargin
from krimi.imputation.layers.latent.routes import LatentDraws

SUMMARIES = ("mean", "sd", "lower", "upper", "probability")
_LIMITS = (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class Filled:
    """Rows x columns in the columns' own units, NaN outside the gaps; the draws have a first axis more.

    A column of classes holds positions among its `classes`, and its `mean` is the likeliest.
    """

    mean: FloatArray
    sd: FloatArray
    draws: FloatArray
    lower: FloatArray | None = None
    upper: FloatArray | None = None
    probability: FloatArray | None = None
    classes: Sequence[pd.Index | None] = ()

    def take(self, rows: IntArray) -> "Filled":
        arrays = {name: getattr(self, name) for name in (*SUMMARIES, "draws")}
        return replace(self, **{name: a[..., rows, :] for name, a in arrays.items() if a is not None})

    def classes_of(self, position: int) -> pd.Index | None:
        return self.classes[position] if self.classes else None


def is_averaged(classes: pd.Index | None, kind: str) -> bool:
    """Numbers are, and so is a column of 0 and 1, whose mean is the probability of 1."""
    if classes is None:
        return True
    return kind == "binary" and classes.dtype.kind in "iuf" and set(classes) <= {0, 1}


def back_transformed(
    margin: Margin, latent: FloatArray, drawn: LatentDraws, remainders: Remainders | None
) -> dict[str, FloatArray]:
    """The `SUMMARIES` and the `draws` of a column's gaps, from draws x gaps x latent variables."""
    column = margin.column
    values = margin.back(latent)
    if remainders is not None:
        values = _adding_up(margin, latent, values, remainders)
    sample, draws, classes = values[drawn.sample], values[drawn.kept], column.classes
    # Of these quantiles, 95 % of further draws lie between the two, however few draws there are.
    lower, upper = np.quantile(sample, _LIMITS, axis=0, method="weibull")
    if classes is not None or column.kind == "count":
        lower, upper = np.floor(lower + 0.5), np.ceil(upper - 0.5)
    numbers = sample
    if classes is not None and classes.dtype.kind in "iuf":
        numbers = classes.to_numpy(dtype=float)[sample.astype(int)]
    mean, sd, probability = numbers.mean(axis=0), numbers.std(axis=0), np.full(sample.shape[1], np.nan)
    if not is_averaged(classes, column.kind):
        assert classes is not None
        shares = np.array([np.mean(sample == position, axis=0) for position in range(len(classes))])
        mean, probability = shares.argmax(axis=0).astype(float), shares.max(axis=0)
    elif drawn.are_normal and isinstance(margin, NumberMargin) and remainders is None:
        free, scores = ~column.bounded[column.gaps], margin.centre + margin.unit * latent[drawn.sample, :, 0]
        moments = margin.transform.moments(scores.mean(axis=0), scores.std(axis=0))
        mean, sd = np.where(free, moments, [mean, sd])
        if len(draws) == 1 and column.kind != "count":
            draws = mean[None]
    return dict(zip(SUMMARIES, (mean, sd, lower, upper, probability), strict=True), draws=draws)


def _adding_up(margin: Margin, latent: FloatArray, values: FloatArray, remainders: Remainders) -> FloatArray:
    if not latent.shape[2]:
        return values
    scores = latent[..., 0]
    covariances = np.mean((scores - scores.mean(axis=0)) * values, axis=0)
    return remainders.meet(lambda moved: margin.back(moved[..., None]), scores, covariances)
