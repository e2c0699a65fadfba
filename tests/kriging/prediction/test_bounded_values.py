"""Transforms, and the probabilities of exceeding a threshold."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import special, stats

from benchmarks.kriging_fields import ORIGIN, TRUTH, field, points_at, scattered
from krimi import InputError, KrimiWarning
from krimi.kriging import CoKriging, Exponential, Gaussian, Kriging

SHAPES = {
    "zeros": (lambda z: np.maximum(z, 0) ** 1.5, "auto", (0, np.inf)),
    "skewed": (lambda z: np.exp(z) - 3, "auto", (-np.inf, np.inf)),
    "shares": (lambda z: np.clip(0.5 + 0.5 * z, 0, 1), "share", (0, 1)),
    "percent": (lambda z: 100 * special.expit(2 * z + 1), "percent", (0, 100)),
    "logit": (special.expit, "logit", (0, 1)),
}
DATA, TARGETS = field(100), scattered(20, seed=1)
RUNS = [field(300, Exponential(1, 1200, 0.1), seed) for seed in range(10)]


def assert_calibrated(stated, happened):
    stated, happened = np.concatenate(stated), np.concatenate(happened)
    for is_in in (stated < 0.2, (stated >= 0.2) & (stated < 0.6), stated >= 0.6):
        assert happened[is_in].mean() == pytest.approx(stated[is_in].mean(), abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_means_are_unbiased_and_possible_and_probabilities_calibrated(name):
    shape, transform, (low, high) = SHAPES[name]
    errors, covered, stated, happened = [], [], [], []
    for run in RUNS:
        layer, threshold = run.assign(z=shape(run["z"] - 5)), shape(0.0)
        model, truth = Kriging("exponential", transform=transform).fit(layer[:120], "z"), layer["z"][120:]
        frame = model.predict_frame(layer[120:])
        assert frame[["mean", "lower", "upper"]].stack().between(low, high).all()
        errors.append((frame["mean"] - truth).mean() / layer["z"].std())
        covered.append(truth.between(frame["lower"], frame["upper"]).mean())
        stated.append(model.exceedance(layer[120:], threshold)["probability"])
        happened.append(truth > threshold)
    assert abs(np.mean(errors)) < 3 * stats.sem(errors)
    assert 0.92 < np.mean(covered) < 0.99
    assert_calibrated(stated, happened)


def test_yes_and_no_give_calibrated_probabilities():
    stated, happened = [], []
    for run in RUNS:
        is_yes = run["z"] > 5.4
        model = Kriging("exponential").fit(run[:120], np.where(is_yes[:120], "Yes", "no"))
        stated.append(model.exceedance(run[120:])["probability"])
        happened.append(is_yes[120:])
    assert 0 < np.min(stated) < np.max(stated) < 1
    assert_calibrated(stated, happened)
    assert model.exceedance(run, 0.5).equals(model.exceedance(run))


@pytest.mark.parametrize("transform", [None, "log", "auto"])
def test_the_bounds_of_the_interval_are_exceeded_as_stated(transform):
    model = Kriging("exponential", transform=transform).fit(DATA, np.exp(DATA["z"] / 3))
    frame = model.predict_frame(TARGETS, confidence=0.8)
    assert_allclose(model.exceedance(frame, "upper")["probability"], 0.1)
    assert_allclose(model.exceedance(frame, frame["lower"])["probability"], 0.9)
    assert transform is None or (model.exceedance(TARGETS, -1)["probability"] == 1).all()


def test_a_block_is_the_mean_of_its_points_and_the_surface_that_of_observations():
    model = Kriging("exponential", transform="auto").fit(DATA, np.maximum(DATA["z"] - 5, 0))
    block = scattered(1).set_geometry([shapely.box(*ORIGIN, *(ORIGIN + 4000))], crs=DATA.crs)
    lattice = points_at(ORIGIN + 100 + 200 * np.indices((20, 20)).reshape(2, -1).T)
    assert model.predict(block) == pytest.approx(model.predict(lattice).mean(), rel=1e-4)
    assert_allclose(model.predict_frame(TARGETS, nugget=False)["mean"], model.predict(TARGETS), rtol=1e-4)
    draws = model.simulate(TARGETS, 4000, random_state=1)
    assert_allclose((draws > 0).mean(axis=1), model.exceedance(TARGETS, 0)["probability"], atol=0.03)


def test_impossible_means_draw_a_warning_with_the_remedy():
    model = Kriging(Exponential(1, 3000, 0)).fit(DATA, np.exp(2 * DATA["z"]))
    with pytest.warns(KrimiWarning, match="never negative, but the mean is negative.*transform='auto'"):
        model.predict(scattered(300, seed=1))


def test_bad_input_is_named():
    with pytest.raises(InputError, match="does not suit transform='share'"):
        Kriging(transform="share").fit(DATA, "z")
    with pytest.raises(InputError, match="Give a threshold"):
        Kriging(TRUTH).fit(DATA, "z").exceedance(TARGETS)


@pytest.mark.slow
def test_the_default_calibrates_heaped_values_and_leaves_normal_ones_alone():
    layer = field(900, Exponential(1, 1000, 0.2))
    assert Kriging().fit(layer[:200], "z")._model._calibration is None
    layer["z"] = np.maximum(layer["z"] - 5.3, 0) ** 2
    model, hidden = Kriging().fit(layer[:200], "z"), layer[200:]
    found = np.array([model.exceedance(hidden, limit)["probability"] for limit in (-1, 0, 0.1, 0.5, 2, 50)])
    plain = Kriging("exponential").fit(layer[:200], "z").exceedance(hidden, 0)["probability"]
    assert (
        abs(found[1].mean() - np.mean(hidden["z"] > 0)) < 0.06 < abs(plain.mean() - np.mean(hidden["z"] > 0))
    )
    assert (np.diff(found, axis=0) <= 0).all()
    assert_allclose(found[[0, -1]].mean(axis=1), [1, 0], atol=1e-6)


@pytest.mark.slow
def test_the_default_calibrates_skewed_values_without_spatial_structure():
    layer = scattered(300).assign(cases=np.random.default_rng(0).negative_binomial(0.3, 0.2, 300))
    with pytest.warns(KrimiWarning, match="No spatial structure"):
        model = Kriging().fit(layer, "cases")
    for threshold in (0, 2):
        stated = model.exceedance(TARGETS, threshold)["probability"].mean()
        assert stated == pytest.approx((layer["cases"] > threshold).mean(), abs=0.03)


@pytest.mark.slow
def test_yes_and_no_draw_no_advice_where_the_probability_is_given(tmp_path, recwarn):
    model = Kriging(Gaussian(1, 1500, 0.01)).fit(DATA, DATA["z"] > 5)
    with pytest.warns(KrimiWarning, match="call exceedance"):
        model.predict_raster(tmp_path / "mean.tif", 1000)
    model.predict_raster(tmp_path / "probability.tif", 1000, threshold=0.5)
    assert not [caught for caught in recwarn if caught.category is KrimiWarning]


@pytest.mark.slow
@pytest.mark.parametrize("most", [5000, 100])
def test_cokriging_calibrates_skewed_values(most, monkeypatch):
    monkeypatch.setattr("krimi.kriging.model.variable._MOST_CALIBRATED", most)
    stated, happened = [], []
    for run in RUNS[:4]:
        layer = run.assign(load=np.exp(1.5 * (run["z"] - 5)), other=RUNS[-1]["z"])
        model = CoKriging("exponential").fit(layer[:150], ["load", "other"])
        stated.append(model.exceedance(layer[150:], 2)["probability"])
        happened.append(layer["load"][150:] > 2)
    assert np.mean(stated) == pytest.approx(np.mean(happened), abs=0.05)


@pytest.mark.parametrize(("value", "transform"), [(0.0, "auto"), (3.0, None), (3.0, "log")])
def test_constant_values_do_not_exceed_themselves(value, transform):
    with pytest.warns(KrimiWarning, match="constant"):
        model = Kriging(transform=transform).fit(DATA.assign(z=value), "z")
    assert model.exceedance(TARGETS[:2], [value - 0.1, value])["probability"].tolist() == [1, 0]


@pytest.mark.slow
def test_a_heap_at_the_top_is_not_exceeded():
    model = Kriging().fit(DATA, np.minimum(DATA["z"], DATA["z"].median()))
    assert not model.exceedance(TARGETS, DATA["z"].median())["probability"].any()
