import mapclassify
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb

from krimi import InputError
from krimi.maps.style.captions import Caption
from krimi.maps.style.classes import choose_scale, number_text

NORMAL = np.random.default_rng(0).normal(size=200)


def redness(colour):
    red, _, blue = to_rgb(colour)
    return red - blue


@pytest.mark.parametrize("spread", [0, 0.002, 0.05, 0.3, 1.5])
@pytest.mark.parametrize("shift", [0, 0.2])
def test_levels_diverge_around_100_wherever_they_lie(spread, shift):
    scale = choose_scale(100 * np.exp(shift + spread * NORMAL), "RdBu_r", centre=100)
    low, base, high = map(redness, scale.colours_of([scale.breaks[0] - 1, 100, scale.breaks[-1] + 1]))
    assert low < -0.3 and abs(base) < 0.02 and high > 0.3
    assert sum(edge < 100 for edge in scale.breaks) == sum(edge > 100 for edge in scale.breaks)


def test_half_and_double_get_equally_strong_colours():
    scale = choose_scale(100 * np.exp(0.6 * NORMAL), "RdBu_r", centre=100)
    assert scale.classify([50, 200]).sum() == 2 * scale.classify([100])[0]


def test_one_outlier_does_not_flatten_the_map():
    levels = np.append(100 + 4 * NORMAL, 900)
    assert len(set(choose_scale(levels, "RdBu_r", centre=100).classify(levels))) >= 5


def test_a_skewed_variable_uses_its_colours():
    values = np.exp(2.5 * NORMAL)
    assert np.bincount(choose_scale(values, "YlGnBu").classify(values)).max() < len(values) / 3


@pytest.mark.parametrize(
    ("name", "classifier"), [("quantiles", "Quantiles"), ("equal_interval", "EqualInterval")]
)
def test_schemes_classify_as_mapclassify_does(name, classifier):
    levels = 103 + 5 * NORMAL
    scale = choose_scale(levels, "RdBu_r", centre=100, scheme=name, k=5)
    assert list(scale.classify(levels)) == list(getattr(mapclassify, classifier)(levels, k=5).yb)
    assert abs(redness(scale.colours_of([100])[0])) < 0.02


def test_given_breaks_at_the_centre_split_blue_from_red():
    scale = choose_scale(100 + NORMAL, "RdBu_r", centre=100, scheme=[110, 100, 90])
    assert scale.labels == ["up to 90", "90 to 100", "100 to 110", "over 110"]
    assert list(np.sign([redness(colour) for colour in scale.colours])) == [-1, -1, 1, 1]


@pytest.mark.parametrize(
    "values", [[3.0], [3.0, 3.0], [0.0] * 99 + [1.0], [1, 2], [1e9, 1e9 + 1], [-5, -4.5, np.nan]]
)
@pytest.mark.parametrize("scheme", [None, "quantiles"])
def test_few_distinct_values_are_told_apart(values, scheme):
    scale = choose_scale(values, "YlGnBu", scheme=scheme)
    assert len(set(scale.classify(values))) == len(set(values))
    assert len(set(scale.labels)) == len(scale.colours)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"scheme": "quantile"}, "Quantiles"), ({"scheme": []}, "class breaks"), ({"k": 1}, "at least 2")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        choose_scale(NORMAL, "YlGnBu", **options)


def test_numbers_are_written_plainly():
    assert [number_text(value) for value in (102.5, 1234567, 0.1 + 0.2, -0.0)] == [
        "102.5",
        "1,235,000",
        "0.3",
        "0",
    ]
    assert number_text(0.035, percent=True) == "3.5%"


@pytest.mark.parametrize("sign", [1, -1])
def test_far_values_do_not_share_a_colour(sign):
    far = 100 + sign * np.array([7, 33])
    scale = choose_scale(np.append(100 + NORMAL, far), "RdBu_r", centre=100)
    assert len(set(scale.colours_of(far))) == 2 and len(set(scale.colours)) == len(scale.colours) <= 11


def test_noise_gets_no_colour_of_its_own():
    levels = 100 + 2 * NORMAL
    classes = choose_scale(levels, "RdBu_r", centre=100, noise=2).classify(levels)
    assert np.bincount(classes).max() > 0.6 * len(levels) and len(set(classes)) <= 4


def test_the_classes_of_a_standard_deviation_go_to_the_imputed_values():
    spread = np.r_[np.zeros(40), np.linspace(2, 2.6, 10)]
    table = pd.DataFrame({"rate": 5.0, "rate_sd": spread, "rate_imputed": spread > 0})
    theme = Caption(unit="%").theme(table).uncertainty
    scale = theme.scale(table)
    assert len(set(scale.classify(spread[40:]))) > 4 and scale.low == 0
    assert theme.title == "rate: standard deviation (percentage points)"


def test_standard_errors_that_hardly_differ_share_their_colours():
    errors = np.linspace(0.0723, 0.0729, 50)
    assert len(set(choose_scale(errors, "Purples", equal_steps=True).classify(errors))) <= 2
