"""The domain of an estimate, from whatever the user passed for it, or else as a box around the points."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femkde.domain import Domain, planar_of
from femkde.domains.building import build_domain, in_space, layers_to_exclude, onto_the_globe, read_domain, rebuilt
from femkde.domains.planar import PlanarDomain
from femkde.domains.surface import SurfaceDomain
from femkde.errors import InputError, warn
from femkde.geometry.charts import WIDEST_POLAR
from femkde.geometry.crs import DEGREES, fits_degrees, parse_crs
from femkde.geometry.projection import Atlas
from femkde.io.layers import Layer, Origin
from femkde.points.placement import Placement
from femkde.problem.box import PROBED, box_around, likely_system
from femkde.problem.curved import what_needs_a_plane
from femkde.request import Request
from femkde.tables.source import Source

SQUEEZED = 2.0  # times as long as it is wide: such a kernel is plainly wrong
MANY = 0.05  # of the points


def open_outline(domain: Any, request: Request) -> PlanarDomain | None:
    """Return the domain as the user gave it, if they gave one. It comes first, as it tells how to read the points."""
    if domain is None:
        return None
    return _outline(domain, request["crs"], request["exclude"], request["barriers"])


def find_domain(outline: PlanarDomain, source: Source, request: Request) -> PlanarDomain:
    """Return the outline as it suits the points. If it has no system, it takes theirs."""
    if source.dimension == 3 and outline.is_flat:
        outline = in_space(outline)
    if outline.crs_origin == Origin.UNNAMED:
        outline = _in_system_of_points(outline, source, parse_crs(_stated_crs(source, request)))
    return onto_the_globe(outline) if _chart_fails_the_points(outline, source, request) else outline


def system_beside(domain: PlanarDomain, source: Source, request: Request) -> Any:
    """Return the system of the points beside that domain, or None if it has none."""
    if domain.crs is None:
        return None
    return source.system(domain.crs) if request["points_crs"] is None else parse_crs(request["points_crs"])


@dataclass(frozen=True)
class Boxing:
    """Lays a box around points for a request, whose area to `exclude` is read only once."""

    request: Request
    exclude: list[Layer] | None

    @classmethod
    def of(cls, request: Request) -> Boxing:
        """Read any area to exclude."""
        return cls(request, None if request["exclude"] is None else layers_to_exclude(request["exclude"]))

    @property
    def _exclude_crs(self) -> Any:
        return parse_crs(self.exclude[0].crs) if self.exclude else None

    def system_of(self, source: Source) -> Any:
        """Return the system that the points will be taken to be in, or None."""
        return likely_system(source, _stated_crs(source, self.request), self._exclude_crs, self.request)

    def around(self, source: Source, growths: int = 0) -> PlanarDomain:
        """Return the box, grown that many times, with any area cut out and any barriers."""
        box = box_around(source, _stated_crs(source, self.request), self._exclude_crs, self.request, growths)
        if self.exclude is None and self.request["barriers"] is None:
            return box
        return rebuilt(box, None, self.exclude, self.request["barriers"])


def _chart_fails_the_points(outline: PlanarDomain, source: Source, request: Request) -> bool:
    """Return whether the outline's one chart holds most of the world, and would squeeze the kernel of many points.

    That is so for all of the world's land, whose parts are each small. The options that need a plane keep the chart.
    """
    atlas = outline.projection
    if not outline.is_flat or not isinstance(atlas, Atlas) or math.degrees(atlas.charts[0].radius) <= WIDEST_POLAR:
        return False
    if outline.own_mesh is not None or outline.interior.barriers is not None or what_needs_a_plane(request):
        return False
    placement = Placement.on(outline, "drop", system_beside(outline, source, request))
    plane, is_inside = placement.place(source.probes(PROBED))
    return bool(is_inside.any() and np.mean(atlas.squeeze(plane[is_inside]) > SQUEEZED) > MANY)


def _stated_crs(source: Source, request: Request) -> Any:
    """Return the system that the points were given or carry, or None."""
    return source.crs if request["points_crs"] is None else request["points_crs"]


def _outline(domain: Any, crs: Any, exclude: Any, barriers: Any) -> PlanarDomain:
    """Return the domain for a path, shapes or a `Domain`. One that needs no change is kept, with its meshes."""
    if isinstance(domain, str | os.PathLike):
        return read_domain(domain, crs, exclude, barriers)
    if isinstance(domain, Domain):
        domain = planar_of(domain)
    if not isinstance(domain, PlanarDomain):
        return build_domain(domain, crs, exclude, barriers)
    if exclude is not None or barriers is not None:
        return rebuilt(domain, crs, exclude, barriers)
    has_that_crs = domain.crs_origin != Origin.UNNAMED and domain.crs == parse_crs(crs)
    if crs is None or has_that_crs:
        return domain
    return rebuilt(domain, crs)


def _in_system_of_points(outline: PlanarDomain, source: Source, points_crs: Any) -> PlanarDomain:
    """Read an outline that names no coordinate system in that of the points, if they have one."""
    if isinstance(outline, SurfaceDomain) and (
        source.in_degrees or (points_crs is not None and points_crs.is_geographic)
    ):
        raise InputError(
            "The points are longitudes and latitudes, and the surface names no coordinate system. For a terrain, name "
            "its projected system with crs (--crs). For the Earth as a whole, give the domain 'globe'."
        )
    if points_crs is not None:
        if points_crs.is_geographic and not fits_degrees(outline.bounds):
            raise InputError("The points are in degrees, and the outline is not. Name its system with crs (--crs).")
        return replace(rebuilt(outline, points_crs), crs_origin=Origin.AS_POINTS)
    if source.in_degrees and fits_degrees(outline.bounds):
        warn(
            "The points seem to be longitudes and latitudes, but the outline names no coordinate system, so both are "
            f"taken as planar. Give crs (--crs) as {DEGREES} if they are degrees, or as 'planar' if they are not."
        )
        return replace(outline, crs_origin=Origin.PLANAR)
    return outline
