"""`Sparseness`: how wide a kernel must be at each place to hold enough points."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.metric import Metric
from femkde.points.dataset import Dataset, Sample

CROWD = 1.5  # a kernel holds at least this many times the cube root of N points
MOST_ANCHORS = 40_000  # the points that stand for all in telling how crowded a place is
ANCHORS_IN_A_KERNEL = 12  # at least, where the anchors are only some of the points, so that their noise stays small
FIRST_ANCHOR = 0.4  # of a step: an odd share, so that no anchor falls on the border between two points
FRINGE = 2  # kernels: the sparsest points, as many as those hold, are the tail
AT_PEAKS = 0.45  # bandwidths that the least width is scaled to at the peaks, so that small clusters survive
LEAST_FACTOR, MOST_FACTOR = 0.5, 1.4  # of that scaling
TIGHTEST = 20  # times narrower than the bandwidth that a peak counts as at most, or copies of one place would decide


class Sparseness:
    """The narrowest kernel that holds enough points at a place: half the distance to the k-th nearest one."""

    def __init__(self, sample: Sample, n_eff: float) -> None:
        total = sample.count.sum()
        share_in_a_kernel = CROWD * n_eff ** (1 / 3) / max(total, n_eff)
        wanted = min(ANCHORS_IN_A_KERNEL / share_in_a_kernel, MOST_ANCHORS, total)
        self._anchors = _thinned(sample, math.ceil(wanted))
        fewest = ANCHORS_IN_A_KERNEL if wanted < total else 1
        self._k = int(np.clip(round(share_in_a_kernel * wanted), fewest, len(self._anchors)))
        self._trees: dict[Metric, KDTree] = {}

    @classmethod
    def of(cls, data: Dataset) -> Sparseness:
        """Measure the sparseness of a dataset's points."""
        return cls(data.sample, data.for_bandwidth.n_eff)

    def widths(self, metric: Metric, xy: Array) -> Array:
        """Return the least width (k,) of a kernel of that shape at each of the places `xy` (k, 2)."""
        if metric not in self._trees:
            self._trees[metric] = KDTree(metric.to_round(self._anchors))
        distances, _ = self._trees[metric].query(metric.to_round(xy), [self._k])
        return distances[:, 0] / 2

    def width_at_fringe(self, metric: Metric) -> float:
        """Return the width beyond which there are only the points of a few kernels."""
        widths = np.sort(self.widths(metric, self._anchors))
        in_the_tail = min(FRINGE * self._k, len(widths))
        return float(widths[-in_the_tail])

    def peak_factor(self, h: float, metric: Metric) -> float:
        """Return a factor on these widths that keeps them well below `h` at the peaks."""
        widths = np.maximum(self.widths(metric, self._anchors), h / TIGHTEST)
        at_peaks = math.exp(np.average(np.log(widths), weights=(h / widths) ** 2))
        return float(np.clip(AT_PEAKS * h / at_peaks, LEAST_FACTOR, MOST_FACTOR))


def _thinned(sample: Sample, count: int) -> Array:
    """Return `count` of the points (count, 2), at even steps along the z-order curve. A random choice is noisier."""
    positions = (np.arange(count) + FIRST_ANCHOR) * sample.count.sum() / count
    return sample.xy[np.searchsorted(np.cumsum(sample.count), positions)]
