"""The schema of the domain and the mesh in a saved file."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.globe import GlobeDomain
from femkde.domains.network import NetworkDomain
from femkde.domains.planar import PlanarDomain
from femkde.domains.surface import SurfaceDomain
from femkde.geometry.charts import Chart
from femkde.geometry.crs import parse_crs
from femkde.geometry.globe_mesh import GlobeMesh
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import Mesh
from femkde.geometry.network_mesh import NetworkMesh
from femkde.geometry.projection import Atlas, Projection, Shift
from femkde.geometry.surface_mesh import SurfaceMesh
from femkde.io.layers import Origin, Provenance
from femkde.saved import networks

NONE = np.empty(0)  # for the arrays that a network does not have


def write_region(domain: PlanarDomain, mesh: Mesh, arrays: dict[str, Array]) -> dict[str, Any]:
    """Add the shapes and the mesh to the `arrays`, and return all else as plain values."""
    provenance = domain.provenance
    if isinstance(mesh, NetworkMesh):
        networks.write_mesh(mesh, arrays)
    else:
        arrays["plane_nodes"] = mesh.nodes
        arrays["triangles"] = mesh.triangles
    if mesh.friction is not None:
        arrays["friction"] = mesh.friction
    if mesh.given is not None:
        arrays["given_nodes"], arrays["given_triangles"] = mesh.given
    return _write_kind(domain, arrays) | {
        "crs": None if domain.crs is None else domain.crs.to_wkt(),
        "crs_origin": domain.crs_origin.value,
        "tolerance": domain.interior.tolerance,
        "own_mesh": domain.own_mesh is not None,
        "height": mesh.height,
        "simplified": mesh.simplified,
        "stepped": domain.interior.stepped,
        "fitted": domain.fitted,
        "provenance": {"notes": provenance.notes, "filters": provenance.filters, "rasters": provenance.rasters},
    }


def read_region(meta: dict[str, Any], arrays: dict[str, Array]) -> tuple[PlanarDomain, Mesh]:
    """Return the domain and the mesh that `write_region` was given."""
    given = (arrays["given_nodes"], arrays["given_triangles"]) if "given_nodes" in arrays else None
    nodes, triangles = arrays.get("plane_nodes", NONE), arrays.get("triangles", NONE)
    crs, origin = parse_crs(meta["crs"]), Origin(meta["crs_origin"])

    mesh: Mesh
    domain: PlanarDomain
    if meta["kind"] == "network":
        domain = networks.read_domain(meta, arrays, crs, origin, _read_projection(meta["projection"], crs))
        mesh = networks.read_mesh(domain.network, arrays)
    elif meta["kind"] == "globe":
        mesh = GlobeMesh(nodes, triangles, meta["simplified"])
        domain = GlobeDomain.of(_as_shape(arrays["degrees"]), crs, origin, meta["stepped"])
    elif meta["kind"] == "surface":
        mesh = SurfaceMesh(nodes, triangles, given=given, given_points=arrays.get("given_points"))
        domain = SurfaceDomain.of(mesh, crs, origin).with_reach(meta["tolerance"])
    else:
        mesh = Mesh(nodes, triangles, meta["simplified"], given, arrays.get("friction"), meta["height"])
        barriers = _as_shape(arrays["plane_barriers"]) if "plane_barriers" in arrays else None
        domain = PlanarDomain(
            shape=_as_shape(arrays["shape"]),
            crs=crs,
            crs_origin=origin,
            projection=_read_projection(meta["projection"], crs),
            interior=Interior(_as_shape(arrays["plane_shape"]), meta["tolerance"], barriers, meta["stepped"]),
            own_mesh=replace(mesh, friction=None) if meta["own_mesh"] else None,
        )
    return replace(domain, fitted=meta["fitted"], provenance=_read_provenance(meta.get("provenance"))), mesh


def _write_kind(domain: PlanarDomain, arrays: dict[str, Array]) -> dict[str, Any]:
    """Add the arrays that only this kind of domain has, and return its own plain values."""
    if isinstance(domain, NetworkDomain):
        own = networks.write_domain(domain, arrays)
        return own | {"kind": "network", "projection": _write_projection(domain.projection)}
    if isinstance(domain, GlobeDomain):
        arrays["degrees"] = _as_bytes(domain.interior.degrees)
        return {"kind": "globe"}
    if isinstance(domain, SurfaceDomain):
        if domain.mesh.given_points is not None:
            arrays["given_points"] = domain.mesh.given_points
        return {"kind": "surface"}
    arrays["shape"] = _as_bytes(domain.shape)
    arrays["plane_shape"] = _as_bytes(domain.interior.shape)
    if domain.interior.barriers is not None:
        arrays["plane_barriers"] = _as_bytes(domain.interior.barriers)
    return {"kind": "flat", "projection": _write_projection(domain.projection)}


def _write_projection(projection: Projection) -> dict[str, Any]:
    if isinstance(projection, Shift):
        return {"origin": projection.origin}
    assert isinstance(projection, Atlas)
    charts = [
        {"longitude": chart.longitude, "latitude": chart.latitude, "radius": chart.radius, "offset": chart.offset}
        for chart in projection.charts
    ]
    return {"charts": charts, "west": projection.west, "step": projection.step}


def _read_projection(saved: dict[str, Any], crs: Any) -> Shift | Atlas:
    if "origin" in saved:
        return Shift(tuple(saved["origin"]))
    charts = [
        Chart(chart["longitude"], chart["latitude"], chart["radius"], chart["offset"]) for chart in saved["charts"]
    ]
    return Atlas(crs, tuple(charts), saved["west"], saved["step"])


def _read_provenance(saved: dict[str, Any] | None) -> Provenance:
    """Return the account of the outline's files. Release 0.2.0 saved none."""
    if saved is None:
        return Provenance()
    return Provenance(tuple(saved["notes"]), tuple(saved["filters"]), tuple(saved["rasters"]))


def _as_bytes(shape: shapely.Geometry) -> Array:
    return np.frombuffer(shape.wkb, np.uint8)


def _as_shape(wkb: Array) -> shapely.Geometry:
    return shapely.from_wkb(wkb.tobytes())
