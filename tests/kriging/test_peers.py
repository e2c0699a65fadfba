"""Agreement with gstat 2.1.0 and nlme 3.1.162 (see reference/make_reference.R), PyKrige and others."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pykrige import OrdinaryKriging, UniversalKriging
from scipy.interpolate import RBFInterpolator
from sklearn.gaussian_process import kernels

from benchmarks.kriging_fields import CRS, points_at
from krimi import InputError
from krimi.kriging import (
    Exponential,
    Gaussian,
    Kriging,
    Matern,
    Nugget,
    PoweredExponential,
    Spherical,
    ThinPlate,
    from_pykrige,
    variogram,
)

MODELS = {
    "exponential": Exponential(1.1, 1500, 0.2),
    "no_nugget": Exponential(1.1, 1500, 0),
    "gaussian": Gaussian(1.1, 1500, 0.2),
    "spherical": Spherical(1.1, 4000, 0.2),
    "powered": PoweredExponential(1.1, 1500, 0.2, power=1.4),
    "matern": Matern(1.1, 900, 0.2, smoothness=1.2),
    "matern32": Matern(1.1, 900, 0.2, smoothness=1.5),
    "matern52": Matern(1.1, 900, 0.2, smoothness=2.5),
    "anisotropic": Exponential(1.1, 2500, 0.2, ratio=0.4, angle=30),
    "nested": Spherical(0.4, 800) + Exponential(0.7, 3000) + Nugget(0.1),
}
KINDS = {"simple": {"mean": 4.5}, "ordinary": {}, "universal": {"trend": "u"}}


def reference(name):
    return pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv")


def layer(name):
    table = reference(name)
    return points_at(table[["x", "y"]].to_numpy(), **table)


DATA, TARGETS = layer("data"), layer("targets")


def assert_predicts(frame, mean, variance, tolerance=1e-6):
    assert_allclose(frame["mean"], mean, rtol=tolerance)
    assert_allclose(frame["sd"] ** 2, variance, rtol=tolerance)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", MODELS)
def test_predictions_equal_gstat(name, kind):
    expected = reference("predictions").query("model == @name and kind == @kind")
    frame = Kriging(MODELS[name], **KINDS[kind]).fit(DATA, "z").predict_frame(TARGETS)
    assert_predicts(frame, expected["mean"], expected["variance"])


def test_measurement_errors_equal_gstat_weights():
    expected = reference("measurement_errors")
    frame = Kriging(MODELS["exponential"], "u").fit(DATA, "z", "error_sd").predict_frame(TARGETS)
    assert_predicts(frame, expected["mean"], expected["variance"])


def test_leave_one_out_equals_gstat():
    expected = reference("left_out")
    frame = Kriging(MODELS["exponential"], "u").fit(DATA, "z").cross_validate().predictions
    assert_predicts(frame, expected["mean"], expected["variance"])


def test_block_kriging_is_within_a_percent_of_gstat():
    expected = reference("blocks")
    blocks = gpd.GeoDataFrame(geometry=gpd.GeoSeries.from_wkt(expected["shape"]), crs=CRS)
    frame = Kriging(MODELS["exponential"]).fit(DATA, "z").predict_frame(blocks)
    assert_predicts(frame, expected["mean"], expected["variance"], 0.01)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("matheron", {}),
        ("cressie", {"estimator": "cressie"}),
        ("residuals", {"trend": "u"}),
        ("directional", {"directions": [0, 45, 90, 135]}),
    ],
)
def test_variogram_equals_gstat(kind, options):
    expected = reference("variograms").query("kind == @kind")
    table = variogram(DATA, "z", cutoff=4500, **options).table
    assert_allclose(table, expected[table.columns], rtol=1e-9)


def test_weighted_least_squares_equals_gstat():
    expected = reference("least_squares").iloc[0]
    fitted = Kriging("exponential", "u", "wls").fit(DATA, "z").parameters_["estimate"]
    assert_allclose(fitted, expected[fitted.index], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "fit", list(reference("likelihood_fits").itertuples()), ids=lambda f: f.family + f.method
)
def test_estimates_equal_nlme(fit):
    kriging = Kriging(fit.family, "u", fit.method).fit(DATA, "z")
    assert kriging.log_likelihood_ == pytest.approx(fit.log_likelihood, abs=1e-5)
    assert_allclose(kriging.parameters_["estimate"], [fit.partial_sill, fit.range, fit.nugget], rtol=1e-3)
    assert_allclose(kriging.coefficients_, [fit.intercept, fit.slope], rtol=1e-4)
    # After ML too, nlme divides the residual sum of squares by n - p.
    inflation = np.sqrt(150 / 148) if fit.method == "ml" else 1
    assert np.sqrt(kriging.coefficient_covariance_.loc["u", "u"]) * inflation == pytest.approx(
        fit.slope_se, 1e-3
    )
    if fit.family == "exponential":
        estimate, error = kriging.parameters_.loc["range", ["estimate", "se"]]
        assert error / estimate == pytest.approx(fit.log_range_se, rel=0.1)


@pytest.mark.parametrize("name", MODELS)
def test_predictions_equal_pykrige(name):
    model, coordinates = MODELS[name], [TARGETS["x"].astype(float), TARGETS["y"].astype(float)]
    ordinary = OrdinaryKriging(DATA["x"], DATA["y"], DATA["z"], **model.to_pykrige())
    assert_predicts(
        Kriging(model).fit(DATA, "z").predict_frame(TARGETS), *ordinary.execute("points", *coordinates)
    )
    universal = UniversalKriging(
        DATA["x"], DATA["y"], DATA["z"], drift_terms=["regional_linear"], **model.to_pykrige()
    )
    frame = Kriging(model, "x + y").fit(DATA, "z").predict_frame(TARGETS)
    assert_predicts(frame, *universal.execute("points", *coordinates))
    assert repr(from_pykrige(ordinary)) == repr(from_pykrige(model.to_pykrige())) == repr(model)


@pytest.mark.parametrize(
    "settings",
    [
        {"variogram_model": "spherical"},
        {"variogram_model": "gaussian", "variogram_parameters": [1.3, 3000, 0.2]},
        {"variogram_model": "exponential", "anisotropy_scaling": 0.5, "anisotropy_angle": 20},
    ],
)
def test_a_pykrige_model_carries_over(settings):
    ordinary = OrdinaryKriging(DATA["x"], DATA["y"], DATA["z"], **settings)
    frame = Kriging(from_pykrige(ordinary)).fit(DATA, "z").predict_frame(TARGETS)
    assert_predicts(
        frame, *ordinary.execute("points", TARGETS["x"].astype(float), TARGETS["y"].astype(float))
    )


def test_pykrige_lists_hold_the_full_sill_and_its_other_models_are_refused():
    settings = {"variogram_model": "exponential", "variogram_parameters": [1.5, 3000, 0.5]}
    assert from_pykrige(settings) == Exponential(1, 1000, 0.5)
    with pytest.raises(InputError, match="'linear'"):
        from_pykrige({"variogram_model": "linear"})


@pytest.mark.parametrize("smoothing", [0, 0.05])
def test_thin_plate_is_scipys_spline(smoothing):
    spline = RBFInterpolator(
        DATA[["x", "y"]] / 1000, DATA["z"], kernel="thin_plate_spline", smoothing=smoothing
    )
    targets = points_at([*TARGETS[["x", "y"]].to_numpy(), (90_000, -70_000)])
    for trend in (None, "x + y"):
        predicted = (
            Kriging(ThinPlate(1, 1000, smoothing), trend)
            .fit(DATA.drop(columns=["x", "y"]), "z")
            .predict(targets)
        )
        assert_allclose(predicted, spline(targets.get_coordinates() / 1000), rtol=1e-4)


def test_documented_ranges_of_scikit_learn():
    distance = np.linspace(1, 5000, 7)
    pairs = [
        (Exponential(1, 900), kernels.Matern(900, nu=0.5)),
        (Gaussian(1, 900), kernels.RBF(900 / np.sqrt(2))),
        (Matern(1, 900, smoothness=1.2), kernels.Matern(900 * np.sqrt(2 * 1.2), nu=1.2)),
    ]
    for model, kernel in pairs:
        assert_allclose(model(distance), kernel([[0]], distance[:, None])[0], rtol=1e-9)
