"""Numbers that stand for no data, such as -9999."""

import re

import numpy as np

from krimi.common.arrays import FloatArray

_CODE = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|-(6{4,}|7{4,}|8{4,})|-?3276[78]|65535|-?214748364[78]")
_FLOAT_LIMIT = 1e30


def no_data_codes(values: FloatArray) -> list[float]:
    """The usual codes among the values that lie far from all the others, or alone below zero."""
    distinct = np.unique(values[np.isfinite(values)])
    ends = np.unique(np.r_[distinct[:3], distinct[-3:]])
    codes = [float(end) for end in ends if _is_code(end)]
    others = np.setdiff1d(distinct, codes)
    if not len(others):
        return []
    low, high, span = others[0], others[-1], np.ptp(others)
    return [code for code in codes if code < 0 <= low or code < low - 2 * span or code > high + 2 * span]


def _is_code(value: float) -> bool:
    """In single precision, -9999.9 is -9999.90039: only seven digits are its own."""
    return abs(value) >= _FLOAT_LIMIT or any(_CODE.fullmatch(f"{value:.{digits}g}") for digits in (7, 10))
