"""Where a linear field exceeds a level: home ranges and contour bands."""

from __future__ import annotations

import numbers
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.base.solving import root
from femkde.errors import InputError
from femkde.geometry.mesh import enclosed
from femkde.geometry.projection import Shift
from femkde.geometry.repair import repair
from femkde.geometry.rings import polygonal

TILT = 1e-5  # breaks the ties of a flat density, in favour of the middle


def checked_level(level: Any) -> float:
    """A share of the mass."""
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise InputError(f"The level must be between 0 and 1, such as 0.95 for 95%, not {level!r}.")
    return float(level)


def smallest_region(density: Surface, level: float) -> shapely.Geometry:
    """The smallest region of the plane that holds that share of the mass."""
    nodes = density.mesh.nodes
    distance = np.linalg.norm(nodes - np.average(nodes, axis=0, weights=density.values), axis=1)
    tilted = density.values * (1 - TILT * distance / distance.max())
    low, middle, high = np.sort(tilted[density.mesh.triangles], axis=1).T
    areas = density.mesh.areas
    masses = areas * (low + middle + high) / 3

    def mass_above(value: float) -> float:
        # The contour cuts a small triangle off the highest corner, or off the lowest.
        upper, lower = (middle <= value) & (value < high), (low < value) & (value < middle)
        a, b, c = high[upper], middle[upper], low[upper]
        tips = areas[upper] * (a - value) ** 2 / ((a - b) * (a - c)) * (a + 2 * value) / 3
        a, b, c = low[lower], middle[lower], high[lower]
        rests = masses[lower] - areas[lower] * (value - a) ** 2 / ((b - a) * (c - a)) * (a + 2 * value) / 3
        return float(masses[low >= value].sum() + tips.sum() + rests.sum())

    top, total = 2 * high.max(), mass_above(0)
    share = root(lambda share: mass_above(share * top) / total - level, 0, 1, 1e-13)
    return above(replace(density, values=tilted), share * top)


def above(field: Surface, value: float) -> shapely.Geometry:
    """The region of the plane where the field is above the value."""
    mesh, values = field.mesh, field.values
    high = values > value

    def crossing(up: Array, down: Array) -> Array:
        """Always worked out from the high end, so that both triangles of an edge get the very same point."""
        share = np.clip((values[up] - value) / (values[up] - values[down]), 1e-7, 1 - 1e-7)
        return mesh.nodes[up] + share[:, None] * (mesh.nodes[down] - mesh.nodes[up])

    count = high[mesh.triangles].sum(axis=1)
    segments = []
    for highs in (1, 2):
        corners = mesh.triangles[count == highs]
        a, b, c = np.take_along_axis(corners, np.argsort(~high[corners], axis=1), axis=1).T
        segments.append(np.stack([crossing(a, c), crossing(a, b) if highs == 1 else crossing(b, c)], axis=1))
    up, down = np.take_along_axis(mesh.boundary, np.argsort(~high[mesh.boundary], axis=1), axis=1).T
    partly = high[up] & ~high[down]
    segments.append(mesh.nodes[mesh.boundary[high[down]]])
    segments.append(np.stack([mesh.nodes[up[partly]], crossing(up[partly], down[partly])], axis=1))
    return repair(enclosed(np.vstack(segments)), quiet=True)


def bands(field: Surface, levels: Array) -> list[shapely.Geometry]:
    """The regions of the plane between successive levels. The first and last also hold all below and above."""
    regions = [above(field, value) for value in (-np.inf, *levels[1:-1], np.inf)]
    return [polygonal(outer.difference(inner)) for outer, inner in pairwise(regions)]


def in_domain(field: Surface, region: shapely.Geometry) -> shapely.Geometry:
    """A region of the plane in the user's coordinates, within the true outline."""
    domain = field.domain
    shape = domain.projection.shape_from_plane(region)
    exact = isinstance(domain.projection, Shift) and not field.mesh.simplified
    return shape if exact else polygonal(shape.intersection(domain.shape))
