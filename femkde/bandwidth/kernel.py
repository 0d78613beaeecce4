"""A heat kernel's width and shape."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.metric import ROUND, Metric

ROUNDED = 0.5  # steps of the data's lattice: with a narrower kernel the lattice shows


@dataclass(frozen=True)
class Kernel:
    """A Gaussian whose standard deviations along its own axes have the geometric mean `h`."""

    h: float
    metric: Metric = ROUND
    stage: float = 1.0  # t_2 / t, for Algorithm 2
    flat: bool = False  # the points show no structure

    @classmethod
    def of(cls, hx: float, hy: float) -> Kernel:
        """From the bandwidths along x and y."""
        return cls(hx if hx == hy else math.sqrt(hx) * math.sqrt(hy), Metric(hx / hy))

    @classmethod
    def tilted(cls, hx: float, hy: float, correlation: float) -> Kernel:
        """From those, and the correlation of x and y."""
        kernel, shape = cls.of(hx, hy), np.array([[hx / hy, correlation], [correlation, hy / hx]])
        return cls(kernel.h * (1 - correlation**2) ** 0.25, Metric.of(shape)) if correlation else kernel

    @property
    def widths(self) -> Array:
        """(hx, hy)."""
        return self.h * self.metric.widths


def rounding_floor(resolution: Array, metric: Metric) -> float:
    """The least h at which a lattice with the steps `resolution` (2,) does not show."""
    return float(ROUNDED * np.hypot(*metric.to_round(np.diag(resolution)).T).max())
