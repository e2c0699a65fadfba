"""A row per place and time."""

import numpy as np
import pandas as pd
import pytest

from krimi.common import InputError, KrimiWarning
from krimi.imputation import JointImputer, SpatialImputer
from krimi.imputation.joint.over_time.carrying import carried
from krimi.imputation.layers.data.column import read_column
from krimi.imputation.layers.latent.choice import fit_margins
from krimi.imputation.layers.latent.over_time import LongLayout
from tests.imputation.layers.test_kinds import BRIEF, TRUTH

RNG = np.random.default_rng(1)
LONG = pd.concat(
    [TRUTH[["geometry"]][:30].assign(year=year) for year in range(2015, 2021)], ignore_index=True
)
LASTING = np.tile(RNG.normal(size=30), 6)
LONG["jobs"] = RNG.poisson(np.exp(4 + LASTING + 0.05 * (LONG["year"] - 2015)))
LONG["rent"] = np.exp(LASTING / 2 + RNG.normal(0, 0.05, 180))
GAPS = RNG.random(180) < 0.2
GAPPY = LONG.assign(jobs=LONG["jobs"].mask(GAPS), rent=LONG["rent"].mask(GAPS))


@pytest.mark.slow
def test_a_place_s_other_years_fill_its_gaps_and_totals_hold_for_each_year():
    totals = LONG.groupby("year")["jobs"].sum()
    method = JointImputer(warmup=30, sweeps=60)
    imputer = SpatialImputer(time="year", totals={"jobs": totals}, method=method, random_state=0)
    filled = imputer.fit_transform(GAPPY.sample(frac=1, random_state=0)).sort_index()
    for name in ("jobs", "rent"):
        assert (filled[name] - LONG[name])[GAPS].std() < 0.3 * LONG[name].std()
    for each in imputer.completed():
        assert (each.groupby("year")["jobs"].sum() == totals).all() and (each["jobs"] % 1 == 0).all()


@pytest.mark.slow
def test_times_of_unknown_order_are_filled_alone():
    layer = GAPPY[:60].assign(year=GAPPY["year"].map({2015: "wet", 2016: "dry"}))
    with pytest.warns(KrimiWarning, match="order of the times in 'year' is unknown"):
        filled = SpatialImputer("rent", time="year", **BRIEF).fit_transform(layer.assign(jobs=LONG["jobs"]))
    assert np.corrcoef(filled["rent"][GAPS[:60]], LONG["rent"][:60][GAPS[:60]])[0, 1] > 0.9


@pytest.mark.parametrize(
    "times",
    [
        [2001, 2002, 2004],
        [0.5, 1.0, 2.0],
        [202311, 202312, 202402],
        ["2023-12", "2024-01", "2024-03"],
        ["2023-Q4", "2024-Q1", "2024-Q3"],
        pd.to_datetime(["2023-12-01", "2024-01-01", "2024-03-01"]),
        pd.period_range("2023-12", periods=4, freq="M").delete(2),
        pd.to_datetime(["2024-01-01 23:00", "2024-01-02 00:00", "2024-01-02 02:00"]),
        ["2024-01-01T23:00", "2024-01-02T00:00", "2024-01-02T02:00"],
    ],
)
def test_time_runs_by_the_calendar(times):
    layout = LongLayout.of(LONG[:3].assign(year=times[::-1]), "year")
    steps = np.diff(layout.times)
    assert layout.time_of_row.tolist() == [2, 1, 0] and steps[1] == pytest.approx(2 * steps[0])


@pytest.mark.parametrize(
    ("years", "message"), [(2015, "repeat a geometry"), (LONG["year"].mask(GAPS), "'year' is missing")]
)
def test_rows_need_a_time_of_their_own(years, message):
    with pytest.raises(InputError, match=message):
        SpatialImputer(time="year").fit(GAPPY.assign(year=years))


def steady_layer(seed):
    """Simulated populations: sizes differ a hundredfold and in two humps, and move by 0.3 % a year."""
    rng = np.random.default_rng(seed)
    sizes = 11 + 2 * (rng.random(30) < 0.3) + rng.normal(0, 0.5, 30)
    logs = sizes + 0.02 * np.arange(12)[:, None] + rng.normal(0, 0.003, (12, 30)).cumsum(axis=0)
    layer = pd.concat([TRUTH[["geometry"]][:30].assign(year=year) for year in range(12)], ignore_index=True)
    return layer, logs, rng.random(logs.shape) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("beside_noise", [False, True])
def test_steady_series_are_filled_as_closely_as_they_move(beside_noise):
    layer, logs, gaps = steady_layer(0)
    if beside_noise:
        layer["rain"] = np.random.default_rng(1).normal(size=len(layer))
    given = np.where(gaps, np.nan, logs)
    filled = SpatialImputer(time="year", random_state=0).fit_transform(
        layer.assign(people=np.exp(given).round().ravel())
    )[gaps.ravel()]
    # Carrying is all but the best predictor of a random walk.
    least = (carried(given[..., None], np.arange(12.0))[..., 0] - logs)[gaps].std()
    assert (np.log(filled["people"]) - logs[gaps]).std() < 1.15 * least
    assert 0.7 < np.sqrt(np.mean((filled["people_sd"] / filled["people"]) ** 2)) / least < 1.5


@pytest.mark.parametrize(("shape", "expected"), [(np.exp, "logarithm"), (np.asarray, "linear")])
def test_over_time_the_transform_is_that_in_which_places_move_alike(shape, expected):
    layer, logs, gaps = steady_layer(0)
    column = read_column(layer.assign(size=np.where(gaps, np.nan, shape(logs - 9)).ravel()), "size")
    (margin,) = fit_margins([column], np.arange(len(layer)), LongLayout.of(layer, "year"))
    assert margin.label == expected


@pytest.mark.slow
def test_what_seldom_changes_is_filled_about_as_well_as_by_interpolation():
    """A yes or no that persists, and amounts that are 0 until they begin."""
    layer, logs, gaps = steady_layer(0)
    rng = np.random.default_rng(1)
    state = (rng.normal(size=30) + rng.normal(0, 0.15, (12, 30)).cumsum(axis=0) > 0) * 1.0
    amounts = np.exp(logs / 2) * (np.arange(12)[:, None] >= rng.integers(0, 8, 30))
    for truth in state, amounts:
        given = pd.DataFrame(truth).mask(gaps)
        filled = SpatialImputer(time="year", random_state=0).fit_transform(
            layer.assign(value=given.to_numpy().ravel())
        )
        found = filled["value"].to_numpy(), given.interpolate(limit_direction="both").to_numpy().ravel()
        errors = np.sqrt(np.mean((found - truth.ravel()) ** 2, axis=1))
        assert errors[0] < 1.2 * errors[1]
