"""One column as the imputers take it: its kind, its values, and what is known of its gaps."""

import numbers
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray, FloatArray
from krimi.common.errors import InputError, counted, name_some, require_choice, warn
from krimi.common.labels.columns import require_column
from krimi.imputation.layers.data.kinds import (
    CLASS_KINDS,
    KINDS,
    MOST_CLASSES,
    class_kind,
    number_kind,
    read_numbers,
)
from krimi.kriging.transforms.family import DOMAINS, TRANSFORMS, Domain
from krimi.kriging.transforms.no_data import no_data_codes

FEWEST_VALUES = 2
_FEWEST_TO_SCREEN = 20
# How many times the range of all the other values a gross outlier lies from them.
_GROSS_RANGES = 30
NAMED_TRANSFORMS = {transform.name: transform for transform in TRANSFORMS.values()}


@dataclass(frozen=True, eq=False)
class LayerColumn:
    """`values` are numbers or positions among `classes`; NaN in the `gaps` and where not used."""

    name: Hashable
    kind: str
    values: FloatArray
    gaps: BoolArray
    lower: FloatArray
    upper: FloatArray
    """By row: the bounds of a gap, inclusive."""
    classes: pd.Index | None = None
    transform: str | None = None
    population: FloatArray | None = None

    @property
    def known(self) -> FloatArray:
        return self.values[~np.isnan(self.values)]

    @property
    def bounded(self) -> BoolArray:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @property
    def domain(self) -> Domain:
        """A share is exactly 0 or 1 only in a column where that is seen."""
        domain = DOMAINS[self.kind]
        if np.isinf(domain.high):
            return domain
        return replace(domain, low_closed=domain.low in self.known, high_closed=domain.high in self.known)


def read_column(
    layer: pd.DataFrame,
    name: Hashable,
    kind: str | None = None,
    transform: str | None = None,
    bounds: Any = None,
    population: Hashable | None = None,
    may_be_codes: bool = True,
    has_total: bool = False,
) -> LayerColumn:
    """The column with the user's settings for it, checked. Its kind is recognised unless given."""
    column = layer[name]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"The layer has several columns named {name!r}. Rename them.")
    if kind is not None:
        require_choice(kind, KINDS, "kind of column")
    if transform is not None:
        require_choice(transform, NAMED_TRANSFORMS, "transform")
    column = column.mask(_blanks(column))
    needs_numbers = bounds is not None or population is not None or kind in DOMAINS
    read = read_numbers(column, any_text=needs_numbers or not may_be_codes or class_kind(column) is None)
    if read is None or kind in CLASS_KINDS:
        if needs_numbers:
            raise InputError(
                f"The column {name!r} holds classes or text, such as {column.dropna().iloc[0]!r}. Only "
                "numbers can be of this kind, or have bounds or a population: convert it."
            )
        return _classes(column, kind or class_kind(column))
    values, signs = read
    gaps = np.isnan(values) | (signs != "")
    TRANSFORMS[None].of_column(pd.Series(values, layer.index, name=name))
    limits, values = values, _without_codes(name, np.where(gaps, np.nan, values))
    _require_values(name, np.sum(~np.isnan(values)))
    if kind is None and transform is None and population is None and not has_total:
        values = _without_gross_outliers(pd.Series(values, layer.index, name=name))
    if kind is None and population is not None:
        kind = "count"
    elif kind is None:
        may_be_codes &= bounds is None and transform is None and not (signs != "").any()
        # A column with a total holds amounts, though they may be 0 and 1.
        may_be_codes &= not has_total or bool(np.isin(values[~np.isnan(values)], (0, 1)).all())
        stated = np.r_[values, limits[signs != ""]]
        kind = number_kind(name, stated[~np.isnan(stated)], may_be_codes)
        if kind in CLASS_KINDS:
            return replace(_classes(column.mask(np.isnan(values)), kind), gaps=gaps)
    _require_kind(pd.Series(values, layer.index, name=name), kind, transform)
    lower, upper = _bounds(layer, name, bounds, limits, signs, DOMAINS[kind], gaps)
    at_risk = None if population is None else _population(layer, population, name, kind, values)
    return LayerColumn(name, kind, values, gaps, lower, upper, None, transform, at_risk)


def gaps_of(column: pd.Series) -> BoolArray:
    """Missing values, and limits such as `<0.2`."""
    read = read_numbers(column)
    return column.isna().to_numpy() | _blanks(column) if read is None else np.isnan(read[0]) | (read[1] != "")


def per_row(layer: pd.DataFrame, given: Any, what: str) -> FloatArray:
    """A number, the name of a column, or a value for each row, as numbers by row. None gives NaN."""
    if isinstance(given, str):
        given = layer[require_column(layer, given, "the layer")]
    elif isinstance(given, pd.Series) and not given.index.equals(layer.index):
        if given.index.has_duplicates or not given.index.isin(layer.index).all():
            raise InputError(f"The index of {what} must hold labels of the layer's rows, each once.")
        given = given.reindex(layer.index)
    try:
        rows = [given] * len(layer) if given is None or isinstance(given, numbers.Real) else list(given)
        return pd.Series(rows, layer.index).astype("Float64").to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Give {what} as a number, a numeric column's name, or a number per row. Only the first two "
            "also serve other rows than the fitted ones."
        ) from error


def _blanks(column: pd.Series) -> BoolArray:
    """Shapefiles and spreadsheets have empty text for a missing class."""
    if column.dtype.kind != "O":
        return np.zeros(len(column), dtype=bool)
    return column.isin(["", " "]).to_numpy(dtype=bool)


