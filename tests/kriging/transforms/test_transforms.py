import json
import pickle

import numpy as np
import pytest
from scipy import special, stats

from krimi.kriging.transforms.family import TRANSFORMS, Domain
from krimi.kriging.transforms.fitted import fit_transform, from_plain, to_plain
from krimi.kriging.transforms.no_data import no_data_codes
from krimi.kriging.transforms.ties import despike, truncated_quantile

NORMAL = np.random.default_rng(0).normal(size=2000)
COUNTS = Domain(0, low_closed=True, whole=True)
SAMPLES = {
    "normal": 5 * NORMAL - 3,
    "lognormal": np.exp(1.2 * NORMAL),
    "two humps": NORMAL + 8 * (NORMAL > 0.5),
    "left tail": 2 - np.exp(NORMAL),
    "rain": np.maximum(NORMAL, 0) ** 2,
    "share": special.expit(2 * NORMAL - 1),
    "share with ends": np.clip(0.4 + 0.5 * NORMAL, 0, 1),
    "count": np.floor(np.exp(0.3 + 1.1 * NORMAL)),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_standard_normal_goes_back_to_the_data_s_distribution(name):
    values = SAMPLES[name]
    transform = pickle.loads(pickle.dumps(fit_transform(values, COUNTS if name == "count" else None)))
    transform = from_plain(json.loads(json.dumps(to_plain(transform), allow_nan=False)))
    mean, sd = transform.moments(np.zeros(1), np.ones(1))
    assert mean[0] == pytest.approx(values.mean(), abs=0.03 * values.std())
    assert sd[0] == pytest.approx(values.std(), rel=0.2)
    far = transform.back(np.linspace(-30, 30, 601))
    assert transform.domain.holds(far).all() and (np.diff(far) >= 0).all()
    assert np.mean(transform.back(NORMAL) == 0) == pytest.approx(np.mean(values == 0), abs=0.02)
    scores = despike(*transform.interval(values, values), np.arange(2000.0)[:, None])
    np.testing.assert_allclose(transform.back(scores), values, 1e-7, 1e-9)
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.06)


@pytest.mark.parametrize(
    ("sample", "name"),
    [("normal", "linear"), ("lognormal", "logarithm"), ("share", "log odds"), ("two humps", "normal scores")],
)
def test_the_simplest_fitting_transform_is_chosen(sample, name):
    assert fit_transform(SAMPLES[sample][:300]).name == name


@pytest.mark.parametrize("values", [[0, 1], [0, 0, 0, 5], [1, 2], [-1, 1], [0, 0.5, 1], [1e9, 1e9 + 1]])
@pytest.mark.parametrize("domain", [None, COUNTS])
def test_tiny_samples_come_back(values, domain):
    values = np.array(values, dtype=float) if domain is None else np.ceil(np.add(values, min(values) < 0.0))
    transform = fit_transform(values, domain)
    scores = truncated_quantile(0.5, *transform.interval(values, values))
    np.testing.assert_allclose(transform.back(scores), values, atol=1e-6)


@pytest.mark.parametrize("cut", [0.1, 0.25, 0.4, 0.55, 0.7])
def test_the_mean_of_two_humps_is_kept_wherever_they_part(cut):
    values = (NORMAL + 6 * (cut < NORMAL))[:360]
    mean, _ = fit_transform(values).moments(np.zeros(1), np.ones(1))
    assert mean[0] == pytest.approx(values.mean(), abs=0.04 * values.std())


def test_moments_of_the_logarithm_are_the_lognormal_s():
    expected = stats.lognorm(0.7, scale=np.e)
    found = TRANSFORMS["log"].moments(np.ones(1), np.full(1, 0.7))
    np.testing.assert_allclose(np.ravel(found), [expected.mean(), expected.std()])


def test_truncated_quantiles_equal_scipy_s():
    lower, upper = np.array([[-np.inf, -1, 30, -np.inf, 0.5], [np.inf, 2, np.inf, -40, 0.6]])
    np.testing.assert_allclose(truncated_quantile(0.3, lower, upper), stats.truncnorm.ppf(0.3, lower, upper))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([3, 5, -9999, 8, -9999, np.nan], [-9999]),
        ([3, 5, 8, 999.9, -3.4028235e38], [-3.4028235e38, 999.9]),
        ([-12, 5, 8, -32768], [-32768]),
        ([120, 5000, 999, 9999, 12000], []),
        ([-500, 400, -999], []),
        ([1, 2, 99], []),
        ([1, 2, np.float32(-9999.9)], [float(np.float32(-9999.9))]),
    ],
)
def test_no_data_codes_stand_apart_from_the_values(values, codes):
    assert no_data_codes(np.array(values, dtype=float)) == codes
