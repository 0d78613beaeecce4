"""The test of whether the places change with time, by shuffling the times among the records.

For squares of each size and kernels in time of each length, the statistic is the power of the departures from the
pooled map. It is divided by the power from one bin to the next at single places, which is noise. So the test holds for
tables of counts too, whose shuffles are far noisier than they are. Each is measured in standard deviations of the
shuffles. The sum of the squares of those above 0 is compared with the same sum for every shuffle.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from femkde.base.arrays import TINY, Array
from femkde.base.parallel import one_blas_thread
from femkde.base.steps import step
from femkde.model.series.bins import Bins
from femkde.model.series.boxes import keys_of_squares
from femkde.model.series.events import Events

SHUFFLES = 199
ENOUGH_ABOVE = 12  # shuffles that beat the data, after which the p-value is clear enough (Besag and Clifford, 1991)
FIRST_LOOK = 24  # shuffles, after which that is first checked; then again at twice as many
MOST_RECORDS = 30_000  # more are joined, which saves time and hardly changes a ratio
MOST_PLACES = 4_000  # more are joined into squares
DURATIONS = (1 / 4, 1 / 10, 1 / 30, 0.0)  # as shares of the length
ROUND_OFF = 1e-4  # of the statistic, so that ties count against a change


@step("testing for change")
@one_blas_thread
def p_value_of_change(events: Events, bins: Bins) -> float:
    """Return the share of the shuffles that depart from the pooled map as much as the events do."""
    if len(events.nodes) < 2 or len(bins) < 2:
        return 1.0
    place, squares = _squares(events.places_xy)
    table = _Table(squares, bins)
    cells, cell = np.unique(place[events.place] * len(bins) + bins.of_slot[events.slot], return_inverse=True)
    records = np.bincount(cell, events.records)
    records = np.ceil(records * min(MOST_RECORDS / records.sum(), 1)).astype(np.intp)
    weight = np.repeat(np.bincount(cell, events.weight) / records, records) / events.weight.sum()
    row_start, of_time = np.repeat(cells - cells % len(bins), records), np.repeat(cells % len(bins), records)

    rng = np.random.default_rng(0)
    powers = [table.powers(row_start + of_time, weight)]
    wanted = FIRST_LOOK
    while True:
        while len(powers) <= wanted:
            powers.append(table.powers(row_start + rng.permutation(of_time), weight))
        above = _count_above(np.array(powers))
        if above >= ENOUGH_ABOVE or wanted == SHUFFLES:
            return (above + 1) / (wanted + 1)
        wanted = min(2 * wanted + 1, SHUFFLES)


def _count_above(powers: Array) -> int:
    """Return how many of the later rows of powers (1 + shuffles, m) stand out as much as the first."""
    count = len(powers)
    deviations = powers - powers.mean(axis=0)
    # Each row is measured against all the others, so that the data and the shuffles are treated alike.
    squares_of_others = np.sum(deviations**2, axis=0) - deviations**2 * count / (count - 1)
    spreads = np.sqrt(squares_of_others.clip(0) / count) + ROUND_OFF * powers.max(axis=0) + TINY
    scores = np.sum((deviations.clip(0) / spreads) ** 2, axis=1)
    return int(np.count_nonzero(scores[1:] >= scores[0] * (1 - ROUND_OFF) - ROUND_OFF))


def _squares(xy: Array) -> tuple[Array, list[sparse.csr_array]]:
    """Return the finest square (p,) of each place, and the matrices that sum each size of squares into the next."""
    extent = np.ptp(xy, axis=0).max()
    labels: list[Array] = []
    for halvings in range(1, 30):
        corner = np.floor((xy - xy.min(axis=0)) / extent * (1 - 1e-6) * 2**halvings).astype(np.int64)
        _, label = np.unique(keys_of_squares(corner), return_inverse=True)
        if label.max() >= MOST_PLACES:
            break
        # A size that splits few of the squares adds nothing but work.
        if len(labels) > 1 and label.max() < 1.5 * labels[-2].max():
            labels.pop()
        labels.append(label)
        if label.max() == len(xy) - 1:
            break

    joins = []
    for coarse, fine in zip(labels[-2::-1], labels[:0:-1], strict=True):
        _, first = np.unique(fine, return_index=True)
        joins.append(sparse.csr_array((np.ones(len(first), np.float32), (coarse[first], np.arange(len(first))))))
    return labels[-1], [sparse.eye_array(labels[-1].max() + 1, format="csr", dtype=np.float32), *joins]


class _Table:
    """Works out the powers of a table of squares by bins."""

    def __init__(self, joins: list[sparse.csr_array], bins: Bins) -> None:
        self._joins = joins[1:]
        self._shape = joins[0].shape[0], len(bins)
        self._kernels = np.array([bins.kernel(duration).ravel() for duration in DURATIONS])
        differences = np.diff(np.eye(len(bins)), axis=0)
        self._roughness = (differences.T @ differences).ravel()

    def powers(self, cells: Array, weight: Array) -> Array:
        """Return the power at each size and duration over that of the noise, for records in those cells."""
        table = np.bincount(cells, weight, self._shape[0] * self._shape[1]).reshape(self._shape).astype(np.float32)
        totals, shares = table.sum(axis=1, keepdims=True), table.sum(axis=0)
        # A nearly empty bin is not given more say than a quarter of an average one would have.
        departures = (table - totals * shares) / np.sqrt(shares + np.float32(1 / (4 * len(shares))))
        products = [_products(departures, totals)]
        for join in self._joins:
            departures, totals = join @ departures, join @ totals
            products.append(_products(departures, totals))
        noise = products[0] @ self._roughness + 1e-9  # which is above the round-off of a table that has no noise
        return (np.array(products) @ self._kernels.T).ravel() / noise


def _products(departures: Array, totals: Array) -> Array:
    """Return the sums over the squares of the products of each two bins' departures, as a chi-square weighs them."""
    return ((departures / totals).T @ departures).ravel()
