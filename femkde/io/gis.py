"""The formats that GDAL reads, through pyogrio: Shapefile, GeoPackage, FlatGeobuf, KML and GPX.

GDAL picks its reader by the content, and some readers fetch what a file links to. So each file is first checked to be
what its suffix says.
"""

from __future__ import annotations

import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femkde.errors import InputError, counted, require, warn
from femkde.geometry.crs import DEGREES
from femkde.geometry.rings import parts_of
from femkde.io.archives import MAX_WHOLE, members
from femkde.io.encoding import decode_file, wide_encoding
from femkde.io.features import MAX_TEXT, Features
from femkde.io.files import plain_name, reading
from femkde.steps import LOG

SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\x00", ".fgb": b"fgb"}
GPX = {"Point": ("track_points", "waypoints", "route_points"), "LineString": ("tracks", "routes")}


def read_gis(path: Path, layer: str | None, kind: str) -> Features:
    """Of several layers, the one named, or else the only one of that `kind`."""
    pyogrio = require("pyogrio", "gis", f"Reading {path.suffix} files")
    with reading(path, "a GIS file"), plain_name(path) as plain:
        if path.suffix.lower() == ".zip":
            names = members(path, tuple(SIGNATURES), MAX_WHOLE)
            with zipfile.ZipFile(path) as archive:
                for name in names:
                    _check_signature(archive.open(name), Path(name), path)
            sources = [f"/vsizip/{plain}/{name}" for name in names]
        else:
            _check_signature(path.open("rb"), path, path)
            sources = [plain]
        layers = [(source, name, shape) for source in sources for name, shape in pyogrio.list_layers(source) if shape]

        def holds(source: str, name: str, declared: str) -> bool:
            if declared.split()[0] not in ("Unknown", "GeometryCollection"):
                return kind in declared
            return any(part.geom_type == kind for part in parts_of(_read(path, source, name).geometries))

        chosen = [found for found in layers if found[1] == layer or (layer is None and holds(*found))]
        if layer is None and len(layers) == 1:
            chosen = layers
        if len(chosen) != 1:
            raise _no_layer(path, layer, kind, len(chosen), [found[1] for found in layers])
        LOG.info("%s: layer %s", path, chosen[0][1])
        return _read(path, *chosen[0][:2])


def read_kml(path: Path, layer: str | None, kind: str) -> Features:
    """KML or KMZ: the shapes of that `kind` in all folders, or in the one named. The attribute "folder" tells which."""
    pyogrio, layers = require("pyogrio", "gis", f"Reading {path.suffix} files"), []
    with reading(path, "KML"):
        if zipfile.is_zipfile(path):
            names = members(path, (".kml",), MAX_TEXT)
            with zipfile.ZipFile(path) as archive:
                documents = [archive.read(name) for name in names]
        else:
            documents = [_bytes_of(path)]
        if linked := any(b"NetworkLink>" in document for document in documents) and len(documents) == 1:
            warn(f"{path} links to other files, which are not fetched. Save their content into it to use them.")
        for document in documents:
            with _as_plain(document, "kml", path) as plain:
                layers += [(name, _read(path, plain, k)) for k, (name, _) in enumerate(pyogrio.list_layers(plain))]
    chosen = [(name, found) for name, found in layers if layer in (None, name)]
    if not chosen and layer:
        raise _no_layer(path, layer, kind, 0, [name for name, _ in layers])
    shapes = np.concatenate([np.empty(0, object), *(found.geometries for _, found in chosen)])
    if not len(shapes):
        raise InputError(f"{path} holds no placemarks{', only links' * linked}. Save the places themselves into it.")
    keys = dict.fromkeys(key for _, found in chosen for key in found.attributes)
    attributes = {"folder": [name for name, found in chosen for _ in found.geometries]} | {
        key: [v for _, found in chosen for v in found.attributes.get(key, [None] * len(found.geometries))]
        for key in keys
    }
    wanted = shapely.get_dimensions(shapes) == 0
    if kind == "Point" and wanted.any() and not wanted.all():
        warn(f"Left out {counted(int(np.sum(~wanted)), 'placemark')} of {path} with lines or polygons, not points.")
        shapes, attributes = shapes[wanted], {k: [v[i] for i in np.flatnonzero(wanted)] for k, v in attributes.items()}
    return Features(str(path), shapes, attributes, DEGREES)


