"""Tables of coefficients, for demand and for costs."""

import numpy as np
import pandas as pd
from scipy import special

from krimi.common.arrays import FloatArray
from krimi.estimation.results.levels import CONFIDENCE, critical_value


def coefficient_table(
    values: FloatArray, covariance: pd.DataFrame, degrees_of_freedom: int, pivots: FloatArray | None = None
) -> pd.DataFrame:
    """Estimates with their errors, 95 % intervals and two-sided p-values: Student's, or by the `pivots`."""
    variances = np.diag(covariance)
    errors = np.sqrt(np.where(variances > 0, variances, np.nan))
    if pivots is None:
        margins = critical_value(degrees_of_freedom) * errors
        p_values = 2 * special.stdtr(degrees_of_freedom, -np.abs(values / errors))
    else:
        # The two samples of a pair have nearly the same pivot, so they count once.
        pairs = len(pivots) / 2
        margins = (
            np.quantile(pivots, min(CONFIDENCE * (1 + 1 / pairs), 1), axis=0, method="inverted_cdf") * errors
        )
        p_values = (1 + (pivots >= np.abs(values / errors)).sum(axis=0) / 2) / (1 + pairs)
        p_values[np.isnan(errors)] = np.nan
    table = {"estimate": values, "se": errors, "lower": values - margins, "upper": values + margins}
    return pd.DataFrame(table | {"p_value": p_values}, index=covariance.index)


def format_table(table: pd.DataFrame) -> str:
    return table.to_string(float_format="{:.4g}".format, na_rep="", index_names=False)