def _without_gross_outliers(column: pd.Series) -> FloatArray:
    """A few values so far from all others that no skew explains them would inflate every gap's mean."""
    values = column.to_numpy()
    distinct = np.unique(column.dropna())
    if len(distinct) < _FEWEST_TO_SCREEN:
        return values
    # A step among the few outermost values is gross if it dwarfs the range of all those inside it.
    few = 1 + len(distinct) // 200
    steps = np.diff(distinct) > _GROSS_RANGES * (distinct[-1 - few] - distinct[few])
    low = distinct[1:][:few][steps[:few]].max(initial=-np.inf)
    steps &= np.diff(distinct) > _GROSS_RANGES * (distinct[:-1] - distinct[few])
    gross = (values < low) | (values > distinct[:-1][-few:][steps[-few:]].min(initial=np.inf))
    if gross.any():
        warn(
            f"The column {column.name!r} has gross outliers, such as {values[gross][0]:g}, in the rows "
            f"{name_some(column.index[gross])}. They stay, but the imputations do not follow them. If they "
            "are right, give the column's kind with kinds= or --kind."
        )
    return np.where(gross, np.nan, values)


def _classes(column: pd.Series, kind: str | None) -> LayerColumn:
    name = column.name
    _require_values(name, column.count())
    if kind is None:
        raise InputError(
            f"The column {name!r} holds {column.dtype} values, such as {column.dropna().iloc[0]!r}. Only "
            "numbers and classes can be imputed: convert it, give its kind, or leave it out."
        )
    codes, classes = pd.factorize(column, sort=True)
    if len(classes) > (most := {"binary": 2, "nominal": 2 * MOST_CLASSES}.get(kind, np.inf)):
        raise InputError(f"The {kind} column {name!r} has {len(classes)} classes. Merge them into {most}.")
    if kind == "ordinal" and classes.inferred_type == "string" and len(classes) > 2:
        warn(
            f"The classes of {name!r} are taken in alphabetical order: {name_some(classes)}. For another "
            "order, make the column an ordered pandas.Categorical, or number its classes."
        )
    free = np.full(len(codes), np.inf)
    return LayerColumn(name, kind, np.where(codes < 0, np.nan, codes), codes < 0, -free, free, classes)


def _require_values(name: Hashable, count: int) -> None:
    if count < FEWEST_VALUES:
        raise InputError(
            f"The column {name!r} has {'only one value' if count else 'no values'}. "
            "Imputation needs at least two: add some, or leave the column out."
        )


def _without_codes(name: Hashable, values: FloatArray) -> FloatArray:
    coded = np.isin(values, codes := no_data_codes(values))
    if coded.any():
        warn(
            f"The column {name!r} holds {name_some(f'{code:.10g}' for code in codes)} in "
            f"{counted(int(coded.sum()), 'row')}, which looks like a code for no data. These cells are not "
            "used, and stay as they are. To fill them, declare the code with read_regions(missing=) or "
            "--layer-missing."
        )
    return np.where(coded, np.nan, values)


def _require_kind(values: pd.Series, kind: str, transform: str | None) -> None:
    if transform is not None:
        NAMED_TRANSFORMS[transform].of_column(values)
    if (unfit := values.notna() & ~DOMAINS[kind].holds(values.to_numpy())).any():
        raise InputError(
            f"The column {values.name!r} cannot be of the kind {kind!r}: it has {values[unfit].iloc[0]:g}, "
            f"and such values in the rows {name_some(values.index[unfit])}. Correct them or the kind."
        )


def _bounds(
    layer: pd.DataFrame,
    name: Hashable,
    given: Any,
    limits: FloatArray,
    signs: np.ndarray,
    domain: Domain,
    gaps: BoolArray,
) -> tuple[FloatArray, FloatArray]:
    if given is not None and not (isinstance(given, tuple | list) and len(given) == 2):
        raise InputError(f"Give the bounds of {name!r} as a pair (lower, upper), with None for no bound.")
    lower, upper = (per_row(layer, side, f"the bounds of {name!r}") for side in given or (None, None))
    # Of a count, "<5" means 4 at most.
    strict = domain.whole & np.isin(signs, ["<", ">"]) & (limits == np.round(limits))
    lower = np.fmax(lower, np.where(np.isin(signs, [">", ">=", "≥"]), limits + strict, -np.inf))
    upper = np.fmin(upper, np.where(np.isin(signs, ["<", "<=", "≤"]), limits - strict, np.inf))
    lower, upper = np.where(gaps, lower, -np.inf), np.where(gaps, upper, np.inf)
    if domain.whole:
        lower, upper = np.ceil(lower), np.floor(upper)
    least, most = np.maximum(lower, domain.low), np.minimum(upper, domain.high)
    if (empty := (least > most) | ((least == most) & ~domain.holds(least))).any():
        raise InputError(
            f"The bounds of {name!r} leave no possible value in the rows {name_some(layer.index[empty])}. "
            "Correct them, or give the column another kind."
        )
    return lower, upper


def _population(
    layer: pd.DataFrame, given: Hashable, name: Hashable, kind: str, counts: FloatArray
) -> FloatArray:
    if kind != "count":
        raise InputError(f"Only a count has a population at risk, and {name!r} is given as {kind!r}.")
    population = per_row(layer, given, f"the population of {name!r}")
    if (unfit := ~(np.isfinite(population) & (population >= 0)) | ((population == 0) & (counts > 0))).any():
        raise InputError(
            f"The population at risk of {name!r} is missing, negative, or 0 beside a count, in the rows "
            f"{name_some(layer.index[unfit])}. Correct it, or fill it first."
        )
    return population
