"""Exact random points from a linear density."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.errors import InputError


def draw_linear(nodes: Array, cells: Array, sizes: Array, values: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` points (count, d) from the nodal density on simplices `cells` (m, d + 1) of the given `sizes`.

    On a simplex a linear density is a mixture of Dirichlet laws (2, 1, ..., 1), one for each corner.
    """
    shares = (values[cells] * sizes[:, None]).ravel()
    cell, corner = np.divmod(rng.choice(len(shares), count, p=shares / shares.sum()), cells.shape[1])
    weights = rng.exponential(size=(count, cells.shape[1]))
    weights[np.arange(count), corner] += rng.exponential(size=count)
    return np.einsum("nk,nkd->nd", weights / weights.sum(axis=1, keepdims=True), nodes[cells[cell]])


def inside_outline(density: Surface, count: int, draw: Callable[[int], Array]) -> Array:
    """Points from `draw`, in the user's coordinates. Any over the true outline are drawn again."""
    xy = draw(count)
    again = np.flatnonzero(~density.domain.interior.covers(xy)) if density.mesh.simplified else np.empty(0, int)
    while len(again):
        xy[again] = draw(len(again))
        again = again[~density.domain.interior.covers(xy[again])]
    return density.domain.projection.from_plane(xy)


def check_count(n: Any) -> None:
    """Refuse what is not a number of points to draw."""
    if not isinstance(n, numbers.Integral) or int(n) < 0:
        raise InputError(f"The number of points to draw must be a whole number of at least 0, not {n!r}.")
