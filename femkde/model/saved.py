"""The saved `.npz`: plain arrays and one JSON text, with no pickles. `docs/formats.md` lists them."""

from __future__ import annotations

import json
import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.fem.deposit import Load
from femkde.fem.smoothing import Smoothing
from femkde.geometry.crs import parse_crs
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.geometry.projection import Atlas, Chart, Projection, Shift
from femkde.io.layers import Origin, Provenance
from femkde.model.fit import Fit
from femkde.model.recipe import Recipe
from femkde.model.trend import Spline, Trend
from femkde.problem import Record

VERSION = 2
KINDS = {kind.__name__: kind for kind in (Smoothing, Recipe, Metric, Trend, Spline)}  # names that the files hold
FIELDS = ("pilot", "conductivity")  # of the one flow in version 1


def save(path: Path, domain: PlanarDomain, fit: Fit, values: Array, record: Record) -> None:
    """Write a density's domain, its fit, its nodal `values` and the record of its points."""
    mesh = fit.mesh
    fields = {"density": values, "load": fit.load.values, "load_variance": fit.load.variance}
    if isinstance(fit.load.heaped, np.ndarray):
        fields["load_heaped"] = fit.load.heaped
    facts = {
        "metric": asdict(fit.metric),
        "stretch": fit.stretch,
        "friction": fit.friction,
        "flowed": fit.flowed,
        "record": {name: value for name, value in asdict(record).items() if name != "read"} | {"rule": fit.rule},
        "read": record.read,
    }
    facts |= {"flows": [_packed(flow, fields) for flow in fit.flows], "recipe": _packed(fit.recipe, fields)}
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
        "stepped": domain.interior.stepped,
        "fitted": domain.fitted,
        "provenance": asdict(domain.provenance),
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
    if mesh.friction is not None:
        arrays["friction"] = mesh.friction
    if domain.interior.barriers is not None:
        arrays["plane_barriers"] = np.frombuffer(domain.interior.barriers.wkb, np.uint8)
    if mesh.given is not None:
        arrays["given_nodes"], arrays["given_triangles"] = mesh.given
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load(path: Path) -> tuple[PlanarDomain, Fit, Array, Record]:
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
    mesh = Mesh(arrays.pop("plane_nodes"), arrays.pop("triangles"), meta["simplified"], given, arrays.get("friction"))
    barriers = shapely.from_wkb(arrays["plane_barriers"].tobytes()) if "plane_barriers" in arrays else None
    domain = PlanarDomain(
        shape=shape,
        crs=crs,
        crs_origin=Origin(meta["crs_origin"]),
        projection=projection,
        interior=Interior(plane, meta["tolerance"], barriers, meta.get("stepped", False)),
        fitted=meta.get("fitted", False),
        provenance=Provenance(**{name: tuple(items) for name, items in meta.get("provenance", {}).items()}),
        own_mesh=replace(mesh, friction=None) if meta["own_mesh"] else None,
    )
    facts, load = meta["facts"], Load(arrays["load"], arrays["load_variance"], arrays.get("load_heaped", 0.0))
    if version == 1:
        flow = {"kind": "Smoothing", "time": facts["time"]} | {name: name for name in FIELDS if name in arrays}
        facts |= {"flows": [flow], "metric": {"ratio": facts["ratio"]}, "recipe": None}
    flows, recipe = (_unpacked(facts[name], arrays) for name in ("flows", "recipe"))
    rest = {name: facts[name] for name in ("stretch", "friction", "flowed") if name in facts}
    fit = Fit(mesh, Metric(**facts["metric"]), load, flows, facts["record"].pop("rule"), recipe, **rest)
    return domain, fit, arrays["density"], Record(**facts["record"], read=facts.get("read", {}))


def _packed(thing: Any, arrays: dict[str, Array]) -> Any:
    """Plain values for JSON. An array goes to `arrays`, once, and its name there takes its place."""
    if isinstance(thing, np.ndarray):
        name = next((name for name, array in arrays.items() if array is thing), f"field_{len(arrays)}")
        arrays[name] = thing
        return name
    if isinstance(thing, tuple):
        return [_packed(item, arrays) for item in thing]
    if type(thing) in KINDS.values():
        return {"kind": type(thing).__name__} | {name: _packed(item, arrays) for name, item in vars(thing).items()}
    return thing


def _unpacked(thing: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(thing, list):
        return tuple(_unpacked(item, arrays) for item in thing)
    if isinstance(thing, dict):
        return KINDS[thing["kind"]](**{key: _unpacked(item, arrays) for key, item in thing.items() if key != "kind"})
    return arrays[thing] if isinstance(thing, str) else thing
