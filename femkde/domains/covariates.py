"""The friction and the pilot that a user gives, as a function or as a raster."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy.spatial import KDTree

from femkde.base.aliases import Covariate
from femkde.base.arrays import Array, Field
from femkde.domains.covariate_rasters import VALUES_MUST_BE, Raster
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.geometry.cell_sums import sum_cells
from femkde.geometry.friction import Friction, geometric_mean
from femkde.geometry.mesh import Mesh
from femkde.io.rasters import read_header

PROBED_POINTS = 5000  # at most: so many of the points give their typical friction closely enough
EDGES_ACROSS = 64  # at least, over the root of the area, in the mesh of a result
NEIGHBOURS = 8  # the distance to so many points is about the edge of an automatic mesh there

UserFunction: TypeAlias = Callable[[Array], Any]  # of points (n, 2) in the user's coordinates


def open_covariate(given: Covariate | Raster | None, name: str, counts: bool = False) -> Any:
    """Return the `Raster` for a path, of which only the header is read. A function, `Raster` or None is kept.

    `name` is "pilot" or "friction". With `counts`, the raster holds a count in each cell and not a density.
    """
    if not isinstance(counts, bool | np.bool_ | None):
        raise InputError(f"pilot_counts must be True or False, not {counts!r}. Give the raster itself as pilot.")
    if counts and given is None:
        raise InputError(
            "pilot_counts (--pilot-counts) says what the pilot's raster holds, but there is no pilot. Give one with "
            "pilot (--pilot)."
        )
    if counts and callable(given):
        raise InputError(
            "pilot_counts (--pilot-counts) is for a raster, and this pilot is a function, which has no cells. Let it "
            "return a density, and leave pilot_counts out."
        )
    if given is None or callable(given):
        return given
    if isinstance(given, Raster):
        return replace(given, counts=True) if counts and not given.counts else given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"{name} must be a function that takes points and returns one value for each, or a raster's path."
        )
    header = read_header(given, name)
    header.warn_of_bands()
    return Raster(header, name, bool(counts))


def read_under(domain: PlanarDomain, *given: Covariate | Raster | None) -> None:
    """Read what lies under the domain of any rasters among the `given`, so that one past the limit is refused early."""
    for raster in given:
        if isinstance(raster, Raster):
            raster.under(domain)


def describe(given: Covariate | Raster | None, role: str, domain: PlanarDomain) -> dict[str, Any] | None:
    """Return the facts of a pilot's or a friction's raster for a summary, or None if it is no raster.

    Give what `open_covariate` returned for the fit, and nothing is read again.
    """
    if given is None or callable(given):
        return None
    raster = given if isinstance(given, Raster) else Raster(read_header(given, role), role)
    return raster.describe(domain)


def called(function: UserFunction, positions: Array, name: str) -> Array:
    """Return (n,) the values of the user's function, which is called `name` in any error."""
    returned = function(positions.copy())  # it may change its argument
    try:
        return np.broadcast_to(np.asarray(returned, float).ravel(), len(positions))
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must return one number for each of the {len(positions):,} points.") from error


def checked_pilot(values: Array, positions: Array) -> Array:
    """Return the values (n,) at those positions if they can be a pilot, and otherwise refuse them."""
    impossible = ~np.isfinite(values) | (values < 0)
    if impossible.any():
        first = impossible.argmax()
        raise InputError(f"The pilot is {values[first]:g} at {positions[first]}. {VALUES_MUST_BE['pilot']}")
    if not values.any():
        raise InputError("The pilot is zero in all of the domain. Check that it takes the domain's coordinates.")
    return values


def pilot_on(domain: PlanarDomain, mesh: Mesh, pilot: UserFunction | Raster) -> Array:
    """Return (n,) the pilot at the nodes. A raster's cells are shared among them as points are, with no data as 0."""
    positions = domain.projection.from_plane(mesh.nodes)
    if not isinstance(pilot, Raster):
        return checked_pilot(called(pilot, positions, "pilot"), positions)
    part = pilot.under(domain).part
    sums = sum_cells(part.tiles, part.view.lay(mesh.nodes, mesh.triangles))
    return checked_pilot(sums.on_nodes(mesh, sums.integrals) / mesh.node_areas, positions)


def friction_in(domain: PlanarDomain, friction: UserFunction | Raster, points: Array) -> Friction:
    """Return the friction as a field of the plane, with its typical value at those points (n, 2) of the plane."""
    probed = points[:: len(points) // PROBED_POINTS + 1]
    field: Field
    if isinstance(friction, Raster):
        cells = friction.under(domain).friction
        assert cells is not None  # it was opened in the role of a friction
        field = cells.at
        at_points = field(probed)
        typical = cells.typical(probed, _likely_edges(domain, probed))
    else:
        cells = None
        field = _checked_friction(domain, friction)
        at_points = field(probed)
        typical = geometric_mean(at_points)
    highest = max(at_points.max(), field(domain.interior.probes()).max())
    return Friction(field, typical, max(highest / typical, 1.0), cells)


def _checked_friction(domain: PlanarDomain, function: UserFunction) -> Field:
    """Return the user's function as a field of the plane. Only inside the domain must its values be possible."""

    def field(xy: Array) -> Array:
        positions = domain.projection.from_plane(xy)
        values = called(function, positions, "friction")
        impossible = ~(np.isfinite(values) & (values > 0))
        inside = np.flatnonzero(impossible)[domain.interior.covers(xy[impossible])]
        if len(inside):
            first = inside[0]
            raise InputError(f"The friction is {values[first]:g} at {positions[first]}. {VALUES_MUST_BE['friction']}")
        stand_in = 1 if impossible.all() else np.median(values[~impossible])
        return np.where(impossible, stand_in, values)

    return field


def _likely_edges(domain: PlanarDomain, points: Array) -> Array:
    """Return (n,) a rough length of the mesh's edges at each of the points, before any mesh is known."""
    places = np.unique(points, axis=0)
    distances, _ = KDTree(places).query(points, [NEIGHBOURS])
    return np.minimum(distances[:, 0], math.sqrt(domain.area) / EDGES_ACROSS)
