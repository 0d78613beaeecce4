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
from femkde.io.features import MAX_TEXT, Features, whole_file
from femkde.io.files import reading
from femkde.io.gis import no_layer
from femkde.io.layer_option import layer_advice, layer_option
from femkde.io.legs import Paths
from femkde.io.markup import from_root, parse_tree
from femkde.io.placemarks import Contents, Picture, Placemark, Row

TRACKS, PLACEMARKS = "tracks", "placemarks"  # the layers that pick one kind of point, if no folder is named so
FEW_MARKS = 10  # besides each track's start and end: too few placemarks for a density, so they only annotate the tracks
SAME_PLACE = 5  # decimals of a degree, about a metre, to which a placemark on a fix agrees with it


def read_kml(path: Path, layer: str | None, kind: str) -> Features:
    """Read the shapes of all folders, or of every folder named `layer` with its subfolders."""
    with reading(path, "KML"):
        contents, notes = _contents(path)
    placemarks = contents.placemarks
    pictures = contents.pictures
    point_kind = None
    if layer is not None:
        if any(layer in folder.selectors for folder in contents.folders):
            placemarks = [mark for mark in placemarks if layer in mark.folder.selectors]
            pictures = [picture for picture in pictures if layer in picture.folder.selectors]
            notes.append(_folder_note(contents, layer))
        elif kind == "Point" and layer in (TRACKS, PLACEMARKS):
            point_kind = layer
        else:
            names = list(dict.fromkeys(folder.name for folder in contents.folders))
            raise no_layer(path, layer, kind, 0, names)
    left_out = _counted_by_kind(pictures)
    if not placemarks:
        others = [*left_out, "links"] if contents.links else left_out
        place = f" in the folder {layer!r}" if layer and not point_kind else ""
        only = f", only {' and '.join(others)}" if others else ""
        raise InputError(f"{path} holds no placemarks{place}{only}. Save the places themselves into it.")
    if left_out:
        notes.append(f"{' and '.join(left_out)} left out")
    if kind == "Point":
        return _points(path, placemarks, point_kind, notes)
    return _paths(path, placemarks, notes)


def _counted_by_kind(pictures: list[Picture]) -> list[str]:
    """Return a phrase such as '2 overlays' for each kind of picture."""
    counts = Counter(picture.kind for picture in pictures)
    return [counted(count, kind) for kind, count in counts.items()]


def _paths(path: Path, placemarks: list[Placemark], notes: list[str]) -> Paths:
    """Return a feature for each placemark, with its tracks as lines."""
    shapes = [_joined(mark.shapes + _track_lines(mark)) for mark in placemarks]
    columns = _columns([mark.row for mark in placemarks])
    walked = any(mark.tracks for mark in placemarks)
    return Paths(str(path), np.array(shapes, object), columns, DEGREES, notes=tuple(notes), walked=walked)


def _contents(path: Path) -> tuple[Contents, list[str]]:
    """Parse the file, or each document in it if it is zipped, and return the notes on that."""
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
    if not all(_is_packed(link, packed) for link in contents.links):
        warn(f"{path} links to other files, which are not fetched. Save their content into it to use them.")
    notes = [f"all {len(names)} documents of the archive"] if len(names) > 1 else []
    return contents, notes


def _is_packed(link: str, packed: set[str]) -> bool:
    """Tell whether a link leads to one of the documents that are `packed` in the same archive."""
    return "://" not in link and PurePosixPath(unquote(link)).name in packed


def _folder_note(contents: Contents, layer: str) -> str:
    """Say for the summary which folders the name `layer` picks."""
    chosen = [folder for folder in contents.folders if layer in folder.selectors]
    namesakes = max(1, sum(folder.name == layer for folder in chosen))
    note = f"folder {layer!r}" if namesakes == 1 else f"{namesakes} folders named {layer!r}"
    if len(chosen) > namesakes:
        note += f" with {counted(len(chosen) - namesakes, 'subfolder')}"
    return note


