"""Warnings of covariates that cannot be meant, and of predictions that cannot be true."""

import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray
from krimi.common.errors import counted_names, warn
from krimi.kriging.transforms.no_data import no_data_codes

# In widths of the fitted range.
_FAR_OUTSIDE = 1.0
_ROUNDING = 1e-6


def covariate_ranges(layer: pd.DataFrame, columns: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    """The least and greatest value of each numeric covariate. No-data codes among them draw a warning."""
    ranges = {}
    for name in columns:
        if name in layer and layer[name].dtype.kind in "iuf":
            values = layer[name].to_numpy(dtype=float)
            ranges[name] = float(values.min()), float(values.max())
            if codes := no_data_codes(values):
                warn(
                    f"The covariate {name!r} is {' or '.join(map('{:.10g}'.format, codes))} in "
                    f"{counted_names(layer.index[np.isin(values, codes)], 'row')}, which looks like a code "
                    "for no data. If so, it spoils the trend: correct or remove these rows.",
                    severity="high",
                )
    return ranges


def warn_of_far_covariates(layer: pd.DataFrame, ranges: dict[str, tuple[float, float]]) -> None:
    for name, (least, greatest) in ranges.items():
        values = pd.to_numeric(layer[name], errors="coerce").to_numpy(dtype=float)
        excess = np.maximum(least - values, values - greatest)
        if (is_far := excess > _FAR_OUTSIDE * (greatest - least)).any():
            warn(
                f"The covariate {name!r} was fitted from {least:g} to {greatest:g}, but reaches "
                f"{values[np.nanargmax(excess)]:.10g} in {{count}} ({{names}}), where the predictions are "
                "not to be trusted. Check for a no-data code or other units.",
                names=layer.index[is_far],
                noun="target",
                kind=f"far covariate {name}",
                severity="high",
            )


def warn_of_impossible(means: FloatArray, observed: FloatArray, name: str, labels: pd.Index) -> None:
    """For a model without a transform: values that are never negative, or are shares, seem bound to be so."""
    is_share, rounding = observed.max() <= 1, _ROUNDING * observed.max()
    is_impossible = (means < -rounding) | (is_share & (means > 1 + rounding))
    if observed.min() < 0 or not is_impossible.any():
        return
    bounds, found = ("between 0 and 1", "negative or above 1") if is_share else ("never negative", "negative")
    remedy = "transform='auto' keeps predictions within such bounds"
    if is_yes_or_no(observed):
        remedy = "For the probability of yes, call exceedance(), or give a raster threshold=0.5"
    warn(
        f"{name!r} is {bounds}, but the mean is {found} in {{count}} ({{names}}). {remedy}.",
        names=labels[is_impossible],
        noun="target",
        kind=f"impossible {name}",
    )


def is_yes_or_no(values: FloatArray) -> bool:
    return bool(((values == 0) | (values == 1)).all())
