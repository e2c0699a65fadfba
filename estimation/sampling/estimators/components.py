"""Variance components of an unbalanced two-way sample, and the model-based variance of the index."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.errors import InputError
from krimi.common.parallel import single_blas_thread
from krimi.estimation.sampling.data.design import SampleDesign
from krimi.estimation.sampling.data.offers import OfferSample
from krimi.estimation.sampling.data.stages import per_group, sums
from krimi.estimation.sampling.estimators.analytic import Term, of_cell_weights

SOURCES = ("outlet", "item", "interaction", "offer")
_MOST_DENSE_EFFECTS = 6000
_NEGLIGIBLE = 1e-7


@single_blas_thread()
def variance_components(offers: pd.DataFrame, design: SampleDesign) -> pd.Series:
    """The variances of the `outlet`, `item`, `interaction` and `offer` effects on a log price relative.

    The model is Norberg's (27) with a mean for each cell, estimated by Henderson's method III without
    weights. Estimates are unbiased, and so can be negative. One that the sample cannot identify is NaN: with
    a single offer per outlet and item, `offer` is NaN and `interaction` holds both.

    Returns:
        The four variances, indexed by source.

    Raises:
        InputError: If the table does not fit the design, or a stratum has one sampled unit.

    Examples:
        >>> import pandas as pd
        >>> from krimi.estimation.sampling import SampleDesign, variance_components
        >>> offers = pd.DataFrame({"outlet": list("AAABBBCCC"), "item": list("xyz") * 3, "base_price": 100})
        >>> offers["price"] = [101, 104, 102, 103, 108, 104, 99, 103, 102]
        >>> variance_components(offers, SampleDesign()).idxmax()
        'item'
    """
    variances = fit_components(OfferSample.read(offers, design, "jevons")).variances
    return pd.Series(variances, pd.Index(SOURCES, name="source"), name="variance")


class Components(NamedTuple):
    """Sums of squares, in the order of `SOURCES`, and the linear map from them to the components."""

    squares: FloatArray
    degrees_of_freedom: FloatArray
    solution: FloatArray

    @property
    def variances(self) -> FloatArray:
        """NaN where the sample cannot tell a component from the others."""
        return np.where(self.degrees_of_freedom > 0, self.solution @ self.squares, np.nan)


def fit_components(sample: OfferSample) -> Components:
    """Henderson's method III for `cell + outlet + item + interaction + offer`, Norberg's (27).

    Each sum of squares is the fall in the residuals when one effect is fitted after the others. Setting them
    equal to their expectations gives unbiased estimates, which may be negative.
    """
    values, pair = sample.cells.residual, sample.pair
    counts = np.bincount(pair).astype(float)
    means = sums(pair, values) / counts
    outlet, item, cell = (
        per_group(codes, pair) for codes in (sample.outlets.of_row, sample.items.of_row, sample.cells.pool)
    )
    larger, smaller = (outlet, item) if outlet.max() >= item.max() else (item, outlet)
    both = _fit(means, counts, larger, [cell, smaller])
    # Columns: the sum of squares, then its expectation per unit of each component.
    table = np.zeros((4, 1 + 4))
    for row, (omitted, fitted) in enumerate([(outlet, item), (item, outlet)]):
        without = _fit(means, counts, fitted, [cell], omitted)
        table[row, [0, 1 + row, 3, 4]] = np.subtract(without, both)
    table[2, [0, 3, 4]] = both.squares, both.interaction, both.degrees_of_freedom
    table[3, [0, 4]] = np.sum((values - means[pair]) ** 2), len(values) - len(counts)
    freedom = table[:, 4].round()
    known = np.ix_(freedom > 0, freedom > 0)
    solution = np.zeros((4, 4))
    solution[known] = np.linalg.inv(table[:, 1:][known])
    return Components(table[:, 0], freedom, solution)


def model_based(sample: OfferSample) -> tuple[dict[str, float], list[Term]]:
    """Norberg's (31) with weights: its four parts, and the same sum as independent terms."""
    leverage, outlets, items, pair = sample.cells.leverage, sample.outlets, sample.items, sample.pair
    exposure = np.array(
        [
            (1 - outlets.probability) @ outlets.totals(leverage) ** 2,
            (1 - items.probability) @ items.totals(leverage) ** 2,
            (1 - per_group(sample.pair_probability, pair)) @ sums(pair, leverage) ** 2,
            (1 - sample.pair_probability * sample.offers.probability) @ leverage**2,
        ]
    )
    components = fit_components(sample)
    known = components.degrees_of_freedom > 0
    if not known[3]:
        # With one offer per pair the two act as one, and the offers' correction is the one that applies.
        exposure[2:] = exposure[3], 0
    if min(len(outlets.probability), len(items.probability)) == 1:
        exposure[2] = 0  # It is then part of the effect of the dimension that has several units.
    unknown = [source for source, needed in zip(SOURCES, ~known & (exposure > 0), strict=True) if needed]
    if unknown:
        raise InputError(
            f"The sample cannot separate the {' and '.join(unknown)} variance from the rest, since too few "
            "outlets share items. Use method 'two_stage' or 'crossed'."
        )
    parts = dict(zip(SOURCES, exposure * np.nan_to_num(components.variances), strict=True))
    squares = exposure @ components.solution * components.squares
    terms = [Term(*term) for term in zip(squares[known], components.degrees_of_freedom[known], strict=True)]
    if sample.cells.sampled_weights:
        for source, term in of_cell_weights(sample).items():
            parts[source] += term.variance
            terms.append(term)
    return parts, terms


