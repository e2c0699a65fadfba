import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

from krimi import read_regions
from krimi.spatial import layer_files
from krimi.spatial.regions import check_regions
from krimi.tables import read_table
from tests.tables.written import refused, warned

IDS = ["09162", "01001", "NA"]
SQUARES = [shapely.box(west, 48, west + 1, 49) for west in (10, 11, 12)]


def layer(geometry=SQUARES, **columns):
    columns = {"code": IDS, "name": ["München", "Kiel", "Windhoek"], "people": [5, -99, 7]} | columns
    return gpd.GeoDataFrame(columns, geometry=list(geometry), crs=4326)


def zipped(folder, pattern):
    with zipfile.ZipFile(folder / "layer.zip", "w") as archive:
        for file in folder.glob(pattern):
            archive.write(file, f"data/{file.name}")
            archive.writestr(f"__MACOSX/data/._{file.name}", "")
    return folder / "layer.zip"


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "fgb", "parquet", "zip"])
def test_every_format_gives_the_same_regions(tmp_path, suffix):
    projected, path = layer().to_crs(25832), tmp_path / f"layer.{suffix}"
    if suffix == "parquet":
        projected.to_parquet(path)
    elif suffix == "zip":
        projected.to_file(tmp_path / "districts.shp")
        zipped(tmp_path, "districts.*")
    else:
        projected.to_file(path)
    with warned():
        regions = read_regions(path, id="CODE").loc[IDS]
    assert regions["name"].tolist() == ["München", "Kiel", "Windhoek"]
    assert regions.crs.to_epsg() == 25832
    np.testing.assert_allclose(regions.bounds, projected.bounds)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_that_does_not_state_its_encoding(tmp_path, encoding):
    layer().to_file(tmp_path / "a.shp", encoding=encoding)
    (tmp_path / "a.cpg").unlink()
    assert read_regions(tmp_path / "a.shp", "name").index[0] == "München"


def test_geojson_in_utf16(tmp_path):
    (tmp_path / "a.geojson").write_text(layer().to_json(ensure_ascii=False), encoding="utf-16")
    assert read_regions(tmp_path / "a.geojson", "name").index[0] == "München"


def test_a_feature_that_gdal_passes_over_is_reported(tmp_path):
    (tmp_path / "a.geojson").write_text(layer().to_json().replace('"Feature"', '"feature "', 1))
    with warned("Only 2 of 3"):
        read_regions(tmp_path / "a.geojson", "code")


def test_one_of_several_layers_must_be_chosen(tmp_path):
    layer().to_file(tmp_path / "a.gpkg", layer="districts")
    layer().head(1).to_file(tmp_path / "a.gpkg", layer="states")
    with refused("'districts', 'states'", "layer="):
        read_regions(tmp_path / "a.gpkg")
    assert len(read_regions(tmp_path / "a.gpkg", layer="States")) == 1
    assert len(read_regions(zipped(tmp_path, "a.gpkg"), layer="districts")) == 3


def test_files_that_are_no_layers(tmp_path):
    layer().to_file(tmp_path / "a.shp")
    (tmp_path / "a.dbf").unlink()
    (tmp_path / "a.csv").write_text("code,people\n1,2\n")
    for name in ("a.gpkg", "a.geojson", "a.parquet", "a.zip"):
        (tmp_path / name).write_text("cut")
    for name, message in {
        "a.shp": "lacks 'a.dbf'",
        "a.csv": "no geometry",
        "a.gpkg": "cannot be read",
        "a.geojson": "cannot be read",
        "a.parquet": "not GeoParquet",
        "a.zip": "damaged",
        "b.shp": "no such file",
    }.items():
        with refused(name, message):
            read_regions(tmp_path / name)


@pytest.mark.parametrize("limit", ["MAX_FEATURES", "MAX_BYTES"])
def test_the_limits_hold(tmp_path, monkeypatch, limit):
    layer().to_file(tmp_path / "a.gpkg")
    layer().to_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(layer_files, limit, 2)
    for path in (tmp_path / "a.gpkg", tmp_path / "a.parquet", zipped(tmp_path, "a.gpkg")):
        with refused("Too large"):
            read_regions(path)


