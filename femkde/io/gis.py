"""The binary formats that GDAL reads, through pyogrio: Shapefile, GeoPackage and FlatGeobuf.

GDAL picks its reader by the content, and some readers fetch what a file links to. So each file is first checked to be
what its suffix says.
"""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import shapely

from femkde.base.steps import LOG
from femkde.errors import InputError, counted, require
from femkde.geometry.rings import parts_of
from femkde.io.archives import MAX_WHOLE, members
from femkde.io.features import Features
from femkde.io.files import plain_name, reading
from femkde.io.layer_option import has_own_layer_option, layer_advice, layer_option

SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\x00", ".fgb": b"fgb"}
LONGEST_SIGNATURE = max(map(len, SIGNATURES.values()))
MIXED_TYPES = ("Unknown", "GeometryCollection")  # a layer that declares one of these may hold any kind of geometry


class Layer(NamedTuple):
    """A layer with geometries. `source` is GDAL's name for the file that holds it."""

    source: str
    name: str
    geometry_type: str  # as the file declares it, such as "MultiPolygon Z"


def read_gis(path: Path, layer: str | None, kind: str) -> Features:
    """Read the layer that is named, or else the only one with that `kind` of geometry."""
    require("pyogrio", "gis", f"Reading {path.suffix} files")
    with opened(path) as plain:
        layers = []
        for source in checked_sources(path, plain):
            layers += layers_in(path, source, layer, kind)
        chosen = choose_layer(path, layers, layer, kind)
        LOG.info("%s: layer %s", path, chosen.name)
        features = read_source(path, chosen.source, chosen.name, keep_z=kind == "Point")

    notes = []
    if len(layers) > 1:
        notes.append(f"layer {chosen.name!r}, of {len(layers)}")
    elif _is_zip(path):
        notes.append(f"layer {chosen.name!r} of the zip file")
    shapeless = int(shapely.is_empty(features.geometries).sum())
    if shapeless and kind != "Point":  # rows of points that lack a place are counted with the others that are left out
        notes.append(f"{counted(shapeless, 'feature')} with an empty or damaged shape left out")
    return replace(features, notes=tuple(notes))


@contextmanager
def opened(path: Path) -> Iterator[str]:
    """Give the block a name for the file that GDAL takes. Its errors name the file, and measures are no concern."""
    with reading(path, "a GIS file"), plain_name(path) as plain, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Measured \(M\) geometry")
        yield plain


def layers_in(path: Path, source: str, wanted: str | None, kind: str) -> list[Layer]:
    """List the layers of a source that have shapes. One layer of an unusual type keeps GDAL from listing any."""
    import pyogrio

    try:
        listed = pyogrio.list_layers(source)
    except pyogrio.errors.GeometryError as error:
        if wanted is None:
            cure = layer_advice(kind, f"Name the one that you want with {layer_option(kind)}.")
            raise InputError(
                f"{path} has a layer of an unusual type, so its layers cannot be listed. {cure}"
            ) from error
        listed = [(wanted, pyogrio.read_info(source, layer=wanted)["geometry_type"])]
    except pyogrio.errors.DataSourceError as error:
        if path.suffix.lower() != ".gpkg":
            raise
        raise InputError(
            f"Cannot read {path}: no layer of shapes opens in it. It holds only tiles or rasters, or it is damaged. "
            "Save the shapes again, or export a raster as a GeoTIFF."
        ) from error
    return [Layer(source, name, geometry_type) for name, geometry_type in listed if geometry_type]


def read_source(path: Path, source: str, layer: str, keep_z: bool = False) -> Features:
    """Read a layer of what GDAL knows as `source`, and the user as `path`. The caller has checked its format."""
    import pyogrio

    metadata, _, wkb, columns = pyogrio.raw.read(source, layer=layer, force_2d=not keep_z, datetime_as_string=True)
    geometries = shapely.from_wkb(wkb, on_invalid="fix")
    geometries[shapely.is_missing(geometries)] = shapely.Point()
    attributes = dict(zip(metadata["fields"], columns, strict=True))
    crs = metadata["crs"]
    if crs and "Undefined" in crs:  # a GeoPackage's way to name no system
        crs = None
    return Features(str(path), geometries, attributes, crs)


def no_layer(path: Path, layer: str | None, kind: str, count: int, names: list[str]) -> InputError:
    """Make the error for a `layer` that is not there, or for a `count` of suitable layers that is not 1."""
    if not names:
        return InputError(f"{path} has no layer with shapes. Give a file that holds {kind.lower()}s.")
    cause = f"no layer {layer!r}" if layer else f"{count} {kind.lower()} layers"
    listed = ", ".join(map(repr, names))
    if kind == "LineString" and not has_own_layer_option():
        cure = f"Save the lines in a file of their own; its layers are {listed}."
    else:
        cure = layer_advice(kind, f"Choose with {layer_option(kind)}; its layers are {listed}.")
    return InputError(f"{path} has {cause}. {cure}")


def _is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


def checked_sources(path: Path, plain: str) -> list[str]:
    """Return GDAL's name for the file, or for each GIS file that is zipped in it. `plain` is from `plain_name`."""
    if not _is_zip(path):
        with path.open("rb") as file:
            _check_signature(file, path.suffix, path)
        return [plain]
    names = members(path, tuple(SIGNATURES), MAX_WHOLE)
    with zipfile.ZipFile(path) as archive:
        for name in names:
            with archive.open(name) as member:
                _check_signature(member, Path(name).suffix, path)
    return [f"/vsizip/{plain}/{name}" for name in names]


def _check_signature(file: IO[bytes], suffix: str, path: Path) -> None:
    """Refuse a file that does not start as those with its suffix do."""
    if not file.read(LONGEST_SIGNATURE).startswith(SIGNATURES[suffix.lower()]):
        raise InputError(f"Cannot read {path}: it is not the {suffix} file that its name says. Save it again.")


def choose_layer(path: Path, layers: list[Layer], name: str | None, kind: str) -> Layer:
    """Return the layer with that name, or else the only layer, or else the only one with that kind of geometry."""
    if name is not None:
        suitable = [layer for layer in layers if layer.name == name]
    elif len(layers) == 1:
        suitable = layers
    else:
        suitable = [layer for layer in layers if _holds(path, layer, kind)]
    if len(suitable) != 1:
        error = no_layer(path, name, kind, len(suitable), [layer.name for layer in layers])
        if kind == "Polygon" and not suitable and any("LineString" in layer.geometry_type for layer in layers):
            raise InputError(f"{error} Streets or rivers go to estimate_on_network (--network).")
        raise error
    return suitable[0]


def _holds(path: Path, layer: Layer, kind: str) -> bool:
    """Tell whether a layer has that kind of geometry. One of mixed type is read to find out."""
    if layer.geometry_type.split()[0] not in MIXED_TYPES:
        return kind in layer.geometry_type
    geometries = read_source(path, layer.source, layer.name).geometries
    return any(part.geom_type == kind for part in parts_of(geometries))
