"""A confidence interval for the true area of the smallest region.

Smoothing enlarges a region, by an amount that differs from shape to shape. So the interval does not start from the
estimate's own area. It starts from that of the contour which holds the same share of the *points*. That contour was
drawn around those very points, so it is too small, and the rest of this module says by how much.

The constants were fitted on the simulations of `benchmarks/ranges.py`, with other seeds than it reports.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.model.choice import is_automatic
from femkde.model.fit import Fit
from femkde.model.track import with_reference_kernel
from femkde.problem.record import Record

LEAST_POINTS = 5
SECANT = 0.3  # on each side of the level, in the logarithm of its depth: the area's growth is found over this stretch

# Independent points.
ROUGH_AT_FIRST = 2  # over the root of their number: by this share, a few points overstate how fast the area grows
BRACKET_DEVIATIONS = 1.96  # standard deviations from the middle of the two contours to each, so 95% intervals span both
BRACKETED = 0.92  # of the sampling noise, which is added to that
SHARPENING = 8  # points by which, in effect, an adaptive kernel is drawn towards each of its own

# Tracks. The interval is laid out in the logarithm of the area.
TOWARDS_ESTIMATE = 0.12  # of the way from the contour's area to the estimate's: the interval is laid about that
VERY_LONG = 2500  # effective fixes that halve that share, as the contour nears the truth faster than the estimate does
SPREAD, SPREAD_POWER = 0.66, -0.44  # a factor and a power of the effective fixes: the spread at the `USUAL_LEVEL`
EXTRA_FIXES = 2  # are added to those, since their number is itself noisy if it is small
UNSEEN = 11  # times that factor over their number: the further spread upwards, for ground that a short track missed
AVERAGED = -0.25  # the power of their number by which that shrinks for combined animals. Part of it is bias, and stays
USUAL_LEVEL = 0.95
LEVEL_POWER = 0.5  # of the noise of a quantile, by which the spread differs at other levels
SHOWS_GROWTH = 10  # effective fixes at which the contours' own growth counts as much as that of a Gaussian
MOST_GROWTH = 3  # tails this long are rare, and more comes from ground that a pilot leaves all but empty

# A region that shows the smoothing, and not the animal.
BLURRED = 8  # times the area of the contour that holds the fixes. One simulated region in 1,000 is as large
LEAST_FOR_BLUR = 10  # effective fixes: with fewer, such a factor is usual, and another warning says so


def why_no_interval(fit: Fit, record: Record) -> str:
    """Return the reason why the areas of a fit have no interval, or '' if they have one."""
    if fit.mesh.dimension == 1:
        return "area_interval needs an area, and the domain is on a network. The length of a region has no interval."
    if record.combined is None and not fit.flowed:
        return "This frame of a series draws on other times, so its area has no interval. Estimate that time alone."
    if record.effective_fixes == 0:  # release 0.2.0 could save that
        return "This file does not hold the track's effective fixes, so its area has no interval. Estimate it again."
    if record.combined is not None and _is_track(record) and not is_automatic(fit.rule):
        return "The area of combined tracks has an interval only with the automatic bandwidth, and with no adjust."
    if record.n_points < LEAST_POINTS:
        return f"An interval for an area needs at least {LEAST_POINTS} points. Give more."
    return ""


def area_interval(
    surface: Surface, fit: Fit, record: Record, level: float, area: float, confidence: float
) -> tuple[float, float]:
    """Return the ends of the interval for the region at that level, to which the estimate gives that `area`."""
    normal_quantile = NormalDist().inv_cdf((1 + confidence) / 2)
    if _is_track(record):
        low, high = _of_track(surface, fit, record, level, normal_quantile)
    else:
        low, high = _of_independent_points(Contours.of(surface), fit, level, normal_quantile)
    if not surface.domain.is_flat or not surface.domain.fitted:
        high = min(high, level * float(surface.mesh.areas.sum()))  # that of an even density, which is the largest
    return min(low, area), max(high, area)


def is_blurred(surface: Surface, fit: Fit, record: Record, level: float) -> bool:
    """Return whether a track's fixes fill only a small part of the region, as those at a nest do of a core area."""
    if record.track is None or not is_automatic(fit.rule) or not _is_track(record):
        return False
    if (record.effective_fixes or 0) < LEAST_FOR_BLUR:
        return False
    contours = Contours.of(surface)
    return contours.own_area(level) > BLURRED * contours.area_holding(level, fit.load.values)


