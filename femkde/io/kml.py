"""KML and KMZ: the placemarks and tracks of a file, or of one of its folders."""

from __future__ import annotations

import zipfile
from collections import Counter
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.geometry.crs import DEGREES
from femkde.io.archives import members
from femkde.io.features import MAX_TEXT, Features
from femkde.io.files import reading
from femkde.io.gis import layer_option, no_layer
from femkde.io.legs import Paths
from femkde.io.markup import from_root, parse_tree, whole_file
from femkde.io.placemarks import Contents, Placemark, Row

TRACKS, PLACEMARKS = "tracks", "placemarks"  # the layers that pick one kind of point, if no folder is named so
FEW_MARKS = 10  # besides each track's start and end: too few placemarks for a density, so they only annotate the tracks
SAME_PLACE = 5  # decimals of a degree, about a metre, to which a placemark on a fix agrees with it


def read_kml(path: Path, layer: str | None, kind: str) -> Features:
    """Read the shapes of all folders, or of every folder named `layer` with its subfolders."""
    with reading(path, "KML"):
        contents, notes = _contents(path)
    placemarks, pictures, point_kind = contents.placemarks, contents.pictures, None
    if layer is not None:
        if any(layer in folder.selectors for folder in contents.folders):
            placemarks = [mark for mark in placemarks if layer in mark.folder.selectors]
            pictures = [(folder, what) for folder, what in pictures if layer in folder.selectors]
            notes.append(_folder_note(contents, layer))
        elif kind == "Point" and layer in (TRACKS, PLACEMARKS):
            point_kind = layer
        else:
            raise no_layer(path, layer, kind, 0, list(dict.fromkeys(folder.name for folder in contents.folders)))
    left_out = [counted(count, what) for what, count in Counter(what for _, what in pictures).items()]
    if not placemarks:
        others = [*left_out, "links"] if contents.links else left_out
        place = f" in the folder {layer!r}" if layer and not point_kind else ""
        only = f", only {' and '.join(others)}" if others else ""
        raise InputError(f"{path} holds no placemarks{place}{only}. Save the places themselves into it.")
    if left_out:
        notes.append(f"{' and '.join(left_out)} left out")
    if kind == "Point":
        return _points(path, placemarks, point_kind, notes)
    shapes = [_joined(mark.shapes + _track_lines(mark)) for mark in placemarks]
    columns = _columns([mark.row for mark in placemarks])
    walked = any(mark.tracks for mark in placemarks)
    return Paths(str(path), np.array(shapes, object), columns, DEGREES, notes=tuple(notes), walked=walked)


def _contents(path: Path) -> tuple[Contents, list[str]]:
    """Parse the file, or each document in it if it is zipped, and give the notes on that."""
    contents = Contents(str(path))
    names: list[str] = []
    if zipfile.is_zipfile(path):
        names = members(path, (".kml",), MAX_TEXT)
        with zipfile.ZipFile(path) as archive:
            for name in names:
                default_name = PurePosixPath(name).stem if len(names) > 1 else path.stem
                contents.add(parse_tree(from_root(archive.read(name), "kml", path)), default_name)
    else:
        contents.add(parse_tree(from_root(whole_file(path), "kml", path)), path.stem)
    packed = {PurePosixPath(name).name for name in names}
    if any("://" in link or PurePosixPath(unquote(link)).name not in packed for link in contents.links):
        warn(f"{path} links to other files, which are not fetched. Save their content into it to use them.")
    return contents, [f"all {len(names)} documents of the archive"] if len(names) > 1 else []


def _folder_note(contents: Contents, layer: str) -> str:
    chosen = [folder for folder in contents.folders if layer in folder.selectors]
    namesakes = max(1, sum(folder.name == layer for folder in chosen))
    note = f"folder {layer!r}" if namesakes == 1 else f"{namesakes} folders named {layer!r}"
    if len(chosen) > namesakes:
        note += f" with {counted(len(chosen) - namesakes, 'subfolder')}"
    return note


