"""An outline from lines in longitude and latitude: the legs of a walk, in any order and direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.geometry import lonlat
from femkde.geometry.charts import EARTH_RADIUS, unit_vectors
from femkde.geometry.crs import format_length
from femkde.geometry.rings import lines_of, parts_of, polygonal
from femkde.geometry.shapes import check_vertices
from femkde.io.features import Features

# These three are gaps, as shares of the length of the lines that they would join.
SMALL_GAP = 0.1  # what a pause in recording, or a walk that stops short of its start, may leave
FAR_APART = 0.5  # lines further apart do not belong to one ring
STRAIGHT = 0.8  # a line whose own ends are further apart encloses nothing; a half circle has 0.64
LONG_EDGE = 2  # times a ring's usual step: such a gap is just another edge, as in a route of a few corners
LOST_LEG_SHARE = 0.05  # a gap between legs may be a lost leg if it is over this share of the ring,
LOST_LEG_STEPS = 10  # and over this many of the ring's usual steps
NO_GAP = 0.01  # metres: less is round-off
NEIGHBOURS = 8  # ends that are tried for each end in one round
MOSTLY_INSIDE = 0.95  # of a much smaller ring, which is a hole though errors of GPS take it over the outline
AS_BARRIERS = "If lines are fences that no mass may cross, give them as barriers (--barriers)."


@dataclass(frozen=True)
class Paths(Features):
    """Features whose lines stand for an outline if there are no polygons. `walked` lines need not quite close."""

    walked: bool = False


@dataclass(eq=False)
class Chain:
    """Legs that are joined end to end. End 2k is the start of leg k, and end 2k + 1 is its finish."""

    entries: list[int]  # the end by which each leg is entered
    length: float
    gaps: list[float]
    closed: bool = False

    @property
    def start(self) -> int:
        """The end at which the whole chain starts."""
        return self.entries[0]

    @property
    def finish(self) -> int:
        """The end at which the whole chain finishes."""
        return _other_end(self.entries[-1])

    @property
    def has_small_gaps(self) -> bool:
        """Whether no gap is large for the chain's length."""
        return max(self.gaps, default=0) <= SMALL_GAP * self.length

    def reverse(self) -> None:
        """Run the other way."""
        self.entries = [_other_end(entry) for entry in reversed(self.entries)]


def as_outline(paths: Paths) -> Features:
    """Join the lines into rings, and return the area within. Features with polygons or no lines stay as they are."""
    parts = parts_of(paths.geometries)
    dimensions = shapely.get_dimensions(parts)
    if (dimensions == 2).any():
        return paths
    lines = lines_of(parts)
    if not len(lines):
        return paths
    check_vertices(shapely.get_num_coordinates(lines).sum())
    if not np.isfinite(shapely.get_coordinates(lines)).all():
        raise InputError(f"{paths.name} has NaN or infinite coordinates. Remove those vertices.")
    legs = _distinct(lines)
    chains = _without_strays(_chains(legs, paths.walked), legs, paths)
    rings = [_ring(chain, legs, paths) for chain in chains]
    area, holes = _enclosed(rings)
    notes = [*paths.notes, _joining_note(chains)]
    if len(legs) < len(lines):
        notes.append(f"{counted(len(lines) - len(legs), 'repeated line')} left out")
    if holes:
        notes.append(f"{counted(holes, 'inner ring')} cut out")
    shapes = np.array([area, *parts[dimensions == 0]], object)  # the domain warns of the points
    return Features(paths.name, shapes, {}, paths.crs, notes=tuple(notes))


def _other_end(end: int) -> int:
    """Return the number of the other end of the same leg."""
    is_finish = end % 2 == 1
    return end - 1 if is_finish else end + 1


def _in_space(degrees: Array) -> Array:
    """Return points (n, 3) in metres from the centre of the Earth, where the 180th meridian is no break."""
    return EARTH_RADIUS * unit_vectors(degrees)


def _steps(leg: Array) -> Array:
    """Return the length (n - 1,) in metres of each step of a leg (n, 2)."""
    return np.linalg.norm(np.diff(_in_space(leg), axis=0), axis=1)


def _distinct(lines: Array) -> list[Array]:
    """Return the vertices of each line, once for lines that are the same in either direction."""
    legs: dict[bytes, Array] = {}
    for line in lines:
        xy = shapely.get_coordinates(line)
        legs.setdefault(min(xy.tobytes(), xy[::-1].tobytes()), xy)
    return list(legs.values())


