"""Bring the points and the domain together, in one coordinate system."""

from __future__ import annotations

import os
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domain import Domain, planar_of
from femkde.domains.building import build_domain, read_domain, rebuilt, rectangle
from femkde.domains.covariates import describe as describe_raster
from femkde.domains.covariates import friction_in, opened
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, counted, warn
from femkde.geometry.crs import DEGREES, convert, describe, fits_degrees, is_planar, parse_crs
from femkde.geometry.lonlat import share_of_globe
from femkde.geometry.projection import EARTH, Atlas
from femkde.io.layers import Origin, layers_of
from femkde.points.dataset import Dataset, gather
from femkde.points.placement import Placement
from femkde.tables.source import Edited, Rows, Source

PADDING = 0.25  # of the points' extent, on each side, where no domain is given
TRACK_PADDING = 0.75  # an animal will go beyond its fixes
MOST_SQUEEZE = 1.5  # of the kernel, which is reached 70° from the centre of a map
Widths = Callable[[float | None], Array]  # the given bandwidth (2,), in a unit of so many metres


@dataclass(frozen=True)
class Record:
    """What a result says of its points."""

    n_points: int
    n_outside: int
    total_weight: float
    quantity: str  # what the weights count
    coordinates: str  # what was assumed of them
    selection: str = ""  # the conditions that picked them
    effective_fixes: float | None = None  # if they are a track
    read: dict[str, Any] = field(default_factory=dict)  # the account of their table, and of any rasters

    def reading(self, domain: PlanarDomain) -> dict[str, Any]:
        """All that was read and what was made of it, as plain values for a summary."""
        outline = domain.account()
        rasters = outline.pop("rasters") + self.read.get("rasters", [])
        return deepcopy(self.read | {"domain": outline, "rasters": rasters})

    @property
    def described(self) -> str:
        """The points in a few words, for a caption."""
        fixes = self.effective_fixes
        text = (
            counted(self.n_points, "point")
            if fixes is None
            else f"track of {self.n_points:,} fixes ({fixes:,.0f} effective)"
        )
        return text + f" where {self.selection}" * bool(self.selection)


@dataclass(frozen=True)
class Problem:
    """A domain, the points as given, their way into it, and what the first pass found of them."""

    domain: PlanarDomain
    source: Source
    placement: Placement
    data: Dataset
    record: Record


def placed(source: Source, domain: PlanarDomain, points_crs: Any, outside: str) -> Placement:
    """The way of the points into the domain."""
    system = source.system(domain.crs) if points_crs is None else parse_crs(points_crs)
    return Placement.on(domain, outside, system if domain.crs is not None else None)


def pose(source: Source, domain: PlanarDomain, points_crs: Any, outside: str, automatic: bool) -> Problem:
    """Pass over the points once, keeping a larger sample if the bandwidth is `automatic`."""
    placement = placed(source, domain, points_crs, outside)
    coordinates = domain.coordinates
    if placement.points_crs is not None:
        cause = ", as they look like degrees" if points_crs is None and source.crs is None else ""
        coordinates += f"; points converted from {describe(placement.points_crs)}{cause}"
    elif domain.crs is not None:
        coordinates += "; points in the same"
    data = gather(source, placement, np.reshape(domain.bounds, (2, 2)), domain.metres, automatic)
    _warn_if_squeezed(domain, data)
    record = Record(data.n_points, data.n_outside, data.total_weight, source.quantity, coordinates, source.selection)
    return Problem(domain, source, placement, data, replace(record, read=source.account()))


def _warn_if_squeezed(domain: PlanarDomain, data: Dataset) -> None:
    """Warn if most points lie far out on the map of a very large outline. A belt round the globe has said so itself."""
    projection = domain.projection
    if isinstance(projection, Atlas) and abs(projection.charts[0].latitude) < 90:
        squeeze = float(np.median(projection.squeeze(data.sample.xy)))
        if squeeze > MOST_SQUEEZE:
            warn(
                f"The outline is so large that, where the points are, the kernel is {squeeze:.1f} times as long as it "
                "is wide. Areas are true. For a round kernel, cut the outline down, as with where (--where)."
            )


def with_rasters(problem: Problem, **given: Any) -> Problem:
    """The problem, whose record also describes the rasters that are `given` by their role."""
    rasters = [describe_raster(raster, role, problem.domain) for role, raster in given.items()]
    read = problem.record.read | {"rasters": [facts for facts in rasters if facts is not None]}
    return replace(problem, record=replace(problem.record, read=read))


def slowed(problem: Problem, friction: Any) -> Problem:
    """The problem on ground with that friction, if there is any."""
    if friction is None:
        return problem
    found = friction_in(problem.domain, opened(friction, "friction"), problem.data.sample.xy)
    return replace(problem, domain=problem.domain.with_friction(found))


def pooled(problems: list[Problem]) -> Problem:
    """The points of several problems on one domain, which are given in its plane."""
    domain, source = problems[0].domain, Edited(*((part.source, part.placement.used) for part in problems))
    placement = replace(problems[0].placement, projection=None, points_crs=None, outside="snap")
    data = gather(source, placement, placement.box, domain.metres, True)
    outside = sum(part.record.n_outside for part in problems)
    return Problem(
        domain, source, placement, data, replace(problems[-1].record, n_points=data.n_points, n_outside=outside)
    )


