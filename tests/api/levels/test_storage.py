import importlib
import json
import subprocess
import sys
import zipfile
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal

import krimi
from krimi.loading import _MODULE_OF
from tests.api.small_results import KINDS, result

# Simulated prices of two years, saved in format 1. It is never rewritten: every release must open it.
FORMAT_1 = Path(__file__).with_name("simulated_format_1.krimi")


def assert_same(loaded, original):
    """Field by field, so that a field that is added to a class and not to the format is noticed."""
    assert type(loaded) is type(original)
    if is_dataclass(original):
        for field in fields(original):
            assert_same(getattr(loaded, field.name), getattr(original, field.name))
    elif isinstance(original, dict):
        assert list(loaded) == list(original)
        for key in original:
            assert_same(loaded[key], original[key])
    elif isinstance(original, gpd.GeoDataFrame):
        assert_geodataframe_equal(loaded, original)
    elif isinstance(original, pd.DataFrame):
        pd.testing.assert_frame_equal(loaded, original, check_exact=True)
    elif isinstance(original, pd.Index):
        pd.testing.assert_index_equal(loaded, original)
    else:
        np.testing.assert_array_equal(loaded, original, strict=True)


def rewritten(source, target, changes):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, changes.get(name, lambda content: content)(old.read(name)))
    return target


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_result_comes_back_whole(tmp_path, kind):
    path = result(kind).save(tmp_path / "result.krimi")
    assert_same(krimi.load(path), result(kind))
    assert {Path(name).suffix for name in zipfile.ZipFile(path).namelist()} <= {".json", ".parquet", ".npy"}


def test_unusual_columns_and_settings_are_kept(tmp_path):
    one = result("observed only")
    levels = one.levels.set_crs(None, allow_override=True).assign(note=["a", 1] * 8)
    levels[2021] = 1.5
    levels["band"] = pd.cut(levels[2021], [1, 2])
    with pytest.warns(krimi.KrimiWarning, match="'note', 'band' mix kinds of values"):
        path = replace(one, levels=levels, settings={"random_state": 2**127, "m": np.int64(3)}).save(
            tmp_path / "a.krimi"
        )
    loaded = krimi.load(path)
    assert loaded.levels.crs is None
    assert list(loaded.levels[["note", 2021, "band"]].iloc[1]) == ["1", 1.5, "(1, 2]"]
    assert loaded.settings == {"random_state": 2**127, "m": 3}


def test_a_file_of_the_first_release_still_opens(tmp_path):
    stored = krimi.load(FORMAT_1)
    assert stored.levels.loc[("2021", "003"), ["level", "log_se"]].tolist() == pytest.approx(
        [94.821873, 0.029343262]
    )
    assert stored.covariance(period="2021").loc["003", "003"] == pytest.approx(0.029343262**2)
    assert stored.imputations.to_frame()["price"].sum() == pytest.approx(3284.7735)
    assert len(stored.imputations.convergence())
    assert stored.to_html(tmp_path / "report.html").exists()


def test_a_file_of_format_2_still_opens():
    stored = krimi.load(FORMAT_1.with_name("simulated_format_2.krimi"))
    assert stored.levels.loc[("2021", "r002"), ["level", "log_se"]].tolist() == pytest.approx(
        [100.01064, 0.054734862]
    )
    assert stored.outliers[["period", "product"]].to_numpy().tolist() == [["2020", "p000"]]
    assert stored.imputations.over_time and len(stored.imputations.convergence())
    assert stored.settings["decision"] in stored.summary() and "outlets" in stored.notes[0]
    assert set(stored.warning_table["message"]) >= {stored.notes[0], stored.warnings[-1]}


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    def newer(manifest):
        return json.dumps({**json.loads(manifest), "format_version": 99, "krimi_version": "9.0"})

    with pytest.raises(krimi.InputError, match=r"version 99, from krimi 9\.0.*Upgrade"):
        krimi.load(rewritten(FORMAT_1, tmp_path / "a.krimi", {"manifest.json": newer}))


def test_pickled_arrays_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    changes = {"panels/0/price.npy": lambda _: (tmp_path / "objects.npy").read_bytes()}
    with pytest.raises(krimi.InputError, match="allow_pickle=False"):
        krimi.load(rewritten(FORMAT_1, tmp_path / "a.krimi", changes))


def test_damaged_foreign_and_missing_files_are_explained(tmp_path):
    (tmp_path / "half.krimi").write_bytes(FORMAT_1.read_bytes()[:5000])
    cut = rewritten(FORMAT_1, tmp_path / "cut.krimi", {"levels.parquet": lambda content: content[:100]})
    layer = result("observed only").to_qgis(tmp_path / "a.gpkg")
    for path in (tmp_path / "half.krimi", cut, layer, layer.with_suffix(".qgz")):
        with pytest.raises(krimi.InputError, match="damaged, or was not written by"):
            krimi.load(path)
    with pytest.raises(krimi.InputError, match="no file"):
        krimi.load(tmp_path / "absent.krimi")
    with pytest.raises(krimi.InputError, match="use export"):
        result("observed only").save(layer)


@pytest.mark.slow
def test_loading_imports_only_the_kind_that_the_file_holds():
    for name, module in _MODULE_OF.items():
        assert importlib.import_module(f"krimi.{module}").FORMAT.name == name
    model = Path(__file__).parents[2] / "kriging/storage/simulated_kriging_1.krimi"
    script = f"import krimi, sys; krimi.load({str(model)!r}); assert 'krimi.imputation' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
