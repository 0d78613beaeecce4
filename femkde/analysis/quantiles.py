"""Quantiles of a density's values, by the mass or the area that they stand for."""

from __future__ import annotations

import numpy as np

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array


def mass_quantile(densities: list[Surface], share: float) -> float:
    """Return the value below which that share of the densities' joint mass lies."""
    highest = np.concatenate([highest_corners(density) for density in densities])
    masses = np.concatenate([density.masses for density in densities])
    return float(weighted_quantile(highest, share, masses))


def weighted_quantile(values: Array, shares: float | list[float], weights: Array) -> Array:
    """Return the quantiles along the first axis of the values (n, ...), which have those weights (n,)."""
    return np.quantile(values, shares, axis=0, weights=weights, method="inverted_cdf")


def highest_corners(field: Surface) -> Array:
    """Return the highest value (m,) on each cell."""
    return field.values[field.mesh.cells].max(axis=1)
