"""Bring the points and the domain together, in one coordinate system."""

from __future__ import annotations

import os
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from femkde.arrays import Array
from femkde.bandwidth.options import RULES, parse_widths
from femkde.domain import Domain
from femkde.errors import InputError, warn
from femkde.geometry.crs import DEGREES, convert, describe, fits_degrees, is_planar, parse_crs
from femkde.geometry.domain import UNNAMED
from femkde.geometry.projection import EARTH
from femkde.points.dataset import Dataset, gather
from femkde.points.placement import Placement
from femkde.points.source import Rows, Source

PADDING = 0.25  # of the points' extent, on each side, where no domain is given


def find_domain(domain: Any, source: Source, crs: Any, points_crs: Any, bandwidth: Any) -> Domain:
    """The Domain for what the user passed. One with no coordinate system takes that of the points."""
    carried = points_crs if points_crs is not None else source.crs
    if domain is None:
        return _box_around(source, crs, carried, bandwidth)
    if isinstance(domain, str | os.PathLike):
        domain = Domain.read(domain, crs)
    elif not isinstance(domain, Domain):
        domain = Domain(domain, crs)
    elif crs is not None:
        domain = _in_system(domain, crs)
    if domain.crs_origin != UNNAMED:
        return domain
    system = parse_crs(carried)
    if system is not None:
        if system.is_geographic and not fits_degrees(domain.bounds):
            raise InputError("The points are in degrees, and the outline is not. Name its system with crs (--crs).")
        domain = _in_system(domain, system)
        domain.crs_origin = "assumed to be that of the points"
    elif source.in_degrees and fits_degrees(domain.bounds):
        warn(
            "The points seem to be longitudes and latitudes, but the outline names no coordinate system, so both are "
            f"taken as planar. Give crs (--crs) as {DEGREES} if they are degrees, or as 'planar' if they are not."
        )
        domain = copy(domain)  # so that the matter is settled for this estimate, and said once
        domain.crs_origin = "assumed, as the outline names none"
    return domain


def find_placement(source: Source, domain: Domain, points_crs: Any, outside: str) -> tuple[Placement, str]:
    """How the points get into the domain, and that in words."""
    system = source.system(domain.crs) if points_crs is None else parse_crs(points_crs)
    placement = Placement.on(domain, outside, system if domain.crs is not None else None)
    text = f"{describe(domain.crs)}, {domain.crs_origin}"
    if placement.points_crs is not None:
        cause = ", as they look like degrees" if points_crs is None and source.crs is None else ""
        return placement, f"{text}; points converted from {describe(system)}{cause}"
    return placement, text if domain.crs is None else f"{text}; points in the same"


def gather_on(source: Source, domain: Domain, placement: Placement, automatic: bool) -> Dataset:
    """The first pass over the points, which keeps a larger sample if the bandwidth is `automatic`."""
    return gather(source, placement, np.reshape(domain.bounds, (2, 2)), domain.metres, automatic)


def _in_system(domain: Domain, crs: Any) -> Domain:
    """The same coordinates, read in another system."""
    if domain.crs_origin != UNNAMED and domain.crs == parse_crs(crs):
        return domain
    mesh = domain.own_mesh
    return Domain(domain.shape if mesh is None else replace(mesh, nodes=domain.projection.from_plane(mesh.nodes)), crs)


def _extent(rows: Rows) -> Array:
    """The least (3,) and minus the greatest (3,) of x, y, and x as a longitude from 0 to 360."""
    columns = (*rows.xy.T, rows.xy[:, 0] % 360)
    return np.array([[c.min(initial=np.inf) for c in columns], [-c.max(initial=-np.inf) for c in columns]])


def _box_around(source: Source, crs: Any, carried: Any, bandwidth: Any) -> Domain:
    low, high = source.reduce(_extent, lambda a, b: np.minimum(a, b)) * [[1], [-1]]
    if not np.isfinite(low).all():
        raise InputError("There are no points in the input. Give at least one.")
    assumed = DEGREES if source.in_degrees and fits_degrees([*low[:2], *high[:2]]) else None
    own = None if is_planar(crs) else parse_crs(carried if carried is not None else assumed)
    system = own if crs is None else parse_crs(crs)
    own = own or system
    across = own is not None and own.is_geographic and high[2] - low[2] < high[0] - low[0] - 1
    low, high = (corner[[2 if across else 0, 1]] for corner in (low, high))
    if own != system:
        grid = convert(low + np.indices((9, 9)).reshape(2, -1).T / 8 * (high - low), own, system)
        low, high = grid.min(axis=0), grid.max(axis=0)
    geographic = system is not None and system.is_geographic
    margin = PADDING * np.where(high > low, high - low, (high - low).max())
    if not margin.any():
        if isinstance(bandwidth, str) and bandwidth in RULES:
            raise InputError("The points are all at one place, too few to choose a bandwidth. Give one (--bandwidth).")
        metres = None if system is None else 1.0 if geographic else system.axis_info[0].unit_conversion_factor
        margin = 6 * np.array(parse_widths(bandwidth, metres))
        if geographic:
            margin = np.degrees(margin / EARTH) / (max(np.cos(np.radians(low[1])), 0.01), 1)
    low, high = low - margin, high + margin
    if geographic:
        low[1], high[1], high[0] = max(low[1], -90), min(high[1], 90), min(high[0], low[0] + 360, 360)
    domain = Domain.rectangle(low[0], low[1], high[0], high[1], crs if crs is not None else system)
    domain.fitted = True
    if crs is None and system is not None:
        domain.crs_origin = "from the points" if carried is not None else "assumed, as the points look like degrees"
    return domain
