import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from krimi import InputError
from krimi.imputation import pool

MICE = json.loads(Path(__file__).with_name("mice_reference.json").read_text())


@pytest.mark.parametrize("case", MICE["scalars"], ids=["small", "infinite", "no between", "neither"])
def test_scalars_equal_mices(case):
    pairs = zip(case["estimates"], case["variances"], strict=True)
    pooled = pool(pairs, degrees_of_freedom=float(case["complete_df"])).iloc[0]
    for name in ("estimate", "within", "between", "total", "df", "fmi"):
        assert pooled[name] == pytest.approx(case[name], rel=1e-10)


def test_statsmodels_fits_equal_mices():
    completed = pd.DataFrame(MICE["completed"])
    pooled = pool(smf.ols("y ~ x", one).fit() for _, one in completed.groupby(".imp"))
    assert list(pooled.index) == ["Intercept", "x"]
    for name, expected in MICE["regression"].items():
        np.testing.assert_allclose(pooled[name], expected, rtol=1e-8)


def test_series_are_matched_by_label_and_matrices_give_their_diagonal():
    first = pd.Series({"a": 1.0, "b": 10.0}), pd.Series({"b": 4.0, "a": 1.0})
    second = pd.Series({"b": 12.0, "a": 3.0}), np.array([[6.0, 0.5], [0.5, 3.0]])
    pooled = pool([first, second])
    assert pooled["estimate"].to_dict() == {"a": 2, "b": 11}
    assert pooled["within"].to_dict() == {"a": 2, "b": 5}


def test_without_a_within_variance_the_draws_give_a_t_interval():
    pooled = pool([(1, 0), (2, 0), (3, 0)], degrees_of_freedom=50).iloc[0]
    assert (pooled["df"], pooled["fmi"]) == (2, 1)
    assert pooled["upper"] == pytest.approx(2 + 4.302653 * np.sqrt(4 / 3))


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ([(1, 1)], "two or more"),
        ([1.0, 2.0], "Cannot pool a float"),
        ([(1, 1), (np.nan, 1)], "Analysis 2"),
        ([(1, 1), (2, -1)], "Analysis 2"),
        ([(pd.Series({"a": 1}), 1), (pd.Series({"b": 1}), 1)], "differ in 'a', 'b'"),
    ],
)
def test_what_cannot_be_pooled_is_explained(results, message):
    with pytest.raises(InputError, match=message):
        pool(results)
