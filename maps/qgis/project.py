"""The QGIS project (.qgz) that groups the layers of a GeoPackage."""

import zipfile
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from pyproj import CRS

from krimi.common.labels.columns import has_geometry
from krimi.common.storage.destinations import SIGNATURE
from krimi.maps.layers import periods_of, shape_kind
from krimi.maps.qgis.qml import (
    QGIS_VERSION,
    describe,
    graduated_renderer,
    mark_condition,
    mark_renderer,
    metadata,
    xml_text,
)
from krimi.maps.qgis.styled import StyledLayer
from krimi.maps.qgis.temporal import add_time_steps, is_temporal
from krimi.maps.shapes.projection import display_crs
from krimi.maps.style.themes import Theme


def write_project(path: Path, package: str, layer: StyledLayer, tables: Mapping[str, StyledLayer]) -> None:
    """Write a project for the GeoPackage named `package` in the same folder."""
    project = _Project(package, layer.heading.title or path.stem)
    project.root.append(metadata("projectMetadata", layer))
    project.decorate(layer)
    project.set_view(layer)
    add_time_steps(project.root, project.properties, layer)
    themes = [shown for theme in layer.themes for shown in theme.with_uncertainty()]
    maps = project.group(project.tree, "Maps")
    _make_exclusive(maps, 0)
    map_ids = []
    for position, theme in enumerate(themes):
        group = project.group(maps, theme.title, shown=position == 0)
        map_ids += _add_theme(project, group, layer, theme)
    if not themes:
        project.add(maps, layer, layer.name)
    if tables:
        group = project.group(project.tree, "Tables")
        table_ids = {
            key: project.add(group, table, key.capitalize().replace("_", " "))
            for key, table in tables.items()
        }
        if "prices" in tables:
            keys = [
                key for key in ("period", "region") if key in layer.fields and key in tables["prices"].fields
            ]
            for map_id in map_ids:
                project.relate(map_id, table_ids["prices"], keys, "Prices")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{path.stem}.qgs", xml_text(project.root))
        archive.comment = SIGNATURE.encode()


def _add_theme(project: "_Project", group: Element, layer: StyledLayer, theme: Theme) -> list[str]:
    """One coloured layer for each period, or a time layer for all, with the hatching above it."""
    periods = [] if is_temporal(layer) else periods_of(layer.frame)
    if periods:
        _make_exclusive(group, len(periods) - 1)
    renderer = graduated_renderer(layer, theme, None)
    ids = []
    for period in periods or [None]:
        parent, rows, conditions = group, layer.frame, []
        if period is not None:
            parent = project.group(group, str(period), shown=period == periods[-1])
            rows, conditions = rows[rows["period"] == period], [_is_period(period)]
        if theme.mark and theme.marked(rows).any():
            marked = mark_condition(theme.mark)
            project.add(
                parent, layer, theme.mark.label, mark_renderer(layer), " AND ".join([*conditions, marked])
            )
        title = theme.title if period is None else f"{theme.title}, {period}"
        ids.append(project.add(parent, layer, title, renderer, " AND ".join(conditions)))
    return ids


