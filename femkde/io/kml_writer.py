"""Polygons with attributes, written as KML or KMZ for Google Earth."""

from __future__ import annotations

import html
import numbers
import re
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import shapely

from femkde.errors import InputError
from femkde.geometry import lonlat
from femkde.geometry.conversion import convert_shape
from femkde.geometry.crs import DEGREES, describe, parse_crs
from femkde.geometry.rings import densify, polygons_of
from femkde.io.vectors import Attributes, Feature

if TYPE_CHECKING:
    from pyproj import CRS

NAMESPACE = "http://www.opengis.net/kml/2.2"
NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
LONGEST_EDGE = 0.1  # degrees: Google Earth draws great circles, which over this length are within metres of straight
ONE_AT_A_TIME = "one_at_a_time"  # the id of the style that gives folders radio buttons
BAND_OPACITY = 0.7  # lets the ground show through the colours
LOWEST_BAND_OPACITY = 0.25  # that band is mostly empty land
REGION_OPACITY = 0.35  # regions overlap, and their outlines mark them
LINE_WIDTH = 2  # pixels
REGION_COLOURS = ("b2182b", "1f78b4", "33a02c", "ff7f00", "6a3d9a", "17becf", "e377c2", "bcbd22", "8c564b", "555555")


@dataclass(frozen=True)
class Look:
    """A document's title, and the colour "rrggbb" of each share of the scale, from 0 to 1.

    `spans` has the start and the end of each frame of a series of dates, by its label and in ISO 8601.
    """

    title: str
    colour: Callable[[float], str]
    spans: Mapping[str, tuple[str, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Folder:
    """An element that holds placemarks, the link to the schema of their data, and whether they are shown at first."""

    element: Element
    schema: str
    visible: bool


def write_kml(path: Path, features: list[Feature], crs: CRS, look: Look) -> None:
    """Write features of the system `crs` that share their attributes' names, zipped if the suffix is .kmz."""
    root = Element("kml", xmlns=NAMESPACE)
    document = SubElement(root, "Document")
    _add(document, "name", look.title)
    _add(document, "open", 1)
    rows = [attributes for _, attributes in features]
    labels = list(dict.fromkeys(map(_label, rows)))
    groups = list(dict.fromkeys(row.get("group") for row in rows))
    folders = _add_folders(document, labels, rows, look)
    lower_ends = [row["lower"] for row in rows if "lower" in row] or [0]
    bottom, span = min(lower_ends), np.ptp(lower_ends) or 1
    for shape, row in features:
        label = _label(row)
        folder = folders[label]
        placemark = _add_placemark(folder, row, look.spans.get(label))
        if "lower" in row:
            opacity = BAND_OPACITY if row["lower"] else LOWEST_BAND_OPACITY
            _add_style(placemark, look.colour((row["lower"] - bottom) / span), opacity, outlined=False)
        else:
            number = groups.index(row["group"]) if "group" in row else int(row.get("kind") == "low cluster")
            _add_style(placemark, REGION_COLOURS[number % len(REGION_COLOURS)], REGION_OPACITY, outlined=True)
        _add_data(placemark, folder.schema, row)
        _add_polygons(placemark, _in_degrees(shape, crs))
    _save(path, root)


def _add_folders(document: Element, labels: list[str], rows: list[Attributes], look: Look) -> dict[str, Folder]:
    """Return the folder for the placemarks of each label.

    The bands of several groups would hide one another, as would frames. Unless the time slider shows them in turn,
    each label gets a folder with a radio button. Otherwise all the placemarks lie in the document itself.
    """
    one_at_a_time = len(labels) > 1 and not look.spans and ("lower" in rows[0] or "time" in rows[0])
    if not one_at_a_time:
        schema = _add_schema(document, "femkde", rows)
        return dict.fromkeys(labels, Folder(document, schema, visible=True))
    _add(document, "styleUrl", f"#{ONE_AT_A_TIME}")
    style = SubElement(document, "Style", id=ONE_AT_A_TIME)
    _add(SubElement(style, "ListStyle"), "listItemType", "radioFolder")
    return {label: _add_folder(document, label, number, rows) for number, label in enumerate(labels)}


def _save(path: Path, root: Element) -> None:
    ElementTree.indent(root, " ")
    content = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
    if path.suffix.lower() == ".kmz":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("doc.kml", content)
    else:
        path.write_bytes(content)


def _in_degrees(shape: shapely.Geometry, crs: CRS) -> shapely.Geometry:
    """Return a valid shape in WGS 84 that is cut at the 180th meridian, with its shells anticlockwise."""
    shape = convert_shape(shape, crs, parse_crs(DEGREES))
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        raise InputError(
            f"Some polygons lie outside {describe(crs)}, so they have no place on Earth. Check the system."
        )
    return shapely.orient_polygons(densify(lonlat.normalise(shape), LONGEST_EDGE))


def _label(row: Attributes) -> str:
    """Return the group and the time to which a polygon belongs, as far as it has them."""
    return ", ".join(str(row[key]) for key in ("group", "time") if key in row)


def _name(row: Attributes) -> str:
    """Name a polygon so that the list of places serves as a legend."""
    if "lower" in row:
        what = f"{_shown(row['lower'])} to {_shown(row['upper'])} {row['unit']}"
    elif "level" in row:
        what = f"{row['level'] * 100:g}% region"
    elif row.get("p_value") is not None:
        what = f"{row['kind']}, {_shown(row['observed'])} observed and {row['expected']:,.1f} expected"
    elif "p_below" in row:
        what = f"raised risk, p below {row['p_below']:g}"
    else:
        what = ", ".join(_shown(value) for key, value in row.items() if key not in ("group", "time"))
    return f"{_label(row)}: {what}" if _label(row) else what


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _add(parent: Element, tag: str, value: object, **attributes: str) -> None:
    """Add an element whose text is the value, without any characters that XML cannot hold."""
    SubElement(parent, tag, attributes).text = NOT_IN_XML.sub("\ufffd", str(value))


def _add_schema(document: Element, schema_id: str, rows: list[Attributes]) -> str:
    """Declare the attributes' types, so that a label such as 007 comes back as text, and return the link to them."""
    schema = SubElement(document, "Schema", name=schema_id, id=schema_id)
    for name in rows[0] if rows else ():
        values = [row[name] for row in rows if row[name] is not None]
        is_number = all(isinstance(value, numbers.Real) and not isinstance(value, bool) for value in values)
        SubElement(schema, "SimpleField", name=name, type="double" if is_number else "string")
    return f"#{schema_id}"


def _add_folder(document: Element, label: str, number: int, rows: list[Attributes]) -> Folder:
    """Add a folder that is shown if it is the first. It is a Document, as GDAL finds no schema for a KMZ's Folder."""
    element = SubElement(document, "Document")
    _add(element, "name", label)
    visible = number == 0
    _add(element, "visibility", int(visible))
    return Folder(element, _add_schema(element, f"femkde_{number}", rows), visible)


def _add_placemark(folder: Folder, row: Attributes, span: tuple[str, str] | None) -> Element:
    placemark = SubElement(folder.element, "Placemark")
    _add(placemark, "name", _name(row))
    _add(placemark, "visibility", int(folder.visible))
    SubElement(placemark, "Snippet", maxLines="0")  # keeps the description out of the list of places
    lines = [html.escape(f"{key}: {_shown(value)}") for key, value in row.items() if value is not None]
    _add(placemark, "description", "<br>".join(lines))
    if span is not None:
        begin, end = span
        times = SubElement(placemark, "TimeSpan")
        _add(times, "begin", begin)
        _add(times, "end", end)
    return placemark


def _add_style(placemark: Element, colour: str, opacity: float, outlined: bool) -> None:
    """Fill a placemark with the colour "rrggbb". KML writes a colour in reverse, and the opacity first."""
    style = SubElement(placemark, "Style")
    red, green, blue = colour[0:2], colour[2:4], colour[4:6]
    blue_green_red = blue + green + red
    line = SubElement(style, "LineStyle")
    _add(line, "color", f"ff{blue_green_red}")
    _add(line, "width", LINE_WIDTH)
    fill = SubElement(style, "PolyStyle")
    _add(fill, "color", f"{round(255 * opacity):02x}{blue_green_red}")
    _add(fill, "outline", int(outlined))
    # A balloon is a web page. It shows only the description, in which the user's text is escaped.
    _add(SubElement(style, "BalloonStyle"), "text", "$[description]")


def _add_data(placemark: Element, schema: str, row: Attributes) -> None:
    data = SubElement(SubElement(placemark, "ExtendedData"), "SchemaData", schemaUrl=schema)
    for name, value in row.items():
        if value is not None:
            _add(data, "SimpleData", value, name=name)


def _add_polygons(placemark: Element, shape: shapely.Geometry) -> None:
    if shape.is_empty:
        return
    collection = SubElement(placemark, "MultiGeometry")
    for part in polygons_of(shape):
        polygon = SubElement(collection, "Polygon")
        _add(polygon, "tessellate", 1)
        for number, ring in enumerate(shapely.get_rings(part)):
            boundary = SubElement(polygon, "innerBoundaryIs" if number else "outerBoundaryIs")
            coordinates = SubElement(SubElement(boundary, "LinearRing"), "coordinates")
            coordinates.text = " ".join(f"{x!r},{y!r}" for x, y in shapely.get_coordinates(ring).tolist())
