"""Friction: a step counts so many times as far, which divides the conductivity by its square."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from femkde.arrays import Array, Field
from femkde.geometry.mesh import Mesh

RANGE = 1e4  # either side of the typical friction: beyond it the ground is a wall, or level at once
SPOTS = 3  # along a triangle's side, at which it is looked up


@dataclass(frozen=True)
class Friction:
    """A `field` of the plane, its `typical` value at the points, and the `most` that it reaches relative to that."""

    field: Field
    typical: float
    most: float

    def relative(self, xy: Array) -> Array:
        """(n,) friction over the typical one."""
        return (self.field(xy) / self.typical).clip(1 / RANGE, RANGE) if len(xy) else np.empty(0)

    def on(self, mesh: Mesh) -> Mesh:
        """The mesh with that friction. Within a triangle the resistances, its squares, add up."""
        squares = self.relative(mesh.spots(SPOTS).reshape(-1, 2)).reshape(len(mesh.triangles), -1) ** 2
        return replace(mesh, friction=np.sqrt(squares.mean(axis=1)))
