"""Polygons with attributes, as GeoJSON or GeoPackage."""

from __future__ import annotations

import json
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femkde.errors import require
from femkde.geometry.crs import code_of, to_wkt

Feature = tuple[shapely.Geometry, dict[str, Any]]


def write_vectors(path: Path, features: list[Feature], crs: Any) -> None:
    """Write features that share their attributes' names, in the system `crs`."""
    shapes = shapely.orient_polygons([shape for shape, _ in features])
    if path.suffix.lower() == ".gpkg":
        pyogrio = require("pyogrio", "gis", "Writing GeoPackage")
        names = list(features[0][1])
        columns = [np.array([attributes[name] for _, attributes in features]) for name in names]
        columns = [column.astype(object) if column.dtype.kind == "U" else column for column in columns]
        options = {"geometry_type": "MultiPolygon", "promote_to_multi": True, "crs": crs and to_wkt(crs)}
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                plain := f"{folder}/plain.gpkg",
                shapely.to_wkb(shapes),
                columns,
                names,
                layer="femkde",
                driver="GPKG",
                **options,
            )
            shutil.move(plain, path)  # pyogrio would parse a ';' or a '!' in the path
        return
    document: dict[str, Any] = {"type": "FeatureCollection"}
    if crs is not None and not crs.equals("EPSG:4326", ignore_axis_order=True):
        code = code_of(crs)
        name = "urn:ogc:def:crs:{}::{}".format(*code) if code else to_wkt(crs)
        document["crs"] = {"type": "name", "properties": {"name": name}}
    document["features"] = [
        {"type": "Feature", "properties": attributes, "geometry": shape.__geo_interface__}
        for shape, (_, attributes) in zip(shapes, features, strict=True)
    ]
    path.write_text(json.dumps(document, allow_nan=False), encoding="utf-8")