def read_gpx(path: Path, layer: str | None, kind: str) -> Features:
    """The points of tracks, or else waypoints, or else those of routes. As an outline, a track is a ring."""
    require("pyogrio", "gis", "Reading .gpx files")
    names = GPX["Point" if kind == "Point" else "LineString"]
    with reading(path, "GPX"), _as_plain(_bytes_of(path), "gpx", path) as plain:
        found = {name: own for name in names if len((own := _read(path, plain, name)).geometries)}
    asked = {"tracks": names[0], "routes": names[-1]}.get(layer or "", layer)
    if not found or (asked and asked not in found):
        raise _no_layer(path, layer, kind, 0, list(found))
    name, *others = [asked] if asked else found
    if others:
        left = " and ".join(f"{len(found[other].geometries):,} {other}" for other in others)
        warn(f"The {name} of {path} are used, and its {left} are left out. Choose with {_option(kind)}.")
    if kind == "Polygon":
        rings = [shapely.Polygon(shapely.get_coordinates(line)) for line in found[name].geometries if line.length]
        return replace(found[name], geometries=np.array(rings), attributes={})
    return found[name]


def _read(path: Path, source: str, layer: str | int) -> Features:
    import pyogrio

    meta, _, geometries, fields = pyogrio.raw.read(source, layer=layer, force_2d=True, datetime_as_string=True)
    geometries = shapely.from_wkb(geometries, on_invalid="fix")
    geometries[shapely.is_missing(geometries)] = shapely.Point()
    crs = None if "Undefined" in (meta["crs"] or "") else meta["crs"]
    return Features(str(path), geometries, dict(zip(meta["fields"], fields, strict=True)), crs)


def _check_signature(opened: Any, name: Path, path: Path) -> None:
    with opened as file:
        if not file.read(16).startswith(SIGNATURES[name.suffix.lower()]):
            raise InputError(f"Cannot read {path}: it is not the {name.suffix} file that its name says. Save it again.")


def _bytes_of(path: Path) -> bytes:
    if path.stat().st_size > MAX_TEXT:
        raise InputError(f"{path} is larger than {MAX_TEXT >> 20} MB, the limit for text. Save it as a GeoPackage.")
    return path.read_bytes()


@contextmanager
def _as_plain(document: bytes, root: str, path: Path) -> Iterator[str]:
    """A copy in UTF-8 that starts with the root element, so with no entities and no other format's marks before it."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']((?i:iso|windows|shift|euc|gb|big|koi)[-\w]*)""", document)
    text = (
        document.decode(declared[1].decode(), "replace")
        if declared and not wide_encoding(document)
        else decode_file(document)
    )
    start = re.search(rf"<(\w+:)?{root}\b", text)
    if start is None or re.search(r"<(OGR|GDAL)[A-Z_]|WFS_Capabilities", text):
        raise InputError(f"Cannot read {path}: it is not the {root.upper()} that its name says. Save it again.")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, f"input.{root}")).write_text(f'<?xml version="1.0"?>\n{text[start.start() :]}', "utf-8")
        yield str(copy)


def _option(kind: str) -> str:
    return "points_layer (--points-layer)" if kind == "Point" else "layer of Domain.read (--layer)"


def _no_layer(path: Path, layer: str | None, kind: str, count: int, names: list[str]) -> InputError:
    cause = f"no layer {layer!r}" if layer else f"{count} {kind.lower()} layers"
    cure = "Save the lines in a file of their own" if kind == "LineString" else f"Choose with {_option(kind)}"
    return InputError(f"{path} has {cause}. {cure}; its layers are {', '.join(map(repr, names)) or 'none'}.")
