"""Where a linear field exceeds a level: home ranges and contour bands."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely

from femkde.analysis.quantiles import weighted_quantile
from femkde.analysis.surface import Surface
from femkde.base.arrays import TINY, Array
from femkde.errors import InputError
from femkde.geometry.mesh import enclosed
from femkde.geometry.network_mesh import NetworkMesh
from femkde.geometry.network_shapes import as_region
from femkde.geometry.projection import Shift
from femkde.geometry.repair import repair
from femkde.geometry.rings import polygonal
from femkde.geometry.sphere import Cylinder
from femkde.geometry.surface_mesh import SurfaceMesh
from femkde.geometry.surface_shapes import pieces_above

TILT = 1e-5  # lowers the density by up to this share away from its middle, which breaks the ties of a flat one
PRECISION = 1e-13  # of the contour's height, relative to itself: a flat density has all its heights within `TILT`
MOST_STEPS = 400  # of the search for that height, which can lie many orders of magnitude below the peak
NODE_CLEARANCE = 1e-7  # of an edge: a contour keeps this far from the nodes, so that it never touches itself there
ON_THE_BOX = 1e-3  # of its size: a node so near an edge is on it, although a projected edge bends


def checked_level(level: object) -> float:
    """Return the level as a share of the mass, or refuse it."""
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise InputError(f"The level must be between 0 and 1, such as 0.95 for 95%, not {level!r}.")
    return float(level)


def smallest_region(density: Surface, level: float) -> shapely.Geometry:
    """Return the smallest region of the plane that holds the share `level` of the mass."""
    if not isinstance(density.mesh, NetworkMesh):
        density = density.flat
    nodes = density.mesh.nodes
    distance = np.linalg.norm(nodes - np.average(nodes, axis=0, weights=density.values), axis=1)
    tilted = replace(density, values=density.values * (1 - TILT * distance / distance.max()))
    return above(tilted, _contour_height(tilted, level))


def nodal_height(density: Surface, level: float) -> float:
    """Return roughly, but quickly, the value of the density at the edge of its region at that level."""
    return float(weighted_quantile(density.values, 1 - level, density.node_masses))


def is_cut_by_box(density: Surface, level: float) -> bool:
    """Return whether the region at that level reaches the edge of a box that was only laid around the points."""
    domain, mesh = density.domain, density.mesh
    if not domain.fitted or not domain.is_flat:
        return False
    rim = np.unique(mesh.boundary)
    reached = density.values[rim] >= nodal_height(density, level)
    if not reached.any():
        return False

    # The mesh also ends at barriers and at excluded land, which are real edges.
    xy = domain.projection.from_plane(mesh.nodes[rim], continuous=True)
    low, high = xy.min(axis=0), xy.max(axis=0)
    is_outermost = (np.minimum(xy - low, high - xy) < ON_THE_BOX * (high - low)).any(axis=1)
    on_box = shapely.points(domain.projection.from_plane(mesh.nodes[rim[reached & is_outermost]]))
    tolerance = ON_THE_BOX * (high - low).max()
    _, on_land = shapely.STRtree(on_box).query(np.array(domain.excluded, object), "dwithin", tolerance)
    return len(np.unique(on_land)) < len(on_box)


def _contour_height(density: Surface, level: float) -> float:
    """Return the value of the density whose contour encloses the share `level` of the mass."""
    from scipy.optimize import brentq  # slow to import, and most results are never asked for a region

    mass_above = _masses_above_on_lines(density) if density.mesh.dimension == 1 else _masses_above(density)
    total = mass_above(0)
    top = 2 * density.values.max()  # no mass lies above it

    def excess(share_of_top: float) -> float:
        return mass_above(share_of_top * top) / total - level

    return top * brentq(excess, 0, 1, xtol=TINY, rtol=PRECISION, maxiter=MOST_STEPS, disp=False)


def _masses_above_on_lines(density: Surface) -> Callable[[float], float]:
    """Return the function that gives the mass of a network's density where that is above a height."""
    low, high = np.sort(density.values[density.mesh.cells], axis=1).T
    lengths, masses = density.mesh.areas, density.masses

    def mass_above(height: float) -> float:
        cut = (low < height) & (height < high)
        share_of_length = (high[cut] - height) / (high[cut] - low[cut])
        return float(masses[low >= height].sum() + np.sum(lengths[cut] * share_of_length * (high[cut] + height) / 2))

    return mass_above


