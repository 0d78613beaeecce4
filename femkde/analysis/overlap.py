"""Bhattacharyya's affinity: the integral of sqrt(f g), from 0 for no common ground to 1 for equal densities."""

from __future__ import annotations

import numpy as np

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import convert

SPOTS = 2  # along the side of a triangle
NEGLIGIBLE = 1e-10  # of the mass, in one triangle


def overlap(densities: list[Surface]) -> Array:
    """(k, k) for densities on any domains.

    The share f / (f + g) of the integrand is summed on the mesh of f, which resolves it, and the rest on that of g.
    """
    if len({density.domain.crs is None for density in densities}) > 1:
        raise InputError("One density has a coordinate system and the other has none. Estimate both with crs (--crs).")
    halves = np.eye(len(densities)) / 2
    for i, own in enumerate(densities):
        held = own.masses > NEGLIGIBLE
        xy, parts = own.mesh.spots(SPOTS)[held].reshape(-1, 2), np.repeat(own.mesh.areas[held] / SPOTS**2, SPOTS**2)
        f = own.mesh.interpolate(own.values, xy)
        for j, other in enumerate(densities):
            if j != i:
                g = _beside(own, other, xy)
                halves[i, j] = np.sum(parts * np.sqrt(f * g) * f / np.maximum(f + g, 1e-300))
    return np.minimum(halves + halves.T, 1)


def _beside(own: Surface, other: Surface, xy: Array) -> Array:
    """The other density at points of this one's plane, per its unit of area."""
    here, there = own.domain, other.domain
    if here.interior is there.interior:
        return other.mesh.interpolate(other.values, xy)
    values = np.nan_to_num(other.at(convert(here.projection.from_plane(xy), here.crs, there.crs), 0.0))
    return values * ((here.metres or 1) / (there.metres or 1)) ** 2
