import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.kriging_fields import TRUTH, field, mosaic, scattered, with_values
from krimi import KrimiWarning
from krimi.kriging import Exponential, Gaussian, Kriging, Matern, Nugget
from krimi.kriging.fitting import maximum_likelihood

pytestmark = pytest.mark.filterwarnings("error")


def assert_recovers(kriging, truth):
    table = kriging.parameters_
    assert (np.abs(table["estimate"] - list(truth._values().values())) <= 3 * table["se"]).all(), table


@pytest.mark.parametrize("method", ["reml", "ml", "wls", "gls"])
@pytest.mark.parametrize("places", [scattered(350), mosaic(150)], ids=["points", "areas"])
@pytest.mark.slow
def test_each_method_recovers_the_truth(places, method):
    truth = Exponential(1, 1000, 0.1)
    layer = with_values(places, truth, slope=2)
    kriging = Kriging("exponential", "u", method).fit(layer, "z")
    assert_recovers(kriging, truth)
    assert kriging.log_likelihood_ > Kriging(truth, "u", method).fit(layer, "z").log_likelihood_ - 3
    assert kriging.coefficients_["u"] == pytest.approx(2, abs=0.12)


@pytest.mark.parametrize("method", ["reml", "wls"])
@pytest.mark.slow
def test_anisotropy_is_recovered(method):
    truth = Exponential(1, 2000, 0.05, ratio=0.25, angle=120)
    kriging = Kriging(Exponential(ratio=None), method=method).fit(field(450, truth), "z")
    assert kriging.covariance_.angle == pytest.approx(120, abs=15)
    assert kriging.covariance_.ratio == pytest.approx(0.25, abs=0.15)


def test_smoothness_is_recovered():
    truth = Matern(1, 700, 0.01, smoothness=1.8)
    kriging = Kriging("matern").fit(field(300, truth), "z")
    assert_recovers(kriging, truth)
    assert kriging.parameters_.loc["smoothness", "se"] < 1


def test_nested_structures_are_recovered():
    truth = Gaussian(1, 3000) + Gaussian(0.5, 400) + Nugget(0.05)
    kriging = Kriging(Gaussian() + Gaussian()).fit(field(500, truth), "z")
    assert_allclose(sorted(part.range for part in kriging.covariance_.structures), [400, 3000], rtol=0.35)


@pytest.mark.parametrize(
    ("truth", "expected"),
    [(Gaussian(1, 1500, 0.01), Gaussian), (Exponential(1, 1500, 0), Exponential)],
)
@pytest.mark.slow
def test_auto_finds_the_family(truth, expected):
    kriging = Kriging().fit(field(200, truth), "z")
    assert isinstance(kriging.covariance_, expected)
    assert kriging.families_[expected.__name__.lower()] == pytest.approx(kriging.log_likelihood_, abs=1e-4)
    assert kriging.families_.iloc[0] < kriging.log_likelihood_ + 2


def test_given_numbers_stay_fixed():
    kriging = Kriging(Exponential(range=1234, nugget=0.3)).fit(field(100), "z")
    assert (kriging.covariance_.range, kriging.covariance_.nugget) == (1234, 0.3)
    assert kriging.parameters_["status"].tolist() == ["estimated", "fixed", "fixed"]


def test_known_errors_come_out_of_the_nugget():
    layer = field(150, Exponential(1, 2000, 0.5))
    plain, told = (Kriging("exponential").fit(layer, "z", error_sd).covariance_ for error_sd in (None, 0.3))
    assert_allclose(
        [told.partial_sill, told.range, told.nugget + 0.09], list(plain._values().values()), rtol=1e-3
    )


def test_the_pilot_changes_only_the_way_to_the_optimum(monkeypatch):
    layer = field(420)
    piloted = Kriging("exponential").fit(layer, "z")
    monkeypatch.setattr(maximum_likelihood, "_LARGEST_WITHOUT_PILOT", 1000)
    assert_allclose(
        piloted.parameters_["estimate"], Kriging("exponential").fit(layer, "z").parameters_["estimate"], 1e-3
    )


@pytest.mark.slow
def test_a_noise_free_surface_is_interpolated():
    layer, targets = scattered(150), scattered(50, seed=1)
    surface, expected = (np.sin(f.geometry.x / 2000) * np.cos(f.geometry.y / 3000) for f in (layer, targets))
    frame = Kriging().fit(layer, surface).predict_frame(targets)
    assert_allclose(frame["mean"], expected, atol=1e-3)
    assert frame["sd"].max() < 1e-2


def test_summary_reports_an_unidentified_range():
    layer = field(120, Exponential(0.01, 2000, 0.01))
    summary = Kriging("exponential").fit(layer, layer["z"] + layer.geometry.x / 1000).summary()
    assert "Ordinary kriging" in summary
    assert "a trend may be missing" in summary


def test_a_fixed_model_that_the_data_contradict_is_reported():
    with pytest.warns(KrimiWarning, match="independent noise fits better"):
        Kriging(Gaussian(range=1500, nugget=0)).fit(field(100, TRUTH), "z")


@pytest.mark.parametrize("noise", [1e-2, 1e-4])
@pytest.mark.slow
def test_intervals_hold_when_a_plane_dwarfs_the_noise(noise):
    layer = scattered(400)
    values = layer.geometry.x / 1000 + noise * layer["u"]
    frame = Kriging().fit(layer[:100], values[:100]).predict_frame(layer[100:])
    assert np.mean(((frame["mean"] - values[100:]) / frame["sd"]) ** 2) == pytest.approx(1, abs=0.4)
