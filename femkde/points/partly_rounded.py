"""Points of which some are exact and others lie at the centres of a grid's cells, perhaps with a jitter."""

from __future__ import annotations

from functools import partial
from itertools import accumulate

import numpy as np
from scipy.fft import rfft

from femkde.base.arrays import Array
from femkde.errors import warn
from femkde.geometry.crs import format_length
from femkde.points.lattice import Lattice
from femkde.points.placement import Placement
from femkde.points.survey import Places, survey
from femkde.tables.source import Edited, Rows, Source

BINS = 2**12  # along an axis, so grids of up to 500 steps are seen
LEAST_STEPS, LEAST_SITES = 4, 12
LEAST_SHARE = 0.05  # of the weight
CLEAR = 4.5  # times the median amplitude near it, which chance gives a frequency about once in a million
REACHES = np.array([0.015, 0.03, 0.06, 0.12, 0.2])  # steps from a site within which a point may count as rounded
STACKED = 1.6  # points at the average site; with fewer the grid is too fine to show
MOST_POINTS = 200_000  # put in their place
MANY = 1 / 3  # of the weight: with more of it rounded, a kernel narrower than the cells would draw them
TRIES = 12  # at drawing a point in the part of its cell that is in the domain


def spread_rounded_part(
    source: Source, placement: Placement, places: Places, metres: float | None
) -> tuple[Source, Array] | None:
    """The source with its rounded points scattered over their cells, with a warning; or None if it has none.

    Beside it is the resolution (d,) of the points: the grid's steps if many are rounded, else 0.
    """
    axes = []
    for column in places.xy.T:
        if len(column) < 2 * LEAST_SITES or (axis := _periodic(column, places.weight / places.weight.sum())) is None:
            return None
        axes.append(axis)
    origin, step, reach, shares = np.array(axes).T
    lattice = Lattice(origin, step, True)
    near = _near_site(lattice, reach, True, Rows(places.xy))
    # On a grid of streets each coordinate is often round, but seldom both.
    if near.all() or np.average(near, weights=places.weight) < 0.7 * shares.min():
        return None
    # A jitter can have long tails along one axis. Those points are still told by their other coordinate.
    on_line = np.abs(places.xy - lattice.round(places.xy))[:, reach.argmin()] <= (reach * step)[reach.argmin()]
    if np.average(on_line[~near], weights=places.weight[~near]) > 4 * reach.min():
        reach = np.where(np.arange(len(reach)) == reach.argmin(), reach, 0.5)
        near = on_line
    if near.all():
        return None
    rounded = Edited.keeping(source, partial(_near_site, lattice, reach, True))
    found, sites = survey(rounded, placement, MOST_POINTS, lattice.round)
    usual = float(np.median(places.weight[~near]))
    if not LEAST_SITES <= len(sites.key) < MOST_POINTS or sites.weight.mean() < STACKED * usual:
        return None
    counts = np.maximum(np.round(sites.weight / max(usual, sites.weight.sum() / MOST_POINTS)), 1).astype(int)
    order = np.lexsort(sites.xy.T)
    site = np.repeat(order, counts[order])
    xy, left, rng = sites.xy[site], np.arange(len(site)), np.random.default_rng(0)
    for _ in range(TRIES):
        drawn = xy[left] + rng.uniform(-0.5, 0.5, (len(left), len(step))) * step
        inside = placement.region.contains(placement.to_plane(drawn))
        xy[left[inside]], left = drawn[inside], left[~inside]
    # Cells whose centre is outside the domain were left out, and stay so.
    weights = (sites.weight / counts)[site] * placement.place(sites.xy)[1][site]
    steps, share = lattice.lengths(places, placement), np.average(near, weights=places.weight)
    size = format_length(float(steps.max()), metres)
    warn(
        f"About {share:.0%} of the points lie at or near the nodes of a grid of "
        f"{size}, as if rounded to it. They are spread over its cells. Give bandwidth (--bandwidth) to use them as "
        "they are."
    )
    weights *= found.weight / max(weights.sum(), 1e-300)
    return Edited.keeping(source, partial(_near_site, lattice, reach, False), Rows(xy, weights)), steps * (share > MANY)


def _near_site(lattice: Lattice, reach: Array, wanted: bool, rows: Rows) -> Array:
    return (np.abs(rows.xy - lattice.round(rows.xy)) <= reach * lattice.step).all(axis=1) == wanted


def _periodic(values: Array, weight: Array) -> tuple[float, float, float, float] | None:
    """Origin, step, reach and share of the values that repeat with a period, from a sharp line in their spectrum."""
    low, high = np.quantile(values[:: len(values) // 20_000 + 1], [0.002, 0.998])
    if not high > low:
        return None
    within = (values >= low) & (values <= high)
    unit, weight = (values[within] - low) / (high - low), weight[within]
    padding = 8
    amplitude = np.abs(rfft(np.bincount((unit * BINS).astype(int), weight), padding * BINS))[: padding * BINS // 4]
    edges = np.unique(np.geomspace(2 * padding, len(amplitude), 9).astype(int))
    background = np.interp(
        np.arange(len(amplitude)),
        np.sqrt(edges[1:] * edges[:-1]),
        [np.median(a) for a in np.split(amplitude, edges)[1:-1]],
    )
    lines = np.arange(LEAST_STEPS * padding, len(amplitude) // 2)
    overtone = np.max([amplitude[np.minimum(2 * lines + k, len(amplitude) - 1)] for k in (-1, 0, 1)], axis=0)
    # Waves and rows of broad peaks have a period too, but no strong overtone.
    lines = lines[
        (amplitude[lines] > np.maximum(CLEAR * background[lines], LEAST_SHARE)) & (overtone > amplitude[lines] / 2)
    ]
    if not len(lines):
        return None
    first = lines[amplitude[lines] > 0.6 * amplitude[lines].max()][0]
    frequencies = (first + np.linspace(-1, padding, 16 * padding)) / padding
    counts = np.bincount((unit * 4 * BINS).astype(int), weight)
    bins = np.flatnonzero(counts)
    # Each frequency is the last one turned a little further, which spares an exponential for every pair.
    turned, turn = (
        np.exp(2j * np.pi * f * (bins + 0.5) / (4 * BINS)) for f in (frequencies[0], np.diff(frequencies)[0])
    )
    waves = np.array(
        [part.sum() for part in accumulate([turn] * (len(frequencies) - 1), np.multiply, initial=turned * counts[bins])]
    )
    best = np.abs(waves).argmax()
    phase = np.angle(waves[best]) / (2 * np.pi)
    off = np.abs((unit * frequencies[best] - phase + 0.5) % 1 - 0.5)
    excess = np.array([(weight[off <= reach].sum() - 2 * reach) / (1 - 2 * reach) for reach in REACHES])
    chosen, step = np.argmax(excess >= 0.95 * excess.max()), (high - low) / frequencies[best]
    return float(low + phase * step), float(step), float(REACHES[chosen]), float(excess[chosen])