def _points(path: Path, placemarks: list[Placemark], point_kind: str | None, notes: list[str]) -> Features:
    """Return the fixes of the tracks or the placemarks that are points, with a warning about what is left out."""
    tracked = [mark for mark in placemarks if mark.has_fixes]
    plain = [mark for mark in placemarks if mark.shapes or not mark.has_fixes]
    points = [mark for mark in plain if all(shape.geom_type.endswith("Point") for shape in mark.shapes)]
    if point_kind is None:
        point_kind = _choose_point_kind(path, points, tracked)
    wanted = tracked if point_kind == TRACKS else plain
    if not wanted:
        cure = layer_advice("Point", f"Check the file, and {layer_option('Point')}.")
        raise InputError(f"{path} holds no {point_kind} with positions. {cure}")
    if point_kind == PLACEMARKS and not points:
        points = plain  # `Features.points` refuses these, and names what they are
    if len(points) < len(plain):
        warn(f"Left out {counted(len(plain) - len(points), 'placemark')} of {path} with lines or polygons, not points.")
    if point_kind == TRACKS:
        blank = sum(not mark.shapes for mark in plain)
        if blank:
            warn(f"Left out {counted(blank, 'placemark')} of {path} with no position.")
        return _fixes(path, tracked, [*notes, f"the fixes of {counted(len(tracked), 'track')}"])
    if tracked:
        notes = [*notes, "placemarks, not tracks"]
    return _marked_points(path, points, notes)


def _choose_point_kind(path: Path, points: list[Placemark], tracked: list[Placemark]) -> str:
    """Choose between TRACKS and PLACEMARKS, with a warning if the file has both."""
    if not tracked:
        return PLACEMARKS
    located = sum(bool(mark.shapes) for mark in points)
    if _only_annotate(points, tracked):
        chosen, other = TRACKS, PLACEMARKS
        left_out = counted(located, "placemark")
    else:
        chosen, other = PLACEMARKS, TRACKS
        left_out = counted(len(tracked), "track")
    if located:
        cure = layer_advice("Point", f"For those, give {layer_option('Point')} as {other!r}.")
        warn(f"The {chosen} of {path} are used, which leaves out {left_out}. {cure}")
    return chosen


def _marked_points(path: Path, points: list[Placemark], notes: list[str]) -> Features:
    """Return a row for each placemark, with its time as the column 'time' unless the user has one of that name."""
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
    """Return a row for each fix, with its own values and those of its placemark."""
    tracks = [track for mark in tracked for track in mark.tracks]
    rows = []
    for number, mark in enumerate(tracked, 1):
        row = {key + "2" if key.lower() == "time" else key: value for key, value in mark.row.items()}
        row["name"] = row.pop("Name") or f"unnamed track {number}"
        rows += [row] * len(mark.tracks)
    columns: dict[str, list[Any]] = {}
    for row, track in zip(rows, tracks, strict=True):
        for key in (*row, *track.columns):
            columns.setdefault(key, [])
    for key, values in columns.items():
        for row, track in zip(rows, tracks, strict=True):
            if key in track.columns:
                values.extend(track.columns[key])
            else:
                values.extend([row.get(key)] * len(track.xy))
    columns["timestamp"] = columns["time"]
    xy = np.vstack([track.xy for track in tracks])
    shapes = shapely.points(xy)
    shapes[np.isnan(xy).any(axis=1)] = shapely.Point()
    return Features(str(path), shapes, columns, DEGREES, notes=tuple(notes))


def _track_lines(mark: Placemark) -> list[shapely.Geometry]:
    """Return a line through the fixes of each of a placemark's tracks."""
    known: list[Array] = [track.xy[np.isfinite(track.xy).all(axis=1)] for track in mark.tracks]
    return [shapely.LineString(xy) for xy in known if len(xy) > 1]


def _joined(shapes: list[shapely.Geometry]) -> shapely.Geometry:
    """Return the shapes as one geometry, which is an empty point if there are none."""
    if not shapes:
        return shapely.Point()
    return shapes[0] if len(shapes) == 1 else shapely.GeometryCollection(shapes)


def _columns(rows: list[Row]) -> dict[str, list[Any]]:
    """Turn rows into columns, with None where a row lacks a key."""
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key) for row in rows] for key in keys}