def _masses_above(density: Surface) -> Callable[[float], float]:
    """Return the function that gives the mass of a density on triangles where that is above a height."""
    low, middle, high = np.sort(density.values[density.mesh.triangles], axis=1).T
    areas = density.mesh.areas
    masses = areas * (low + middle + high) / 3

    def corner_masses(cut: Array, corner: Array, opposite: Array, height: float) -> Array:
        """The mass of the small triangle that the contour cuts off the highest or the lowest corner."""
        peak = corner[cut]
        share_of_area = (peak - height) / (peak - middle[cut]) * ((peak - height) / (peak - opposite[cut]))
        return areas[cut] * share_of_area * (peak + 2 * height) / 3

    def mass_above(height: float) -> float:
        one_above = (middle <= height) & (height < high)
        two_above = (low < height) & (height < middle)
        tips = corner_masses(one_above, high, low, height)
        stumps = masses[two_above] - corner_masses(two_above, low, high, height)
        return float(masses[low >= height].sum() + tips.sum() + stumps.sum())

    return mass_above


def above(field: Surface, value: float) -> shapely.Geometry:
    """Return the region of the plane where the field is above the value."""
    if isinstance(field.mesh, NetworkMesh):
        return as_region(field.mesh.above(field.values, value))
    flat = field.flat
    mesh, values = flat.mesh, flat.values
    if isinstance(mesh, SurfaceMesh):
        return pieces_above(mesh, values, value)
    is_high = values > value

    def high_first(cells: Array) -> Array:
        """The corners (2 or 3, k) of edges or triangles (k, 2 or 3), with those above the value first."""
        return np.take_along_axis(cells, np.argsort(~is_high[cells], axis=1), axis=1).T

    def crossing(high: Array, low: Array) -> Array:
        """Where the contour crosses edges. Starting from the high end gives both triangles the very same point."""
        share = (values[high] - value) / (values[high] - values[low])
        share = np.clip(share, NODE_CLEARANCE, 1 - NODE_CLEARANCE)
        return mesh.nodes[high] + share[:, None] * (mesh.nodes[low] - mesh.nodes[high])

    # The contour has one segment in each triangle that it cuts.
    high_corners = is_high[mesh.triangles].sum(axis=1)
    high, low, other_low = high_first(mesh.triangles[high_corners == 1])
    around_one = np.stack([crossing(high, other_low), crossing(high, low)], axis=1)
    high, other_high, low = high_first(mesh.triangles[high_corners == 2])
    around_two = np.stack([crossing(high, low), crossing(other_high, low)], axis=1)

    # The boundary of the mesh closes it.
    high_ends = is_high[mesh.boundary].sum(axis=1)
    whole_edges = mesh.nodes[mesh.boundary[high_ends == 2]]
    high, low = high_first(mesh.boundary[high_ends == 1])
    cut_edges = np.stack([mesh.nodes[high], crossing(high, low)], axis=1)

    segments = np.vstack([around_one, around_two, whole_edges, cut_edges])
    is_unrolled = isinstance(flat.domain.projection, Cylinder)  # so that slivers may overlap
    return repair(enclosed(segments, may_cross=is_unrolled), quiet=True)


def bands(field: Surface, levels: Array) -> list[shapely.Geometry]:
    """Return the regions of the plane between successive levels. The first and last also hold all below and above."""
    regions = [above(field, value) for value in (-np.inf, *levels[1:-1], np.inf)]
    return [polygonal(outer.difference(inner)) for outer, inner in pairwise(regions)]


def in_domain(field: Surface, region: shapely.Geometry) -> shapely.Geometry:
    """Return a region of the plane in the user's coordinates, cut to the domain's true outline."""
    domain = field.domain
    shape = domain.shape_of_region(region)
    if not domain.has_map or (isinstance(domain.projection, Shift) and not field.mesh.simplified):
        return shape  # the mesh has exactly that outline
    return polygonal(shape.intersection(domain.shape))
