"""The saved `.npz`: plain arrays and one JSON text, with no pickles. `docs/formats.md` lists them."""

from __future__ import annotations

import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import shapely

from femkde.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import parse_crs
from femkde.geometry.domain import BaseDomain
from femkde.geometry.mask import Mask
from femkde.geometry.mesh import Mesh
from femkde.geometry.projection import Atlas, Chart, Projection, Shift

VERSION = 1

AnyDomain = TypeVar("AnyDomain", bound=BaseDomain)


def save(path: Path, domain: BaseDomain, mesh: Mesh, fields: dict[str, Array], facts: dict[str, Any]) -> None:
    """Write the domain, the mesh, nodal `fields` and plain `facts`."""
    projection = domain.projection
    if isinstance(projection, Atlas):
        layout = {"charts": [asdict(c) for c in projection.charts], "west": projection.west, "step": projection.step}
    else:
        layout = {"origin": projection.origin}
    meta = {
        "crs": None if domain.crs is None else domain.crs.to_wkt(),
        "crs_origin": domain.crs_origin,
        "projection": layout,
        "tolerance": domain.mask.tolerance,
        "own_mesh": domain.own_mesh is not None,
        "simplified": mesh.simplified,
        "facts": facts,
    }
    arrays: dict[str, Any] = {
        "femkde_format": VERSION,
        "meta": json.dumps(meta),
        "shape": np.frombuffer(domain.shape.wkb, np.uint8),
        "plane_shape": np.frombuffer(domain.mask.shape.wkb, np.uint8),
        "plane_nodes": mesh.nodes,
        "triangles": mesh.triangles,
    }
    arrays.update(fields)
    if mesh.given is not None:
        arrays["given_nodes"], arrays["given_triangles"] = mesh.given
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load(path: Path, kind: type[AnyDomain]) -> tuple[AnyDomain, Mesh, dict[str, Array], dict[str, Any]]:
    """What `save` was given."""
    arrays = {}
    if zipfile.is_zipfile(path):
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive) if "femkde_format" in archive else {}
    if not arrays:
        raise InputError(f"{path} is not a density saved by femkde, or is damaged. Save one with write('name.npz').")
    if (version := int(arrays.pop("femkde_format"))) > VERSION:
        raise InputError(f"{path} has format version {version}, newer than this femkde's {VERSION}. Upgrade femkde.")
    meta = json.loads(str(arrays.pop("meta")))
    crs, layout = parse_crs(meta["crs"]), meta["projection"]
    projection: Projection
    if "origin" in layout:
        projection = Shift(tuple(layout["origin"]))
    else:
        projection = Atlas(crs, tuple(Chart(**chart) for chart in layout["charts"]), layout["west"], layout["step"])
    shape, plane = (shapely.from_wkb(arrays.pop(name).tobytes()) for name in ("shape", "plane_shape"))
    given = (arrays.pop("given_nodes"), arrays.pop("given_triangles")) if "given_nodes" in arrays else None
    mesh = Mesh(arrays.pop("plane_nodes"), arrays.pop("triangles"), meta["simplified"], given)
    mask, own_mesh = Mask(plane, meta["tolerance"]), mesh if meta["own_mesh"] else None
    return kind.assembled(shape, crs, meta["crs_origin"], projection, mask, own_mesh), mesh, arrays, meta["facts"]
