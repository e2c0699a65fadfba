"""Simulated cases of what the second release added."""

import numpy as np
import pandas as pd

import krimi
from krimi import imputation, kriging
from tests.release.simulated import gappy_layer, points, prices, regions

BRIEF = {"warmup": 10, "sweeps": 10}


def fitted_krigings():
    sites = points()
    skewed = sites.assign(rain=np.exp(2 * sites["height"]).clip(1) - 1, wet=sites["height"] > 0)
    return {
        column: (kriging.Kriging().fit(skewed.iloc[4:], column), sites.iloc[:4]) for column in ("rain", "wet")
    }


def fitted_cokrigings():
    sites = points()
    sparse = sites.assign(rent=sites["rent"].iloc[10:])
    return {"rent": (kriging.CoKriging().fit(sparse, ["rent", "height"]), sites.iloc[:4])}


def fitted_imputers():
    kinds = gappy_layer()
    kinds.iloc[::5, kinds.columns.get_loc("zone")] = None
    kinds["population"] = kinds["population"].iloc[3:]
    years = [regions().assign(year=2020 + step, rent=regions()["rent"] + step) for step in range(3)]
    long = pd.concat(years, ignore_index=True)[["year", "rent", "geometry"]]
    long["rent"] = long["rent"].mask(long.index % 7 == 0) * np.random.default_rng(0).lognormal(0, 0.02, 90)
    options = {"method": imputation.JointImputer(**BRIEF), "m": 3, "random_state": 1}
    return {
        "kinds": (imputation.SpatialImputer(**options).fit(kinds), kinds),
        "time": (imputation.SpatialImputer(time="year", **options).fit(long), long),
    }


def monitors():
    months = pd.period_range("2022-01", periods=14, freq="M").astype(str)
    history = pd.concat(prices(seed).assign(period=month) for seed, month in enumerate(months))
    imputer, basket = imputation.JointImputer(**BRIEF), {"a": 2, "b": 1}
    history = history[history["product"].isin(list(basket))]
    result = krimi.monitor(regions(), history, basket=basket, ahead=1, m=3, imputer=imputer, random_state=1)
    return {"basket": (result,)}


def cokriging_tables(model, targets):
    return {
        "prediction": model.predict_frame(targets, "rent"),
        "left out": model.cross_validate().predictions,
    }


def monitor_tables(result):
    tables = {"levels": result.levels, "total": result.total, "costs": result.costs}
    return tables | {"changes": result.changes(), "contributions": result.contributions()}
