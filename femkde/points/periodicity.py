"""The period of values of which only some are rounded, from a sharp line in their spectrum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.fft import rfft

from femkde.base.arrays import Array

# The spectrum.
RANGE = 0.002, 0.998  # the quantiles between which values are used, so that strays do not stretch the bins
RANGE_VALUES = 20_000  # enough for those quantiles
BINS = 2**12  # over that range, so grids of up to 500 steps are seen
PADDING = 8  # frequencies in the spectrum for each whole number of periods, so that no line falls between two
BANDS = 8  # of frequencies, each wider than the last, whose medians give the background

# A line in it.
LEAST_STEPS = 4  # fewer periods in the range are just the shape of the density
LEAST_AMPLITUDE = 0.05  # it is about the share of the weight that is rounded, and less does no harm
CLEAR = 4.5  # times the background, which chance gives a frequency about once in a million
LEAST_OVERTONE = 0.5  # of a line's amplitude: waves and rows of broad peaks have a period too, but no strong overtone
STRONG = 0.6  # of the highest line: the first such line is the fundamental, as its overtones may be a little higher

# Its exact frequency, and the values that follow it.
FINE_BINS = 4 * BINS  # finer, as the phase must be right to a small part of a step
FINE_FREQUENCIES = 16 * PADDING  # tried around the line, which keeps the drift over the range under 1% of a step
REACHES = np.array([0.015, 0.03, 0.06, 0.12, 0.2])  # steps from a site within which a value may count as rounded
NEARLY_ALL = 0.95  # of the rounded weight: the least reach that holds this much takes in the fewest exact values


class Period(NamedTuple):
    """Sites at `origin` + k `step`. That `share` of the weight is rounded to within `reach` steps of them."""

    origin: float
    step: float
    reach: float
    share: float


def find_period(values: Array, weight: Array) -> Period | None:
    """Return the period of those values (n,) that are rounded, if any are. The weights (n,) add to 1."""
    low, high = np.quantile(values[:: len(values) // RANGE_VALUES + 1], RANGE)
    if not high > low:
        return None
    within = (values >= low) & (values <= high)
    unit, weight = (values[within] - low) / (high - low), weight[within]
    line = _first_line(unit, weight)
    if line is None:
        return None
    frequency, phase = _refine(line, unit, weight)

    steps_from_site = np.abs((unit * frequency - phase + 0.5) % 1 - 0.5)
    near = np.array([weight[steps_from_site <= reach].sum() for reach in REACHES])
    by_chance = 2 * REACHES  # the share of exact values that is as near
    shares = (near - by_chance) / (1 - by_chance)
    chosen = np.argmax(shares >= NEARLY_ALL * shares.max())
    step = (high - low) / frequency
    return Period(float(low + phase * step), float(step), float(REACHES[chosen]), float(shares[chosen]))


def _first_line(unit: Array, weight: Array) -> int | None:
    """Return `PADDING` times the lowest frequency that has a sharp line in the spectrum of values from 0 to 1."""
    histogram = np.bincount((unit * BINS).astype(int), weight)
    amplitude = np.abs(rfft(histogram, PADDING * BINS))[: PADDING * BINS // 4]  # with four bins or more to a period
    lines = np.arange(LEAST_STEPS * PADDING, len(amplitude) // 2)
    stands_out = amplitude[lines] > np.maximum(CLEAR * _background(amplitude)[lines], LEAST_AMPLITUDE)
    around_double = np.minimum(np.add.outer(2 * lines, [-1, 0, 1]), len(amplitude) - 1)
    has_overtone = amplitude[around_double].max(axis=1) > LEAST_OVERTONE * amplitude[lines]
    lines = lines[stands_out & has_overtone]
    if not len(lines):
        return None
    strong = lines[amplitude[lines] > STRONG * amplitude[lines].max()]
    return int(strong[0])


def _background(amplitude: Array) -> Array:
    """Return the usual amplitude near each frequency."""
    edges = np.unique(np.geomspace(2 * PADDING, len(amplitude), BANDS + 1).astype(int))
    medians = [np.median(band) for band in np.split(amplitude, edges)[1:-1]]
    middles = np.sqrt(edges[1:] * edges[:-1])
    return np.interp(np.arange(len(amplitude)), middles, medians)


def _refine(line: int, unit: Array, weight: Array) -> tuple[float, float]:
    """Return the frequency at the peak of a line that starts there, and the phase of the first site, in steps."""
    frequencies = (line + np.linspace(-1, PADDING, FINE_FREQUENCIES)) / PADDING
    histogram = np.bincount((unit * FINE_BINS).astype(int), weight)
    bins = np.flatnonzero(histogram)
    centres = (bins + 0.5) / FINE_BINS
    # The terms of each frequency are those of the last, turned a little further. That spares many exponentials.
    terms = np.exp(2j * np.pi * frequencies[0] * centres) * histogram[bins]
    turn = np.exp(2j * np.pi * (frequencies[1] - frequencies[0]) * centres)
    coefficients = np.empty(len(frequencies), complex)
    for k in range(len(frequencies)):
        coefficients[k] = terms.sum()
        terms *= turn
    best = np.abs(coefficients).argmax()
    return float(frequencies[best]), float(np.angle(coefficients[best]) / (2 * np.pi))
