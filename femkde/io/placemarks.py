"""What a KML document holds: placemarks in folders, with their shapes, tracks and data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.io.markup import text_of

Row = dict[str, Any]

CONTAINERS = ("Document", "Folder")
OVERLAYS = ("GroundOverlay", "ScreenOverlay", "PhotoOverlay")
COLLECTIONS = ("MultiGeometry", "MultiTrack", "MultiPoint", "MultiLineString", "MultiPolygon")
SHAPES = ("Point", "LineString", "LinearRing", "Polygon")
# Every placemark has these columns. Their names and defaults are GDAL's, so they match what QGIS shows.
STANDARD: Row = {
    "folder": None,
    "id": None,
    "Name": None,
    "description": None,
    "timestamp": None,
    "begin": None,
    "end": None,
    "altitudeMode": None,
    "tessellate": -1,
    "extrude": 0,
    "visibility": -1,
    "drawOrder": None,
    "icon": None,
}
STANDARD_BY_LOWER_CASE = {name.lower(): name for name in STANDARD}
LONG_TEXT = 1000  # letters of coordinates, beyond which the usual form is worth a quicker way
# The usual form: longitude,latitude with decimal points and perhaps a height, and spaces between the positions.
PLAIN_POSITIONS = re.compile(r"\s*+(?:-?\d++\.\d++,-?\d++\.\d++(?:,[-\d.]++)?+(?:\s++|$))++")
FLAGS = {"1": True, "true": True, "0": False, "false": False}
FIELD_TYPES: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["int", "uint", "short", "ushort"], int),
    **dict.fromkeys(["float", "double"], float),
    "bool": lambda text: FLAGS[text.lower()],
}


@dataclass(frozen=True)
class Folder:
    """A Folder or a Document, and the ways to ask for it or for a folder that holds it."""

    name: str
    path: str  # such as "2021/Nests"
    selectors: frozenset[str]
    time: str | None  # which the placemarks in it inherit


class Picture(NamedTuple):
    """Something that is drawn and has no shape. Its `kind` is "overlay" or "3D model"."""

    folder: Folder
    kind: str


@dataclass(frozen=True)
class Track:
    """Fixes (n, 2), NaN where one has no position, and columns with a value for each fix."""

    xy: Array
    columns: dict[str, list[Any]]


@dataclass(frozen=True)
class Placemark:
    """A placemark's shapes and tracks. `time` is its time stamp, or else the start of its span, or its folder's."""

    folder: Folder
    row: Row
    time: str | None
    shapes: list[shapely.Geometry]
    tracks: list[Track]

    @property
    def has_fixes(self) -> bool:
        """Whether it has a track that is not empty."""
        return any(len(track.xy) for track in self.tracks)


@dataclass
class Contents:
    """All that the documents of one file hold."""

    name: str
    placemarks: list[Placemark] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    links: list[str] = field(default_factory=list)
    folders: list[Folder] = field(default_factory=list)
    _namesakes: Counter[str] = field(default_factory=Counter)
    _types: dict[tuple[str, str], str] = field(default_factory=dict)  # by schema and field

    def add(self, root: Element, default_name: str) -> None:
        """Take in a document. What lies in no named folder gets the `default_name` as its folder."""
        for schema in root.iter("Schema"):
            for column in schema:
                schema_id = schema.get("id") or schema.get("name", "")
                self._types[schema_id, column.get("name", "")] = column.get("type", "").removeprefix("xsd:")
        self._walk(root, Folder(default_name, "", frozenset(), None), is_root=True)

    def _walk(self, container: Element, folder: Folder, is_root: bool = False) -> None:
        """Take in all that a container holds, and the containers within it."""
        for element in container:
            if element.tag in CONTAINERS:
                self._walk(element, self._subfolder(element, folder, is_root))
            elif element.tag == "Placemark":
                self._add_placemark(element, folder)
            elif element.tag in OVERLAYS:
                self.pictures.append(Picture(folder, "overlay"))
            elif element.tag == "NetworkLink":
                self.links.append(text_of(element.find("*/href")) or "")

    def _subfolder(self, element: Element, parent: Folder, is_top: bool) -> Folder:
        """Record and return the folder of a Folder or Document element. It `is_top` if it lies directly in the root."""
        default_name = parent.name if is_top else f"folder {len(self.folders)}"
        name = text_of(element.find("name")) or default_name
        path = f"{parent.path}/{name}" if parent.path else name
        if is_top and element.tag == "Document":
            path = ""  # paths start below the document itself
            if name in _names_within(element):  # the name then asks for that folder, and not for the whole file
                return Folder(name, path, parent.selectors, _time_of(element))
        self._namesakes[name] += 1
        numbered = f"{name} (#{self._namesakes[name]})"  # how GDAL and QGIS tell namesakes apart
        selectors = parent.selectors | {name, path or name, numbered}
        folder = Folder(name, path, selectors, _time_of(element) or parent.time)
        self.folders.append(folder)
        return folder

    def _add_placemark(self, element: Element, folder: Folder) -> None:
        """Take in a placemark. One that holds only a 3D model counts as a picture."""
        geometries = list(_geometries(element))
        located = [geometry for geometry in geometries if geometry.tag != "Model"]
        if len(located) < len(geometries):
            self.pictures.append(Picture(folder, "3D model"))
            if not located:
                return
        row = _standard_row(element, located, folder)
        for data in element.findall("ExtendedData"):
            self._add_data(row, data)
        label = f"placemark {row['Name']!r}" if row["Name"] else f"placemark {len(self.placemarks) + 1}"
        try:
            shapes = [_shape(geometry) for geometry in located if geometry.tag != "Track"]
            tracks = [self._track(geometry, label) for geometry in located if geometry.tag == "Track"]
        except ValueError as error:
            raise InputError(f"In {self.name}, {label} {error}. Correct it, or export the file again.") from error
        if tracks:
            shared_data = element.findall("ExtendedData") + element.findall("MultiTrack/ExtendedData")
            self._add_arrays(tracks, shared_data, label)
        shapes = [shape for shape in shapes if not shape.is_empty]
        self.placemarks.append(Placemark(folder, row, _time_of(element) or folder.time, shapes, tracks))

    def _add_data(self, row: Row, data: Element) -> None:
        """Add the user's own fields to the row. One that is named like a standard column is also there with a '2'.

        Such further names never replace a field of that very name.
        """
        for item in data.findall("Data"):
            name = item.get("name", "")
            value = text_of(item.find("value"))
            standard = STANDARD_BY_LOWER_CASE.get(name.lower())
            if standard:
                row[standard] = value
                row.setdefault(f"{name}2", value)
            elif name:
                row[name] = value
                as_gdal_spells_it = re.sub(rb"\W", b"_", name.encode()).decode()
                row.setdefault(as_gdal_spells_it, value)
        for schema_data in data.findall("SchemaData"):
            for item in schema_data.findall("SimpleData"):
                name = item.get("name", "")
                value = self._typed(text_of(item), schema_data, name)
                standard = STANDARD_BY_LOWER_CASE.get(name.lower())
                if standard:
                    row.setdefault(f"{name}2", value)
                    if row[standard] is None or standard == "folder":
                        row[standard] = value
                elif name:
                    row[name] = value

    def _typed(self, text: str | None, schema_data: Element, name: str) -> Any:
        """Give a value the type that its schema declares. A value that does not fit stays text."""
        schema_id = schema_data.get("schemaUrl", "").rpartition("#")[2]
        convert = FIELD_TYPES.get(self._types.get((schema_id, name), ""))
        if text is None or convert is None:
            return text
        try:
            return convert(text)
        except (ValueError, KeyError):
            return text

    def _track(self, element: Element, label: str) -> Track:
        """Read a Track element of the placemark that messages call `label`."""
        positions = [(coord.text or "").replace(",", " ").split() for coord in element.findall("coord")]
        xy = np.array([_position(cells) if cells else (np.nan, np.nan) for cells in positions]).reshape(-1, 2)
        times = [_full_date(text_of(when)) for when in element.findall("when")]
        if times and len(times) != len(xy):
            raise ValueError(f"has a track with {len(times):,} times for {len(xy):,} positions")
        track = Track(xy, {"time": times or [None] * len(xy)})
        self._add_arrays([track], element.findall("ExtendedData"), label)
        return track

    def _add_arrays(self, tracks: list[Track], data: list[Element], label: str) -> None:
        """Deal out to the tracks each array in the `data`, which has a value for each of their fixes."""
        count = sum(len(track.xy) for track in tracks)
        blocks = [block for element in data for block in element.findall("SchemaData")]
        for schema_data in blocks:
            for array in schema_data.findall("SimpleArrayData"):
                name = array.get("name", "")
                values = [self._typed(text_of(value), schema_data, name) for value in array.findall("value")]
                if len(values) != count:
                    warn(
                        f"In {self.name}, {label} has {len(values):,} values of {name!r} for {count:,} fixes, "
                        "so those values are left out."
                    )
                    continue
                if name.lower() in ("time", *STANDARD_BY_LOWER_CASE):
                    name += "2"
                start = 0
                for track in tracks:
                    track.columns[name] = values[start : start + len(track.xy)]
                    start += len(track.xy)


def _names_within(container: Element) -> Iterator[str | None]:
    """Yield the names of all the folders and documents within a container."""
    for element in container.iter():
        if element.tag in CONTAINERS and element is not container:
            yield text_of(element.find("name"))


def _geometries(element: Element) -> Iterator[Element]:
    """Yield the single geometries of a placemark, however deeply its collections are nested."""
    for child in element:
        if child.tag in COLLECTIONS:
            yield from _geometries(child)
        elif child.tag in (*SHAPES, "Track", "Model"):
            yield child


def _standard_row(element: Element, geometries: list[Element], folder: Folder) -> Row:
    """Return the STANDARD columns of a placemark. Some of them are set within its first geometry."""
    row = STANDARD | {"folder": folder.name, "id": element.get("id")}
    children = list(element)
    if geometries:
        children.extend(geometries[0])
    for child in children:
        if child.tag == "name":
            row["Name"] = text_of(child)
        elif child.tag in ("description", "altitudeMode"):
            row[child.tag] = text_of(child)
        elif child.tag in ("snippet", "Snippet"):
            row["snippet"] = text_of(child)
        elif child.tag in ("visibility", "tessellate", "extrude"):
            row[child.tag] = int(FLAGS.get(text_of(child) or "", False))
        elif child.tag == "TimeStamp":
            row["timestamp"] = _full_date(text_of(child.find("when")))
        elif child.tag == "TimeSpan":
            row["begin"] = _full_date(text_of(child.find("begin")))
            row["end"] = _full_date(text_of(child.find("end")))
    return row


def _time_of(element: Element) -> str | None:
    """Return the time stamp of a placemark or a folder, or else the start of its span."""
    stamp = element.find("TimeStamp")
    if stamp is not None:
        return _full_date(text_of(stamp.find("when")))
    return _full_date(text_of(element.find("TimeSpan/begin")))


def _full_date(text: str | None) -> str | None:
    """Turn a year or a month alone, which KML allows, into its first day."""
    if text is None or len(text) > len("2000-01"):
        return text
    if re.fullmatch(r"\d{4}", text):
        return f"{text}-01-01"
    if re.fullmatch(r"\d{4}-\d\d", text):
        return f"{text}-01"
    return text


def _shape(element: Element) -> shapely.Geometry:
    """Make the shape of a Point, LineString, LinearRing or Polygon. One with too few vertices is empty."""
    if element.tag == "Polygon":
        shells = [_vertices(ring) for ring in element.findall("outerBoundaryIs/LinearRing")]
        holes = [_vertices(ring) for ring in element.findall("innerBoundaryIs/LinearRing")]
        holes = [hole for hole in holes if len(hole) >= 3]
        polygons = [shapely.Polygon(shell, holes) for shell in shells if len(shell) >= 3]
        return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
    vertices = _vertices(element)
    if not vertices:
        return shapely.Point()
    if element.tag == "Point":
        return shapely.points(vertices[0]) if len(vertices) == 1 else shapely.MultiPoint(vertices)
    if element.tag == "LinearRing" or len(vertices) == 1:
        vertices.append(vertices[0])
    return shapely.LineString(vertices)


def _vertices(element: Element) -> list[tuple[float, float]]:
    """Read the longitudes and latitudes in an element's coordinates."""
    text = element.findtext("coordinates") or ""
    vertices = []
    if len(text) > LONG_TEXT and PLAIN_POSITIONS.fullmatch(text):
        for position in text.split():
            cells = position.split(",")
            vertices.append((float(cells[0]), float(cells[1])))
        return vertices
    # Spaces separate the positions, except those beside a comma.
    text = ",".join(part.strip() for part in text.split(","))
    for run in text.split():
        for cells in _triples(run.rstrip(",").split(",")):
            vertices.append(_position(cells))
    return vertices


