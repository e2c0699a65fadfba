"""An index link and its sampling variance, by one estimator or by all."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError, collecting_warnings, require_choice, require_count, warn
from krimi.common.parallel import single_blas_thread
from krimi.common.seeding import RandomState, seed_sequence
from krimi.estimation.results.levels import critical_value
from krimi.estimation.sampling.data.cells import ElementaryCells
from krimi.estimation.sampling.data.design import SampleDesign
from krimi.estimation.sampling.data.offers import OfferSample, OfferTable
from krimi.estimation.sampling.data.stages import satterthwaite
from krimi.estimation.sampling.estimators import analytic
from krimi.estimation.sampling.estimators.components import SOURCES, model_based
from krimi.estimation.sampling.estimators.halves import RANDOM_GROUP_METHODS, HalfSamples
from krimi.estimation.sampling.estimators.replication import replicate

_CLOSED_FORMS: dict[str, Callable[[OfferSample], dict[str, analytic.Term]]] = {
    "crossed": analytic.crossed,
    "dalen_ohlsson": analytic.dalen_ohlsson,
    "srs": analytic.simple_random,
    "two_stage": analytic.two_stage,
    "two_stage_by_item": partial(analytic.two_stage, by_item=True),
}
METHODS = (*_CLOSED_FORMS, *RANDOM_GROUP_METHODS, "model")
_ROUNDING = 1e-24
"""What is left of a variance of 0, as where all prices change alike."""


@dataclass(frozen=True, eq=False, repr=False)
class SamplingVariance:
    """An index link, as a ratio (1.02 is a rise of 2 %), with its sampling variance.

    Attributes:
        method: The variance estimator.
        index: The link.
        variance: Its sampling variance.
        degrees_of_freedom: Of the variance.
        components: The variance by source (`outlet`, `item`, `interaction`, `offer`), where the method
            splits it. They sum to `variance`.
        bias: The half-sample estimate of the link's bias; NaN for methods other than random groups.
    """

    method: str
    index: float
    variance: float
    degrees_of_freedom: float
    components: pd.Series
    bias: float = np.nan

    @property
    def se(self) -> float:
        """The standard error."""
        return float(np.sqrt(self.variance))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % confidence interval."""
        margin = float(critical_value(self.degrees_of_freedom)) * self.se
        return self.index - margin, self.index + margin

    @property
    def level(self) -> float:
        """The link with the base at 100, as in level tables."""
        return 100 * self.index

    @property
    def lower(self) -> float:
        """The lower end of the interval of `level`."""
        return 100 * self.interval[0]

    @property
    def upper(self) -> float:
        """Its upper end."""
        return 100 * self.interval[1]

    def summary(self) -> str:
        lower, upper = self.interval
        lines = [
            f"Index {self.index:.5f}, 95 % interval {lower:.5f} to {upper:.5f}",
            f"Standard error {self.se:.3g} ({self.method}), {self.degrees_of_freedom:.0f} d.f.",
            f"Variance {self.variance:.3g}",
            *(f"  {source:<12}{part:>10.3g}" for source, part in self.components.items()),
        ]
        return "\n".join(lines if np.isnan(self.bias) else [*lines, f"Bias {self.bias:.2g}"])

    def __repr__(self) -> str:
        return self.summary()


def index_link(offers: pd.DataFrame, design: SampleDesign, *, formula: str = "ra") -> float:
    """The weighted mean of the cells' indices (Norberg 2004, equation 9), as a ratio.

    `formula` is `"ra"`, `sum(w p1 / (p0 + p1)) / sum(w p0 / (p0 + p1))`, or `"jevons"`, the weighted
    geometric mean of `p1 / p0`.

    Returns:
        The link: 1.02 is a rise of 2 %.

    Raises:
        InputError: If a column is missing, or a price, weight or probability is invalid.

    Examples:
        >>> import pandas as pd
        >>> from krimi.estimation.sampling import SampleDesign, index_link
        >>> offers = pd.DataFrame({"outlet": list("AAABBBCCC"), "item": list("xyz") * 3, "base_price": 100})
        >>> offers["price"] = [101, 104, 102, 103, 108, 104, 99, 103, 102]
        >>> round(index_link(offers, SampleDesign()), 4)
        1.0286
    """
    return OfferTable.read(offers, design, formula).single_link(for_variance=False).index


