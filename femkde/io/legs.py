"""An outline from lines in longitude and latitude: the legs of a walk, in any order and direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.geometry import lonlat
from femkde.geometry.crs import format_length
from femkde.geometry.projection import EARTH, unit_vectors
from femkde.geometry.rings import lines_of, parts_of, polygonal
from femkde.geometry.shapes import check_vertices
from femkde.io.features import Features

# These three are gaps, as shares of the length of the lines that they would join.
SMALL_GAP = 0.1  # what a pause in recording, or a walk that stops short of its start, may leave
FAR_APART = 0.5  # lines further apart do not belong to one ring
STRAIGHT = 0.8  # a line whose own ends are further apart encloses nothing; a half circle has 0.64
LONG_EDGE = 2  # times a ring's usual step: such a gap is just another edge, as in a route of a few corners
LEG, MANY_STEPS = 0.05, 10  # a gap between legs of over that share of the ring, and so many steps, may be a lost leg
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
    def ends(self) -> tuple[int, int]:
        """The first and the last end of the whole chain."""
        return self.entries[0], _other_end(self.entries[-1])

    @property
    def has_small_gaps(self) -> bool:
        """Whether no gap is large for the chain's length."""
        return max(self.gaps, default=0) <= SMALL_GAP * self.length

    def reverse(self) -> None:
        """Run the other way."""
        self.entries = [_other_end(entry) for entry in reversed(self.entries)]


def as_outline(paths: Paths) -> Features:
    """Join the lines into rings, and give the area within. Features with polygons or with no lines stay as they are."""
    parts = parts_of(paths.geometries)
    dimensions = shapely.get_dimensions(parts)
    if (dimensions == 2).any() or not len(lines := lines_of(parts)):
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
    return end ^ 1


def _in_space(degrees: Array) -> Array:
    """Give points (n, 3) in metres from the centre of the Earth, where the 180th meridian is no break."""
    return EARTH * unit_vectors(degrees)


def _steps(leg: Array) -> Array:
    return np.linalg.norm(np.diff(_in_space(leg), axis=0), axis=1)


def _distinct(lines: Array) -> list[Array]:
    """Give the vertices of each line, once for lines that are the same in either direction."""
    legs: dict[bytes, Array] = {}
    for line in lines:
        xy = shapely.get_coordinates(line)
        legs.setdefault(min(xy.tobytes(), xy[::-1].tobytes()), xy)
    return list(legs.values())


def _chains(legs: list[Array], walked: bool) -> list[Chain]:
    """Put the legs together. If most of a walk stays open, its legs are joined however far apart they are."""
    ends = _in_space(np.vstack([leg[[0, -1]] for leg in legs]))
    chains = [Chain([2 * k], float(_steps(leg).sum()), []) for k, leg in enumerate(legs)]
    _close_loops(chains, ends)
    chains = _join(chains, ends, FAR_APART)
    if walked and _mostly_open(chains):
        chains = _join(chains, ends, np.inf)
    return chains


def _mostly_open(chains: list[Chain]) -> bool:
    open_length = sum(chain.length for chain in chains if not chain.closed)
    return open_length > sum(chain.length for chain in chains if chain.closed)


def _join(chains: list[Chain], ends: Array, far_apart: float) -> list[Chain]:
    """Join the nearest ends first, until every chain is closed or has no other near it."""
    chain_at = {end: chain for chain in chains if not chain.closed for end in chain.ends}  # by each free end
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
                chain_at[chain.ends[1]] = chain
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
    distances, nearest = (found.reshape(-1, 2) for found in KDTree(ends[np.repeat(~is_loop, 2)]).query(ends))
    is_bridged = (distances.max(axis=1) < gaps) & (nearest[:, 0] != nearest[:, 1])
    for k in np.flatnonzero(is_loop & ~is_bridged):
        chains[k].closed = True
        chains[k].gaps.append(float(gaps[k]))


