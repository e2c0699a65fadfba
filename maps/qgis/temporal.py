"""What lets the temporal controller of QGIS play a layer that has a row for each region and period."""

from xml.etree.ElementTree import Element, SubElement

import pandas as pd

from krimi.common.labels.periods import period_span
from krimi.maps.layers import periods_of
from krimi.maps.qgis.styled import StyledLayer

START, END = "period_start", "period_end"
_FROM_TWO_FIELDS, _ANIMATED = "2", "1"
_DAYS_IN_A_MONTH = 30.44
_MOST_PERIOD_LAYERS = 24


def with_time_fields(frame: pd.DataFrame) -> pd.DataFrame:
    """With each period's start and end, if the periods are dates and too many for a layer each."""
    periods = periods_of(frame)
    if len(periods) <= _MOST_PERIOD_LAYERS or {START, END} & set(frame.columns):
        return frame
    spans = [period_span(str(period)) for period in periods]
    starts = pd.to_datetime([span and span[0] for span in spans])
    if starts.hasnans or not starts.is_unique:
        return frame
    # A date such as the 15th stands for its month, if no other shares it.
    units = starts.to_period("M") if starts.to_period("M").is_unique else starts.to_period("D")
    length = int(pd.Series(units.asi8).sort_values().diff().min())
    rows = pd.Index(periods).get_indexer(frame["period"])
    ends = {START: units, END: units + length}
    return frame.assign(**{name: end.to_timestamp().as_unit("s")[rows] for name, end in ends.items()})


def is_temporal(layer: StyledLayer) -> bool:
    return all(field in layer.fields and layer.frame[field].dtype.kind == "M" for field in (START, END))


def add_time_fields(parent: Element, layer: StyledLayer) -> None:
    """To a style or a project's layer. A feature shows from its start until just before its end."""
    if is_temporal(layer):
        SubElement(parent, "temporal", enabled="1", mode=_FROM_TWO_FIELDS, startField=START, endField=END)


def add_time_steps(project: Element, properties: Element, layer: StyledLayer) -> None:
    """Set the controller to the layer's span, with one period to a frame."""
    if not is_temporal(layer):
        return
    start, end = layer.frame[START].min().isoformat(), layer.frame[END].max().isoformat()
    days = (layer.frame[END] - layer.frame[START]).median().days
    months = round(days / _DAYS_IN_A_MONTH) if (layer.frame[START].dt.day == 1).all() else 0
    step = {"timeStep": str(months or days), "timeStepUnit": "mon" if months else "d", "frameRate": "2"}
    span = SubElement(SubElement(project, "ProjectTimeSettings", step), "TemporalRange")
    SubElement(span, "start").text, SubElement(span, "end").text = start, end
    controller = SubElement(properties, "TemporalControllerWidget")
    SubElement(controller, "NavigationMode", type="int").text = _ANIMATED
    for name, moment in (("StartDateTime", start), ("EndDateTime", end)):
        SubElement(controller, name, type="QString").text = moment
