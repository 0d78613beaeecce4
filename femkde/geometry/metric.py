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
        """The shape of a covariance matrix (2, 2)."""
        if not covariance[0, 1]:
            return cls(math.sqrt(covariance[0, 0] / covariance[1, 1]))
        (short, long), axes = np.linalg.eigh(covariance / np.trace(covariance))
        return cls(math.sqrt(long / short), math.atan2(axes[1, 1], axes[0, 1]) % math.pi)

    @property
    def matrix(self) -> Array:
        """(2, 2), such that the kernel is round in `xy @ matrix`. It keeps areas."""
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        return np.array([[cos, -sin], [sin, cos]]) * (self.ratio**-0.5, self.ratio**0.5)

    @property
    def covariance(self) -> Array:
        """(2, 2), for a bandwidth of 1."""
        inverse = np.linalg.inv(self.matrix)
        return inverse.T @ inverse

    @property
    def widths(self) -> Array:
        """(hx, hy), the standard deviations along the axes, for a bandwidth of 1."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> float:
        """Of x and y under the kernel."""
        return float(self.covariance[0, 1] / self.widths.prod()) if self.angle else 0.0

    @property
    def stretch(self) -> float:
        """The most that any length grows."""
        return max(self.ratio, 1 / self.ratio) ** 0.5

    def to_round(self, xy: Array) -> Array:
        """Points or vectors (..., 2) in the coordinates where the kernel is round."""
        return xy if self == ROUND else xy @ self.matrix


ROUND = Metric()