def _near_pairs(free: list[int], ends: Array) -> list[tuple[float, int, int]]:
    """Give the distance and the two numbers of each pair of free ends that are neighbours, the nearest first."""
    if not free:
        return []
    distances, neighbours = KDTree(ends[free]).query(ends[free], min(NEIGHBOURS + 1, len(free)))
    pairs = [
        (float(distance), end, free[neighbour])
        for end, own_distances, own_neighbours in zip(free, distances, neighbours, strict=True)
        for distance, neighbour in zip(own_distances, own_neighbours, strict=True)
        if free[neighbour] != end
    ]
    return sorted(pairs)


def _append(chain: Chain, end: int, other: Chain, other_end: int) -> None:
    """Move the legs of the `other` chain to this one, so that the two ends meet."""
    if chain.ends[1] != end:
        chain.reverse()
    if other.ends[0] != other_end:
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
    if strays := sum(len(chain.entries) for chain in chains) - sum(len(chain.entries) for chain in rings):
        warn(f"Left out {counted(strays, 'line')} of {paths.name}, not part of any ring. {AS_BARRIERS}")
    return rings


def _vertices_of(chain: Chain, legs: list[Array]) -> Array:
    return np.vstack([legs[entry // 2][::-1] if entry % 2 else legs[entry // 2] for entry in chain.entries])


def _is_a_path_within(chain: Chain, rings: list[Chain], legs: list[Array]) -> bool:
    """Tell whether a line that only a wide gap would close runs in or along a longer ring, as a path through a park."""
    if chain.closed and chain.has_small_gaps:
        return False
    own = shapely.MultiPoint(_vertices_of(chain, legs)).convex_hull
    around = (shapely.MultiPoint(_vertices_of(ring, legs)).convex_hull for ring in rings if ring.length > chain.length)
    return any(hull.intersection(own).area >= own.area / 2 and hull.intersects(own) for hull in around)


def _ring(chain: Chain, legs: list[Array], paths: Paths) -> shapely.Polygon:
    """Make the polygon of a chain. A wide gap gets a warning in a walk, and is an error in a drawn path."""
    xy = _vertices_of(chain, legs)
    if not chain.closed:
        chain.gaps.append(float(_steps(xy[[0, -1]])[0]))
    widest = max(chain.gaps)
    gap = f"a gap of {format_length(widest, 1)} beside {format_length(chain.length, 1)} of line"
    if len(xy) < 3 or not (chain.has_small_gaps or paths.walked):
        raise InputError(
            f"{paths.name} has no polygon, and its lines do not close: they leave {gap}. Draw the region as a "
            f"polygon or a closed path. {AS_BARRIERS}"
        )
    step = np.median(np.concatenate([_steps(legs[entry // 2]) for entry in chain.entries]))
    is_a_leg = len(chain.entries) > 1 and widest > max(LEG * chain.length, MANY_STEPS * step)
    if is_a_leg or not (chain.has_small_gaps or widest <= LONG_EDGE * step):
        warn(f"The outline in {paths.name} has {gap}, which is closed by a straight line. Check for a missing leg.")
    return shapely.Polygon(xy)


def _enclosed(rings: list[shapely.Polygon]) -> tuple[shapely.Geometry, int]:
    """Give the area within the rings, and the number of holes. A ring inside a hole is an island."""
    if len(rings) == 1:
        return rings[0], 0
    areas = sorted((lonlat.normalise(ring, quiet=False) for ring in rings), key=lambda area: -area.area)
    areas = [area for area in areas if not area.is_empty]
    tree = shapely.STRtree(areas)
    depths = np.zeros(len(areas), int)
    for k, area in enumerate(areas):
        around = [depths[j] for j in tree.query(area) if j < k and _is_inside(area, areas[j])]
        depths[k] = max(around, default=-1) + 1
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
    count = sum(len(chain.entries) for chain in chains)
    rings = counted(len(chains), "ring")
    note = f"{count:,} legs joined into {rings}" if count > len(chains) else f"{rings} taken as the outline"
    if (widest := max(gap for chain in chains for gap in chain.gaps)) >= NO_GAP:
        note += f", across gaps of up to {format_length(widest, 1)}"
    return note
