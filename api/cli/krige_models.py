"""The models behind `krimi krige`: one for each value, or one for all."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any

import click
import geopandas as gpd
import pandas as pd

from krimi.common.errors import InputError
from krimi.kriging import CoKriging, Covariance, CrossValidation, Kriging, Structure, spread_counts
from krimi.kriging.covariance.families import candidates
from krimi.kriging.inputs.plausibility import is_yes_or_no
from krimi.kriging.model.predicting import Surface
from krimi.kriging.rasters.covariates import Rasters
from krimi.kriging.rasters.grid import Grid
from krimi.maps.figures.canvas import drawing


@dataclass(frozen=True)
class FittedValues:
    """Each value's model and surface. With cokriging, the model is the same for all."""

    models: dict[str, Kriging | CoKriging]
    surfaces: dict[str, Surface]

    @classmethod
    def of(cls, layer: gpd.GeoDataFrame, rasters: Rasters | None, options: dict[str, Any]) -> "FittedValues":
        values, neighbours, covariance = options["value"], options["neighbours"], _covariance(options)
        shared = {name: options[name] for name in ("trend", "transform", "third_axis", "n_jobs")}
        shared |= {
            "rasters": rasters,
            "n_neighbours": int(neighbours) if str(neighbours).isdecimal() else neighbours,
        }
        models: dict[str, Any]
        if options["cokriging"]:
            if options["error_sd"] or options["method"] != "reml":
                raise click.UsageError("--cokriging fits by reml, and takes no --error-sd.")
            models = dict.fromkeys(values, CoKriging(covariance, **shared).fit(layer, values))
            surfaces = {value: model._surface(value) for value, model in models.items()}
        else:
            if options["error_sd"] and len(values) > 1:
                raise click.UsageError("--error-sd belongs to one --value. Krige the values in turn.")
            shared |= {name: options[name] for name in ("method", "support")}
            models = {
                value: Kriging(covariance, **shared).fit(layer, value, options["error_sd"])
                for value in values
            }
            surfaces = {value: model._surface() for value, model in models.items()}
        thresholds = dict(zip(values, options["threshold"] * len(values), strict=False))
        chosen = {"nugget": False if options["without_nugget"] else None, "level": options["at"]}
        for value, surface in surfaces.items():
            threshold = thresholds.get(value, 0.5 if is_yes_or_no(surface.model.observed) else None)
            surfaces[value] = replace(surface, threshold=threshold, **chosen)
        return cls(models, surfaces)

    @cached_property
    def checks(self) -> dict[str, CrossValidation | None]:
        """Each value's leave-one-out check; None if there are too few observations."""
        checks: dict[str, CrossValidation | None] = dict.fromkeys(self.models)
        for value, model in self.models.items():
            with suppress(InputError):
                checks[value] = (
                    model.cross_validate()
                    if isinstance(model, Kriging)
                    else model.cross_validate(value, keep_others=False)
                )
        return checks

    @property
    def covariances(self) -> str:
        return "; ".join(repr(model.covariance_) for model in self._distinct)

    @property
    def shown(self) -> list[str]:
        return [column for value in self.surfaces for column in self.shown_of(value)]

    def shown_of(self, value: str) -> list[str]:
        """The columns that get a style. The mean of yes and no is only a step towards the probability."""
        surface = self.surfaces[value]
        names = ["mean"] * (not is_yes_or_no(surface.model.observed))
        return [
            self._column(value, name) for name in names + ["probability"] * (surface.threshold is not None)
        ]

    def table(self, targets: gpd.GeoDataFrame) -> pd.DataFrame:
        columns = {
            self._column(value, name): numbers
            for value, surface in self.surfaces.items()
            for name, numbers in surface.columns(targets).items()
        }
        return pd.DataFrame(columns, targets.index)

    def mask_columns(self, grid: Grid) -> list[str]:
        return list({name: None for surface in self.surfaces.values() for name in surface.mask_columns(grid)})

    def summary(self) -> str:
        """Each model, with the leave-one-out check of each of its values."""
        lines = []
        for model in self._distinct:
            lines.append(model.summary())
            for value in (value for value, own in self.models.items() if own is model):
                lines.append(
                    f"{value}: " * (len(self.models) > 1) + _checked(model, value, self.checks[value])
                )
        return "\n".join(lines)

    def plot_variograms(self, path: Path | BytesIO) -> None:
        from krimi.kriging.variograms.plot import FIGURE_SIZE, cross_figure_size

        first, count = self._distinct[0], len(self.models)
        if isinstance(first, CoKriging):
            with drawing(path, cross_figure_size(count)) as figure:
                first.variogram().plot(figure)
            return
        with drawing(path, (FIGURE_SIZE[0], count * FIGURE_SIZE[1])) as figure:
            for model, ax in zip(self._distinct, figure.subplots(count, squeeze=False)[:, 0], strict=True):
                directions = [0, 45, 90, 135] if model.covariance_._is_directional else None
                model.variogram(directions=directions).plot(ax=ax)

    @property
    def _distinct(self) -> list[Any]:
        return list({id(model): model for model in self.models.values()}.values())

    def _column(self, value: str, name: str) -> str:
        return name if len(self.models) == 1 else f"{value}_{name}"


def spread_values(
    layer: gpd.GeoDataFrame, onto: gpd.GeoDataFrame, rasters: Rasters | None, options: dict[str, Any]
) -> pd.DataFrame:
    values, given = options["value"], {"trend": options["trend"], "rasters": rasters}
    counts = {f"{value}_count": spread_counts(layer, value, onto, **given)["count"] for value in values}
    return pd.DataFrame(counts).set_axis(["count"] if len(values) == 1 else list(counts), axis=1)


def _covariance(options: dict[str, Any]) -> str | Covariance:
    numbers = {
        "partial_sill": options["partial_sill"],
        "range": options["range_"],
        "nugget": options["nugget"],
    }
    changes = {name: number for name, number in numbers.items() if number is not None}
    changes |= {"ratio": None} if options["anisotropic"] else {}
    family, *others = candidates(options["covariance"])
    if not changes:
        return options["covariance"]
    if others or not isinstance(family, Structure):
        raise click.UsageError(
            "--partial-sill, --range, --nugget and --anisotropic need a family, as in --covariance matern."
        )
    return replace(family, **changes)


def _checked(model: Kriging | CoKriging, value: str, check: CrossValidation | None) -> str:
    if check is None:
        return "There are too few observations for cross-validation."
    if isinstance(model, Kriging):
        return check.summary()
    helped = model.cross_validate(value, keep_others=True)
    return f"{check.summary()}. With the other values at the same place, the RMSE is {helped.rmse:.4g}."
