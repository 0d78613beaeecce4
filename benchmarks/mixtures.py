"""The test densities of the paper's tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Target:
    """A mixture of frozen SciPy distributions, cut off above `upper`."""

    weights: tuple[float, ...]
    parts: tuple[Any, ...]
    upper: float = np.inf

    def pdf(self, x: np.ndarray) -> np.ndarray:
        """The density."""
        total = sum(w * part.cdf(self.upper) for w, part in zip(self.weights, self.parts, strict=True))
        return sum(w * part.pdf(x) for w, part in zip(self.weights, self.parts, strict=True)) / total

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `n` values."""
        below = np.array([part.cdf(self.upper) for part in self.parts])
        counts = rng.multinomial(n, below * self.weights / (below @ self.weights))
        return np.concatenate([p.ppf(rng.random(k) * b) for p, k, b in zip(self.parts, counts, below, strict=True)])

    def error(self, pdf: Any, samples: np.ndarray) -> float:
        """The integrated squared error of `pdf`, on a grid that runs well beyond the samples."""
        margin = np.ptp(samples) / 2
        x = np.linspace(samples.min() - margin, min(samples.max() + margin, self.upper), 2**17)
        return float(np.trapezoid((pdf(x) - self.pdf(x)) ** 2, x))


def normals(*parts: tuple[float, float, float]) -> Target:
    """From the weight, mean and standard deviation of each part."""
    return Target(tuple(part[0] for part in parts), tuple(stats.norm(mean, sd) for _, mean, sd in parts))


TABLE_1 = {
    1: normals((1 / 2, 0, 1), *((1 / 10, k / 2 - 1, 1 / 10) for k in range(5))),
    2: normals(*((1 / 8, 3 * ((2 / 3) ** k - 1), (2 / 3) ** k) for k in range(8))),
    3: normals((2 / 3, 0, 1), (1 / 3, 0, 1 / 10)),
    4: normals((0.49, -1, 2 / 3), (0.49, 1, 2 / 3), *((1 / 350, (k - 3) / 2, 1 / 100) for k in range(7))),
    5: normals(
        *((2 / 7, (12 * k - 15) / 7, 2 / 7) for k in range(3)), *((1 / 21, 2 * k / 7, 1 / 21) for k in (8, 9, 10))
    ),
    6: normals(
        *((0.46, 2 * k - 1, 2 / 3) for k in range(2)),
        *((1 / 300, -k / 2, 1 / 100) for k in (1, 2, 3)),
        *((7 / 300, k / 2, 7 / 100) for k in (1, 2, 3)),
    ),
    7: normals((1 / 10, 0, 1), (9 / 10, 0, 1 / 10)),
    8: normals((1 / 2, -12, 1 / 2), (1 / 2, 12, 1 / 2)),
    9: normals((3 / 4, 0, 1), (1 / 4, 3 / 2, 1 / 3)),
    10: normals((1 / 2, 0, 1 / 10), (1 / 2, 5, 1)),
    11: Target((1,), (stats.lognorm(1),)),
    12: normals((1 / 2, 0, 1), *((2.0 ** (1 - k) / 31, k + 1 / 2, 2.0**-k / 10) for k in range(-2, 3))),
    13: normals(*((1 / 3, 80 * k, (k + 1) ** 2) for k in range(3))),
    14: normals(*((1 / 5, 80 * k, k + 1) for k in range(5))),
    15: normals(*((1 / 10, 100 * k, k + 1) for k in range(10))),
    16: normals(*((2 ** (5 - k) / 63, (65 - 96 / 2**k) / 21, 32 / 63 / 2**k) for k in range(6))),
}
TABLE_2 = dict(
    enumerate([*(TABLE_1[k] for k in (10, 1, 2, 4, 5, 6)), normals((1 / 2, -2, 1 / 2), (1 / 2, 2, 1 / 2))], 1)
)
TABLE_2 |= {8: TABLE_1[9], 9: TABLE_1[11], 10: TABLE_1[12]}
# The exponential is mirrored, so that every case ends at 0 from below.
TABLE_3 = {"Exp(1)": Target((1,), (stats.weibull_max(1),), 0)}
TABLE_3 |= {str(k): Target(TABLE_1[k].weights, TABLE_1[k].parts, 0) for k in range(1, 9)}
