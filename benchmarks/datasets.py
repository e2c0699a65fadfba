"""The published data sets, read as they come.

Malaysia: Department of Statistics Malaysia.
Kenya: World Food Programme; the IEBC's counties.
US energy: US Energy Information Administration; Natural Earth.
Germany: GeoBasis-DE / BKG; the statistical offices of the Länder; Ahlfeldt, Heblich and Seidel (2023).
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import geopandas as gpd
import pandas as pd

from benchmarks.location import DATA
from krimi.common.errors import collecting_warnings
from krimi.imputation.linking import link
from krimi.joining import join_attributes
from krimi.spatial.regions import read_regions
from krimi.tables import read_prices

MALAYSIAN_SPELLINGS = {
    "Cameron Highland": "Cameron Highlands",
    "Hulu Langat": "Ulu Langat",
    "Hulu Selangor": "Ulu Selangor",
    "Lojing": "Kecil Lojing",
    "Meradong": "Maradong",
    "Ulu Perak": "Hulu Perak",
}
GERMAN_CITY_STATES = {"02": "02000", "11": "11000"}
US_PRODUCTS = (
    *("CLRC", "DFRC", "ESRC", "KSRC", "LGRC", "NGRC", "WDRC"),
    *("CLCC", "DFCC", "ESCC", "KSCC", "LGCC", "MGCC", "NGCC", "RFCC"),
    *("AVAC", "DFAC", "ESAC", "JFAC", "LGAC", "MGAC", "NGAC", "RFAC"),
)
_FEWEST_MARKETS = 10

Panel = tuple[gpd.GeoDataFrame, pd.DataFrame]


def _read_once(load: Callable[..., Any]) -> Callable[..., Any]:
    """Keep a data set for later calls and hand out copies. The files' known flaws are not warned of."""
    remembered = cache(load)

    @wraps(load)
    def copies(*arguments: Any, **options: Any) -> Any:
        with collecting_warnings():
            loaded = remembered(*arguments, **options)
        return tuple(part.copy() for part in loaded) if isinstance(loaded, tuple) else loaded.copy()

    return copies


@_read_once
def malaysia(year: int | None = 2021, drop_copies: bool = False) -> Panel:
    """160 districts with `population`, `income` and `poverty_rate`; 15 foods in 2020, 2021 or (None) both.

    Some districts repeat the prices of another. `drop_copies` keeps only the first of each such group, in
    the regions as well, so that a hidden district cannot be read off its twin.
    """
    folder = DATA / "malaysia"
    regions = read_regions(folder / "administrative_2_district.geojson", id="district")
    regions = join_attributes(
        regions,
        folder / "census_district.csv",
        id="district",
        where={"year": 2020},
        columns={"population_total": "population"},
    )
    regions = join_attributes(
        regions,
        folder / "hies_2019.csv",
        id="area",
        where={"area_type": "district"},
        columns={"income_mean": "income", "poverty_rate": "poverty_rate"},
    )
    prices = read_prices(
        folder / "prices_district_selected.csv",
        wide="regions",
        product="item_description_en",
        period="year",
        where=None if year is None else {"year": year},
        rename=MALAYSIAN_SPELLINGS,
    )
    regions, prices = link(
        regions, prices[["region", "product", *(["period"] if year is None else []), "price"]]
    )
    if not drop_copies:
        return regions, prices
    columns = prices.groupby("region", sort=False)["price"].agg(tuple)
    originals = columns.index[~columns.duplicated()]
    return regions[regions.index.isin(originals)], prices[prices["region"].isin(originals)].reset_index(
        drop=True
    )


@_read_once
def kenya(month: str = "2024-03") -> Panel:
    """47 counties, and one month's retail quotes with `longitude`, `latitude` and `market` but no region."""
    regions = read_regions(DATA / "kenya" / "counties.geojson", id="COUNTY_NAM")
    prices = read_prices(
        DATA / "kenya" / "wfp_food_prices_ken.csv",
        product=["commodity", "unit"],
        where={"pricetype": "Retail", "date": month},
    )
    return regions, prices[["longitude", "latitude", "product", "price", "market"]]


@_read_once
def kenya_markets(month: str = "2024-03") -> Panel:
    """One month's markets as points, and the products that at least ten of them price.

    Two markets may have the same coordinates.
    """
    prices = kenya(month)[1].rename(columns={"market": "region"})
    prices = prices[prices.groupby("product")["region"].transform("nunique") >= _FEWEST_MARKETS]
    markets = prices.drop_duplicates("region").set_index("region").sort_index()
    points = gpd.points_from_xy(markets["longitude"], markets["latitude"], crs=4326)
    regions = gpd.GeoDataFrame(index=markets.index, geometry=points)
    return regions, prices[["region", "product", "price"]].reset_index(drop=True)


@_read_once
def us_energy(year: int | None = 1998, contiguous: bool = True) -> Panel:
    """The states and DC; 23 fuels by sector with `expenditure`, in one year or (None) from 1970 to 2014."""
    folder = DATA / "us_energy"
    distant = ["AK", "HI"] if contiguous else []
    regions = read_regions(
        folder / "ne_50m_admin_1_states_provinces_lakes.json",
        id="postal",
        where={"iso_a2": "US"},
        exclude={"postal": distant},
    )
    prices = read_prices(
        folder / "pr_all.csv",
        wide="periods",
        region="State",
        product="MSN[:4]",
        expenditure=folder / "ex_all.csv",
        missing=0,
        where={"product": US_PRODUCTS} | ({} if year is None else {"period": year}),
        exclude={"State": ["US", *distant]},
    )
    prices = prices.drop(columns=["Data_Status"] + ([] if year is None else ["period"]))
    return link(regions[["name", "geometry"]], prices)


@_read_once
def germany(year: int = 2021) -> gpd.GeoDataFrame:
    """400 districts with `rent` and `house_price` (euros per m²), `population` and `income` a head."""
    folder = DATA / "germany"
    regions = read_regions(folder / "VG2500_KRS.shp", id="AGS")[["GEN", "geometry"]].rename(
        columns={"GEN": "name"}
    )
    for file, column, name in (("RENT", "rprice_qm", "rent"), ("PURCH", "pprice_qm", "house_price")):
        path = folder / f"INDEX_AHL_IMMO_county_{file}.csv"
        regions = join_attributes(regions, path, id="county_id", columns={f"{column}{year}": name})
    for sheet, name in (("3", "population"), ("2.4", "income")):
        regions = join_attributes(
            regions,
            folder / "vgrdl_r2b3_bs2024.xlsx",
            id="Regional-schlüssel",
            sheet=sheet,
            columns={year: name},
            rename=GERMAN_CITY_STATES,
        )
    regions["population"] *= 1000
    return regions
