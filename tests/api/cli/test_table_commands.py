"""`krimi index`, `krimi variance` and `krimi demand` give what their functions give."""

import shlex

import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from benchmarks.demand_regions import RegionalDesign
from krimi.cli import main
from krimi.estimation import price_index, sampling
from krimi.estimation.demand import Demographics, frac
from tests.estimation.sampling.samples import two_way

pytestmark = pytest.mark.filterwarnings("ignore::krimi.KrimiWarning")


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, code=0):
    outcome = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome.output


def test_any_index_needs_no_map():
    quotes = two_way().rename(columns={"trade": "region", "item": "product", "outlet_size": "quantity"})
    quotes.rename(columns={"region": "town", "quantity": "sold"}).to_csv("prices.csv", index=False)
    reading = "index prices.csv --region town --product product --price price"
    run(f"{reading} --quantity sold --index geks_fisher --base small --seed 1 -o levels.csv")
    expected = price_index(
        quotes[["region", "product", "price", "quantity"]], "geks_fisher", base="small", random_state=1
    ).levels
    assert_allclose(
        pd.read_csv("levels.csv", index_col="region")[["level", "lower"]], expected[["level", "lower"]]
    )
    assert "bread" in run(f"{reading} --index cpd --groups group -o groups.xlsx")
    assert "random groups" in run(f"{reading} --index cpd --outlet outlet --random-groups")
    assert "prices.csv" in run(f"{reading} -o prices.csv", code=1) and "sold" in pd.read_csv("prices.csv")


@pytest.mark.slow
def test_a_link_from_matched_or_long_prices_and_a_chain():
    offers = two_way().rename(columns={"outlet": "shop", "price": "now"})
    offers.to_csv("offers.csv", index=False)
    pd.concat([offers.assign(year=2024), offers.assign(year=2023, now=offers["base_price"])]).to_csv(
        "long.csv", index=False
    )
    flags = (
        "--outlet shop --price now --item-stratum group --outlet-probability outlet_pi --item-probability 0.1"
    )
    design = sampling.SampleDesign(
        "shop", price="now", item_stratum="group", outlet_probability="outlet_pi", item_probability=0.1
    )
    link = sampling.sampling_variance(offers, design)
    for source in ("offers.csv", "long.csv --by year --base 2023 --current 2024"):
        run(f"variance {source} {flags} -o link.csv")
        assert_allclose(
            pd.read_csv("link.csv").loc[0, ["level", "lower", "upper"]].tolist(),
            [link.level, link.lower, link.upper],
        )
    assert "rg3_by_item" in run(f"variance offers.csv {flags} --method all --replicates 20")
    pd.concat(offers.assign(year=y, quarter=q) for y in (2023, 2024) for q in range(1, 5)).to_csv(
        "chain.csv", index=False
    )
    chain = "variance chain.csv --outlet shop --price now --year year --month quarter --link walsh"
    assert "--consumption" in run(chain, code=1)
    assert "walsh_link" in run(f"{chain} --consumption sales --item-stratum group --outlet-stratum trade")


@pytest.mark.slow
def test_demand_from_files():
    sales = RegionalDesign(regions=10, products=5, quality_sd=0.02, income_effect=0.3).simulate(0)
    table = sales.table().eval("iv1 = cost ** 2").eval("iv2 = adverts ** 2").eval("iv3 = cost * mean_income")
    table.rename(columns={"region": "town"}).to_csv("shares.csv", index=False)
    sales.consumers().rename(columns={"region": "town"}).to_csv("people.csv", index=False)
    model = "demand shares.csv --region town --linear 'price + adverts' --random adverts"
    model += " --instruments cost --instruments 'iv*' --consumers people.csv --effect price=income"
    run(f"{model} -o fit.csv --products own.csv --cost-of-living levels.csv --costs cost --transform none")
    demographics = Demographics(sales.consumers(), {"price": "income"})
    fit = frac(
        table, "price + adverts", "adverts", "cost + iv1 + iv2 + iv3", demographics=demographics
    ).exact()
    assert_allclose(pd.read_csv("fit.csv", index_col="term"), fit.coefficients, rtol=1e-3, atol=1e-6)
    assert_allclose(pd.read_csv("levels.csv")["level"], fit.cost_of_living()["level"], rtol=1e-6)
    assert {"elasticity", "markup"} <= set(pd.read_csv("own.csv"))
    assert "1 Newton-Raphson step" in run(f"{model} --steps 1 --optimal-instruments")
    assert "not allowed" in run(f"{model} --instruments 'cost.sum()'", code=1)
