import datetime

import pandas as pd
import pytest

from krimi import read_prices, read_table
from krimi.common.errors import collecting_warnings
from krimi.common.labels.periods import iso_periods, period_span
from krimi.tables.checks import check_prices
from krimi.tables.periods import split_periods
from tests.tables.written import refused, text_file, warned

SURVEY = "id;day;price;age\na;28.02.2024;1,5;<18\nb;15.03.2024;10,25;20\nc;01.04.2024;1.200,00;9\nd;;-;9\n"
FOOD = pd.DataFrame(
    {
        "region": list("ABCD"),
        "product": "rice",
        "priceflag": ["actual", "forecast", "actual", "aggregate"],
        "currency": ["SOS", "SOS", "SLS", "SOS"],
        "price": [20.0, 21, 7, 22],
        "usdprice": [1.0, 1.1, 0.9, 1.2],
    }
)
QUOTES = "shop;product;price\n1;tea;1,5\n2;tea;2,5\n03;tea;3,5\n4;tea;4,5\n"
REGISTER = "shop,province,kind,lat,lon\n3,NA,kiosk,40.8,14.2\n2,NaN,mall,MI,45.4\n1,MI,mall,45.5,9.2\n"


@pytest.mark.parametrize(
    ("options", "ids"),
    [
        ({"where": {"price": ">9"}}, "bc"),
        ({"where": {"price": [">=1.5", "<1200"]}}, "ab"),
        ({"where": {"price": ["<2", ">1000"]}}, "ac"),
        ({"exclude": {"price": "<=10,25"}}, "cd"),
        ({"where": {"day": ">2024-02"}}, "bc"),
        ({"where": {"day": "<=2024-Q1"}}, "ab"),
        ({"where": {"day": [">=15.03.2024", "<2025"]}}, "bc"),
        ({"where": {"age": "<18"}}, "a"),
        ({"where": {"age": "<10"}, "exclude": {"id": "a"}}, "cd"),
    ],
)
def test_filters_compare_numbers_and_dates(tmp_path, options, ids):
    assert "".join(read_table(text_file(tmp_path, SURVEY), columns="id", **options)["id"]) == ids


def test_what_cannot_be_compared_is_named(tmp_path):
    for where, message in (
        ({"id": ">1"}, "line 2 ('a')"),
        ({"id": ">2024-03"}, "date"),
        ({"price": ">x"}, "1500.5"),
    ):
        with refused(message):
            read_table(text_file(tmp_path, SURVEY), where=where)


def test_a_wide_table_is_filtered_by_its_finished_keys_and_prices(tmp_path):
    path = text_file(tmp_path, "name,Region,product,2022,2023,2024\nUS,0,x,1,2,3\nOhio,3,x,4,5,0.01\n")
    options = {"where": {"period": ">2022", "price": ">1"}, "exclude": {"region": "US"}}
    assert read_prices(path, region="name", wide="periods", **options)["price"].tolist() == [5]


def test_forecasts_and_a_second_currency_are_left_out():
    with warned("1 price", "'forecast'", "where={'priceflag': '*'}"):
        assert read_prices(FOOD, where={"currency": "SOS"})["region"].tolist() == ["A", "D"]
    with warned("1 price in 'SLS'", "price='usdprice'"):
        assert read_prices(FOOD, exclude={"priceflag": "forecast"})["region"].tolist() == ["A", "D"]
    with pytest.warns(UserWarning):
        assert read_prices(FOOD, where={"priceflag": "*"})["region"].tolist() == ["A", "B", "D"]
        assert read_prices(FOOD, price="usdprice")["region"].tolist() == ["A", "C", "D"]


def test_a_frame_that_was_not_read_by_krimi_is_warned_of():
    with warned("1 price", "forecast"):
        check_prices(FOOD.drop(columns="currency"))


def test_a_change_of_currency_between_periods_is_pointed_out():
    with warned("several currencies"):
        read_prices(FOOD.drop(columns=["priceflag", "usdprice"]).assign(period=[2020, 2020, 2021, 2020]))


def test_a_register_gives_the_region_or_the_coordinates(tmp_path):
    quotes, register = text_file(tmp_path, QUOTES), text_file(tmp_path, REGISTER, "shops.csv")
    with warned("2 quotes of 2 outlets ('2', '4')"):
        prices = read_prices(quotes, outlets=register, region="province")
    assert prices[["region", "price", "outlet"]].to_numpy().tolist() == [["MI", 1.5, "1"], ["NA", 3.5, "03"]]
    with warned():
        prices = read_prices(quotes, outlets=register, where={"kind": "kiosk"})
    assert prices[["longitude", "latitude", "price"]].to_numpy().tolist() == [[14.2, 40.8, 3.5]]


