"""Products that have one price everywhere, such as a stamp."""

import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray, FloatArray
from krimi.common.errors import InputError, name_some

_REGIONS_THAT_SHOW_ONE_PRICE = 3


def uniform_products(values: FloatArray, are_prices: bool, names: pd.Index) -> BoolArray:
    """Of times x regions x products. Two equal prices among many regions do not show one price."""
    observed = ~np.isnan(values)
    highest, lowest = np.fmax.reduce(values, axis=1), np.fmin.reduce(values, axis=1)
    equal = ~(highest - lowest > 1e-12 * np.maximum(np.abs(highest), are_prices)).any(axis=0)
    surveyed = observed.any(axis=(0, 2))
    enough = np.clip(surveyed.sum(), 2, _REGIONS_THAT_SHOW_ONE_PRICE)
    uniform = equal & (observed.sum(axis=1).max(axis=0) >= enough)
    # With several times, a region that was surveyed at one of them has its own values to go by.
    is_known = surveyed.all() if len(values) > 1 else observed[:, :, ~uniform].all()
    if equal.all() and not uniform.all() and not is_known:
        raise InputError(
            f"Nothing shows how {name_some(names[~uniform])} may vary between regions: no product or column "
            "has different values in two of them at one time. Add values from more regions."
        )
    return uniform
