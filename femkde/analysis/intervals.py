"""A confidence interval for the true area of the smallest region.

Smoothing enlarges a region, by an amount that differs from shape to shape. So the interval does not start from the
estimate's own area. It starts from that of the contour which holds the same share of the *points*. That contour was
drawn around those very points, so it is too small, and the rest of this module says by how much.

The constants were fitted on the simulations of `benchmarks/ranges.py`, with other seeds than it reports.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.model.fit import Fit
from femkde.problem.record import Record

LEAST_POINTS = 5
SECANT = (
    0.3  # on each side of the level, in the logarithm of its depth: the stretch over which the area's growth is found
)

# Independent points.
ROUGH_AT_FIRST = 2  # over the root of their number: by this share, a few points overstate how fast the area grows
BRACKETED = 0.92  # of the normal quantile, as the two contours between which the truth lies already give some room
SHARPENING = 8  # points by which, in effect, an adaptive kernel is drawn towards each of its own

# Tracks, by their effective number of fixes n.
OPTIMISM, OPTIMISM_POWER = 2.9, -0.78  # a factor and a power of n: the logarithm by which the contour is too small
SPREAD, SPREAD_POWER = 1.51, -0.53  # the same for the standard deviation of that logarithm, at the level 0.95
GROWTH_POWER = 1.5  # both are larger where the area grows quickly with the level, as it does with long tails
TRUST_IN_SMOOTHING = 0.25  # the share of the way from the contour's area to the estimate's, which is added


def area_interval(
    surface: Surface, fit: Fit, record: Record, level: float, area: float, confidence: float
) -> tuple[float, float]:
    """Return the ends of the interval for the region at that level, to which the estimate gives that `area`."""
    normal_quantile = NormalDist().inv_cdf((1 + confidence) / 2)
    contours = Contours.of(surface)
    if record.effective_fixes is not None and record.effective_fixes < record.n_points:
        low, high = _of_track(contours, fit, record, level, normal_quantile)
    else:
        low, high = _of_independent_points(contours, fit, level, normal_quantile)
    if not surface.domain.fitted:
        high = min(high, level * float(surface.mesh.areas.sum()))  # that of an even density, which is the largest
    return min(low, area), max(high, area)


@dataclass(frozen=True)
class Contours:
    """The nodes in the `order` of a density from its peak down, with its `heights` and the `areas` above them."""

    density: Surface
    order: Array
    heights: Array
    areas: Array

    @classmethod
    def of(cls, density: Surface) -> Contours:
        """Sort the nodes."""
        order = np.argsort(-density.values, kind="stable")
        return cls(density, order, density.values[order], _up_to_middles(density.mesh.node_areas[order]))

    def area_holding(self, share: float, load: Array) -> float:
        """Return the area within the contour that holds that share of a load (n,)."""
        is_loaded = load[self.order] > 0
        held = _up_to_middles(load[self.order][is_loaded]) / load.sum()
        return float(np.interp(share, held, self.areas[is_loaded]))

    def own_area(self, level: float) -> float:
        """Return the area within the contour that holds that share of the density itself."""
        return self.area_holding(level, np.maximum(self.density.values, 0) * self.density.mesh.node_areas)

    def area_above(self, height: float) -> float:
        """Return the area in which the density is higher."""
        return float(np.interp(-height, -self.heights, self.areas))

    def growth(self, level: float) -> float:
        """Return the power of the depth, -log(1 - level), as which the area grows there. It is 1 for a Gaussian."""
        depth = -math.log1p(-level)
        inner, outer = (self.own_area(-math.expm1(-depth * math.exp(side))) for side in (-SECANT, SECANT))
        return math.log(outer / inner) / (2 * SECANT)


def _up_to_middles(amounts: Array) -> Array:
    """Return the sum (n,) of the amounts before each, with half of its own."""
    return np.cumsum(amounts) - amounts / 2


def _noise_of_depth(level: float) -> float:
    """Return the relative standard deviation, for one point, of the depth at which a sample has that quantile."""
    return math.sqrt(level / (1 - level)) / -math.log1p(-level)


def _of_independent_points(contours: Contours, fit: Fit, level: float, normal_quantile: float) -> tuple[float, float]:
    """Widen the bracket between the contour that holds the points, and the one that holds each if it is left out."""
    load = fit.load
    root = math.sqrt(1 / load.variance.sum())
    spread = _noise_of_depth(level) * contours.growth(level) / (root + ROUGH_AT_FIRST)
    factor = math.exp(BRACKETED * normal_quantile * spread)

    loaded = np.flatnonzero(load.values > 0)
    heights = contours.density.values[loaded]
    own_share = load.variance[loaded] / load.values[loaded]
    left_out = heights - (_peak_of_kernel(fit)[loaded] + SHARPENING * heights) * own_share
    order = np.argsort(left_out)
    height = float(np.interp(1 - level, _up_to_middles(load.values[loaded][order]), left_out[order]))
    return contours.area_holding(level, load.values) / factor, contours.area_above(height) * factor


def _peak_of_kernel(fit: Fit) -> Array:
    """Return the density (n,) that a lone point at each node gives to its own place."""
    peaks = [
        weight / (2 * math.pi * fit.flows[name].time * fit.flows[name].speed) for name, weight in fit.weights.items()
    ]
    return sum(peaks) * fit.mesh.nodal_friction**2 * np.ones(len(fit.mesh.nodes))


def _of_track(
    contours: Contours, fit: Fit, record: Record, level: float, normal_quantile: float
) -> tuple[float, float]:
    assert record.effective_fixes is not None
    n = record.effective_fixes
    holding = contours.area_holding(level, fit.load.values)
    growth = contours.growth(level) ** GROWTH_POWER
    centre = growth * OPTIMISM * n**OPTIMISM_POWER * (1 - n / record.n_points)
    centre += TRUST_IN_SMOOTHING * math.log(contours.own_area(level) / holding)
    half = normal_quantile * growth * SPREAD * n**SPREAD_POWER
    return holding * math.exp(centre - half), holding * math.exp(centre + half)