def test_a_register_that_does_not_fit(tmp_path):
    quotes, register = text_file(tmp_path, QUOTES), pd.DataFrame({"no": [1, 2, 3, 4], "region": list("ABCD")})
    with refused("outlet={'shop': 'no'}"):
        read_prices(quotes, outlets=register)
    assert read_prices(quotes, outlets=register, outlet={"shop": "no"})["region"].tolist() == list("ABCD")
    with refused("several places for 1 outlet ('1')"):
        read_prices(quotes, outlets=register.assign(no=[1, 1, 3, 4]), outlet={"shop": "no"})


@pytest.mark.parametrize(
    ("role", "names", "keys"),
    [
        ("product", ["prices_white_rice.csv", "prices_tea.csv"], ["white_rice", "tea"]),
        ("product", ["rooms_1.csv", "rooms_2.csv"], ["rooms_1", "rooms_2"]),
        ("region", ["shops-09161.csv", "shops-09162.csv"], ["09161", "09162"]),
        ("period", ["prices_2024_01_final.csv", "prices_2024_02_final.csv"], ["2024-01", "2024-02"]),
        ("period", ["prices_Jan_2024.csv", "prices_Feb_2024.csv"], ["2024-01", "2024-02"]),
        ("period", ["2023/prices.csv", "2024/prices.csv"], ["2023", "2024"]),
    ],
)
def test_a_files_name_gives_a_key(tmp_path, role, names, keys):
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
    paths = [text_file(tmp_path, "region,product,price\nA,x,1\n", name) for name in names]
    with warned():
        assert read_prices(paths, **{role: "filename"})[role].tolist() == keys
    with warned("are averaged", "='filename'"):
        read_prices(paths)


def test_wide_files_without_a_product_are_not_merged(tmp_path):
    paths = [text_file(tmp_path, "region,2023\nA,1.5\n", f"{name}.csv") for name in ("flat", "house")]
    with warned("each is taken as one"):
        assert read_prices(paths, wide="periods")["product"].tolist() == ["flat", "house"]
    text_file(tmp_path, "region,2024\nA,1.5\n", "house.csv")
    with warned():
        assert read_prices(paths, wide="periods")["product"].nunique() == 1


@pytest.mark.parametrize(
    "periods",
    [
        ["dez/23", "jan/24", "fev/24"],
        ["T4 2023", "1º trimestre 2024", "2. Quartal 2024", "3Q24", "IV kw. 2024"],
        ["H2 2023", "1er semestre 2024", "2. Halbjahr 2024"],
        ["KW 52 2023", "Week 1, 2024", "2024-W10"],
        ["Dec-23", "Jan-24 (p)", "Feb-24*"],
        ["październik 2023", "listopad 2023", "styczeń 2024"],
        ["31 декабря 2023 г.", "2 апреля 2024 г."],
        ["Ocak", "Mart", "Aralık"],
    ],
)
def test_periods_in_other_words_are_in_order_of_time(periods):
    frame = pd.DataFrame({"region": "a", "product": "tea", "price": range(len(periods), 0, -1)})
    for reader in (check_prices, read_prices):
        with warned():
            split = split_periods(reader(frame.assign(period=periods[::-1])))
        assert [quotes["price"].item() for quotes in split.values()] == list(range(1, len(periods) + 1))


@pytest.mark.parametrize("periods", [["spring 2024", "autumn 2024"], ["4/23 wave", "1/24 wave"]])
def test_an_unknown_order_is_warned_of(periods):
    with warned("alphabetical order"):
        read_prices(pd.DataFrame({"region": "a", "product": "tea", "price": 1, "period": periods}))


def test_a_month_that_two_languages_place_differently_is_not_guessed():
    assert iso_periods(["listopad 2023"]) == [None]
    assert iso_periods(["listopad 2023", "rujan 2023"]) == ["2023-10", "2023-09"]


@pytest.mark.parametrize("label", ["2024", "2024Q1", "2024-02", "2024-02-29"])
def test_spans_agree_with_pandas(label):
    assert period_span(label) == (pd.Period(label).start_time.date(), pd.Period(label).end_time.date())


def test_spans_of_weeks_and_half_years():
    assert period_span("2021-W01") == (datetime.date(2021, 1, 4), datetime.date(2021, 1, 10))
    assert period_span("2021-S2") == (datetime.date(2021, 7, 1), datetime.date(2021, 12, 31))


@pytest.mark.parametrize(
    ("stamps", "is_mixed"),
    [
        (["17/09/2021 07:18:20"] * 3 + ["22/03/2022 17:18:54", "23/03/2022 08:00:00"] * 50, False),
        (["03/22/2022", "03/23/2022"], False),
        (["22/01/2022 17:18:54", "23/03/2022 08:00:00"], True),
        (["01/01/2022", "02/01/2022", "03/01/2022"], True),
    ],
)
def test_dates_draw_a_warning_unless_they_are_those_of_one_survey(stamps, is_mixed):
    with collecting_warnings() as notices:
        read_prices(pd.DataFrame({"region": "A", "product": "petrol", "price": 1.8, "sent": stamps}))
    assert any("differ in 'sent'" in notice for notice in notices) == is_mixed
