"""The binary formats that GDAL reads, through pyogrio: Shapefile, GeoPackage and FlatGeobuf.

GDAL picks its reader by the content, and some readers fetch what a file links to. So each file is first checked to be
what its suffix says.
"""

from __future__ import annotations

import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely

from femkde.base.steps import LOG
from femkde.errors import InputError, require
from femkde.geometry.rings import parts_of
from femkde.io.archives import MAX_WHOLE, members
from femkde.io.features import Features
from femkde.io.files import plain_name, reading

SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\x00", ".fgb": b"fgb"}


def read_gis(path: Path, layer: str | None, kind: str) -> Features:
    """Read the layer that is named, or else the only one of that `kind`."""
    pyogrio = require("pyogrio", "gis", f"Reading {path.suffix} files")
    is_zip = path.suffix.lower() == ".zip"
    with reading(path, "a GIS file"), plain_name(path) as plain:
        if is_zip:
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
            return any(part.geom_type == kind for part in parts_of(read_source(path, source, name).geometries))

        chosen = [found for found in layers if found[1] == layer or (layer is None and holds(*found))]
        if layer is None and len(layers) == 1:
            chosen = layers
        if len(chosen) != 1:
            raise no_layer(path, layer, kind, len(chosen), [found[1] for found in layers])
        source, name, _ = chosen[0]
        LOG.info("%s: layer %s", path, name)
        features = read_source(path, source, name)
    if len(layers) > 1:
        return replace(features, notes=(f"layer {name!r}, of {len(layers)}",))
    return replace(features, notes=(f"layer {name!r} of the zip file",)) if is_zip else features


def read_source(path: Path, source: str, layer: str) -> Features:
    """Read a layer of what GDAL knows as `source`, and the user as `path`. The caller has checked its format."""
    import pyogrio

    meta, _, geometries, fields = pyogrio.raw.read(source, layer=layer, force_2d=True, datetime_as_string=True)
    geometries = shapely.from_wkb(geometries, on_invalid="fix")
    geometries[shapely.is_missing(geometries)] = shapely.Point()
    crs = None if "Undefined" in (meta["crs"] or "") else meta["crs"]
    return Features(str(path), geometries, dict(zip(meta["fields"], fields, strict=True)), crs)


def layer_option(kind: str) -> str:
    """Name the option that picks a layer of that kind of geometry."""
    return "points_layer (--points-layer)" if kind == "Point" else "layer of Domain.read (--layer)"


def no_layer(path: Path, layer: str | None, kind: str, count: int, names: list[str]) -> InputError:
    """Make the error for a `layer` that is not there, or for a `count` of suitable layers that is not 1."""
    cause = f"no layer {layer!r}" if layer else f"{count} {kind.lower()} layers"
    cure = "Save the lines in a file of their own" if kind == "LineString" else f"Choose with {layer_option(kind)}"
    return InputError(f"{path} has {cause}. {cure}; its layers are {', '.join(map(repr, names)) or 'none'}.")


def _check_signature(opened: Any, name: Path, path: Path) -> None:
    with opened as file:
        if not file.read(16).startswith(SIGNATURES[name.suffix.lower()]):
            raise InputError(f"Cannot read {path}: it is not the {name.suffix} file that its name says. Save it again.")
