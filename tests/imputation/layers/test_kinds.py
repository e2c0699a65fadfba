"""Each kind of column is recognised, filled with possible values, and recovered."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from krimi.common import InputError, KrimiWarning
from krimi.imputation import JointImputer, SpatialImputer
from krimi.imputation.layers.data.column import read_column

RNG = np.random.default_rng(0)
SIZE = 240
POINTS = RNG.uniform(0, 1e4, (SIZE, 2))
FIELD = np.sin(POINTS[:, 0] / 1500) + np.cos(POINTS[:, 1] / 1200)
HIDDEN = np.arange(SIZE) % 3 == 0
BRIEF = {"method": JointImputer(warmup=20, sweeps=20, chains=1), "random_state": 0}


def noisy(sd=0.4):
    return FIELD + RNG.normal(0, sd, SIZE)


def layer_of(**columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*(POINTS + 5e5).T), crs=32632)


def gappy(truth, *names):
    return truth.assign(**{name: truth[name].mask(np.roll(HIDDEN, at)) for at, name in enumerate(names)})


TRUTH = layer_of(
    height=noisy(),
    rent=np.exp(noisy()),
    rain=np.maximum(noisy(), 0) ** 2,
    rural=np.clip(0.5 + 0.4 * noisy(), 0, 1),
    cases=RNG.poisson(np.exp(1 + noisy())),
    flooded=(noisy() > 1).astype(int),
    wet=pd.array(noisy() > 0, dtype="boolean"),
    quality=pd.cut(noisy(), [-9, -0.7, 0.7, 9], labels=["poor", "fair", "good"]),
    cover=np.array(["town", "forest", "crops"])[np.digitize(noisy(0.2), [-0.5, 0.5])],
)
KINDS = ["continuous", "positive", "nonnegative", "share", "count", "binary", "binary", "ordinal", "nominal"]
NAMES = list(TRUTH.columns.drop("geometry"))
LAYER = gappy(TRUTH, *NAMES)


@pytest.fixture(scope="module")
def fitted():
    return SpatialImputer(intervals=True, method=JointImputer(sweeps=100), random_state=0).fit(LAYER)


def test_kinds_are_reported_and_completed_layers_hold_possible_values(fitted):
    assert fitted.summary()["kind"].tolist() == KINDS
    drawn = pd.concat(fitted.completed())
    assert drawn.notna().all(axis=None)
    assert drawn["rent"].min() > 0 and drawn["rain"].min() == 0 and drawn["rural"].between(0, 1).all()
    assert (drawn["cases"] % 1 == 0).all() and drawn["cases"].min() == 0
    for name in ("flooded", "wet", "quality", "cover"):
        assert set(drawn[name]) == set(TRUTH[name]) and drawn[name].dtype == LAYER[name].dtype
    assert (drawn["rain"] == 0).mean() == pytest.approx((TRUTH["rain"] == 0).mean(), abs=0.03)


@pytest.mark.parametrize("name", NAMES[:6])
def test_means_are_unbiased(fitted, name):
    gaps = LAYER[name].isna()
    filled, truth = fitted.transform(LAYER)[gaps], TRUTH[name][gaps]
    errors = filled[name] - truth
    assert abs(errors.mean()) < 3 * errors.sem() and errors.std() < 0.85 * truth.std()


def test_intervals_cover(fitted):
    filled = fitted.transform(LAYER)
    hits = [
        TRUTH[name].between(filled[f"{name}_lower"], filled[f"{name}_upper"])[LAYER[name].isna()]
        for name in NAMES[:5]
    ]
    assert 0.9 < pd.concat(hits).mean() < 0.99


@pytest.mark.parametrize("name", NAMES[6:])
def test_classes_get_the_likeliest_and_its_probability(fitted, name):
    filled, gaps = fitted.transform(LAYER), LAYER[name].isna()
    hits = (filled[name] == TRUTH[name])[gaps].mean()
    assert hits > 0.65 and filled[f"{name}_probability"][gaps].mean() == pytest.approx(hits, abs=0.12)
    assert (filled[f"{name}_probability"][~gaps] == 1).all() and f"{name}_sd" not in filled
    assert list(filled) == list(fitted.get_feature_names_out())


@pytest.mark.parametrize("method", ["linear", "kriging"])
@pytest.mark.slow
def test_other_methods_give_possible_values_too(method):
    layer = LAYER[["rain", "cases", "cover", "geometry"]]
    drawn = pd.concat(SpatialImputer(method=method, m=3, random_state=0).fit(layer).completed())
    assert drawn["rain"].min() == 0 and (drawn["cases"] % 1 == 0).all()
    assert set(drawn["cover"]) == set(TRUTH["cover"])


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("x", [11, 41, 42, 82], "nominal"),
        ("x", [1, 2, 3, 4], "nominal"),
        ("grade", [1, 2, 3, 4], "ordinal"),
        ("soilType", [0, 1, 2, 3], "nominal"),
        ("rooms", [1, 2, 3, 4], "count"),
        ("x", [0, 0, 0, 1, 1, 2, 3, 7], "count"),
        ("PctRural", [3.5, 20, 80], "percent"),
        ("x", [3.5, 20, 80], "positive"),
    ],
)
def test_recognition(name, values, kind):
    assert read_column(pd.DataFrame({name: values * 10}), name).kind == kind


@pytest.mark.slow
def test_codes_are_not_averaged_unless_they_are_given_as_amounts():
    layer = gappy(layer_of(lu=np.array([11, 41, 82])[np.digitize(FIELD, [-0.5, 0.5])]), "lu")
    with pytest.warns(KrimiWarning, match="'lu' look like codes"):
        assert set(SpatialImputer(**BRIEF).fit_transform(layer)["lu"]) == {11, 41, 82}
    assert SpatialImputer(kinds={"lu": "count"}, **BRIEF).fit_transform(layer)["lu"].nunique() > 3


def test_a_count_follows_its_population_and_never_exceeds_it():
    people = np.round(RNG.lognormal(3, 1.5, SIZE))
    truth = layer_of(people=people, ill=RNG.binomial(people.astype(int), stats.norm.cdf(0.5 * FIELD - 1)))
    imputer = SpatialImputer(population={"ill": "people"}, predictors=[], **BRIEF)
    filled = imputer.fit_transform(gappy(truth, "ill"))
    assert filled["ill"][HIDDEN].sum() == pytest.approx(truth["ill"][HIDDEN].sum(), rel=0.1)
    assert all((each["ill"] <= people).all() for each in imputer.completed())


def test_complete_columns_help_but_ids_and_coordinates_do_not():
    income = RNG.normal(size=SIZE)
    truth = layer_of(rent=10 + 3 * income + 0.2 * FIELD, income=income, row=RNG.permutation(SIZE))
    truth = truth.assign(tract_id=RNG.integers(1e5, 1e6, SIZE), east=POINTS[:, 0], name="a")
    imputer = SpatialImputer(**BRIEF)
    filled = imputer.fit_transform(gappy(truth, "rent"))
    assert imputer.predictors_ == ["income"]
    assert (filled["rent"] - truth["rent"])[HIDDEN].std() < 0.15


def test_trees_catch_what_is_not_linear():
    slope = RNG.normal(size=SIZE)
    truth = layer_of(growth=np.cos(2 * slope) + RNG.normal(0, 0.1, SIZE), slope=slope)
    filled = SpatialImputer(**BRIEF).fit_transform(gappy(truth, "growth"))
    assert (filled["growth"] - truth["growth"])[HIDDEN].std() < 0.6 * truth["growth"].std()


def test_unfilled_columns_and_codes_for_no_data_are_named():
    layer = gappy(layer_of(rent=TRUTH["rent"], street=[f"s{row}" for row in range(SIZE)]), "rent", "street")
    layer.loc[[1, 2], "rent"] = -9999
    with pytest.warns(KrimiWarning) as caught:
        filled = SpatialImputer(**BRIEF).fit_transform(layer)
    said = " ".join(str(each.message) for each in caught)
    assert "'street'" in said and "'rent' holds '-9999' in 2 rows" in said
    assert filled["rent"][HIDDEN].min() > 0 and (filled["rent"] == -9999).sum() == 2
    with pytest.raises(InputError, match=r"nothing to fill.*rent \(-9999\)"):
        SpatialImputer().fit(layer[["rent", "geometry"]].fillna({"rent": -9999}))


@pytest.mark.parametrize("typo", [1e5, -1e5])
@pytest.mark.slow
def test_a_gross_outlier_is_named_and_drags_nothing(typo):
    layer = LAYER[["rent", "geometry"]].copy()
    layer.loc[2, "rent"] = typo
    with pytest.warns(KrimiWarning, match="'rent' has gross outliers.*rows 2\\."):
        filled = SpatialImputer(**BRIEF).fit_transform(layer)
    assert filled["rent"][2] == typo and filled["rent"].drop(2).between(0, TRUTH["rent"].max()).all()


def test_empty_text_is_a_gap():
    layer = LAYER[["cover", "geometry"]].fillna({"cover": ""})
    assert set(SpatialImputer(method="regression").fit_transform(layer)["cover"]) == set(TRUTH["cover"])


@pytest.mark.slow
def test_row_order_does_not_matter():
    layer = LAYER[["rent", "cases", "wet", "geometry"]]
    filled, backwards = (SpatialImputer(**BRIEF).fit_transform(each) for each in (layer, layer[::-1]))
    np.testing.assert_allclose(backwards[["rent", "cases"]][::-1], filled[["rent", "cases"]], rtol=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kinds": {"rent": "cont"}}, "Did you mean 'count'"),
        ({"kinds": {"rent": "count"}}, "'rent' cannot be of the kind 'count'"),
        ({"kinds": {"cover": "count"}}, "'cover' holds classes"),
        ({"kinds": {"cover": "binary"}}, "has 3 classes"),
        ({"kinds": "count"}, "must be a mapping"),
        ({"population": {"cases": "height"}}, "population at risk of 'cases' is missing"),
        ({"method": "krimi", "columns": "rent", "predictors": "rain"}, "Only the joint"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        SpatialImputer(**settings).fit(LAYER)


def test_gaps_are_not_taken_for_the_rarest_class():
    classes = np.random.default_rng(1).choice(["crops", "forest", "town"], SIZE, p=[0.45, 0.4, 0.15])
    layer = gappy(layer_of(cover=classes), "cover")
    drawn = [each["cover"][HIDDEN] for each in SpatialImputer(m=100, **BRIEF).fit(layer).completed()]
    assert (pd.concat(drawn) == "town").mean() == pytest.approx(np.mean(classes[~HIDDEN] == "town"), abs=0.03)


GRADES = pd.cut(FIELD, 3, labels=["low", "middle", "high"])


@pytest.mark.slow
@pytest.mark.parametrize("given", [np.nan, ["low", *[None] * 9], pd.Categorical([None] * 10, ["a", "low"])])
def test_ordered_classes_keep_their_order_in_other_rows(given):
    layer = layer_of(grade=GRADES)
    imputer = SpatialImputer("grade", intervals=True, **BRIEF).fit(layer[10:90])
    filled = imputer.transform(layer[:10].assign(grade=given))
    lower, upper = (GRADES.categories.get_indexer(filled[f"grade_{end}"]) for end in ("lower", "upper"))
    assert (lower >= 0).all() and (lower <= upper).all() and (lower < upper).any()
    with pytest.raises(InputError, match="does not include 'top'"):
        imputer.transform(layer[:2].assign(grade=["top", None]))


def test_categories_of_0_and_1_stay_classes_in_other_rows():
    layer = layer_of(wet=pd.Categorical((FIELD > 0).astype(int)))
    filled = SpatialImputer("wet", **BRIEF).fit(layer[10:90]).transform(layer[:10].assign(wet=np.nan))
    assert set(filled["wet"]) <= {0, 1} and filled["wet_probability"].between(0.5, 1).all()


def test_amounts_stored_as_text_are_filled_like_numbers_once_named():
    numbers = gappy(layer_of(seats=np.round(100 + 30 * TRUTH["height"]), rent=TRUTH["rent"]), "seats", "rent")
    text = numbers.assign(seats=numbers["seats"].map("{:.0f}".format, na_action="ignore"))
    with pytest.warns(KrimiWarning, match="Not filled, for holding digits as text.*'seats'"):
        assert SpatialImputer(method="regression").fit(text).columns_ == ["rent"]
    imputer = SpatialImputer("seats", method="regression", random_state=0)
    pd.testing.assert_frame_equal(imputer.fit_transform(text), imputer.fit_transform(numbers))
    assert imputer.fit(text[20:]).transform(text[:20])["seats"].between(0, 250).all()
    few = text.assign(seats=text["seats"].str[-1])
    assert read_column(few, "seats").kind == "nominal"
    assert read_column(few, "seats", "count").known.max() == 9


def test_a_tag_that_is_yes_or_blank_is_not_spread_over_the_layer():
    layer = gappy(TRUTH[["rent", "geometry"]].assign(bridge="yes", tunnel=1.0), "rent", "bridge", "tunnel")
    with pytest.warns(KrimiWarning) as caught:
        filled = SpatialImputer(method="regression").fit_transform(layer)
    said = " ".join(str(each.message) for each in caught)
    assert filled["bridge"].equals(layer["bridge"]) and "a single class" in said
    assert "All known values of 'tunnel' are equal" in said