def find_domain(
    domain: Any,
    source: Source,
    crs: Any,
    points_crs: Any,
    widths: Widths,
    exclude: Any = None,
    barriers: Any = None,
    track: bool = False,
) -> PlanarDomain:
    """The Domain for what the user passed. One with no coordinate system takes that of the points."""
    carried = points_crs if points_crs is not None else source.crs
    if isinstance(domain, Domain):
        domain = planar_of(domain)
    if domain is None:
        exclude = None if exclude is None else layers_of(exclude, "Polygon")
        domain = _box_around(source, crs, carried, widths, parse_crs(exclude[0].crs) if exclude else None, track)
        return domain if exclude is None and barriers is None else rebuilt(domain, None, exclude, barriers)
    if isinstance(domain, str | os.PathLike):
        domain = read_domain(domain, crs, exclude, barriers)
    elif not isinstance(domain, PlanarDomain):
        domain = build_domain(domain, crs, exclude, barriers)
    elif exclude is not None or barriers is not None:
        domain = rebuilt(domain, crs, exclude, barriers)
    elif crs is not None:
        domain = _in_system(domain, crs)
    if domain.crs_origin != Origin.UNNAMED:
        return domain
    system = parse_crs(carried)
    if system is not None:
        if system.is_geographic and not fits_degrees(domain.bounds):
            raise InputError("The points are in degrees, and the outline is not. Name its system with crs (--crs).")
        domain = replace(_in_system(domain, system), crs_origin=Origin.AS_POINTS)
    elif source.in_degrees and fits_degrees(domain.bounds):
        warn(
            "The points seem to be longitudes and latitudes, but the outline names no coordinate system, so both are "
            f"taken as planar. Give crs (--crs) as {DEGREES} if they are degrees, or as 'planar' if they are not."
        )
        domain = replace(domain, crs_origin=Origin.PLANAR)  # so that it is said once
    return domain


def _in_system(domain: PlanarDomain, crs: Any) -> PlanarDomain:
    """The same coordinates, read in another system."""
    if domain.crs_origin != Origin.UNNAMED and domain.crs == parse_crs(crs):
        return domain
    return rebuilt(domain, crs)


def _extent(rows: Rows) -> Array:
    """The least (3,) and minus the greatest (3,) of x, y, and x as a longitude from 0 to 360."""
    columns = (*rows.xy.T, rows.xy[:, 0] % 360)
    return np.array([[c.min(initial=np.inf) for c in columns], [-c.max(initial=-np.inf) for c in columns]])


def _warn_if_partly_degrees(low: Array, high: Array) -> None:
    """Longitudes and latitudes of which only one end is out of range probably hold a code for an unknown place."""
    if fits_degrees([*low, *low]) != fits_degrees([*high, *high]):
        x, y = high if fits_degrees([*low, *low]) else low
        warn(
            f"The columns are named as degrees, but reach {x:.8g} and {y:.8g}, so all are taken as planar. If such "
            "values stand for unknown places, leave them out with points_where (--points-where), as in 'lat<=90'."
        )


def _box_around(source: Source, crs: Any, carried: Any, widths: Widths, beside: Any, track: bool) -> PlanarDomain:
    """`beside` is the system of other shapes, which points that name none may share."""
    low, high = source.reduce(_extent, lambda a, b: np.minimum(a, b)) * [[1], [-1]]
    if not np.isfinite(low).all():
        rows = source.account().get("rows")
        cause = (
            f": none of its {counted(rows, 'row')} has both coordinates and all else that is asked for" if rows else ""
        )
        raise InputError(f"There are no points in the input{cause}. Give at least one.")
    if source.in_degrees and crs is None and carried is None:
        _warn_if_partly_degrees(low[:2], high[:2])
    assumed = DEGREES if source.in_degrees and fits_degrees([*low[:2], *high[:2]]) else None
    if assumed is None and beside is not None and (not beside.is_geographic or fits_degrees([*low[:2], *high[:2]])):
        assumed = beside
    if assumed is None and crs is None and carried is None and source.may_be_degrees:
        warn(f"The points name no system, and are taken as planar. If they are degrees, give crs (--crs) {DEGREES}.")
    own = None if is_planar(crs) else parse_crs(carried if carried is not None else assumed)
    system = own if crs is None else parse_crs(crs)
    own = own or system
    across = own is not None and own.is_geographic and high[2] - low[2] < high[0] - low[0] - 1
    low, high = (corner[[2 if across else 0, 1]] for corner in (low, high))
    if own != system:
        grid = convert(low + np.indices((9, 9)).reshape(2, -1).T / 8 * (high - low), own, system)
        low, high = grid.min(axis=0), grid.max(axis=0)
    geographic = system is not None and system.is_geographic
    margin = (TRACK_PADDING if track else PADDING) * np.where(high > low, high - low, (high - low).max())
    if not margin.any():
        metres = None if system is None else 1.0 if geographic else system.axis_info[0].unit_conversion_factor
        margin = 6 * widths(metres)
        if geographic:
            margin = np.degrees(margin / EARTH) / (max(np.cos(np.radians(low[1])), 0.01), 1)
    low, high = low - margin, high + margin
    if geographic:
        low[1], high[1], high[0] = max(low[1], -90), min(high[1], 90), min(high[0], low[0] + 360, 360)
        if share_of_globe(shapely.box(*low, *high)) > 0.5:
            raise InputError(
                "With their margin the points span more than a hemisphere, which no flat map can hold. Leave out any "
                "strays, such as failed fixes at (0, 0), with points_where (--points-where). Or give an outline, such "
                "as that of the land, as domain (--domain)."
            )
    domain = rectangle(low[0], low[1], high[0], high[1], crs if crs is not None else system)
    if crs is None and system is not None:
        return replace(
            domain,
            crs_origin=Origin.POINTS
            if carried is not None
            else Origin.EXCLUDED
            if assumed is beside
            else Origin.LIKE_DEGREES,
            fitted=True,
        )
    return replace(domain, fitted=True)