def sampling_variance(
    offers: pd.DataFrame,
    design: SampleDesign,
    *,
    method: str = "crossed",
    formula: str = "ra",
    replicates: int = 1000,
    random_state: RandomState = None,
    n_jobs: int | None = None,
) -> SamplingVariance:
    """An index link with the variance that comes from sampling outlets, items and offers (Norberg 2004).

    Args:
        offers: One row per product offer, with its two prices.
        design: The columns that describe the sample.
        method: `"crossed"`, `"dalen_ohlsson"`, `"srs"`, `"two_stage"`, `"rg1"`, `"rg2"`, `"rg3"` or
            `"model"`. Outlets are the first stage of `"two_stage"`, `"rg2"` and `"rg3"`; add `"_by_item"`
            to the name for items.
        formula: The index of a cell: `"ra"` or `"jevons"`.
        replicates: The number of half-samples, for random groups.
        random_state: Their seed.
        n_jobs: The number of workers.

    Returns:
        The link with its variance, interval and the variance's sources.

    Raises:
        InputError: If the table does not fit the design, or a stratum has one sampled unit.

    Examples:
        >>> import pandas as pd
        >>> from krimi.estimation.sampling import SampleDesign, sampling_variance
        >>> offers = pd.DataFrame({"outlet": list("AAABBBCCC"), "item": list("xyz") * 3, "base_price": 100})
        >>> offers["price"] = [101, 104, 102, 103, 108, 104, 99, 103, 102]
        >>> link = sampling_variance(offers, SampleDesign())
        >>> round(link.index, 3), round(link.se, 3)
        (1.029, 0.016)
    """
    require_choice(method, METHODS, "variance estimator")
    return _estimate(OfferSample.read(offers, design, formula), method, replicates, random_state, n_jobs)


def compare_variances(
    offers: pd.DataFrame,
    design: SampleDesign,
    *,
    formula: str = "ra",
    replicates: int = 1000,
    random_state: RandomState = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Every estimator of `sampling_variance` on one sample.

    Returns:
        One row per method: `index`, `se`, `lower`, `upper`, `variance`, its parts `outlet`, `item`,
        `interaction` and `offer` where the method has them, `degrees_of_freedom`, `bias`, and `level`, which
        is `index` again: a ratio, like its bounds. A method that the sample does not support gets an empty
        row and a warning.

    Raises:
        InputError: If the table does not fit the design, or a stratum has one sampled unit.

    Examples:
        >>> import pandas as pd
        >>> from krimi.estimation.sampling import SampleDesign, compare_variances
        >>> offers = pd.DataFrame({"outlet": list("AAABBBCCC"), "item": list("xyz") * 3, "base_price": 100})
        >>> offers["price"] = [101, 104, 102, 103, 108, 104, 99, 103, 102]
        >>> table = compare_variances(offers, SampleDesign(), replicates=100, random_state=1)
        >>> table.loc[["crossed", "srs"], "se"].round(3).tolist()
        [0.016, 0.008]
    """
    require_count(replicates, "replicates", 2)
    sample, seed = OfferSample.read(offers, design, formula), seed_sequence(random_state)
    rows = {}
    with collecting_warnings(reissue=True):
        for method in METHODS:
            try:
                result = _estimate(sample, method, replicates, seed, n_jobs)
            except InputError as error:
                if method != "model":
                    raise
                warn(f"Method 'model' is left empty. {error}")
                continue
            parts = [result.components.get(source, np.nan) for source in SOURCES]
            rows[method] = [result.index, result.se, *result.interval, result.variance, *parts]
            rows[method] += [result.degrees_of_freedom, result.bias, result.index]
    columns = ["index", "se", "lower", "upper", "variance", *SOURCES, "degrees_of_freedom", "bias", "level"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).reindex(pd.Index(METHODS, name="method"))


@single_blas_thread()
def _estimate(
    sample: OfferSample, method: str, replicates: int, random_state: RandomState, n_jobs: int | None
) -> SamplingVariance:
    index = sample.cells.index
    if method in RANDOM_GROUP_METHODS:
        halves = HalfSamples.of(sample.outlets, sample.items, method)
        evaluate = partial(_half_sample_links, sample.cells)
        result = replicate(pd.Series([index]), evaluate, halves, method, replicates, random_state, n_jobs)
        deviations = result.replicates[:, :, 0] - index
        variance, bias = float((deviations**2).mean(axis=1).sum()), float(deviations.mean(axis=1).sum())
        _warn_of_unseen_offers(sample, variance)
        return SamplingVariance(
            method, index, variance, result.degrees_of_freedom, pd.Series(dtype=float), bias
        )
    if method == "model":
        parts, terms = model_based(sample)
    else:
        by_source = _CLOSED_FORMS[method](sample)
        parts, terms = {source: term.variance for source, term in by_source.items()}, list(by_source.values())
    if sum(parts.values()) < 0:
        if sum(parts.values()) < -_ROUNDING:
            warn(
                f"The unbiased variance by {method!r} is negative, as can happen in a small sample. "
                "Its negative parts are set to 0, which errs upwards."
            )
        parts = {source: max(part, 0.0) for source, part in parts.items()}
    variance = float(sum(parts.values()))
    if method == "dalen_ohlsson":
        _warn_of_unseen_offers(sample, variance)
    freedom = float(satterthwaite(*np.array(terms).T)) if terms else np.inf
    return SamplingVariance(method, index, variance, freedom, pd.Series(parts, name="variance"))


def _half_sample_links(cells: ElementaryCells, multipliers: FloatArray) -> FloatArray:
    return (cells.replicate(multipliers) * cells.replicate_weights(multipliers)).sum(axis=1, keepdims=True)


def _warn_of_unseen_offers(sample: OfferSample, variance: float) -> None:
    if analytic.offer_term(sample).variance > variance + _ROUNDING:
        warn(
            "Most of the variance comes from the choice of offers within outlets and items that are certain, "
            "or nearly so. 'dalen_ohlsson' and the random groups miss it: use 'crossed' or 'model'."
        )
