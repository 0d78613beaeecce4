"""From the lines that a user gives to a `NetworkDomain`."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.domains.network import NearLines, NetworkDomain
from femkde.errors import InputError, counted, prefixed, warn
from femkde.geometry import lonlat
from femkde.geometry.charts import widest_chart
from femkde.geometry.conversion import geographic_of
from femkde.geometry.crs import convert, fits_degrees, format_length, is_distorted, unit_of
from femkde.geometry.links import Graph
from femkde.geometry.mesh import first_with_each
from femkde.geometry.network import Network
from femkde.geometry.noding import joined, typical_length
from femkde.geometry.projection import Atlas, Shift
from femkde.geometry.rings import polygonal, starts_edge, subdivide
from femkde.io.layers import Provenance, layer_of_features, system_of_layer

if TYPE_CHECKING:
    from femkde.io.features import Features

# The gap within which a loose end joins another line.
GAP = 1.0  # metres: more than rounding and careful drawing leave, and less than lies between two streets
SMALL_GAP = 0.01  # of the extent, for a network that is only metres wide; or of a typical line, if there is no unit
GAP_WITHOUT_UNIT = 5e-4  # of the extent, at most

# The distance from the lines within which a point is on them, unless the user says otherwise.
REACH = 0.1  # of the length of a typical link, as long links are drawn more roughly
REACH_LIMITS = 100.0, 1000.0  # metres: a house or a poor fix may lie 100 m off its street
REACH_WITHOUT_UNIT = 0.5, 0.05  # of a typical link, which is half a block; and at most of the network's span

MANY_PARTS = 10  # a network with no more parts than this gets no warning
FALLEN_APART = 0.8  # of the length: if the largest part holds less, the others are more than a ragged edge
BENT_METRES, BENT_DEGREES = 500, 0.005  # a segment of that length bends by about a centimetre on a chart
ACROSS_THE_EDGE = 1e7  # metres: a longer segment goes the short way, over the edge of a world map
WIDEST_CHART = math.radians(80)
SQUARES_ACROSS, LARGEST_SQUARE = 8, 1.0  # of those that cover lines in degrees, to choose their charts
SMALLEST_SQUARE = 1e-4  # degrees


class _Vertices(NamedTuple):
    """The vertices `xy` (n, 2) of some lines, the `part` (n,) that each is on, and the `line` of each part."""

    xy: Array
    part: Array
    line: Array

    @property
    def ends(self) -> Array:
        """The first and the last vertex (k, 2) of every part."""
        first = first_with_each(self.part)
        return self.xy[np.append(first, first - 1)]


@step("reading the lines")
def read_network(lines: Any, crs: Any = None, where: Any = None, layer: str | None = None) -> NetworkDomain:
    """Make the domain for the arguments of `Domain.network`."""
    from femkde.io.lines import read_lines  # loads Arrow

    with prefixed("The network"):
        features = read_lines(lines, layer, where)
    return build_network(features, crs)


@step("joining the lines")
def build_network(features: Features, crs: Any = None) -> NetworkDomain:
    """Join the features' lines, in their own coordinate system or in the one that is given."""
    layer = layer_of_features(features)
    system, origin = system_of_layer(layer, crs)
    parts, line_of_part = shapely.get_parts(features.geometries, return_index=True)
    xy, part = shapely.get_coordinates(parts, return_index=True)
    given = _Vertices(xy, part, line_of_part)
    projection, in_plane = _projected(given, system, parts)
    is_charted = isinstance(projection, Atlas)
    metres = None
    if system is not None:
        metres = 1.0 if is_charted else unit_of(system)

    gap = _gap_for(in_plane, metres)
    graph, n_joined = joined(Graph.of(*in_plane), in_plane.ends, gap)
    measure = partial(_lengths_on_ground, projection) if isinstance(projection, Atlas) else _lengths_on_map
    network = Network.of(graph, gap, measure)
    notes = _notes_on(network, len(features.geometries), n_joined, metres)
    return NetworkDomain(
        shape=shapely.multilinestrings(parts[~shapely.is_empty(parts)]),
        crs=system,
        crs_origin=origin,
        projection=projection,
        interior=NearLines(network, _reach_for(network, metres)),
        provenance=Provenance(notes) + layer.provenance,
        features=features,
    )


def warn_if_fallen_apart(domain: NetworkDomain) -> None:
    """Warn if the network has many parts, and they are more than a few strays at its edge."""
    network = domain.network
    largest = np.bincount(network.parts, network.links.lengths).max() / network.length
    if domain.n_parts > MANY_PARTS and largest < FALLEN_APART:
        warn(
            f"The network falls into {domain.n_parts:,} separate parts, of which the largest has {largest:.0%} of the "
            "length. No density passes between them. Lines join where they share a vertex, or where an end is within "
            f"{format_length(network.gap, domain.metres)} of another line. If they should join where they cross or "
            "over wider gaps, split or snap them in a GIS."
        )


