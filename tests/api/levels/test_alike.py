"""`PriceIndex` and `PriceLevels` select a period, compare, plot and export alike."""

import geopandas as gpd
import pandas as pd
import pytest

import krimi
from tests.release import simulated

pytestmark = pytest.mark.filterwarnings("ignore::krimi.KrimiWarning")


@pytest.fixture(params=["PriceIndex", "PriceLevels"])
def result(request):
    if request.param == "PriceIndex":
        return krimi.estimation.price_index(simulated.yearly_prices(), "cpd")
    options = {"imputer": "linear", "index": "cpd", "m": 3, "random_state": 1}
    return krimi.price_levels(simulated.regions(), simulated.yearly_prices(), **options)


def test_selecting_a_period_equals_naming_it(result):
    year = result.select(2021)
    assert type(year) is type(result) and year.summary()
    pd.testing.assert_frame_equal(year.levels, result.levels.loc["2021"])
    pd.testing.assert_frame_equal(year.covariance(), result.covariance(period=2021))
    pd.testing.assert_frame_equal(year.ranks(), result.ranks().loc["2021"])
    pd.testing.assert_series_equal(year.difference("01", "02"), result.difference("01", "02", period="2021"))
    with pytest.raises(krimi.InputError, match="'2020', '2021', '2022'"):
        result.covariance()
    with pytest.raises(krimi.InputError, match="only one period"):
        year.covariance(period=2021)


@pytest.mark.slow
def test_plots_and_exports(result, tmp_path):
    shapes = {} if isinstance(result, krimi.PriceLevels) else {"regions": simulated.regions()}
    result.plot(tmp_path / "map.png", period="2021", **shapes)
    assert (tmp_path / "map.png").stat().st_size > 5000
    layer = gpd.read_file(result.to_qgis(tmp_path / "levels.gpkg", **shapes), layer="levels")
    written = layer.set_index(["period", "region"])["level"]
    assert written[result.levels.index].tolist() == result.levels["level"].tolist()
    sheets = pd.read_excel(result.export(tmp_path / "levels.xlsx"), engine="openpyxl", sheet_name=None)
    assert len(sheets["products"]) == len(result.products)
