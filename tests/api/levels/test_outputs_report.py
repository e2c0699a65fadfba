"""The report, opened and used in Chromium."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from tests.api.small_results import result
from tests.maps import samples
from tests.maps.figures.test_figures import fills
from tests.maps.programs import chromium
from tests.maps.test_exports import query

SHOWN = ".period:not([hidden])"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a report offline. Any console message, script error or further request fails the test."""
    page = browser.new_page(offline=True, viewport={"width": 1200, "height": 1400})
    problems, requests, path = [], [], tmp_path / "report.html"
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def opened(levels, **options):
        page.goto(levels.to_html(path, **options).as_uri())
        return page

    yield opened
    page.close()
    assert problems == []
    assert requests == [path.as_uri()]


def column(page, position):
    return page.locator(f"{SHOWN} .ranking tbody tr:visible td:nth-child({position})").all_text_contents()


def test_it_has_every_part_and_users_text_stays_text(open_report):
    one = replace(result("one period"), warnings=tuple(samples.ODD_TEXTS), settings={"trend": "<b>x"})
    page = open_report(one, title=samples.ODD_TEXTS[0])
    headings = ["6 warnings", "Map", "Ranking", "Products", "Gaps", "Diagnostics", "Settings"]
    assert page.locator("h2").all_text_contents() == headings
    assert page.title() == page.locator("h1").text_content() == samples.ODD_TEXTS[0]
    assert page.locator(".warnings li").all_text_contents() == samples.ODD_TEXTS
    ordered = one.levels.sort_values("level", ascending=False)
    assert column(page, 2) == list(ordered.index)
    assert column(page, 3) == [f"{level:.1f}" for level in ordered["level"]]
    assert page.locator(".settings dd").text_content() == "<b>x"
    assert page.locator("img").count() == 0
    assert page.locator(".map").first.locator(".hatching use").count() == (~one.levels["surveyed"]).sum()


@pytest.mark.parametrize("points", [False, True])
def test_pointing_at_a_region_shows_its_figures(open_report, points):
    one = result("one period")
    if points:
        one = replace(
            one, levels=one.levels.set_geometry(one.levels.centroid).set_crs(None, allow_override=True)
        )
    page = open_report(one)
    shapes = page.locator(".regions").first.locator("use")
    assert shapes.nth(0).bounding_box()["y"] > shapes.nth(15).bounding_box()["y"], "north is up"
    for position in (0, 9):
        shapes.nth(position).hover()
        region = one.levels.iloc[position]
        assert (
            page.locator("#tooltip").text_content().startswith(f"{region.name}\nLevel: {region['level']:.1f}")
        )
    page.locator("h1").hover()
    assert page.locator("#tooltip").is_hidden()


def test_the_strips_show_each_products_observed_cells(open_report):
    one = result("one period")
    rows = open_report(one).locator("tr:has(td.strip)").all()
    runs = {
        row.locator("td").first.text_content(): row.locator("path").get_attribute("stroke-dasharray")
        for row in rows
    }
    dark = {product: np.array(text.split(), dtype=int)[::2].sum() for product, text in runs.items()}
    assert dark == one.imputations.gaps()["observed"].to_dict()


def test_periods_switch_and_the_table_sorts_and_filters(open_report):
    two = result("two periods")
    page = open_report(two)
    for period in ("2021", "2020"):
        assert column(page, 3)[0] == f"{two.levels.loc[period, 'level'].max():.1f}"
        page.select_option("#period", "2020")
    page.click(f"{SHOWN} .ranking th:text-is('Level')")
    assert column(page, 3) == sorted(column(page, 3), key=float)
    page.fill(f"{SHOWN} input", "COTE")
    assert column(page, 2) == [samples.ODD_TEXTS[-1]]
    region = page.locator(f"{SHOWN} .regions use").nth(5)
    width = region.bounding_box()["width"]
    page.click(f"{SHOWN} [aria-label='Zoom in']")
    assert region.bounding_box()["width"] == pytest.approx(2 * width, rel=0.05)


def test_regions_without_a_level_are_listed_last(open_report):
    observed = result("observed only")
    page = open_report(observed)
    lacking = observed.levels["level"].isna().sum()
    assert lacking and column(page, 3)[-lacking:] == ["–"] * lacking
    assert "No data" in page.locator("figcaption").first.text_content()


@pytest.mark.parametrize("kind", ["one period", "two periods"])
def test_it_fits_a_phone(open_report, kind):
    page = open_report(result(kind))
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    ranking = page.locator(f"{SHOWN} .ranking").bounding_box()
    assert ranking["x"] + ranking["width"] <= 360


def test_a_period_shows_its_own_warnings(open_report):
    table = pd.DataFrame(
        {
            "severity": "medium",
            "kind": [1, 2, 2],
            "period": ["", "2020", "2021"],
            "message": ["all", "a", "b"],
        }
    )
    two = replace(result("two periods"), warnings=("all", "In 2020: a. In 2021: b."), warning_table=table)
    page = open_report(two)
    assert page.locator(".warnings li:visible").all_text_contents() == ["all", "b"]
    page.select_option("#period", "2020")
    assert page.locator(".warnings li:visible").all_text_contents() == ["all", "a"]


def test_the_report_the_figure_and_qgis_have_one_scale(open_report, tmp_path):
    two = result("two periods")
    page = open_report(two)
    in_report = [
        use.get_attribute("fill") for use in page.locator(f"{SHOWN} .regions").first.locator("use").all()
    ]
    assert in_report == fills(two.plot(tmp_path / "a.svg").axes[0])
    (style,) = query(
        two.to_qgis(tmp_path / "a.gpkg"), "SELECT styleQML FROM layer_styles WHERE useAsDefault"
    )[0]
    classes = [one.get("label") for one in ElementTree.fromstring(style).iter("range")]
    assert (
        page.locator(f"{SHOWN} figcaption svg").first.get_attribute("aria-label")
        == f"Classes: {'; '.join(classes)}"
    )


def test_it_shows_the_decision_the_notes_and_the_prices_set_aside(open_report):
    outliers = pd.DataFrame({"region": ["007"], "product": ["tea"], "price": [0.006], "expected": [2.0]})
    one = result("one period")
    page = open_report(replace(one, notes=("A polygon was repaired.",), outliers=outliers))
    assert page.locator(".lead").text_content() == one.settings["decision"]
    assert page.locator(".notes li").all_text_contents() == ["A polygon was repaired."]
    assert page.locator("section:has-text('Prices set aside') td").all_text_contents() == [
        "007",
        "tea",
        "0.006",
        "2",
    ]