class _Residuals(NamedTuple):
    """A fit's residual sum of squares, and its expectation per unit of each variance left in it."""

    squares: float
    omitted: float
    interaction: float
    degrees_of_freedom: float


def _fit(
    means: FloatArray,
    counts: FloatArray,
    absorbed: IntArray,
    factors: list[IntArray],
    omitted: IntArray | None = None,
) -> _Residuals:
    """Least squares of the pairs' means on `absorbed`, which is swept out, and on the other factors."""
    swept, others = _indicators(absorbed), sparse.hstack([_indicators(codes) for codes in factors], "csr")
    if others.shape[1] > _MOST_DENSE_EFFECTS:
        raise InputError(
            f"The model-based variance takes at most {_MOST_DENSE_EFFECTS:,} cells plus outlets or items, "
            f"whichever are fewer; here there are {others.shape[1]:,}. Use method 'crossed'."
        )
    sizes = swept.T @ counts
    averages = sparse.diags_array(1 / sizes) @ (swept.T * counts) @ others

    def centred_gram(weights: FloatArray) -> FloatArray:
        mixed = (averages.T @ ((swept.T * weights) @ others)).toarray()
        own = (others.T * weights) @ others + (averages.T * (swept.T @ weights)) @ averages
        return own.toarray() - mixed - mixed.T

    inverse, rank = _generalised_inverse(centred_gram(counts), _NEGLIGIBLE * counts.max())
    centred = means - (swept.T @ (counts * means) / sizes)[absorbed]
    effects = inverse @ (others.T @ (counts * centred))
    residuals = centred - others @ effects + (averages @ effects)[absorbed]
    left_of_pairs = (
        counts.sum() - np.sum(counts**2 / sizes[absorbed]) - np.sum(inverse * centred_gram(counts**2))
    )
    left_of_omitted = 0.0
    if omitted is not None:
        totals = _indicators(omitted).T * counts
        with_swept = totals @ swept
        with_others = totals @ others - with_swept @ averages
        explained = np.sum(with_swept**2 @ (1 / sizes)) + np.sum(
            inverse * (with_others.T @ with_others).toarray()
        )
        left_of_omitted = counts.sum() - explained
    return _Residuals(counts @ residuals**2, left_of_omitted, left_of_pairs, len(means) - len(sizes) - rank)


def _indicators(codes: IntArray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def _generalised_inverse(gram: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
    """By a pivoted Cholesky factor, which is many times faster than an eigendecomposition."""
    inverse = np.zeros_like(gram)
    if gram.diagonal().max() <= tolerance:
        return inverse, 0
    factor, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=tolerance)
    kept = pivots[:rank] - 1
    inverse[np.ix_(kept, kept)] = linalg.cho_solve((factor[:rank, :rank], False), np.eye(rank))
    return inverse, rank
