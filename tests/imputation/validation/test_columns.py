import numpy as np
import pytest

import krimi
from krimi.imputation import SpatialImputer
from tests.imputation.layers.test_kinds import BRIEF, TRUTH
from tests.imputation.layers.test_long_layers import steady_layer


@pytest.mark.slow
def test_columns_are_scored_beside_scikit_learn():
    layer = TRUTH[["height", "cover", "rent", "geometry"]][:120]
    table = krimi.validate(
        layer,
        columns=["height", "cover"],
        methods=[SpatialImputer(**BRIEF), "linear"],
        repeats=1,
        random_state=0,
    )
    height, cover = table.loc["height"], table.loc["cover"]
    assert list(height.index[1:]) == ["linear", "iterative", "extra trees"] and height["n"].nunique() == 1
    assert height["rmse"].iloc[0] < 0.7 * height.loc["linear", "rmse"] and height["coverage"].iloc[0] > 0.85
    assert cover["accuracy"].iloc[0] > cover.loc["linear", "accuracy"] and len(cover) == 2


def test_a_complete_layer_has_its_numeric_columns_tried():
    layer = TRUTH[["height", "cover", "geometry"]].assign(fid=range(len(TRUTH)))
    table = krimi.validate(layer, methods="regression", baselines=False, repeats=1, random_state=0)
    assert table.index.tolist() == [("height", "regression")]


def test_columns_and_prices_exclude_each_other():
    example = krimi.load_example()
    with pytest.raises(krimi.InputError, match="layer's own columns"):
        krimi.validate(example.regions, example.prices, columns="poverty")


@pytest.mark.slow
def test_a_long_layer_is_scored_beside_carried_values():
    layer, _, _ = steady_layer(0)
    sizes, path = np.linspace(1, 9, 30), np.linspace(1, 4, 12)[:, None] ** 2
    layer = layer.assign(product=(path * sizes).ravel(), sum=(path - sizes).ravel())
    table = krimi.validate(
        layer, methods="regression", time="year", hide_regions=0, repeats=1, random_state=0
    )
    assert table["rmse"].xs("carried", level="method").tolist() == pytest.approx([0, 0], abs=1e-6)
