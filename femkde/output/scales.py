"""Colour scales and framing, for any kind of picture."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from femkde.analysis.surface import Surface
from femkde.arrays import Array
from femkde.geometry.projection import Atlas

SPECK_AREA, SPECK_MASS = 0.002, 0.3  # the most of either that may lie above the top of a colour scale
DECADES = 4, 8  # on a log scale: the first, or up to the second to take in 99% of the mass
ROOMY = 1.6  # empty parts stay in the picture unless they make it this many times wider


@dataclass(frozen=True)
class Scale:
    """Colours for the values from `low` to `high`. The `kind` is "linear", "log", or "ratio" for logs of ratios."""

    kind: str
    low: float
    high: float
    label: str
    colours: Any
    below: bool  # whether there are values beyond each end
    above: bool

    @classmethod
    def of_densities(cls, surfaces: list[Surface], label: str, colours: Any, log: bool) -> Scale:
        """One scale for all."""
        low, high, values = 0.0, max(map(scale_top, surfaces)), np.concatenate([s.values for s in surfaces])
        if log:
            faint = min(_quantile(surface, 0.01, surface.masses) for surface in surfaces) / 3
            faint = np.clip(faint, high / 10 ** DECADES[1], high / 10 ** DECADES[0])
            low = min(max(values[values > 0].min(), faint), high / 10)
        kind = "log" if log else "linear"
        return cls(kind, low, high, label, colours or "YlGnBu", values.min() < low, values.max() > high * 1.0001)

    @classmethod
    def of_ratios(cls, logs: Array, colours: Any) -> Scale:
        """A scale that diverges from a ratio of 1."""
        reach = float(np.clip(max(logs.max(), -np.quantile(logs, 0.1)), np.log(2), np.log(32)))
        label = "relative risk (log scale)"
        return cls("ratio", -reach, reach, label, colours or "RdBu_r", logs.min() < -reach, logs.max() > reach)

    @property
    def ticks(self) -> dict[float, str]:
        """Values and their labels, where evenly spaced round numbers would not do."""
        if self.kind != "ratio":
            return {}
        ratios = [r for r in [1.5] * (self.high < 1.2) + [2, 4, 8, 16, 32] if np.log(r) <= self.high * 1.0001]
        return {-np.log(r): f"1/{r}" for r in ratios[::-1]} | {0.0: "1"} | {np.log(r): str(r) for r in ratios}


def scale_top(density: Surface) -> float:
    """The top of a colour scale for the density: its peak, unless that is a speck that would flatten the rest."""
    masses, peak = density.masses, float(density.values.max())
    by_area = _quantile(density, 1 - SPECK_AREA, density.mesh.areas * (masses > 0))
    top = max(by_area, _quantile(density, 1 - SPECK_MASS, masses))
    return peak if peak < 1.5 * top else top


def _quantile(field: Surface, share: float, weights: Array) -> float:
    peaks = field.values[field.mesh.triangles].max(axis=1)
    return float(np.quantile(peaks, share, weights=weights, method="inverted_cdf"))


def framed(density: Surface) -> Array:
    """(n,) which nodes a map of the density should show: all, or without far parts that hold nothing."""
    nodes, islands, interior = density.mesh.nodes, density.mesh.islands, density.domain.interior
    if interior.barriers is not None:  # both sides of a fence are one piece of land
        first = shapely.points(nodes[np.unique(islands, return_index=True)[1]])
        islands = shapely.STRtree(shapely.get_parts(interior.shape)).nearest(first)[islands]
    held = (np.bincount(islands, density.values) > 0)[islands]
    low, high = nodes[held].min(axis=0), nodes[held].max(axis=0)
    reach = (ROOMY - 1) / 2 * (high - low).max()
    beyond = ((nodes < low - reach) | (nodes > high + reach)).any(axis=1)
    if np.ptp(nodes, axis=0).max() <= ROOMY * (high - low).max():
        beyond[:] = False
    if isinstance(projection := density.domain.projection, Atlas):  # charts that are near in the plane are not on Earth
        chart = projection.chart_of(nodes)
        beyond |= ~np.isin(chart, chart[held])
    return (np.bincount(islands, beyond) == 0)[islands]