def _triples(cells: list[str]) -> list[list[str]]:
    """Split a run of positions with heights that has commas between the positions too, as some programs write."""
    count, left_over = divmod(len(cells), 3)
    has_no_decimal_commas = "." in cells[0] or count >= 3  # one position with those takes at most six cells
    if not left_over and has_no_decimal_commas and _has_heights(cells):
        return [cells[start : start + 3] for start in range(0, len(cells), 3)]
    return [cells]


def _has_heights(cells: list[str]) -> bool:
    """Tell whether every third number is a height: all are equal, or only the others have decimal points."""
    heights = cells[2::3]
    are_whole = not any("." in height for height in heights)
    return len(set(heights)) == 1 or (are_whole and all("." in cell for cell in cells[0::3] + cells[1::3]))


def _position(cells: list[str]) -> tuple[float, float]:
    """Read a longitude and a latitude. More than a height after them hints at decimal commas or at lost spaces."""
    has_spare_cell = len(cells) == 4 and "." in cells[0] and "." not in cells[3]  # as in 10.5,50.1,0,0
    try:
        if len(cells) <= 3 or has_spare_cell:
            return float(cells[0]), float(cells[1])
    except (ValueError, IndexError):
        pass
    raise ValueError(f"has the position {','.join(cells)[:60]!r}, which is not longitude,latitude with decimal points")
