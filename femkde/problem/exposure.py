"""`Exposure`: the events of a rate, and the population among which they happened."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.network import NetworkDomain
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, counted, warn
from femkde.geometry.network_shapes import region_within
from femkde.geometry.rings import extent_of
from femkde.points.survey import place_keys
from femkde.population.base import Ground, Population
from femkde.problem.job import Job
from femkde.problem.posing import Problem, in_plane, pose_as_given, regathered, with_friction, with_rasters
from femkde.tables.source import MOST_STORED, Edited, Rows, Source, Stored

PLACE, HOME = 0, 1  # the halves of the columns of `Exposure.housed`
ON_EDGE = 1e-5  # of the domain's extent: an event so near people is among them, as one snapped to an outline is
BEYOND_EVENTS = 0.15  # of the people, who may live outside the events' hull, besides those that chance leaves there
HULL_BY_CHANCE = 5  # times ln(n) / n: a generous bound on the share of a region outside the hull of n points in it
LONG_CRACK = 0.02  # of the domain's extent: a shorter hole hardly stops the smoothing
THIN_CRACK = 0.002  # of a hole's length: a lake or a river is wider than this
MOST_LEFT_OUT = 0.5  # of the events: with more, the population is probably the wrong one


@dataclass(frozen=True)
class Exposure:
    """The events that count, as a problem in the plane, and their population.

    Attributes:
        housed: those events with two sets of coordinates: their place, and then the home at which they count.
        by_ground: the number of events in the domain on each kind of `Ground`, including those that were left out.
    """

    events: Problem
    population: Population
    housed: Source
    by_ground: dict[Ground, int]

    @property
    def overall(self) -> float:
        """The events for each member of the population."""
        return self.events.record.total_weight / self.population.total

    @property
    def at_home(self) -> Source:
        """The events, each at the place where it counts."""
        return Edited((self.housed, partial(_with_coordinates, HOME)))

    @cached_property
    def homes(self) -> Array:
        """The distinct homes (k, 2) of the sample of the events, in its order."""
        homes = self.population.homes(self.events.data.sample.xy).xy
        _, first = np.unique(place_keys(homes), return_index=True)
        return homes[np.sort(first)]


def expose(job: Job, population: Population) -> Exposure:
    """Lay the job's events among the population of its domain. Events with nobody to have them are left out."""
    everything = pose_as_given(job)
    on_edge = ON_EDGE * job.domain.extent
    housed: Source = Edited((in_plane(everything), partial(_with_homes, population, on_edge)))
    if everything.record.n_points <= MOST_STORED:
        housed = Stored(housed)

    counts = housed.reduce(_count_by_ground)
    by_ground = {ground: int(counts[ground]) for ground in Ground}
    _report(by_ground, population.where_unknown)

    housed = Edited.keeping(housed, _has_a_home)
    events = everything
    if by_ground[Ground.EMPTY] or by_ground[Ground.UNKNOWN]:
        events = regathered(everything, Edited((housed, partial(_with_coordinates, PLACE))))
    events = with_friction(events, job)
    return Exposure(replace(events, record=with_rasters(events.record, job)), population, housed, by_ground)


def warn_if_events_cover_little(exposure: Exposure, n_fixed_places: int = 0) -> None:
    """Warn if many people live beyond all the events, where probably none were recorded.

    If events are only ever put at so many fixed places, those that have none are evidence too.
    """
    places = exposure.homes
    n_places = max(len(places), n_fixed_places)
    by_chance = HULL_BY_CHANCE * math.log(n_places + 1) / n_places
    hull = shapely.multipoints(places).convex_hull.buffer(ON_EDGE * exposure.events.domain.extent)
    domain, cure = exposure.events.domain, "Give the area that was covered as domain (--domain)."
    who = "the people live"
    if isinstance(domain, NetworkDomain):
        hull = region_within(domain.network, hull.buffer(domain.interior.tolerance))
        who, cure = f"the {exposure.population.members} lies", "Give only the lines that were covered."
    (inside,) = exposure.population.within(np.array([hull], object))
    beyond = 1 - inside / exposure.population.total
    if beyond > BEYOND_EVENTS + by_chance:
        warn(
            f"{beyond:.0%} of {who} beyond the outermost events. If no events were recorded there, the overall rate "
            f"is too low and the clusters are false. {cure}"
        )


def warn_of_cracks(domain: PlanarDomain) -> None:
    """Warn of long, thin holes in a domain that was joined from districts, as their borders then do not meet."""
    shape = domain.interior.shape
    holes = shapely.polygons([ring for part in shapely.get_parts(shape) for ring in part.interiors] or None)
    lengths = shapely.length(holes) / 2
    is_crack = (lengths > LONG_CRACK * extent_of(shape)) & (shapely.area(holes) < THIN_CRACK * lengths**2)
    if np.any(is_crack):
        warn(
            f"The districts leave {counted(int(np.sum(is_crack)), 'long, thin gap')} between them, which the smoothing "
            "does not cross. If their borders should meet, give an outline of the whole area as domain (--domain)."
        )


def _with_homes(population: Population, on_edge: float, rows: Rows) -> Rows:
    """Add each row's home to its coordinates, and make its ground its group. Rows of no weight are no events."""
    if rows.weights is not None:
        rows = rows.take(rows.weights > 0)
    homes = population.homes(rows.xy)
    is_on_edge = (homes.ground == Ground.NEARBY) & (np.abs(homes.xy - rows.xy).max(axis=1) <= on_edge)
    return replace(rows, xy=np.hstack([rows.xy, homes.xy]), group=np.where(is_on_edge, Ground.PEOPLED, homes.ground))


def coordinates_of(housed: Rows, half: int) -> Array:
    """Return the `PLACE` or the `HOME` (k, d) of housed events."""
    return np.ascontiguousarray(np.hsplit(housed.xy, 2)[half])


def _with_coordinates(half: int, rows: Rows) -> Rows:
    return replace(rows, xy=coordinates_of(rows, half))


def _count_by_ground(rows: Rows) -> Array:
    assert rows.group is not None
    return np.bincount(rows.group, minlength=len(Ground))


def _has_a_home(rows: Rows) -> Array:
    return np.isin(np.asarray(rows.group), (Ground.PEOPLED, Ground.NEARBY))


def _report(by_ground: dict[Ground, int], where_unknown: str) -> None:
    """Warn of the events that have no people to be a rate of, and refuse a population that suits none."""
    nearby, empty, unknown = by_ground[Ground.NEARBY], by_ground[Ground.EMPTY], by_ground[Ground.UNKNOWN]
    if not by_ground[Ground.PEOPLED] + nearby:
        raise InputError(
            "None of the events lies where the population has people. Check that both cover the same area, and check "
            "their coordinate systems."
        )
    if unknown:
        warn(f"Left out {counted(unknown, 'event')} {where_unknown}. The rate there is unknown.")
    if not nearby + empty:
        return
    events = f"{counted(nearby + empty, 'event')} where nobody lives"
    if not nearby:
        message = f"Left out {events}."
    elif not empty:
        message = f"Counted {events} for the people next door."
    else:
        message = f"Of {events}, left out {empty:,}, and counted {nearby:,} for the people next door."
    if empty > MOST_LEFT_OUT * sum(by_ground.values()):
        message += " That is most of them, so check that the population covers the same area."
    warn(message)