class _Project:
    def __init__(self, package: str, title: str) -> None:
        self.package = package
        self.root = Element("qgis", version=QGIS_VERSION, projectname=title)
        SubElement(self.root, "title").text = title
        self.tree = SubElement(self.root, "layer-tree-group")
        self.relations = SubElement(self.root, "relations")
        self.layers = SubElement(self.root, "projectlayers")
        self.properties = properties = SubElement(self.root, "properties")
        SubElement(SubElement(properties, "Paths"), "Absolute", type="bool").text = "false"
        SubElement(SubElement(properties, "SpatialRefSys"), "ProjectionsEnabled", type="int").text = "1"

    def decorate(self, layer: StyledLayer) -> None:
        """Show the title and the source on the canvas, and in images that are exported from it."""
        source = layer.heading.footer.rpartition("\n")[2]
        # The placements are the top left and the bottom right.
        for name, text, placement, size in (
            ("TitleLabel", ", ".join(filter(None, layer.heading[:2])), 1, 14),
            ("CopyrightLabel", source, 3, 8),
        ):
            font = f'<text-style fontSize="{size}" fontWeight="50" textColor="34,34,34,255"/>'
            # [% would open an expression.
            values = {"Label": text.replace("[%", "[ %"), "Font": font, "BackgroundColor": "255,255,255,0"}
            decoration = SubElement(self.properties, name)
            for key, value in values.items():
                SubElement(decoration, key, type="QString").text = value
            for key, number in {"Placement": placement, "MarginH": 3, "MarginV": 2}.items():
                SubElement(decoration, key, type="int").text = str(number)
            SubElement(decoration, "Enabled", type="bool").text = str(bool(text)).lower()

    def set_view(self, layer: StyledLayer) -> None:
        frame = layer.frame.drop_duplicates("region") if periods_of(layer.frame) else layer.frame
        crs = display_crs(frame)
        shapes = frame.geometry if crs is None else frame.geometry.to_crs(crs)
        west, south, east, north = map(float, shapes.total_bounds)
        margin = 0.04 * max(east - west, north - south) or 1.0
        edges = {"xmin": west - margin, "ymin": south - margin, "xmax": east + margin, "ymax": north + margin}
        SubElement(self.root, "projectCrs").append(_crs_element(crs))
        canvas = SubElement(self.root, "mapcanvas", name="theMapCanvas", annotationsVisible="1")
        extent = SubElement(canvas, "extent")
        for name, edge in edges.items():
            SubElement(extent, name).text = repr(edge)
        SubElement(canvas, "destinationsrs").append(_crs_element(crs))
        view = SubElement(self.root, "ProjectViewSettings", UseProjectScales="0")
        default = SubElement(view, "DefaultViewExtent", {name: repr(edge) for name, edge in edges.items()})
        default.append(_crs_element(crs))

    def group(self, parent: Element, name: str, shown: bool = True) -> Element:
        checked = "Qt::Checked" if shown else "Qt::Unchecked"
        return SubElement(parent, "layer-tree-group", name=name, checked=checked, expanded=str(int(shown)))

    def add(
        self,
        group: Element,
        layer: StyledLayer,
        title: str,
        renderer: Element | None = None,
        subset: str = "",
    ) -> str:
        layer_id = f"krimi_layer_{len(self.layers):05}"
        source = f"./{self.package}|layername={layer.name}" + (f"|subset={subset}" if subset else "")
        node = {"id": layer_id, "name": title, "source": source, "providerKey": "ogr"}
        SubElement(group, "layer-tree-layer", node, checked="Qt::Checked", expanded="1")
        spatial = has_geometry(layer.frame)
        geometry = shape_kind(layer.frame) if spatial else "No geometry"
        element = SubElement(self.layers, "maplayer", type="vector", geometry=geometry)
        for tag, text in (("id", layer_id), ("datasource", source), ("layername", title)):
            SubElement(element, tag).text = text
        SubElement(element, "srs").append(_crs_element(layer.frame.crs if spatial else None))
        SubElement(element, "provider", encoding="UTF-8").text = "ogr"
        if renderer is not None:
            element.append(renderer)
        describe(
            element, layer, layer.labelled and renderer is not None and renderer.get("type") != "singleSymbol"
        )
        return layer_id

    def relate(self, parent_id: str, child_id: str, keys: Sequence[str], name: str) -> None:
        """Make the form of a feature list its rows of a table."""
        layers = {"referencedLayer": parent_id, "referencingLayer": child_id}
        relation = SubElement(self.relations, "relation", layers, id=f"{parent_id}_{child_id}", name=name)
        for key in keys:
            SubElement(relation, "fieldRef", referencedField=key, referencingField=key)


def _make_exclusive(group: Element, shown_child: int) -> None:
    group.attrib |= {"mutually-exclusive": "1", "mutually-exclusive-child": str(shown_child)}


def _is_period(period: Any) -> str:
    """The filter for a period's rows. SQLite's `datetime` reads a moment however GDAL has spelt it."""
    if isinstance(period, datetime):
        return f"datetime(\"period\") = datetime('{period.isoformat()}')"
    return '"period" = \'' + str(period).replace("'", "''") + "'"


def _crs_element(crs: CRS | None) -> Element:
    element = Element("spatialrefsys")
    if crs is not None:
        SubElement(element, "wkt").text = crs.to_wkt()
        SubElement(element, "description").text = crs.name
        if authority := crs.to_json_dict().get("id"):
            SubElement(element, "authid").text = f"{authority['authority']}:{authority['code']}"
    return element