def _is_track(record: Record) -> bool:
    """Return whether the points are fixes that depend on each other."""
    return record.effective_fixes is not None and record.effective_fixes < record.n_points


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
        return self.area_holding(level, self.density.node_masses)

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

    loaded = np.flatnonzero(load.values > 0)
    left_out = _heights_without_own_point(fit, contours.density.values, loaded)
    order = np.argsort(left_out)
    shares_below = _up_to_middles(load.values[loaded][order])
    height = float(np.interp(1 - level, shares_below, left_out[order]))
    inner, outer = contours.area_holding(level, load.values), contours.area_above(height)

    middle = math.sqrt(inner * outer)
    deviation = BRACKETED * spread + math.log(outer / middle) / BRACKET_DEVIATIONS
    factor = math.exp(normal_quantile * deviation)
    return middle / factor, middle * factor


def _heights_without_own_point(fit: Fit, density: Array, loaded: Array) -> Array:
    """Return the density (k,) that a point at each of the `loaded` nodes (k,) gets from the other points."""
    heights = density[loaded]
    if fit.corrections is not None:
        return heights * fit.corrections.left_out[loaded]
    own_share = fit.load.variance[loaded] / fit.load.values[loaded]
    return heights - (_peak_of_kernel(fit)[loaded] + SHARPENING * heights) * own_share


def _peak_of_kernel(fit: Fit) -> Array:
    """Return the density (n,) that a lone point at each node gives to its own place."""
    peaks = [
        weight / (2 * math.pi * fit.flows[name].time * fit.flows[name].speed) for name, weight in fit.weights.items()
    ]
    return sum(peaks) * fit.mesh.nodal_friction**2 * np.ones(len(fit.mesh.nodes))


def _of_track(surface: Surface, fit: Fit, record: Record, level: float, normal_quantile: float) -> tuple[float, float]:
    """Lay the interval about a point between the contour that holds the fixes, and the estimate's own.

    Combined animals that share their ground are like one long track, and those that do not are like many short ones.
    The lower end allows for the first, and the upper end for the second.
    """
    assert record.effective_fixes is not None
    animals = 1 if record.combined is None else record.combined["count"]
    fixes_by_noise = 1 / fit.load.variance.sum()  # which is less than their sum if the animals' numbers differ
    fixes = min(record.effective_fixes, fixes_by_noise)
    fixes_of_each = fixes / animals
    if not is_automatic(fit.rule):  # the constants hold for the automatic kernel, and the truth depends on none
        surface = replace(surface, values=with_reference_kernel(fit, fixes).run())
    contours = Contours.of(surface)

    holding = contours.area_holding(level, fit.load.values)
    gap = math.log(contours.own_area(level) / holding)
    shift = TOWARDS_ESTIMATE / (1 + fixes_of_each / VERY_LONG) * gap

    trust_in_growth = fixes / (fixes + SHOWS_GROWTH)
    growth = min(contours.growth(level), MOST_GROWTH) ** trust_in_growth
    of_level = (_noise_of_depth(level) / _noise_of_depth(USUAL_LEVEL)) ** LEVEL_POWER
    reach = normal_quantile * SPREAD * growth * of_level
    noise = reach * (fixes + EXTRA_FIXES) ** SPREAD_POWER
    unseen = reach * UNSEEN / (fixes_of_each + EXTRA_FIXES) * animals**AVERAGED
    low = holding * math.exp(shift / animals - noise)
    high = holding * math.exp(shift + noise + unseen)
    return low, high
