"""Exact random points from a linear density."""

from __future__ import annotations

import numbers
from collections.abc import Callable

import numpy as np

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.network_mesh import NetworkMesh


def draw_linear(nodes: Array, cells: Array, sizes: Array, values: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw points (count, d) from the density with nodal `values`, on simplices `cells` (m, d + 1) of these `sizes`.

    On a simplex a linear density is a mixture of Dirichlet laws (2, 1, ..., 1), one for each corner.
    """
    cell, barycentric = _draw_in_cells(cells, sizes, values, count, rng)
    return np.einsum("nk,nkd->nd", barycentric, nodes[cells[cell]])


def draw_exact(density: Surface, count: int, rng: np.random.Generator) -> Array:
    """Draw points (count, d) of the plane from a density. Those of a network follow the bends of its cells."""
    mesh = density.mesh
    if not isinstance(mesh, NetworkMesh):
        return draw_linear(mesh.nodes, mesh.cells, mesh.areas, density.values, count, rng)
    cell, barycentric = _draw_in_cells(mesh.cells, mesh.areas, density.values, count, rng)
    return mesh.at(cell, barycentric[:, 1])


def _draw_in_cells(
    cells: Array, sizes: Array, values: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the cell (count,) of each point that is drawn, and the weights (count, corners) of its corners."""
    n_corners = cells.shape[1]
    cell, corner = draw_corners(values[cells] * sizes[:, None], count, rng)
    gammas = rng.exponential(size=(count, n_corners))
    gammas[np.arange(count), corner] += rng.exponential(size=count)
    return cell, gammas / gammas.sum(axis=1, keepdims=True)


def draw_corners(masses: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw corners of cells in proportion to their `masses` (m, d + 1). Return the cells and corners, each (count,)."""
    flat = masses.ravel()
    drawn = rng.choice(len(flat), count, p=flat / flat.sum())
    return np.divmod(drawn, masses.shape[1])


def inside_outline(density: Surface, count: int, draw: Callable[[int], Array]) -> Array:
    """Return `count` points from `draw`, in the user's coordinates.

    A simplified mesh strays over the true outline, so any points out there are drawn again.
    """
    xy = draw(count)
    if density.mesh.simplified:
        interior = density.domain.interior
        outside = np.flatnonzero(~interior.covers(xy))
        while len(outside):
            xy[outside] = draw(len(outside))
            outside = outside[~interior.covers(xy[outside])]
    return density.domain.projection.from_plane(xy)


def check_count(n: object) -> None:
    """Refuse what is not a number of points to draw."""
    if not isinstance(n, numbers.Integral) or int(n) < 0:
        raise InputError(f"The number of points to draw must be a whole number of at least 0, not {n!r}.")
