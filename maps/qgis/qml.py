"""QGIS layer styles (QML), in the form that QGIS 3.22 and later read."""

import math
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from krimi.common.labels.columns import has_geometry
from krimi.maps.formats.fields import printable
from krimi.maps.layers import is_outlined, shape_kind
from krimi.maps.qgis.styled import StyledLayer
from krimi.maps.qgis.temporal import add_time_fields
from krimi.maps.style.classes import NO_DATA_COLOUR, NO_DATA_LABEL, Scale, is_dark
from krimi.maps.style.themes import Mark, Theme

QGIS_VERSION = "3.22.0"
_CATEGORIES = "LayerConfiguration|Symbology|Labeling|Fields|MapTips|Metadata|Temporal"
_OUTLINE, _DARK_MARK, _LIGHT_MARK = "45,45,45,255", "40,40,40,255", "255,255,255,255"


def style_document(layer: StyledLayer, theme: Theme | None) -> str:
    """The text of a `.qml` file. Marked features are hatched by their own symbol."""
    root = Element("qgis", version=QGIS_VERSION, styleCategories=_CATEGORIES)
    if theme is not None:
        root.append(graduated_renderer(layer, theme, theme.mark))
    describe(root, layer, layer.labelled)
    if has_geometry(layer.frame):
        geometry_type = ("Point", "Line", "Polygon").index(shape_kind(layer.frame))
        SubElement(root, "layerGeometryType").text = str(geometry_type)
    return xml_text(root)


def raster_style(scale: Scale) -> str:
    """The first band in these classes. Without a style, QGIS shows two bands as red and green."""
    root = Element("qgis", version=QGIS_VERSION)
    renderer = SubElement(SubElement(root, "pipe"), "rasterrenderer", type="singlebandpseudocolor", band="1")
    renderer.attrib |= {
        "opacity": "1",
        "classificationMin": repr(scale.low),
        "classificationMax": repr(scale.high),
    }
    shader = SubElement(SubElement(renderer, "rastershader"), "colorrampshader", colorRampType="DISCRETE")
    shader.attrib |= {"minimumValue": repr(scale.low), "maximumValue": repr(scale.high)}
    for upper, label, colour in zip([*scale.breaks, math.inf], scale.labels, scale.colours, strict=True):
        SubElement(shader, "item", value=repr(upper), label=label, color=colour, alpha="255")
    return xml_text(root)


def xml_text(root: Element) -> str:
    indent(root)
    return printable("<!DOCTYPE qgis>\n" + tostring(root, encoding="unicode") + "\n")


def describe(element: Element, layer: StyledLayer, labelled: bool) -> None:
    """Add to a style or a project's layer its fields' aliases, its features' names and its metadata."""
    add_time_fields(element, layer)
    aliases = SubElement(element, "aliases")
    for field, alias in layer.aliases.items():
        SubElement(aliases, "alias", field=field, name=alias, index=str(layer.fields.index(field)))
    if layer.themes:
        element.append(metadata("resourceMetadata", layer))
    if layer.name_field is None:
        return
    SubElement(element, "previewExpression").text = quoted(layer.name_field)
    if has_geometry(layer.frame):
        element.set("labelsEnabled", str(int(labelled)))
        settings = SubElement(SubElement(element, "labeling", type="simple"), "settings")
        style = {
            "fieldName": layer.name_field,
            "fontSize": "8",
            "fontWeight": "50",
            "fontSizeUnit": "Point",
            "textColor": _DARK_MARK,
        }
        halo = {"bufferDraw": "1", "bufferSize": "0.6", "bufferSizeUnits": "MM", "bufferColor": _LIGHT_MARK}
        SubElement(
            SubElement(settings, "text-style", style, textOpacity="1"),
            "text-buffer",
            halo,
            bufferOpacity="0.85",
        )
        SubElement(
            settings,
            "placement",
            placement={"Polygon": "4", "Point": "6", "Line": "2"}[shape_kind(layer.frame)],
        )
        SubElement(settings, "rendering", drawLabels="1")


def metadata(tag: str, layer: StyledLayer) -> Element:
    element = Element(tag)
    SubElement(element, "title").text = layer.heading.title or layer.name
    SubElement(element, "abstract").text = layer.abstract
    return element