def _projected(given: _Vertices, crs: Any, parts: Array) -> tuple[Shift | Atlas, _Vertices]:
    """Return the way to the map, and the vertices on it. Long segments are divided if they have to bend."""
    bounds = shapely.total_bounds(parts)
    if not is_distorted(crs, parts):
        shift = Shift.around(bounds)
        return shift, given._replace(xy=shift.to_plane(given.xy))

    west, south, east, north = bounds
    if crs.is_projected:
        lengths = np.hypot(*np.diff(given.xy, axis=0).T) * unit_of(crs)
        xy, part = subdivide(
            given.xy, given.part, np.where(lengths < ACROSS_THE_EDGE, np.ceil(lengths / BENT_METRES), 1)
        )
        given = given._replace(xy=xy, part=part)
    degrees = convert(given.xy, crs, geographic_of(crs))
    if (crs.is_geographic and not fits_degrees(bounds)) or not np.isfinite(degrees).all():
        raise InputError(
            f"The lines span x {west:.6g} to {east:.6g} and y {south:.6g} to {north:.6g}, which are not coordinates of "
            f"{crs.name}. Swap them, or name the right system with crs (--crs)."
        )
    steps = np.diff(degrees, axis=0)
    turns = np.cumsum(np.round(steps[:, 0] / 360) * starts_edge(given.part))  # so that each segment goes the short way
    degrees = degrees - np.outer(np.append(0, turns), (360, 0))
    degrees, part = subdivide(degrees, given.part, np.ceil(np.hypot(*np.diff(degrees, axis=0).T) / BENT_DEGREES))
    degrees[:, 0] -= 360 * np.round(degrees[:, 0] / 360)

    cover = _squares_over(degrees)
    if widest_chart(cover) > WIDEST_CHART:
        raise InputError("The lines span about a hemisphere or more, which no flat map can hold. Give one region's.")
    runs_past_180 = crs.is_geographic and max(-west, east) > 180 + lonlat.SEAM
    atlas = Atlas.around(cover, crs, float(np.floor(west)) - 1 if runs_past_180 else -180.0)
    in_plane = replace(atlas, crs=atlas.geographic).to_plane(degrees)
    return atlas, _Vertices(in_plane, part, given.line)


def _squares_over(degrees: Array) -> shapely.Geometry:
    """Return the squares of a coarse grid that hold any of the points (n, 2), as a valid shape in degrees."""
    side = float(np.clip(np.ptp(degrees, axis=0).max() / SQUARES_ACROSS, SMALLEST_SQUARE, LARGEST_SQUARE))
    column, row = np.floor(degrees / side).T
    occupied = np.unique(column + 1j * row)
    west, south = occupied.real, occupied.imag
    squares = shapely.box(west * side, south * side, (west + 1) * side, (south + 1) * side)
    on_globe = shapely.intersection(squares, shapely.box(-180, -90, 180, 90))
    return lonlat.normalise(polygonal(shapely.union_all(on_globe)))


def _lengths_on_map(vertices: Array, segments: Array) -> Array:
    return np.hypot(*(vertices[segments[:, 1]] - vertices[segments[:, 0]]).T)


def _lengths_on_ground(atlas: Atlas, vertices: Array, segments: Array) -> Array:
    """Return the metres (s,) of the segments on the ellipsoid, as a chart keeps only areas."""
    first, second = atlas.degrees(vertices)[segments.T]
    _, _, lengths = atlas.geographic.get_geod().inv(*first.T, *second.T)
    return np.asarray(lengths)


def _gap_for(lines: _Vertices, metres: float | None) -> float:
    """Return the distance within which a loose end joins another line."""
    extent = float(np.ptp(lines.xy, axis=0).max())
    if metres is not None:
        return min(GAP / metres, SMALL_GAP * extent)
    steps = np.hypot(*np.diff(lines.xy, axis=0).T) * starts_edge(lines.part)
    return min(GAP_WITHOUT_UNIT * extent, SMALL_GAP * typical_length(np.bincount(lines.part[1:], steps)))


def _reach_for(network: Network, metres: float | None) -> float:
    """Return the default of `max_distance`."""
    link = typical_length(network.links.lengths)
    if metres is not None:
        return float(np.clip(REACH * link * metres, *REACH_LIMITS)) / metres
    of_link, of_span = REACH_WITHOUT_UNIT
    return min(of_link * link, of_span * network.span)


def _notes_on(network: Network, n_lines: int, n_joined: int, metres: float | None) -> tuple[str, ...]:
    """Return what was made of the lines, in phrases for a summary."""
    notes = [f"a network of {counted(n_lines, 'line')}"]
    repeated = float(network.lines.lengths.sum()) - network.length
    if repeated > network.gap:
        notes.append(f"what is given more than once counts once, which leaves out {format_length(repeated, metres)}")
    if n_joined:
        notes.append(f"{counted(n_joined, 'loose end')} joined to a line within {format_length(network.gap, metres)}")
    if n_without := n_lines - len(np.unique(network.lines.owner)):
        notes.append(f"{counted(n_without, 'feature')} with no length, or next to none")
    return tuple(notes)
