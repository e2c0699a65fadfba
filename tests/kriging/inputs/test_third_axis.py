import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pykrige import OrdinaryKriging3D

from benchmarks.kriging_fields import TRUTH, scattered
from krimi import InputError, KrimiWarning
from krimi.kriging import Exponential, Gaussian, Kriging
from krimi.kriging.covariance.lags import Lags
from krimi.kriging.data.sites import Sites
from tests.kriging.test_peers import DATA, TARGETS, assert_predicts, reference

DEEP, DEEP_TARGETS = (layer.assign(depth=10 * layer["u"]) for layer in (DATA, TARGETS))
LAYERED = Exponential(1.1, 2500, 0.2, third_range=12)


def with_z(layer):
    return layer.set_geometry(gpd.points_from_xy(layer["x"], layer["y"], layer["depth"], crs=layer.crs))


def boreholes(count, model):
    layer = scattered(count).iloc[np.repeat(np.arange(count), 6)].reset_index(drop=True)
    layer["depth"] = np.tile(np.arange(6) * 4.0, count)
    matrix = Sites.of(layer).with_third(layer["depth"].to_numpy(), 1).covariance(model)
    root = np.linalg.cholesky(matrix + model.nugget * np.eye(len(layer)))
    return layer.assign(z=root @ np.random.default_rng(0).normal(size=len(layer)))


@pytest.mark.parametrize("n_neighbours", [None, 149])
def test_it_equals_gstat_with_anisotropy(n_neighbours):
    model, expected = Exponential(1.1, 2500, 0.2, ratio=0.4, angle=30, third_range=12), reference("depth")
    kriging = Kriging(model, third_axis="depth", n_neighbours=n_neighbours).fit(DEEP, "z")
    assert_predicts(kriging.predict_frame(DEEP_TARGETS), expected["mean"], expected["variance"])


def test_z_coordinates_equal_pykrige():
    known, wanted = (layer[["x", "y", "depth"]].to_numpy(dtype=float).T for layer in (DEEP, DEEP_TARGETS))
    parameters = {"psill": 1.1, "range": 7500, "nugget": 0.2}
    peer = OrdinaryKriging3D(*known, DEEP["z"], "exponential", parameters, anisotropy_scaling_z=2500 / 12)
    found = Kriging(LAYERED, third_axis="Z").fit(with_z(DEEP), "z").predict_frame(with_z(DEEP_TARGETS))
    assert_predicts(found, *peer.execute("points", *wanted))


def test_dates_count_in_days_and_longitudes_will_do():
    def dated(layer):
        return layer.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(layer["depth"], "D"))

    expected = Kriging(LAYERED, third_axis="depth").fit(DEEP, "z").predict(DEEP_TARGETS)
    model = Kriging(LAYERED, third_axis="day").fit(dated(DEEP).to_crs(4326), "z")
    assert_allclose(model.predict(dated(DEEP_TARGETS).astype({"day": str})), expected, rtol=2e-3)
    with pytest.raises(InputError, match="dates in one layer"):
        model.predict(DEEP_TARGETS.assign(day=3))


def test_the_derivatives_equal_finite_differences():
    model = Exponential(1, 900, 0, ratio=0.5, angle=20, third_range=3) + Gaussian(2, 4000, third_range=9)
    sites = Sites.of(DEEP[:9]).with_third(DEEP["depth"][:9].to_numpy(), 77)
    lags = Lags.between(sites.points, sites.points, sites.axes)
    for parameter in [p for p in model._values() if p.name in ("range", "third_range", "ratio")]:
        above, below = (model._with({parameter: model._number(parameter) * np.exp(h)}) for h in (1e-5, -1e-5))
        expected = (above._evaluate(lags)[0] - below._evaluate(lags)[0]) / 2e-5
        assert_allclose(model._evaluate(lags, [parameter])[1], expected, atol=1e-8)


@pytest.mark.parametrize("covariance", ["exponential", pytest.param("auto", marks=pytest.mark.slow)])
def test_its_scale_is_recovered_in_any_unit(covariance):
    layer = boreholes(40, Exponential(1, 2500, 0.05, third_range=10))
    metres, microns = (
        Kriging(covariance, third_axis="depth").fit(layer.assign(depth=layer["depth"] * unit), "z")
        for unit in (1, 1e6)
    )
    assert 150 < metres.covariance_.range / metres.covariance_.third_range < 400
    assert microns.covariance_.third_range == pytest.approx(1e6 * metres.covariance_.third_range, rel=1e-3)
    assert 0.9 < metres.cross_validate(5).coverage <= 1
    assert len(metres.variogram().table) > 5


def test_unused_z_draws_a_warning_unless_it_is_constant(recwarn):
    Kriging(TRUTH).fit(with_z(DEEP.assign(depth=0)), "z")
    assert not recwarn
    with pytest.warns(KrimiWarning, match="Z coordinates.*third_axis='Z'"):
        Kriging(TRUTH).fit(with_z(DEEP), "z")


@pytest.mark.parametrize(
    ("options", "depth", "message"),
    [
        ({"covariance": LAYERED, "third_axis": None}, 1, "Name its column"),
        ({"third_axis": "deep"}, 1, "Did you mean 'depth'"),
        ({}, 1, "must differ"),
        ({}, np.nan, "is missing"),
        ({}, "top", "numbers, or dates"),
        ({"method": "wls"}, DEEP["depth"], "method='reml'"),
        ({"covariance": "thin_plate"}, DEEP["depth"], "no third axis"),
    ],
)
def test_bad_input_is_named(options, depth, message):
    with pytest.raises(InputError, match=message):
        Kriging(**{"third_axis": "depth"} | options).fit(DEEP.assign(depth=depth), "z")


def test_a_column_named_z_comes_before_the_coordinate():
    data, targets = (layer.assign(z=layer["depth"]) for layer in (DEEP, DEEP_TARGETS))
    flat = [layer.set_geometry(layer.force_3d()) for layer in (data, targets)]
    expected = Kriging(LAYERED, third_axis="depth").fit(data, DEEP["z"]).predict(targets)
    assert_allclose(Kriging(LAYERED, third_axis="z").fit(flat[0], DEEP["z"]).predict(flat[1]), expected)
