"""What users stored with a release opens whole, and gives the numbers that it gave then."""

import gzip
import importlib
import json
import pickle
import shutil
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import krimi
from krimi.moved import MOVED
from tests.release import simulated, stored

HERE = Path(__file__).parent
EXPECTED = {
    path.parent.name: json.loads(gzip.decompress(path.read_bytes()))
    for path in sorted(HERE.glob("*/numbers.json.gz"))
}

pytestmark = [
    pytest.mark.filterwarnings("ignore::krimi.KrimiWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


def cases(*kinds, since="version_1"):
    """Each release's stored objects of these kinds, or of all. The later releases' are slow tests."""
    found = [
        pytest.param(version, kind, name, marks=() if version == "version_1" else pytest.mark.slow)
        for version, stored_kinds in EXPECTED.items()
        for kind in kinds or stored_kinds
        for name in (stored_kinds[kind] if version >= since else ())
    ]
    return pytest.mark.parametrize(("version", "kind", "name"), found)


@cache
def unpickled(version, kind):
    if int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("The pickles hold tables of pandas 3.")
    return pickle.loads(gzip.decompress((HERE / version / f"{kind}.pickle.gz").read_bytes()))


def assert_numbers(tables, expected):
    found = stored.numbers(tables)
    for table, columns in expected.items():
        for column, values in columns.items():
            np.testing.assert_allclose(found[table][column], values, 1e-7, 1e-9, err_msg=f"{table}: {column}")


@cases("result")
def test_saved_results(version, kind, name, tmp_path):
    result = krimi.load(HERE / version / f"{name}.krimi")
    assert_numbers(stored.price_tables(result), EXPECTED[version][kind][name])
    again = krimi.load(result.save(tmp_path / "again.krimi"))
    assert_numbers(stored.price_tables(again), EXPECTED[version][kind][name])
    assert again.summary() == result.summary()
    assert result.export(tmp_path / "levels.xlsx").exists()


@cases(*stored.SAVED_KINDS, since="version_2")
def test_saved_models_and_monitors(version, kind, name):
    thing = krimi.load(HERE / version / f"{kind}_{name.replace(' ', '_')}.krimi")
    _, *inputs = unpickled(version, kind)[name]
    assert_numbers(stored.TABLES_OF[kind](thing, *inputs), EXPECTED[version][kind][name])


@cases()
def test_pickles(version, kind, name):
    thing, *inputs = unpickled(version, kind)[name]
    assert_numbers(stored.TABLES_OF[kind](thing, *inputs), EXPECTED[version][kind][name])
    assert repr(thing)
    again = pickle.loads(pickle.dumps(thing))
    assert_numbers(stored.TABLES_OF[kind](again, *inputs), EXPECTED[version][kind][name])


@cases("kriging")
def test_a_pickled_kriging_simulates_and_fits_again(version, kind, name):
    model, targets = unpickled(version, kind)[name]
    assert model.summary()
    assert np.isfinite(model.simulate(targets, 2, random_state=1)).all(axis=None)
    assert np.isfinite(clone(model).fit(simulated.points(), "rent").predict(targets)).all()


@pytest.mark.parametrize("name", ["default", "joint", "krimi", "linear"])
@pytest.mark.parametrize("version", EXPECTED)
def test_a_pickled_imputer_fills_other_rows(version, name):
    imputer, layer = unpickled(version, "imputer")[name]
    others = layer.iloc[:5].set_geometry(layer.translate(60_000).iloc[:5])
    assert clone(imputer).m == 3
    assert imputer.transform(others)["rent"].notna().all()


@pytest.mark.parametrize(("version", "index"), [("version_1", "nlcpd"), ("version_2", "auto")])
def test_a_geopackage_is_read_and_takes_a_further_result(version, index, tmp_path):
    path = Path(shutil.copy(HERE / version / "levels.gpkg", tmp_path))
    krimi.load(HERE / version / "observed_only.krimi").to_qgis(path, name="observed")
    levels = krimi.read_regions(path, id="region", layer="levels")
    np.testing.assert_allclose(levels["level"], EXPECTED[version]["result"]["one_period"]["levels"]["level"])
    settings = gpd.read_file(path, layer="levels_settings").set_index("setting")["value"].map(json.loads)
    assert settings[["format_version", "index", "m"]].tolist() == [1, index, 3]


def test_every_moved_name_is_found():
    for (module, name), (new_module, new_name) in MOVED.items():
        found = getattr(importlib.import_module(module), name)
        assert (found.__module__, found.__name__) == (new_module, new_name)