def _chains(legs: list[Array], walked: bool) -> list[Chain]:
    """Put the legs together. If most of a walk stays open, its legs are joined however far apart they are."""
    ends = _in_space(np.vstack([leg[[0, -1]] for leg in legs]))
    chains = [Chain(entries=[2 * number], length=float(_steps(leg).sum()), gaps=[]) for number, leg in enumerate(legs)]
    _close_loops(chains, ends)
    chains = _join(chains, ends, FAR_APART)
    if walked and _mostly_open(chains):
        chains = _join(chains, ends, np.inf)
    return chains


def _mostly_open(chains: list[Chain]) -> bool:
    """Tell whether the open chains are longer in all than the closed ones."""
    open_length = sum(chain.length for chain in chains if not chain.closed)
    return open_length > sum(chain.length for chain in chains if chain.closed)


def _join(chains: list[Chain], ends: Array, far_apart: float) -> list[Chain]:
    """Join the nearest ends first, until every chain is closed or has no other near it."""
    chain_at = {}  # by each free end
    for chain in chains:
        if not chain.closed:
            chain_at[chain.start] = chain
            chain_at[chain.finish] = chain
    while True:
        free = list(chain_at)
        for gap, first, second in _near_pairs(free, ends):
            if first not in chain_at or second not in chain_at:
                continue
            chain, other = chain_at[first], chain_at[second]
            if chain is other and gap <= STRAIGHT * chain.length:
                chain.closed = True
            elif chain is not other and gap <= far_apart * (chain.length + other.length):
                _append(chain, first, other, second)
                chain_at[chain.finish] = chain
            else:
                continue
            chain.gaps.append(gap)
            del chain_at[first], chain_at[second]
        if len(chain_at) == len(free):
            return [chain for chain in chains if chain.entries]


def _close_loops(chains: list[Chain], ends: Array) -> None:
    """Close each leg that returns to its start, unless open legs fit both its ends better.

    This keeps apart rings that start from the same gate.
    """
    gaps = np.linalg.norm(ends[0::2] - ends[1::2], axis=1)
    is_loop = gaps <= SMALL_GAP * np.array([chain.length for chain in chains])
    ends_of_open_legs = ends[np.repeat(~is_loop, 2)]
    distances, nearest = KDTree(ends_of_open_legs).query(ends)
    distances = distances.reshape(-1, 2)  # for the start and the finish of each leg
    nearest = nearest.reshape(-1, 2)
    is_bridged = (distances.max(axis=1) < gaps) & (nearest[:, 0] != nearest[:, 1])
    for leg in np.flatnonzero(is_loop & ~is_bridged):
        chains[leg].closed = True
        chains[leg].gaps.append(float(gaps[leg]))


def _near_pairs(free: list[int], ends: Array) -> list[tuple[float, int, int]]:
    """Return the distance and the two numbers of each pair of free ends that are neighbours, the nearest first."""
    if not free:
        return []
    distances, neighbours = KDTree(ends[free]).query(ends[free], min(NEIGHBOURS + 1, len(free)))
    pairs = []
    for row, end in enumerate(free):
        for distance, neighbour in zip(distances[row], neighbours[row], strict=True):
            if neighbour != row:
                pairs.append((float(distance), end, free[neighbour]))
    return sorted(pairs)


def _append(chain: Chain, end: int, other: Chain, other_end: int) -> None:
    """Move the legs of the `other` chain to this one, so that the two ends meet."""
    if chain.finish != end:
        chain.reverse()
    if other.start != other_end:
        other.reverse()
    chain.entries += other.entries
    chain.length += other.length
    chain.gaps += other.gaps
    other.entries = []


def _without_strays(chains: list[Chain], legs: list[Array], paths: Paths) -> list[Chain]:
    """Leave out, with a warning, lines that lie beside rings and do not close, such as the way to the start."""
    if paths.walked:
        rings = chains if _mostly_open(chains) else [chain for chain in chains if chain.closed]
        rings = [chain for chain in rings if not _is_a_path_within(chain, rings, legs)]
    else:
        rings = [chain for chain in chains if chain.closed and chain.has_small_gaps] or chains
    strays = _count_legs(chains) - _count_legs(rings)
    if strays:
        warn(f"Left out {counted(strays, 'line')} of {paths.name}, not part of any ring. {AS_BARRIERS}")
    return rings


