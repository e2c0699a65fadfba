"""Choosing the columns' transforms together, so that the ties between them become linear.

Births in two years are alike as logarithms, while parts add up to their whole only as they stand.
Over time, the ties that matter are those of a value with its place's other times.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from krimi.common.arrays import FloatArray, IntArray
from krimi.imputation.joint.columns.rows import fit_normal, predicted_without
from krimi.imputation.joint.over_time.carrying import carried
from krimi.imputation.layers.data.column import NAMED_TRANSFORMS, LayerColumn
from krimi.imputation.layers.latent.margins import (
    ConstantMargin,
    Margin,
    NumberMargin,
    OrderedMargin,
    RateMargin,
    UnorderedMargin,
)
from krimi.imputation.layers.latent.over_time import LongLayout
from krimi.kriging.transforms.fitted import Candidate, candidates, powers
from krimi.kriging.transforms.ties import spread_ties

_ROWS_COMPARED = 3000
_FEWEST_COMPARED = 10
# A bound that rules out less of the column than this says nothing of its distribution.
LOOSE_SHARE = 0.1
_EM_STEPS = 30
_RIDGE = 0.3
_CELLS_CARRIED, _FEWEST_PLACES_CARRIED, _FOLDS = 30_000, 10, 3
# In standard deviations. A column that never changes is then judged by its distribution.
_LEAST_ERROR = 1e-4


def fit_margins(
    columns: Sequence[LayerColumn], shuffled: IntArray, history: LongLayout | None = None
) -> list[Margin]:
    """A margin for each column. `shuffled` is an order of the rows whose head is a fair sample.

    `history` is the rows' layout, if the model over time is to fill them.
    """
    margins: dict[int, Margin] = {}
    options, samples = {}, {}
    for at, column in enumerate(columns):
        values = column.values if column.classes is not None else _with_stand_ins(column, shuffled)
        known = values[~np.isnan(values)]
        if column.population is not None:
            margins[at] = RateMargin.of(column, values)
        elif np.ptp(known) == 0:
            margins[at] = ConstantMargin(column)
        elif column.classes is not None:
            margins[at] = (UnorderedMargin if column.kind == "nominal" else OrderedMargin)(column)
        elif column.transform is not None:
            scores = NAMED_TRANSFORMS[column.transform].forward(known)
            margins[at] = NumberMargin(
                column, NAMED_TRANSFORMS[column.transform], scores.mean(), scores.std()
            )
        else:
            # A density has no meaning at ties, so the golden ratio spreads whole numbers evenly.
            dither = column.domain.whole * (np.arange(len(shuffled)) * 0.618034 % 1 - 0.5)
            sample, choices = values[shuffled] + dither, candidates(np.sort(known), column.domain)
            choices.sort(key=lambda option: -option.fit(sample[~np.isnan(sample)]))
            margins[at] = NumberMargin(column, choices[0].transform)
            has_stand_ins = len(known) > len(column.known)
            if history is not None and len(column.known) >= _FEWEST_COMPARED:
                margins[at] = NumberMargin(column, _best_over_time(choices, column.values, history).transform)
            elif np.sum(~np.isnan(sample[:_ROWS_COMPARED])) >= _FEWEST_COMPARED and not has_stand_ins:
                options[at], samples[at] = choices, sample[:_ROWS_COMPARED]
    if len(options) > 1:
        chosen = _best_together(list(options.values()), np.column_stack(list(samples.values())))
        margins |= {
            at: NumberMargin(columns[at], best.transform) for at, best in zip(options, chosen, strict=True)
        }
    return [margins[at] for at in range(len(columns))]


def _best_together(options: list[list[Candidate]], values: FloatArray) -> list[Candidate]:
    """By the likelihood of normal rows: first among like transforms for all, then column by column."""
    known = ~np.isnan(values)

    def scores_of(chosen: list[Candidate]) -> FloatArray:
        scores = np.column_stack([each.curve.forward(v) for each, v in zip(chosen, values.T, strict=True)])
        return np.nan_to_num(scores)

    def likelihood(chosen: list[Candidate]) -> float:
        gains = [each.gain(v[~np.isnan(v)]) for each, v in zip(chosen, values.T, strict=True)]
        return fit_normal(scores_of(chosen), known, _RIDGE)[2] + sum(gains)

    starts = [
        [next((each for each in choices if each.name == name), choices[0]) for choices in options]
        for name in (None, "linear", "square root", "logarithm")
    ]
    chosen = max(starts, key=likelihood)
    for at, choices in enumerate(options):
        scores, rows = scores_of(chosen), known[:, at]
        if at % max(len(options) // 4, 1) == 0:
            mean, precision, _ = fit_normal(scores, known, _RIDGE)
        others = np.delete(predicted_without(at, scores - mean, known, precision), at, axis=1)[rows]
        others -= others.mean(axis=0)
        solver = np.linalg.solve(others.T @ others + _RIDGE * np.eye(others.shape[1]), others.T)
        fits = []
        for choice in choices:
            own = choice.curve.forward(values[rows, at])
            squares = np.sum((own - own.mean() - others @ (solver @ own)) ** 2) + _RIDGE * own.var() + 1e-12
            fits.append(choice.gain(values[rows, at]) - rows.sum() / 2 * np.log(squares))
        chosen[at] = choices[int(np.argmax(fits))]
    return chosen


def _best_over_time(choices: list[Candidate], values: FloatArray, layout: LongLayout) -> Candidate:
    """By the Laplace likelihood of the errors of carrying held-out values along.

    The values' own distribution mostly shows the trend and the places' sizes. Its normal scores have kinks,
    which bend steady series by far more than they move, so they serve only where there are no powers.
    """
    assert layout.times is not None
    if len(smooth := [choice for choice in choices if choice.name != "normal scores"]) > 1:
        choices = smooth
    by_place = layout.as_table(values).T
    by_place = by_place[~np.isnan(by_place).all(axis=1)]
    by_place = by_place[:: 1 + min(by_place.size // _CELLS_CARRIED, len(by_place) // _FEWEST_PLACES_CARRIED)]
    places, times = np.nonzero(~np.isnan(by_place))
    known = by_place[places, times]
    scores = np.column_stack([choice.curve.forward(known) for choice in choices])
    errors = np.zeros(len(choices))
    for hidden in np.arange(len(known)) % _FOLDS == np.arange(_FOLDS)[:, None]:
        table = np.full((*by_place.T.shape, len(choices)), np.nan)
        table[times[~hidden], places[~hidden]] = scores[~hidden]
        predicted = carried(table, layout.times)[times[hidden], places[hidden]]
        errors += np.abs(predicted - scores[hidden]).sum(axis=0) / len(known)
    gains = np.array([choice.gain(known) for choice in choices])
    return choices[int(np.argmax(gains - len(known) * np.log(errors + _LEAST_ERROR)))]


def _with_stand_ins(column: LayerColumn, shuffled: IntArray) -> FloatArray:
    """The values, with quantiles of the likeliest censored normal in the gaps that have telling bounds."""
    known, domain, values = np.sort(column.known), column.domain, column.values.copy()
    inside = np.searchsorted(known, column.upper, "right") - np.searchsorted(known, column.lower)
    rows = shuffled[inside[shuffled] < (1 - LOOSE_SHARE) * len(known)]
    if not len(rows):
        return values
    lower, upper = np.maximum(column.lower[rows], domain.low), np.minimum(column.upper[rows], domain.high)
    values[rows] = np.where(np.isinf(lower), upper, np.where(np.isinf(upper), lower, (lower + upper) / 2))
    if np.nanmin(values) == np.nanmax(values):
        return values
    fits = []
    for option in powers(values[~np.isnan(values)], domain):
        exact, (low, high) = option.curve.forward(known), option.transform.interval(lower, upper)
        mean, sd = 0.0, 1.0
        for _ in range(_EM_STEPS):
            censored = mean + sd * spread_ties(
                (low - mean) / sd, (high - mean) / sd, np.arange(float(len(rows)))
            )
            mean, sd = np.r_[exact, censored].mean(), np.r_[exact, censored].std()
        chances = special.ndtr((high - mean) / sd) - special.ndtr((low - mean) / sd)
        fit = option.gain(known) + stats.norm.logpdf(exact, mean, sd).sum() + np.log(chances + 1e-300).sum()
        fits.append((fit, option.curve.back(censored)))
    values[rows] = max(fits, key=lambda each: each[0])[1]
    return values
