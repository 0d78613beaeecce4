"""A heat kernel's width and shape."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.metric import ROUND, Metric

ROUNDED = 0.5  # the least bandwidth, in steps of the data's lattice: with a narrower kernel the lattice shows


@dataclass(frozen=True)
class Kernel:
    """A Gaussian whose standard deviations along its own axes have the geometric mean `h`."""

    h: float
    metric: Metric = ROUND
    stage: float = 1.0  # the plug-in rule's last stage time t_2 over its final time, which Algorithm 2 needs
    flat: bool = False  # whether the points show no structure

    @classmethod
    def of(cls, hx: float, hy: float) -> Kernel:
        """Return the kernel with the bandwidths `hx` along x and `hy` along y."""
        if hx == hy:
            return cls(hx)  # exactly as given
        return cls(math.sqrt(hx) * math.sqrt(hy), Metric(hx / hy))

    @classmethod
    def tilted(cls, hx: float, hy: float, correlation: float) -> Kernel:
        """Return the kernel with the standard deviations `hx` and `hy`, and that correlation of x and y."""
        upright = cls.of(hx, hy)
        if not correlation:
            return upright
        shape = np.array([[hx / hy, correlation], [correlation, hy / hx]])
        return cls(upright.h * (1 - correlation**2) ** 0.25, Metric.of(shape))

    @property
    def time(self) -> float:
        """The time for which the heat flow gives this kernel."""
        return self.h**2

    @property
    def widths(self) -> Array:
        """The standard deviations (hx, hy) along x and y."""
        return self.h * self.metric.widths


def rounding_floor(resolution: Array, metric: Metric) -> float:
    """Return the least h at which a lattice with the steps `resolution` (2,) does not show under that kernel shape."""
    steps = metric.to_round(np.diag(resolution))
    return float(ROUNDED * np.hypot.reduce(steps, axis=1).max())