def graduated_renderer(layer: StyledLayer, theme: Theme, mark: Mark | None) -> Element:
    """Classes that cover every feature, those without a value included."""
    scale = theme.scale(layer.frame)
    if theme.classes:
        return _categorized_renderer(layer, theme, scale, mark)
    edges = _closed_edges(scale)
    classes = list(zip(pairwise(edges), scale.labels, scale.colours, strict=True))
    attribute = theme.column
    if not np.isfinite(theme.values(layer.frame)).all():
        # QGIS leaves NULL undrawn, so it is given a number below every class.
        field, stand_in = quoted(theme.column), edges[0] - max(1.0, abs(edges[0]))
        attribute = f"if({field} IS NULL OR to_string({field}) IN ('inf', '-inf'), {stand_in!r}, {field})"
        margin = (edges[0] - stand_in) / 2
        classes.append(((stand_in - margin, stand_in + margin), NO_DATA_LABEL, NO_DATA_COLOUR))
    renderer = Element(
        "renderer-v2", type="graduatedSymbol", attr=attribute, graduatedMethod="GraduatedColor"
    )
    ranges, symbols = SubElement(renderer, "ranges"), SubElement(renderer, "symbols")
    kind, outlined = shape_kind(layer.frame), is_outlined(layer.frame)
    for number, ((lower, upper), label, colour) in enumerate(classes):
        name = str(number)
        SubElement(
            ranges, "range", lower=repr(lower), upper=repr(upper), label=label, symbol=name, render="true"
        )
        symbols.append(_class_symbol(name, kind, colour, mark, outlined))
    # Without a source symbol and a ramp, the Classify button of QGIS would start from random colours.
    middle = scale.colours[len(scale.colours) // 2]
    SubElement(renderer, "source-symbol").append(_class_symbol("0", kind, middle, mark, outlined))
    renderer.append(_colour_ramp(scale))
    return renderer


def _categorized_renderer(layer: StyledLayer, theme: Theme, scale: Scale, mark: Mark | None) -> Element:
    attribute, values = theme.column, list(map(str, theme.classes))
    if all(isinstance(one, bool | float | np.bool_) for one in theme.classes):
        # Formats spell flags and whole numbers in different ways.
        attribute, values = (
            f"to_real({quoted(theme.column)})",
            [f"{float(one):.15g}" for one in theme.classes],
        )
    renderer = Element("renderer-v2", type="categorizedSymbol", attr=attribute)
    categories, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    classes = list(zip(values, scale.labels, scale.colours, strict=True))
    classes += [("", NO_DATA_LABEL, NO_DATA_COLOUR)] * theme.keys(layer.frame)[1]
    kind, outlined = shape_kind(layer.frame), is_outlined(layer.frame)
    for number, (value, label, colour) in enumerate(classes):
        SubElement(categories, "category", value=value, label=label, symbol=str(number), render="true")
        symbols.append(_class_symbol(str(number), kind, colour, mark, outlined))
    return renderer


def mark_renderer(layer: StyledLayer) -> Element:
    """Hatching alone, for a layer that lies over the coloured one and so has its own legend entry."""
    kind = shape_kind(layer.frame)
    if kind == "Polygon":
        symbol = _symbol("0", "fill")
        # A light line beside each dark one shows on dark fills. If they touched, they would blur into grey.
        for position, (ink, offset) in enumerate(((_LIGHT_MARK, "0.3"), (_DARK_MARK, "0"))):
            hatching = _symbol_layer(symbol, "LinePatternFill", angle="45", distance="1.9", offset=offset)
            line = _symbol(f"@0@{position}", "line")
            _symbol_layer(line, "SimpleLine", line_color=ink, line_width="0.18")
            hatching.append(line)
    elif kind == "Point":
        symbol = _symbol("0", "marker")
        _symbol_layer(symbol, "SimpleMarker", name="cross2", size="1.9", outline_color=_DARK_MARK)
    else:
        symbol = _symbol("0", "line")
        _symbol_layer(symbol, "SimpleLine", line_color=_DARK_MARK, line_width="0.3", line_style="dot")
    renderer = Element("renderer-v2", type="singleSymbol")
    SubElement(renderer, "symbols").append(symbol)
    return renderer


def quoted(field: str) -> str:
    """A field name in an SQL or QGIS expression."""
    return '"' + field.replace('"', '""') + '"'


def mark_condition(mark: Mark) -> str:
    """True for marked features, in SQL and in QGIS, where a flag does not compare equal to 0 or 1."""
    return quoted(mark.column) if mark.when else f"NOT {quoted(mark.column)}"


def _closed_edges(scale: Scale) -> list[float]:
    """The breaks between round ends that lie beyond all values, even after a format has rounded these."""
    low, high = min((scale.low, *scale.breaks)), max((scale.high, *scale.breaks))
    size = max(high - low, 1e-6 * abs(high), 1e-9)
    digits = 1 - math.floor(math.log10(size))
    return [round(low - 10.0**-digits, digits), *scale.breaks, round(high + 10.0**-digits, digits)]


def _class_symbol(name: str, kind: str, colour: str, mark: Mark | None, outlined: bool) -> Element:
    fill, ink = _rgba(colour), _LIGHT_MARK if is_dark(colour) else _DARK_MARK
    outline = {"outline_color": _OUTLINE if outlined else fill, "outline_width": "0.12" if outlined else "0"}
    symbol = _symbol(name, {"Polygon": "fill", "Point": "marker", "Line": "line"}[kind])
    if kind == "Polygon":
        _symbol_layer(symbol, "SimpleFill", color=fill, style="solid", **outline)
        if mark:
            hatching = _symbol_layer(symbol, "SimpleFill", color=ink, style="no", outline_style="no")
            _where_marked(hatching, mark, "fillStyle", "b_diagonal", "no")
    elif kind == "Point":
        _symbol_layer(
            symbol, "SimpleMarker", name="circle", color=fill, size="2.8" if outlined else "1.4", **outline
        )
        if mark:
            cross = _symbol_layer(symbol, "SimpleMarker", name="cross2", size="1.9", outline_color="0,0,0,0")
            _where_marked(cross, mark, "outlineColor", ink, "0,0,0,0")
    else:
        line = _symbol_layer(symbol, "SimpleLine", line_color=fill, line_width="0.8")
        if mark:
            _where_marked(line, mark, "outlineStyle", "dot", "solid")
    return symbol


def _symbol(name: str, symbol_type: str) -> Element:
    return Element("symbol", name=name, type=symbol_type, alpha="1", clip_to_extent="1")


def _symbol_layer(symbol: Element, layer_class: str, **settings: str) -> Element:
    layer = SubElement(symbol, "layer", {"class": layer_class, "enabled": "1", "pass": "0", "locked": "0"})
    layer.append(_option(settings))
    return layer


def _where_marked(layer: Element, mark: Mark, setting: str, marked: str, otherwise: str) -> None:
    # The fixed setting, which the legend shows, stays that of an unmarked feature.
    expression = f"if({mark_condition(mark)}, '{marked}', '{otherwise}')"
    override = {"active": True, "expression": expression, "type": 3}
    collection = {"name": "", "type": "collection", "properties": {setting: override}}
    SubElement(layer, "data_defined_properties").append(_option(collection))
    layer.set("locked", "1" if setting != "outlineStyle" else "0")


def _option(value: Any, **attributes: str) -> Element:
    if isinstance(value, dict):
        option = Element("Option", attributes, type="Map")
        option.extend([_option(item, name=name) for name, item in value.items()])
        return option
    value_type = {bool: "bool", int: "int", str: "QString"}[type(value)]
    return Element(
        "Option", attributes, type=value_type, value=value if value_type == "QString" else str(value).lower()
    )


def _colour_ramp(scale: Scale) -> Element:
    colours = [_rgba(colour) for colour in scale.colours]
    stops = ":".join(f"{at / (len(colours) - 1):.4f};{colours[at]}" for at in range(1, len(colours) - 1))
    ramp = Element("colorramp", name="[source]", type="gradient")
    ramp.append(
        _option({"color1": colours[0], "color2": colours[-1], "stops": stops, "rampType": "gradient"})
    )
    return ramp


def _rgba(colour: str) -> str:
    return ",".join(map(str, [*bytes.fromhex(colour[1:7]), 255]))
