"""Bhattacharyya's affinity: the integral of sqrt(f g), from 0 for no common ground to 1 for equal densities."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from femkde.analysis.surface import Surface
from femkde.base.arrays import TINY, Array
from femkde.domains.network import NetworkDomain
from femkde.errors import InputError
from femkde.geometry.crs import convert

SPOTS = 2  # points of the quadrature along a triangle's side: a few suffice, as a mesh resolves its own density
NEGLIGIBLE = 1e-10  # of the mass: a triangle that holds less is skipped


def overlap(densities: list[Surface]) -> Array:
    """Return the affinity (k, k) of each two of the densities, which may lie on different domains.

    The share f / (f + g) of the integrand is summed on the mesh of f, which resolves it, and the rest on that of g.
    """
    has_crs = [density.domain.crs is not None for density in densities]
    if any(has_crs) and not all(has_crs):
        raise InputError("One density has a coordinate system and the other has none. Estimate both with crs (--crs).")
    if len({density.mesh.dimension for density in densities}) > 1:
        raise InputError("One density is on a network and the other is not. Estimate both on the network.")
    if len({density.domain.has_map for density in densities}) > 1:
        raise InputError("One density is on a surface and the other is not. Estimate both on the surface.")
    halves = np.eye(len(densities)) / 2
    for i, density in enumerate(densities):
        xy, areas = _quadrature(density)
        f = density.mesh.interpolate(density.values, xy)
        for j, other in enumerate(densities):
            if j != i:
                g = _in_plane_of(density, other, xy)
                halves[i, j] = np.sum(areas * np.sqrt(f * g) * f / np.maximum(f + g, TINY))
    return np.minimum(halves + halves.T, 1)


def _quadrature(density: Surface) -> tuple[Array, Array]:
    """Return points (k, d) of the plane that cover the density's mass, and the area (k,) that each stands for."""
    has_mass = density.masses > NEGLIGIBLE
    xy = density.mesh.sample_points(SPOTS)[has_mass].reshape(-1, density.mesh.nodes.shape[1])
    in_each = SPOTS**density.mesh.dimension
    return xy, np.repeat(density.mesh.areas[has_mass] / in_each, in_each)


def _in_plane_of(density: Surface, other: Surface, xy: Array) -> Array:
    """Return the `other` density at points (k, 2) of the first one's plane, in the first one's unit of area."""
    here, there = density.domain, other.domain
    if here.interior is there.interior:
        return other.mesh.interpolate(other.values, xy)
    if isinstance(there, NetworkDomain):  # a line that only runs beside one of the other network shares nothing with it
        other = replace(other, domain=there.with_reach(there.network.gap))
    points = convert(here.projection.from_plane(xy), here.crs, there.crs)
    values = np.nan_to_num(other.at(points, 0.0))
    unit_ratio = (here.metres or 1) / (there.metres or 1)
    return values * unit_ratio**density.mesh.dimension
