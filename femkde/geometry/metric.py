"""The shape of a kernel, as the change of coordinates that makes it round."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array


@dataclass(frozen=True)
class Metric:
    """A kernel `ratio` times as wide along the direction `angle` (radians from the x axis) as across it."""

    ratio: float = 1.0
    angle: float = 0.0

    @classmethod
    def of(cls, covariance: Array) -> Metric:
        """Return the shape of a covariance matrix (2, 2)."""
        if covariance[0, 1] == 0:
            return cls(math.sqrt(covariance[0, 0] / covariance[1, 1]))
        (least_variance, most_variance), axes = np.linalg.eigh(covariance / np.trace(covariance))
        long_x, long_y = axes[:, 1]
        return cls(math.sqrt(most_variance / least_variance), math.atan2(long_y, long_x) % math.pi)

    @property
    def matrix(self) -> Array:
        """The matrix (2, 2) for which the kernel is round in `xy @ matrix`. It keeps areas."""
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        rotation = np.array([[cos, -sin], [sin, cos]])
        return rotation * (self.ratio**-0.5, self.ratio**0.5)

    @property
    def covariance(self) -> Array:
        """The kernel's covariance matrix (2, 2), for a bandwidth of 1."""
        inverse = np.linalg.inv(self.matrix)
        return inverse.T @ inverse

    @property
    def widths(self) -> Array:
        """The kernel's standard deviations (hx, hy) along the axes, for a bandwidth of 1."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> float:
        """The correlation of x and y under the kernel."""
        if self.angle == 0:
            return 0.0
        return float(self.covariance[0, 1] / self.widths.prod())

    @property
    def stretch(self) -> float:
        """The greatest factor by which a length grows when the kernel is made round."""
        return max(self.ratio, 1 / self.ratio) ** 0.5

    def to_round(self, xy: Array) -> Array:
        """Return points or vectors (..., 2) in the coordinates where the kernel is round."""
        return xy if self == ROUND else xy @ self.matrix


ROUND = Metric()
