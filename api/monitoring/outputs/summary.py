"""A result of `monitor` in a few lines."""

import pandas as pd

from krimi.common.errors import counted
from krimi.maps.style.classes import number_text
from krimi.maps.timelines.timeline import Timeline
from krimi.monitoring.alerts import RULES
from krimi.monitoring.outputs.figures import latest_of, names_of, span_of
from krimi.monitoring.outputs.measures import Measures
from krimi.monitoring.tables import MonitorTables

_REGIONS_SHOWN = 5
_WEIGHTS = {"basket": "their quantities", "equal": "equal weights", "quotes": "their numbers of quotes"}


def summary_of(result: MonitorTables) -> str:
    measures, latest, regions = Measures.of(result), latest_of(result), len(result.regions)
    timelines = {one.theme.column: one for one in measures if one.theme.column != "relative"}
    weights = _WEIGHTS.get(result.settings["weights"], "the table's weights")
    imputed = measures.basket.imputed_share[latest, -1]
    lines = [
        f"Prices in {counted(regions, 'region')}, {span_of(result)}",
        f"{counted(int(result.total['n_prices'].sum()), 'price')} of "
        f"{counted(len(measures.basket.products), 'product')}, which count by {weights}",
        "",
        f"Whole area in {result.periods.index[latest]} ({imputed:.0%} imputed)",
    ]
    for name, one in timelines.items():
        if name in RULES:
            classes = one.scale.classify(one.values[latest, :-1])
            counts = [f"{(classes == at).sum():,} {phase}" for at, phase in enumerate(one.scale.names)]
            lines.append(f"  {RULES[name].name}: {_text(one, latest, -1)}; regions: {', '.join(counts)}")
        else:
            lines.append(f"  {one.theme.title}: {_text(one, latest, -1)}")
    rise = timelines[list(measures.lags)[-1]]
    shown = [measures.main, rise.theme.column, *(["alps"] if "alps" in timelines else [])]
    names = names_of(result)
    fastest = (-rise.values[latest, :-1]).argsort(kind="stable")[:_REGIONS_SHOWN]
    table = {name: [_text(timelines[name], latest, place) for place in fastest] for name in shown}
    lines += ["", "Rising fastest", pd.DataFrame(table, [names[place] for place in fastest]).to_string(), ""]
    obstacles = (result._obstacle(measures.basket, rule) for rule in RULES.values())
    lines += [f"Note: {note}" for note in (*result.notes, *dict.fromkeys(filter(None, obstacles)))]
    if len(result.outliers):
        lines.append(f"Set aside as grossly off: {counted(len(result.outliers), 'price')}.")
    if result.warnings:
        lines.append(f"The run gave {counted(len(result.warnings), 'warning')}.")
    return "\n".join(lines).rstrip()


def _text(timeline: Timeline, time: int, place: int) -> str:
    """The value with its interval, or the phase with its probability."""
    if timeline.probabilities:
        phase = int(timeline.scale.classify(timeline.values[time, place]))
        return f"{timeline.scale.names[phase]} ({timeline.probabilities[phase][time, place]:.0%})"
    form = "+z.1f" if timeline.is_percent else ".1f" if timeline.theme.column == "level" else ""
    value, lower, upper = (
        format(cells[time, place], form) if form else number_text(cells[time, place])
        for cells in (timeline.values, *timeline.limits)
    )
    return value if lower == upper else f"{value} ({lower} to {upper})"