def _points(path: Path, placemarks: list[Placemark], point_kind: str | None, notes: list[str]) -> Features:
    """Give the fixes of the tracks or the placemarks that are points, with a warning about what is left out."""
    tracked = [mark for mark in placemarks if mark.has_fixes]
    plain = [mark for mark in placemarks if mark.shapes or not mark.has_fixes]
    points = [mark for mark in plain if all(shape.geom_type.endswith("Point") for shape in mark.shapes)]
    if point_kind is None:
        point_kind = TRACKS if tracked and _only_annotate(points, tracked) else PLACEMARKS
        located = sum(bool(mark.shapes) for mark in points)
        if tracked and located:
            other = PLACEMARKS if point_kind == TRACKS else TRACKS
            count = counted(located, "placemark") if other == PLACEMARKS else counted(len(tracked), "track")
            warn(
                f"The {point_kind} of {path} are used, which leaves out {count}. "
                f"For those, give {layer_option('Point')} as {other!r}."
            )
    if not (tracked if point_kind == TRACKS else plain):
        raise InputError(f"{path} holds no {point_kind} with positions. Check the file, and {layer_option('Point')}.")
    if point_kind == PLACEMARKS and not points:
        points = plain  # `Features.points` refuses these, and names what they are
    if len(points) < len(plain):
        warn(f"Left out {counted(len(plain) - len(points), 'placemark')} of {path} with lines or polygons, not points.")
    if point_kind == TRACKS:
        if blank := sum(not mark.shapes for mark in plain):
            warn(f"Left out {counted(blank, 'placemark')} of {path} with no position.")
        return _fixes(path, tracked, [*notes, f"the fixes of {counted(len(tracked), 'track')}"])
    if tracked:
        notes = [*notes, "placemarks, not tracks"]
    columns = _columns([mark.row for mark in points])
    if any(mark.time for mark in points) and "time" not in map(str.lower, columns):
        columns["time"] = [mark.time for mark in points]
        if any(mark.time and not mark.row["timestamp"] for mark in points):
            notes = [*notes, "'time' from the start of a span or from a folder, where there is no time stamp"]
    shapes = np.array([_joined(mark.shapes) for mark in points], object)
    return Features(str(path), shapes, columns, DEGREES, notes=tuple(notes))


def _only_annotate(points: list[Placemark], tracked: list[Placemark]) -> bool:
    """Tell whether the placemarks merely mark the tracks, as starts, ends and laps do: they are few, or on fixes."""
    marks = shapely.get_coordinates([shape for mark in points for shape in mark.shapes])
    fixes = np.vstack([track.xy for mark in tracked for track in mark.tracks])
    if len(marks) >= len(fixes):
        return False
    if len(marks) <= FEW_MARKS + 2 * len(tracked):
        return True
    places = set(map(tuple, fixes.round(SAME_PLACE).tolist()))
    on_fixes = sum(tuple(mark) in places for mark in marks.round(SAME_PLACE).tolist())
    return on_fixes > len(marks) / 2


def _fixes(path: Path, tracked: list[Placemark], notes: list[str]) -> Features:
    """Give a row for each fix, with its own values and those of its placemark."""
    tracks = [track for mark in tracked for track in mark.tracks]
    rows = []
    for number, mark in enumerate(tracked, 1):
        row = {key + "2" if key.lower() == "time" else key: value for key, value in mark.row.items()}
        row["name"] = row.pop("Name") or f"unnamed track {number}"
        rows += [row] * len(mark.tracks)
    columns: dict[str, list[Any]] = {}
    for key in dict.fromkeys(key for row, track in zip(rows, tracks, strict=True) for key in (*row, *track.columns)):
        columns[key] = []
        for row, track in zip(rows, tracks, strict=True):
            columns[key] += track.columns.get(key) or [row.get(key)] * len(track.xy)
    columns["timestamp"] = columns["time"]
    xy = np.vstack([track.xy for track in tracks])
    shapes = shapely.points(xy)
    shapes[np.isnan(xy).any(axis=1)] = shapely.Point()
    return Features(str(path), shapes, columns, DEGREES, notes=tuple(notes))


def _track_lines(mark: Placemark) -> list[shapely.Geometry]:
    known: list[Array] = [track.xy[np.isfinite(track.xy).all(axis=1)] for track in mark.tracks]
    return [shapely.LineString(xy) for xy in known if len(xy) > 1]


def _joined(shapes: list[shapely.Geometry]) -> shapely.Geometry:
    if not shapes:
        return shapely.Point()
    return shapes[0] if len(shapes) == 1 else shapely.GeometryCollection(shapes)


def _columns(rows: list[Row]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key) for row in rows] for key in keys}
