"""GPX, through GDAL: waypoints, and the points and the legs of tracks and routes."""

from __future__ import annotations

import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from femkde.errors import counted, require, warn
from femkde.geometry.crs import DEGREES
from femkde.io.features import Features, whole_file
from femkde.io.files import reading
from femkde.io.gis import no_layer, read_source
from femkde.io.layer_option import layer_advice, layer_option
from femkde.io.legs import Paths
from femkde.io.markup import from_root, not_as_named

POINT_LAYERS = ("track_points", "waypoints", "route_points")  # the first of these that a file has is its default
LINE_LAYERS = {"tracks": "track_points", "routes": "route_points"}  # each with the layer of its points
OTHER_DRIVERS = re.compile(r"<(OGR|GDAL)[A-Z_]|WFS_Capabilities")  # marks by which GDAL picks a reader that fetches


def read_gpx(path: Path, layer: str | None, kind: str) -> Features:
    """Read the points of tracks, or else waypoints, or else those of routes; or else the tracks or routes as lines."""
    require("pyogrio", "gis", "Reading .gpx files")
    layers = _layers(path)
    if kind == "Point":
        available = [name for name in POINT_LAYERS if name in layers]
        asked = LINE_LAYERS.get(layer or "", layer)  # "tracks" asks for the points of the tracks
    else:
        available = [name for name, points in LINE_LAYERS.items() if points in layers]
        asked = layer
    if not available or (asked and asked not in available):
        raise no_layer(path, layer, kind, 0, available)
    chosen, *others = [asked] if asked else available
    if others:
        _warn_of_other_layers(path, kind, chosen, {name: layers[name] for name in others})
    if chosen == "waypoints":
        return replace(layers[chosen], notes=("the waypoints",))
    noun = "track" if chosen.startswith("track") else "route"
    points = layers[f"{noun}_points"]
    lines = layers[f"{noun}s"]
    if kind == "Point":
        return _named_points(points, lines, noun)
    return _legs(points, lines, noun)


def _warn_of_other_layers(path: Path, kind: str, chosen: str, others: dict[str, Features]) -> None:
    """Warn that the layer `chosen` is used, and say how much of each of the `others` is left out."""
    counts = {}
    for name, features in others.items():
        noun = name.replace("_", " ").removesuffix("s")
        counts[noun] = len(features.geometries)
    left_out = " and ".join(counted(count, noun) for noun, count in counts.items())
    verb = "is" if sum(counts.values()) == 1 else "are"
    used = chosen.replace("_", " ")
    cure = layer_advice(kind, f"Choose with {layer_option(kind)}.")
    warn(f"The {used} of {path} are used, and its {left_out} {verb} left out. {cure}")


def _layers(path: Path) -> dict[str, Features]:
    """Read the layers that are not empty. GDAL sees a copy that has nothing before its root element."""
    with reading(path, "GPX"), tempfile.TemporaryDirectory() as folder:
        text = from_root(whole_file(path), "gpx", path)
        if OTHER_DRIVERS.search(text):
            raise not_as_named(path, "gpx")
        copy = Path(folder, "input.gpx")
        copy.write_text(f'<?xml version="1.0"?>\n{text}', "utf-8")
        layers = {name: read_source(path, str(copy), name) for name in (*POINT_LAYERS, *LINE_LAYERS)}
    return {name: features for name, features in layers.items() if len(features.geometries)}


def _line_names(lines: Features, noun: str) -> list[str]:
    """Return the name of each track or route. One that has none is named by its number."""
    names = ((name or "").strip() for name in lines.attributes["name"])
    return [name or f"unnamed {noun} {number}" for number, name in enumerate(names, 1)]


def _named_points(points: Features, lines: Features, noun: str) -> Features:
    """Give each point the name of its track or route as `name`. A name of its own moves to `point_name`."""
    line_of_point = points.attributes[f"{noun}_fid"]
    own_names = points.attributes["name"]
    columns = dict(points.attributes)
    notes = [f"the points of {counted(len(set(line_of_point)), noun)}"]
    own_names_are_groups = all(own_names) and 1 < len(set(own_names)) <= len(own_names) / 2
    if own_names_are_groups and not any(lines.attributes["name"]):
        notes.append(f"'name' is each point's own, as no {noun} has one")
    else:
        columns["name"] = np.array(_line_names(lines, noun), object)[line_of_point]
        if any(own_names):
            columns["point_name"] = own_names
            notes.append(f"'name' is the {noun}'s, and 'point_name' the point's own")
    return replace(points, attributes=columns, notes=tuple(notes))


def _legs(points: Features, lines: Features, noun: str) -> Paths:
    """Make a line of each route or each segment of a track, with the attributes of that route or track."""
    line_of_point = points.attributes[f"{noun}_fid"]
    segment = points.attributes.get("track_seg_id", line_of_point)
    starts = np.flatnonzero((np.diff(line_of_point) != 0) | (np.diff(segment) != 0)) + 1
    legs = np.split(shapely.get_coordinates(points.geometries), starts)
    shapes = [shapely.LineString(xy if len(xy) > 1 else None) for xy in legs]
    line_of_leg = line_of_point[np.append(0, starts)]
    columns = lines.attributes | {"name": np.array(_line_names(lines, noun), object)}
    columns = {name: values[line_of_leg] for name, values in columns.items()}
    notes = [counted(len(set(line_of_leg)), noun)]
    lone = sum(len(xy) == 1 for xy in legs)
    if lone:
        notes.append(f"{counted(lone, 'leg')} of a single point left out")
    return Paths(points.name, np.array(shapes, object), columns, DEGREES, notes=tuple(notes), walked=True)
