"""A long layer, with a row per place and time, as the history that the model over time takes."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.errors import InputError, name_some
from krimi.common.labels.ids import as_ids
from krimi.imputation.imputer import History
from krimi.imputation.joint import JointImputer
from krimi.imputation.joint.columns.cells import LatentCells
from krimi.imputation.joint.over_time.calendar import Calendar
from krimi.imputation.layers.data.kinds import holds_numbers
from krimi.imputation.layers.latent.routes import LatentDraws, point_values
from krimi.kriging.data.spacing import spacing
from krimi.spatial.locations import coordinates

_COMPACT_DATE = r"^((?:18|19|20|21)\d\d)(0[1-9]|1[0-2])([0-3]\d|)$"
_TIME_KERNEL = np.exp(-np.abs(np.arange(-15, 16)) / 3)
_NEIGHBOURS, _NEIGHBOURS_SHARE = 6, 0.2


@dataclass(frozen=True, eq=False)
class LongLayout:
    """Each row's place and time, as positions."""

    place_of_row: IntArray
    time_of_row: IntArray
    times: FloatArray | None
    """None where their order is unknown."""
    year: float | None

    @classmethod
    def of(cls, layer: gpd.GeoDataFrame, time: Hashable) -> "LongLayout":
        if (timeless := layer[time].isna().to_numpy()).any():
            raise InputError(
                f"The time {time!r} is missing in the rows {name_some(layer.index[timeless])}. Give each a "
                "time, or remove them."
            )
        places = pd.factorize(layer.geometry.normalize().to_wkb(), sort=True)[0]
        moments, year = _in_time(layer[time])
        steps, times = pd.factorize(layer[time].astype(str) if moments is None else moments, sort=True)
        if (repeated := pd.Series(steps * len(layer) + places).duplicated(keep=False).to_numpy()).any():
            raise InputError(
                f"The rows {name_some(layer.index[repeated])} repeat a geometry at the same {time!r}. Keep "
                "one row for each place and time, or give different places different geometries."
            )
        return cls(places, steps, None if moments is None else np.asarray(times, dtype=float), year)

    def as_table(self, by_row: FloatArray) -> FloatArray:
        """With times x places in place of the first axis, and NaN where there is no row."""
        table = np.full((self.time_of_row.max() + 1, self.place_of_row.max() + 1, *by_row.shape[1:]), np.nan)
        table[self.time_of_row, self.place_of_row] = by_row
        return table


def draw_over_time(
    imputer: JointImputer,
    regions: gpd.GeoDataFrame,
    layout: LongLayout,
    cells: LatentCells,
    covariates: FloatArray,
    m: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
) -> LatentDraws:
    """Covariates that never change are the places' trend; the others are modelled as further columns."""
    assert layout.times is not None
    where, first_rows = (
        (layout.time_of_row, layout.place_of_row),
        np.unique(layout.place_of_row, return_index=True)[1],
    )
    lasting = (covariates == covariates[first_rows][layout.place_of_row]).all(axis=0)
    terms = {f"term{at}": values for at, values in enumerate(covariates[first_rows][:, lasting].T)}
    places = regions.iloc[first_rows]
    places = gpd.GeoDataFrame(terms, places.index, geometry=places.geometry.array)
    points = coordinates(places)
    # Ties are ranked by the rows nearby, and a place's own times are nearer than the next place.
    nearby = np.column_stack([points[layout.place_of_row], layout.time_of_row * (spacing(points) or 1) / 2])
    by_row = np.hstack(
        [point_values(cells, nearby, partial(_own_history, layout, points)), covariates[:, ~lasting]]
    )
    values = layout.as_table(by_row)
    names = pd.Index([*cells.names, *(f"covariate {at + 1}" for at in range((~lasting).sum()))])
    history = History(places, names, values, layout.times, " + ".join(terms) or None, year=layout.year)
    drawn = imputer.draw_history(history, m, seed, n_jobs)
    return LatentDraws.of_normals(
        cells, drawn.values[:, *where], drawn.mean[where], drawn.sd[where], drawn.traces, seed
    )


def _own_history(layout: LongLayout, points: FloatArray, by_row: FloatArray) -> FloatArray:
    """Each row's smoothed history, as a guide for ties that counts the more, the more the column persists.

    Ranked by the noisy rows nearby alone, a class that seldom changes would seem to move all the time.
    """
    values = layout.as_table(by_row)
    sums, weights = (
        ndimage.convolve1d(table, _TIME_KERNEL, axis=0, mode="constant")
        for table in (np.nan_to_num(values), np.isfinite(values) * 1.0)
    )
    own = sums / weights.clip(1e-9)
    neighbours = KDTree(points).query(points, np.arange(min(_NEIGHBOURS, len(points))) + 1)[1]
    smooth = own + _NEIGHBOURS_SHARE * own[:, neighbours].mean(axis=2)
    return _odds_of_persisting(values) * smooth[layout.time_of_row, layout.place_of_row]


def _odds_of_persisting(values: FloatArray) -> float:
    """`r / (1 - r)` for the correlation `r` of each place's value with its last one; 0 if it is negative."""
    pairs = np.array([values, pd.DataFrame(values).ffill().shift()]).reshape(2, -1)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < 2 or not np.ptp(pairs, axis=1).all():
        return 0.0
    correlation = np.corrcoef(pairs)[0, 1].clip(0, 0.999)
    return float(correlation / (1 - correlation))


def _in_time(column: pd.Series) -> tuple[FloatArray | None, float | None]:
    """Each row's time as a number, and the length of a year in that unit if it is known."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return column.cat.codes.to_numpy(dtype=float), None
    codes, labels = pd.factorize(column)
    texts = as_ids(pd.Series(labels)) if holds_numbers(column) else pd.Series(labels.astype(str))
    numbers = pd.to_numeric(texts, errors="coerce")
    dates = texts.str.replace(_COMPACT_DATE, r"\1-\2-\3", regex=True).str.rstrip("-")
    if numbers.notna().all() and not texts.str.match(_COMPACT_DATE).all():
        return numbers.to_numpy(dtype=float)[codes], None
    moments = pd.to_datetime(dates, format="ISO8601", errors="coerce", utc=True)
    has_hours = moments.notna().all() and moments.dt.date.duplicated().any()
    if not has_hours and (calendar := Calendar.of(dates)) is not None:
        return calendar.times[pd.Index(calendar.labels).get_indexer(dates)][codes], calendar.year
    if moments.isna().any():
        return None, None
    return ((moments - moments.min()) / pd.Timedelta(hours=1)).to_numpy()[codes], None