def test_where_the_ids_come_from():
    assert read_regions(layer()).index.tolist() == ["0", "1", "2"]
    assert read_regions(layer(ID=[7.0, 8.0, 9.0])).index.tolist() == ["7", "8", "9"]
    assert read_regions(layer(id=[7, 8, 9]).set_index("code")).index.tolist() == IDS
    assert read_regions(layer().set_index("code"), id="code").index.tolist() == IDS
    assert read_regions(layer(), id=["code[:2]", "name"]).index[0] == "09 / München"
    assert check_regions(layer(region=IDS)).index.tolist() == IDS


def test_checking_changes_neither_its_input_nor_a_checked_layer():
    given = layer(region=["South", "North", "South"]).set_index("code").rename_geometry("shape")
    before = given.copy()
    regions = check_regions(given)
    assert regions.reset_index()["region_original"].tolist() == ["South", "North", "South"]
    assert_geodataframe_equal(check_regions(regions), regions)
    assert_geodataframe_equal(given, before)


def test_a_duplicate_id_is_named_with_the_remedies():
    twins = layer(name=["Hof", "Hof", "Kiel"])
    with refused("'Hof'", "id=", "'code'", "dissolve=True"):
        read_regions(twins, id="name")
    with warned("parts of 'Hof' differ in 'code', 'people'"):
        merged = read_regions(twins, id="name", dissolve=True)
    assert shapely.area(merged.geometry.to_numpy()).tolist() == [2, 1]
    np.testing.assert_array_equal(merged["people"], [np.nan, 7])


def test_features_without_an_id():
    nameless = layer(code=["a", None, "c"])
    with warned("1 feature without an id", "row 1"):
        assert read_regions(nameless, id="code").index.tolist() == ["a", "c"]
    with warned():
        assert len(read_regions(nameless, id="code", exclude={"code": None})) == 2
    with refused("id is blank in row 1"):
        check_regions(nameless.set_index("code"))


def test_selection_and_gaps():
    regions = read_regions(
        layer(rent=["n/a", "7.5", "8"]), "code", where={"code": "0*"}, missing=[-99, "n/a"]
    )
    np.testing.assert_array_equal(regions[["people", "rent"]], [[5, np.nan], [np.nan, 7.5]])


def test_an_invalid_polygon_is_repaired_whole():
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    with_a_line = shapely.GeometryCollection([SQUARES[1], shapely.LineString([(0, 0), (1, 1)])])
    with warned("Repaired 1 invalid polygon: '09162'"):
        regions = read_regions(layer([bow_tie, with_a_line, SQUARES[2]]), "code")
    assert regions.geom_type.tolist() == ["MultiPolygon", "Polygon", "Polygon"]
    assert shapely.area(regions.geometry.to_numpy()).tolist() == [2, 1, 1]


@pytest.mark.parametrize(
    ("shape", "fault"),
    [
        (None, "is missing"),
        (shapely.LineString([(0, 0), (1, 1)]), "is a line"),
        (shapely.Polygon([(0, 0), (1, 1), (2, 2)]), "has no area"),
    ],
)
def test_unusable_geometry(shape, fault):
    with refused(fault, "'NA'", "exclude="):
        read_regions(layer([*SQUARES[:2], shape]), "code")


def test_a_lacking_or_wrong_crs():
    metres = layer().to_crs(25832)
    assert read_regions(metres.set_crs(None, allow_override=True), crs=25832).crs == metres.crs
    mislabelled = metres.set_crs(4326, allow_override=True)
    with refused("said to be in degrees", "crs="):
        read_regions(mislabelled)
    with warned("taken as ETRS89"):
        assert read_regions(mislabelled, crs="EPSG:25832").crs == metres.crs
    with refused("Unknown coordinate system"):
        read_regions(metres, crs="metres")


def test_parts_with_lists_can_be_dissolved():
    parts = layer(code="a", name="Kiel", people=5, tags=[["port"]] * 3)
    assert read_regions(parts, id="code", dissolve=True)["tags"].tolist() == [["port"]]


@pytest.mark.parametrize("code", [-9999.9, -3.4028235e38])
@pytest.mark.parametrize("kind", [np.float32, float])
def test_a_code_for_a_gap_is_found_in_single_precision(code, kind):
    table = pd.DataFrame({"depth": np.array([1.5, code], np.float32).astype(kind)})
    layer = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy([0, 1], [0, 1]), crs=4326)
    for read in (read_regions(layer, missing=str(code)), read_table(table, missing=code)):
        assert read["depth"].isna().tolist() == [False, True]
