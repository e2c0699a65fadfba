import numpy as np
import pandas as pd
import pytest

from krimi.tables.panel import PricePanel

QUOTES = pd.DataFrame({"region": list("aaab"), "product": list("xxyx"), "price": [2.0, 8, 0.1, 3]})
REGIONS = pd.Index(list("abc"))


def test_several_quotes_give_their_geometric_mean_and_spread():
    panel = PricePanel.from_quotes(QUOTES)
    np.testing.assert_allclose(panel.price, [[4, 0.1], [3, np.nan]])
    assert panel.counts.tolist() == [[2, 1], [1, 0]]
    assert panel.within_ss[0, 0] == pytest.approx(2 * np.log(2) ** 2)


def test_quantities_give_the_unit_value():
    panel = PricePanel.from_quotes(QUOTES.assign(quantity=[3, 1, 10, 2]))
    assert (panel.price[0, 0], panel.expenditure[0, 0]) == pytest.approx((14 / 4, 14))


def test_imputed_cells_take_the_products_weight():
    panel = PricePanel.from_quotes(QUOTES.assign(weight=[0.7, 0.7, 0.3, 0.7]), REGIONS)
    np.testing.assert_allclose(panel.completed(np.zeros((3, 2))).weight, [[0.7, 0.3]] * 3)


def test_imputed_cells_take_the_mean_share():
    panel = PricePanel.from_quotes(QUOTES.assign(expenditure=[3, 3, 2, 60]), REGIONS)
    spent = panel.completed(np.zeros((3, 2))).expenditure
    # x has shares of 3/4 and 1, and y of 1/4, so the mean shares are as 7 to 2.
    np.testing.assert_allclose(spent[:2], [[6, 2], [60, 60 * 2 / 7]])
    np.testing.assert_allclose(spent[2] / spent[2].sum(), [7 / 9, 2 / 9])
