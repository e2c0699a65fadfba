"""Stores what a release promises: `python -m tests.release.stored FOLDER`, with that release installed.

A folder that has been released is never written again. Its data are simulated.
"""

import gzip
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import krimi
from tests.release import added_in_2, interface, simulated


def kriging_tables(model, targets):
    return {
        "prediction": model.predict_frame(targets),
        "left out": model.cross_validate().predictions,
        "variogram": model.variogram().table,
        "parameters": model.parameters_,
    }


def imputer_tables(imputer, layer):
    return {"filled": imputer.transform(layer), "completed": pd.concat(imputer.completed())}


def price_tables(result):
    tables = {"levels": result.levels, "products": result.products}
    if result.settings["index"] != "tpd":
        period = {"period": "2021"} if "period" in result.levels.index.names else {}
        tables["ranks"] = result.ranks()
        tables["difference"] = result.difference("01", "02", **period).to_frame()
    if result.imputations is not None:
        tables["prices"] = result.imputations.estimates()
        tables["chains"] = result.imputations.convergence()
    return tables


def index_tables(index):
    return {"levels": index.levels, "ranks": index.ranks(), "fitted": index.fitted()}


def demand_tables(fit):
    return {"coefficients": fit.coefficients, "elasticities": fit.elasticities("01")}


TABLES_OF = {
    "kriging": kriging_tables,
    "imputer": imputer_tables,
    "result": price_tables,
    "index": index_tables,
    "demand": demand_tables,
    "cokriging": added_in_2.cokriging_tables,
    "monitor": added_in_2.monitor_tables,
}
SAVED_KINDS = "kriging", "cokriging", "imputer", "monitor"
"""Those that have files of their own since the second release."""


def numbers(tables):
    return {
        name: {str(column): values.tolist() for column, values in table.select_dtypes(np.number).items()}
        for name, table in tables.items()
    }


def store(folder):
    folder.mkdir()
    promised = {"names": interface.names(), "commands": interface.commands(), "columns": interface.columns()}
    parts = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in promised.items()
    ]
    (folder / "interface.json").write_text("{" + ",\n".join(parts) + "}\n")
    results = simulated.price_results()
    indices = {
        "one period": krimi.estimation.price_index(simulated.prices()),
        "three periods": krimi.estimation.price_index(simulated.yearly_prices(), "cpd"),
    }
    objects = {
        "kriging": simulated.fitted_krigings() | added_in_2.fitted_krigings(),
        "imputer": simulated.fitted_imputers() | added_in_2.fitted_imputers(),
        "result": {name: (result,) for name, result in results.items()},
        "index": {name: (index,) for name, index in indices.items()},
        "demand": {"random tastes": (simulated.fitted_demand(),)},
        "cokriging": added_in_2.fitted_cokrigings(),
        "monitor": added_in_2.monitors(),
    }
    expected = {}
    for kind, cases in objects.items():
        (folder / f"{kind}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(cases)))
        expected[kind] = {name: numbers(TABLES_OF[kind](*case)) for name, case in cases.items()}
    (folder / "numbers.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
    for name, result in results.items():
        result.save(folder / f"{name}.krimi")
    for kind in SAVED_KINDS:
        for name, (thing, *_) in objects[kind].items():
            thing.save(folder / f"{kind}_{name.replace(' ', '_')}.krimi")
    results["one_period"].to_qgis(folder / "levels.gpkg")
    (folder / "levels.qgz").unlink()


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=krimi.KrimiWarning):
        store(Path(sys.argv[1]))
