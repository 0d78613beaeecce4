"""The friction and the pilot that a user gives, as a function or as a raster."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from femkde.arrays import Array
from femkde.domain import Domain
from femkde.errors import InputError, warn
from femkde.geometry.friction import SPOTS, Friction
from femkde.geometry.mesh import Mesh
from femkde.io.rasters import Raster, read_raster

PROBES, PROBED = 120, 5000  # along each side of the domain's box, and among the points
SOME = 0.01  # of the domain: less without data is only the ragged edge of a raster


def opened(given: Any, name: str) -> Any:
    """A function or None as it is, and for a path its raster."""
    if given is None or callable(given) or isinstance(given, Raster):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"{name} must be a function that takes points and returns one value for each, or a raster's path."
        )
    return read_raster(given)


def called(function: Any, positions: Array, name: str) -> Array:
    """(n,) values of the user's function."""
    found = function(positions.copy())
    try:
        return np.broadcast_to(np.asarray(found, float).ravel(), len(positions))
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must return one number for each of the {len(positions):,} points.") from error


def checked_pilot(values: Array, positions: Array) -> Array:
    """The values, if they can be a pilot."""
    if len(bad := np.flatnonzero(~np.isfinite(values) | (values < 0))):
        raise InputError(
            f"The pilot is {values[bad[0]]:g} at {positions[bad[0]]}. It must be finite and at least 0 in all of "
            "the domain, its boundary included."
        )
    if not values.any():
        raise InputError("The pilot is zero in all of the domain. Check that it takes the domain's coordinates.")
    return values


def pilot_on(domain: Domain, mesh: Mesh, pilot: Any) -> Array:
    """(n,) pilot at the nodes. A raster is averaged around each, with no data as 0."""
    positions = domain.projection.from_plane(mesh.nodes)
    if not isinstance(pilot, Raster):
        return checked_pilot(called(pilot, positions, "pilot"), positions)
    _check_cover(domain, pilot, "The pilot is taken to be 0 there")
    spots = domain.projection.from_plane(mesh.spots(SPOTS).reshape(-1, 2))
    values = checked_pilot(np.nan_to_num(pilot.at(spots, domain.crs)), spots)
    return mesh.at_nodes(values.reshape(len(mesh.triangles), -1).mean(axis=1))


def friction_in(domain: Domain, friction: Any, points: Array) -> Friction:
    """The friction as a field of the plane, for those points (n, 2) of it."""

    def field(xy: Array) -> Array:
        positions = domain.projection.from_plane(xy)
        raster = isinstance(friction, Raster)
        values = friction.at(positions, domain.crs, nearest=True) if raster else called(friction, positions, "friction")
        bad = ~(np.isfinite(values) & (values > 0))
        if len(inside := np.flatnonzero(bad)[domain.interior.covers(xy[bad])]):
            raise InputError(
                f"The friction is {values[inside[0]]:g} at {positions[inside[0]]}. It must be finite and above 0, with "
                "1 for easy ground. Give what cannot be crossed as exclude (--exclude) or barriers (--barriers)."
            )
        return np.where(bad, np.median(values[~bad]) if not bad.all() else 1, values)

    if isinstance(friction, Raster):
        _check_cover(domain, friction, "The friction there is that of the nearest cell with data")
    at_points = field(points[:: len(points) // PROBED + 1])
    typical = float(np.exp(np.log(at_points).mean()))
    return Friction(field, typical, max(at_points.max(), field(_probes(domain)).max()) / typical)


def _probes(domain: Domain) -> Array:
    low, high = np.reshape(domain.interior.shape.bounds, (2, 2))
    xy = low + (np.indices((PROBES, PROBES)).reshape(2, -1).T + 0.5) / PROBES * (high - low)
    return np.vstack([xy[domain.interior.covers(xy)], domain.interior.shape.point_on_surface().coords])


def _check_cover(domain: Domain, raster: Raster, fate: str) -> None:
    lacking = np.isnan(raster.at(domain.projection.from_plane(_probes(domain)), domain.crs)).mean()
    if lacking == 1:
        raise InputError(f"{raster.name} has no data in the domain. Check that both name their coordinate systems.")
    if lacking > SOME:
        warn(f"{raster.name} has no data in {lacking:.0%} of the domain. {fate}.")
