"""The saved `.npz`: plain arrays and one JSON text, with no pickles. `docs/formats.md` lists them."""

from __future__ import annotations

import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femkde.arrays import Array
from femkde.domain import Domain, Origin
from femkde.errors import InputError
from femkde.fem.deposit import Load
from femkde.fem.smoothing import Smoothing
from femkde.geometry.crs import parse_crs
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.geometry.projection import Atlas, Chart, Projection, Shift
from femkde.model.fit import Fit
from femkde.problem import Record

VERSION = 1


def save(path: Path, domain: Domain, fit: Fit, values: Array, record: Record) -> None:
    """Write a density's domain, its fit, its nodal `values` and the record of its points."""
    mesh, flow = fit.mesh, fit.flows[0]
    fields = {"density": values, "load": fit.load.values, "load_variance": fit.load.variance}
    if flow.pilot is not None and flow.conductivity is not None:
        fields |= {"pilot": flow.pilot, "conductivity": flow.conductivity}
    facts = {"time": flow.time, "ratio": fit.metric.ratio, "record": asdict(record) | {"rule": fit.rule}}
    projection = domain.projection
    if isinstance(projection, Atlas):
        layout = {"charts": [asdict(c) for c in projection.charts], "west": projection.west, "step": projection.step}
    else:
        layout = {"origin": projection.origin}
    meta = {
        "crs": None if domain.crs is None else domain.crs.to_wkt(),
        "crs_origin": domain.crs_origin.value,
        "projection": layout,
        "tolerance": domain.interior.tolerance,
        "own_mesh": domain.own_mesh is not None,
        "simplified": mesh.simplified,
        "facts": facts,
    }
    arrays: dict[str, Any] = {
        "femkde_format": VERSION,
        "meta": json.dumps(meta),
        "shape": np.frombuffer(domain.shape.wkb, np.uint8),
        "plane_shape": np.frombuffer(domain.interior.shape.wkb, np.uint8),
        "plane_nodes": mesh.nodes,
        "triangles": mesh.triangles,
    }
    arrays.update(fields)
    if mesh.given is not None:
        arrays["given_nodes"], arrays["given_triangles"] = mesh.given
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load(path: Path) -> tuple[Domain, Fit, Array, Record]:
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
    domain = Domain.assembled(
        shape=shape,
        crs=crs,
        crs_origin=Origin(meta["crs_origin"]),
        projection=projection,
        interior=Interior(plane, meta["tolerance"]),
        own_mesh=mesh if meta["own_mesh"] else None,
    )
    facts, load = meta["facts"], Load(arrays["load"], arrays["load_variance"])
    flows = (Smoothing(facts["time"], arrays.get("pilot"), arrays.get("conductivity")),)
    fit = Fit(mesh, Metric(facts["ratio"]), load, flows, facts["record"].pop("rule"))
    return domain, fit, arrays["density"], Record(**facts["record"])