def _count_legs(chains: list[Chain]) -> int:
    return sum(len(chain.entries) for chain in chains)


def _vertices_of(chain: Chain, legs: list[Array]) -> Array:
    """Return the vertices (n, 2) of a chain, in the order in which it runs."""
    pieces = []
    for entry in chain.entries:
        number, is_entered_at_finish = divmod(entry, 2)
        leg = legs[number]
        pieces.append(leg[::-1] if is_entered_at_finish else leg)
    return np.vstack(pieces)


def _hull_of(chain: Chain, legs: list[Array]) -> shapely.Geometry:
    return shapely.MultiPoint(_vertices_of(chain, legs)).convex_hull


def _is_a_path_within(chain: Chain, rings: list[Chain], legs: list[Array]) -> bool:
    """Tell whether a line that only a wide gap would close runs in or along a longer ring, as a path through a park."""
    if chain.closed and chain.has_small_gaps:
        return False
    hull = _hull_of(chain, legs)
    longer_hulls = (_hull_of(ring, legs) for ring in rings if ring.length > chain.length)
    return any(longer.intersects(hull) and longer.intersection(hull).area >= hull.area / 2 for longer in longer_hulls)


def _ring(chain: Chain, legs: list[Array], paths: Paths) -> shapely.Polygon:
    """Make the polygon of a chain. A wide gap gets a warning in a walk, and is an error in a drawn path."""
    xy = _vertices_of(chain, legs)
    if not chain.closed:
        (closing_gap,) = _steps(xy[[0, -1]])
        chain.gaps.append(float(closing_gap))
    widest = max(chain.gaps)
    gap = f"a gap of {format_length(widest, 1)} beside {format_length(chain.length, 1)} of line"
    if len(xy) < 3 or not (chain.has_small_gaps or paths.walked):
        raise InputError(
            f"{paths.name} has no polygon, and its lines do not close: they leave {gap}. Draw the region as a "
            f"polygon or a closed path. {AS_BARRIERS}"
        )
    step = np.median(np.concatenate([_steps(legs[entry // 2]) for entry in chain.entries]))
    may_be_a_lost_leg = len(chain.entries) > 1 and widest > max(LOST_LEG_SHARE * chain.length, LOST_LEG_STEPS * step)
    is_wide = not chain.has_small_gaps and widest > LONG_EDGE * step
    if may_be_a_lost_leg or is_wide:
        warn(f"The outline in {paths.name} has {gap}, which is closed by a straight line. Check for a missing leg.")
    return shapely.Polygon(xy)


def _enclosed(rings: list[shapely.Polygon]) -> tuple[shapely.Geometry, int]:
    """Return the area within the rings, and the number of holes. A ring inside a hole is an island."""
    if len(rings) == 1:
        return rings[0], 0
    areas = sorted((lonlat.normalise(ring, quiet=False) for ring in rings), key=lambda area: -area.area)
    areas = [area for area in areas if not area.is_empty]
    tree = shapely.STRtree(areas)
    depths = np.zeros(len(areas), int)  # 0 for an outer ring, 1 for a hole, 2 for an island in it, and so on
    for index, area in enumerate(areas):
        larger = [other for other in tree.query(area) if other < index]
        around = [other for other in larger if _is_inside(area, areas[other])]
        if around:
            depths[index] = depths[around].max() + 1
    shape = shapely.Polygon()
    for depth in np.unique(depths):
        level = shapely.union_all(tree.geometries[depths == depth])
        shape = shape.difference(level) if depth % 2 else shape.union(level)
    return polygonal(shape), int(np.sum(depths % 2))


def _is_inside(inner: shapely.Geometry, outer: shapely.Geometry) -> bool:
    """Tell whether a ring lies in another. A second lap of the same outline does not."""
    if inner.area < outer.area / 2:
        return inner.intersection(outer).area >= MOSTLY_INSIDE * inner.area
    return outer.covers(inner) and (inner.area < MOSTLY_INSIDE * outer.area or outer.contains_properly(inner))


def _joining_note(chains: list[Chain]) -> str:
    """Say for the summary how many legs made how many rings, and how wide the gaps were."""
    count = _count_legs(chains)
    rings = counted(len(chains), "ring")
    note = f"{count:,} legs joined into {rings}" if count > len(chains) else f"{rings} taken as the outline"
    widest = max(gap for chain in chains for gap in chain.gaps)
    if widest >= NO_GAP:
        note += f", across gaps of up to {format_length(widest, 1)}"
    return note
