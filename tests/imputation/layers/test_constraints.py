"""Bounds and known totals."""

import numpy as np
import pandas as pd
import pytest

from krimi.common import InputError, KrimiWarning
from krimi.imputation import SpatialImputer
from tests.imputation.layers.test_kinds import BRIEF, HIDDEN, POINTS, TRUTH, gappy

STATES = TRUTH.assign(state=(POINTS[:, 0] // 3400).astype(int))


def only(name, *others):
    return STATES[[name, *others, "geometry"]]


@pytest.mark.parametrize(
    "settings", [BRIEF, {"method": "linear", "random_state": 0}], ids=["joint", "linear"]
)
def test_suppressed_counts_stay_within_their_bounds_and_recover_their_total(settings):
    small = TRUTH["cases"].between(1, 4)
    layer = only("cases").assign(cases=TRUTH["cases"].mask(small))
    imputer = SpatialImputer(bounds={"cases": (1, 4)}, **settings).fit(layer)
    drawn = np.array([each["cases"][small] for each in imputer.completed()])
    assert set(drawn.ravel()) == {1, 2, 3, 4}
    assert drawn.mean() == pytest.approx(TRUTH["cases"][small].mean(), rel=0.12)


@pytest.mark.slow
def test_detection_limits_as_text_equal_bounds_by_row():
    limit = np.where(HIDDEN, 0.5, 0.25)
    below = TRUTH["rent"] < limit
    text = only("rent").assign(
        rent=np.where(below, [f"<{each}" for each in limit], TRUTH["rent"].astype(str))
    )
    filled = SpatialImputer(**BRIEF).fit_transform(text)
    numbers = only("rent").assign(rent=TRUTH["rent"].mask(below), limit=limit)
    same = SpatialImputer(bounds={"rent": (None, "limit")}, **BRIEF).fit_transform(numbers)
    np.testing.assert_allclose(filled["rent"], same["rent"], rtol=1e-4)
    assert filled["rent_imputed"].equals(below) and filled["rent"].between(0, limit)[below].all()
    assert filled["rent"][below].mean() == pytest.approx(TRUTH["rent"][below].mean(), rel=0.1)


def test_loose_bounds_hold_too():
    imputer = SpatialImputer(bounds={"height": (-1.9, None)}, **BRIEF).fit(gappy(only("height"), "height"))
    assert min(each["height"][HIDDEN].min() for each in imputer.completed()) >= -1.9


@pytest.mark.parametrize("name", ["height", "rent", "rain", "rural", "cases", "flooded"])
@pytest.mark.slow
def test_every_completed_layer_adds_up(name):
    totals = STATES.groupby("state")[name].sum()
    imputer = SpatialImputer(totals={name: totals}, group="state", **BRIEF)
    filled = imputer.fit_transform(gappy(only(name, "state"), name))
    for each in (filled, *imputer.completed()):
        np.testing.assert_allclose(each.groupby("state")[name].sum(), totals, rtol=1e-8)
    drawn = pd.concat(imputer.completed())[name]
    assert drawn.min() >= 0 or name == "height"
    assert (drawn % 1 == 0).all() == (name in ("cases", "flooded"))


def test_totals_with_bounds_and_a_lone_gap():
    layer = only("cases").assign(pair=np.arange(len(STATES)) // 2, people=1000.0)
    layer["sum"] = layer.groupby("pair")["cases"].transform("sum")
    settings = {"totals": {"cases": "sum"}, "group": "pair", "bounds": {"cases": (0, 500)}}
    filled = SpatialImputer(**settings, **BRIEF).fit_transform(gappy(layer, "cases"))
    assert (filled["cases"] == TRUTH["cases"]).all() and (filled["cases_sd"] == 0).all()


def test_a_group_without_a_total_is_named():
    totals = {"0": STATES["rent"][STATES["state"] == 0].sum()}
    with pytest.warns(KrimiWarning, match="No total of 'rent' is given for"):
        SpatialImputer(totals={"rent": totals}, group="state", **BRIEF).fit(
            gappy(only("rent", "state"), "rent")
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"totals": {"cases": 3}}, "leave too little"),
        ({"totals": {"cases": 1e5}, "bounds": {"cases": (0, 4)}}, "more than the gaps can hold"),
        ({"totals": {"cases": 5000.5}}, "not whole numbers"),
        ({"totals": {"cases": "rent"}, "group": "state"}, "differ between the rows"),
        ({"totals": {"cases": {"north": 9}}, "group": "state"}, "Use the same labels"),
        ({"totals": {"cases": {0: 9}}}, "group="),
        ({"group": "state"}, "Give totals too"),
        ({"bounds": {"cases": (4.2, 4.8)}}, "no possible value"),
        ({"bounds": {"cases": 4}}, "as a pair"),
        ({"bounds": {"cases": (0, [1, 2])}}, "a number per row"),
    ],
)
def test_what_cannot_hold_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        SpatialImputer(**settings).fit(gappy(only("cases", "state", "rent"), "cases"))
