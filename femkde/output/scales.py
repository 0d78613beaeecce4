"""Colour scales and framing, for any kind of picture."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.geometry.projection import Atlas

INK, SHORE, BARRIERS, REGIONS, GREY = "#222222", "#666666", "#7a3b00", "#b2182b", "#cfcfcf"
POINTS = "#f16913"  # shows on both ends of the scale
SPECK_AREA, SPECK_MASS = 0.002, 0.3  # the most of either that may lie above the top of a colour scale
DECADES = 4, 8  # on a log scale: the first, or up to the second to take in 99% of the mass
FAINT, BLANK = 0.1, 0.04  # if that share of the mass is below this share of the top, a linear scale hides it
STRAY = 0.02  # of the mass, which a picture may leave out if it lies on far specks
MARGIN = 1e-4  # and in the margin of a box
ROOMY = 1.6  # empty parts stay in the picture unless they make it this many times wider


@dataclass(frozen=True)
class Scale:
    """Colours for the values from `low` to `high`.

    The `kind` is "linear", "log", "ratio" for logs of ratios, or "stretched": linear below the `knee` and log above.
    """

    kind: str
    low: float
    high: float
    label: str
    colours: Any
    below: bool  # whether there are values beyond each end
    above: bool
    knee: float = 0.0

    @classmethod
    def of_densities(cls, surfaces: list[Surface], label: str, colours: Any, kind: str) -> Scale:
        """One scale for all. An "auto" one is stretched if a linear one would leave many of the points blank."""
        low, high, values = 0.0, max(map(scale_top, surfaces)), np.concatenate([s.values for s in surfaces])
        knee = 0.0
        if kind == "auto":
            faint = _by_mass(surfaces, FAINT)
            kind = "stretched" if faint < BLANK * high else "linear"
        if kind == "stretched":
            knee = max(_by_mass(surfaces, FAINT / 20), faint / 30, high * 1e-5)
            high = max(high, *(_quantile(surface, 1 - SPECK_MASS / 10, surface.masses) for surface in surfaces))
        if kind == "log":
            faint = min(_quantile(surface, 0.01, surface.masses) for surface in surfaces) / 3
            faint = np.clip(faint, high / 10 ** DECADES[1], high / 10 ** DECADES[0])
            low = min(max(values[values > 0].min(), faint), high / 10)
        return cls(kind, low, high, label, colours or "YlGnBu", values.min() < low, values.max() > high * 1.0001, knee)

    @classmethod
    def of_ratios(cls, logs: Array, colours: Any) -> Scale:
        """A scale that diverges from a ratio of 1."""
        reach = float(np.clip(max(logs.max(), -np.quantile(logs, 0.1)), np.log(2), np.log(32)))
        label = "relative risk (log scale)"
        return cls("ratio", -reach, reach, label, colours or "RdBu_r", logs.min() < -reach, logs.max() > reach)

    def shade(self, values: Any) -> Array:
        """Where the values lie on the scale, from 0 to 1."""
        both = np.append(np.clip(values, self.low, self.high), [self.low, self.high])
        both = np.log(both) if self.kind == "log" else np.arcsinh(both / self.knee) if self.knee else both
        return (both[:-2] - both[-2]) / (both[-1] - both[-2])

    @property
    def ticks(self) -> dict[float, str]:
        """Values and their labels, where evenly spaced round numbers would not do."""
        if self.kind in ("log", "stretched"):
            low = self.low or 0.7 * self.knee
            steps = (1, 2, 5) if self.high < 100 * low else (1, 3) if self.high < 1e4 * low else (1,)
            rounded = (
                float(f"{m}e{e}") for e in range(int(np.log10(low)) - 1, int(np.log10(self.high)) + 1) for m in steps
            )
            values = [0.0] * (not self.low) + [value for value in rounded if low <= value <= self.high]
            return {value: f"{value:,.0f}" if 1000 <= value < 1e7 else f"{value:g}" for value in values}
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


def _by_mass(surfaces: list[Surface], share: float) -> float:
    """The value below which that share of the mass of them all lies."""
    peaks = np.concatenate([surface.values[surface.mesh.triangles].max(axis=1) for surface in surfaces])
    return float(np.quantile(peaks, share, weights=np.concatenate([s.masses for s in surfaces]), method="inverted_cdf"))


def pictured(density: Surface) -> Array:
    """(n,) which nodes a picture should take in. Of a mere box around the points, it spares the empty margin."""
    if not density.domain.fitted:
        return framed(density, STRAY)
    nodes = density.mesh.nodes
    held = nodes[density.values >= _by_mass([density], MARGIN)]
    low, high = held.min(axis=0), held.max(axis=0)
    reach = (high - low).max() / 10 + 2 * np.median(density.mesh.spacing)
    return ((nodes >= low - reach) & (nodes <= high + reach)).all(axis=1)


def _quantile(field: Surface, share: float, weights: Array) -> float:
    peaks = field.values[field.mesh.triangles].max(axis=1)
    return float(np.quantile(peaks, share, weights=weights, method="inverted_cdf"))


def framed(density: Surface, stray: float = 0) -> Array:
    """(n,) which nodes a map of the density should show: all, or without far parts that hold at most `stray` of it."""
    nodes, islands, interior = density.mesh.nodes, density.mesh.islands, density.domain.interior
    if interior.barriers is not None:  # both sides of a fence are one piece of land
        first = shapely.points(nodes[np.unique(islands, return_index=True)[1]])
        islands = shapely.STRtree(shapely.get_parts(interior.shape)).nearest(first)[islands]
    masses = np.bincount(islands[density.mesh.triangles[:, 0]], density.masses, islands.max() + 1)
    order = np.argsort(masses)
    held = np.isin(islands, order[np.cumsum(masses[order]) > stray * masses.sum()])
    low, high = nodes[held].min(axis=0), nodes[held].max(axis=0)
    reach = (ROOMY - 1) / 2 * (high - low).max()
    beyond = ((nodes < low - reach) | (nodes > high + reach)).any(axis=1)
    if np.ptp(nodes, axis=0).max() <= ROOMY * (high - low).max():
        beyond[:] = False
    if isinstance(projection := density.domain.projection, Atlas):  # charts that are near in the plane are not on Earth
        chart = projection.chart_of(nodes)
        beyond |= ~np.isin(chart, chart[held])
    return (np.bincount(islands, beyond) == 0)[islands]
