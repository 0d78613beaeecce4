"""The total through time, which follows the counts at every scale that they support.

A stretch is halved again and again. The share of its events in the first half is drawn towards the share of the
exposure there, by a mixture of beta priors that is fitted to all the stretches of that length. So a split that chance
explains is all but removed, while a spike is kept whole. The results for every shift of the stretches are averaged.
This is the translation-invariant multiscale model of Kolaczyk (1999) and of Timmermann and Nowak (1999).
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import betaln, xlogy

from femkde.base.arrays import TINY, Array

PRIORS = 4.0 ** np.arange(-1, 7)  # numbers of events that split as the exposure does; and there is an infinite one
DOUBT = 4.0  # stretches that are taken to show no change, beside the real ones: the longest are too few to tell
HOPE = 0.02  # and those that show each size of change, so that a lone spike is never ruled out
ROUNDS = 30  # of fitting the mixture by expectation and maximisation
FLAT_BANDWIDTH = 2  # lengths of the series: a wider kernel is no flatter


def smoothed_rates(counts: Array, exposure: Array, lump: float, cyclic: bool) -> Array:
    """Return the rate (k,) in each slot, from its weight (k,) and its exposure (k,). One event weighs a `lump`."""
    length, unit = len(counts), exposure.mean()
    exposure = exposure / unit
    levels = max(int(np.ceil(np.log2(length))), 1)
    if not cyclic:  # beyond the ends nothing was recorded, so no stretch reaches round from one to the other
        counts, exposure = (np.pad(values, (0, 2**levels)) for values in (counts, exposure))

    # Each level holds the sums over 2^level slots from every start.
    events, times = [counts / lump], [exposure]
    for level in range(levels - cyclic):
        events.append(events[-1] + np.roll(events[-1], -(2**level)))
        times.append(times[-1] + np.roll(times[-1], -(2**level)))

    rates = events[-1] / np.maximum(times[-1], TINY)
    overall = counts.sum() / lump / exposure.sum()
    if cyclic:
        rates = _towards(overall, rates, times[-1] * overall)
    for level in reversed(range(len(events) - 1)):
        half = 2**level
        first, second = _factors_of_halves(events[level], events[level + 1], times[level], times[level + 1], half)
        rates = (rates * first + np.roll(rates * second, half)) / 2
    rates = rates[:length]
    return rates * counts.sum() / (rates @ exposure[:length]) / unit


def kernel_rates(counts: Array, exposure: Array, slots_wide: float, cyclic: bool) -> Array:
    """Return the rate (k,) under a Gaussian kernel of a standard deviation in slots, which reflects at any ends."""
    width = min(slots_wide, FLAT_BANDWIDTH * len(counts))
    is_recorded = exposure > 0
    raw = np.divide(counts, exposure, out=np.zeros(len(counts)), where=is_recorded)
    mode = "wrap" if cyclic else "reflect"
    sums, recorded_share = gaussian_filter1d([raw, is_recorded.astype(float)], width, mode=mode, truncate=6)
    rates = sums / np.maximum(recorded_share, TINY)
    return rates * counts.sum() / (rates @ exposure)


def _towards(overall: float, rates: Array, expected: Array) -> Array:
    """Shrink the rates over the longest stretches of a cycle towards the overall one, as James and Stein would."""
    excess = float(np.mean((rates / overall - 1) ** 2 * expected))
    return overall + (rates - overall) * max(1 - 1 / max(excess, TINY), 0)


def _factors_of_halves(in_first: Array, in_both: Array, first_time: Array, both_time: Array, half: int) -> Array:
    """Return the rates (2, k) of the first and the second half of each stretch, over the rate of the whole."""
    even = first_time / np.maximum(both_time, TINY)
    is_split = (even > 1e-9) & (even < 1 - 1e-9) & (in_both > 0)
    factors = np.ones((2, len(even)))
    if is_split.any():
        even = even[is_split]
        shares = _shares(in_first[is_split], in_both[is_split], even, overlap=2 * half)
        factors[:, is_split] = shares / even, (1 - shares) / (1 - even)
    return factors


def _shares(first: Array, both: Array, even: Array, overlap: int) -> Array:
    """Return the expected share (m,) of the first halves. So many stretches `overlap` in each slot."""
    second = np.maximum(both - first, 0)
    for_first, for_second = PRIORS[:, None] * even, PRIORS[:, None] * (1 - even)
    with_change = betaln(first + for_first, second + for_second) - betaln(for_first, for_second)
    log_likelihoods = np.vstack([with_change, xlogy(first, even) + xlogy(second, 1 - even)])
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=0))

    beforehand = np.append(np.full(len(PRIORS), HOPE), DOUBT)
    mixture = beforehand / beforehand.sum()
    for _ in range(ROUNDS):
        stretches = mixture * (likelihoods @ (1 / (mixture @ likelihoods))) / overlap + beforehand
        mixture = stretches / stretches.sum()
    posterior = mixture[:, None] * likelihoods / (mixture @ likelihoods)
    means = np.vstack([(first + for_first) / (both + PRIORS[:, None]), even])
    return np.sum(posterior * means, axis=0)
