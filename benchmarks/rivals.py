"""The estimators that the paper compares with, on a fine grid of binned samples."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import fft, optimize, stats

Curve = Callable[[np.ndarray], np.ndarray]

CELLS = 2**16


class Binned:
    """Samples shared linearly between the nodes of a periodic grid three times as wide as they are."""

    def __init__(self, samples: np.ndarray, cells: int = CELLS) -> None:
        self.samples, self.n, self.span = samples, len(samples), float(np.ptp(samples))
        self.x, self.step = np.linspace(samples.min() - self.span, samples.max() + self.span, cells, retstep=True)
        node, rest = np.divmod((samples - self.x[0]) / self.step, 1)
        node = node.astype(int)
        self.shares = (np.bincount(node, 1 - rest, cells) + np.bincount(node + 1, rest, cells)) / self.n
        self.spectrum, self.omega = fft.rfft(self.shares), 2 * np.pi * fft.rfftfreq(cells, self.step)
        self.power = np.abs(self.spectrum) ** 2 * np.where(self.omega > 0, 2, 1) / (cells * self.step)

    def smooth(self, transform: np.ndarray, shares: np.ndarray | None = None) -> np.ndarray:
        """The convolution with the kernel of that Fourier transform, at the nodes."""
        return fft.irfft((self.spectrum if shares is None else fft.rfft(shares)) * transform) / self.step

    def gaussian(self, h: float) -> np.ndarray:
        """The Fourier transform of the Gaussian kernel."""
        return np.exp(-0.5 * (h * self.omega) ** 2)

    def curve(self, values: np.ndarray) -> Curve:
        """The function with these values at the nodes."""
        return lambda x: np.interp(x, self.x, values)

    def least(self, score: Callable[[float], float], low: float, high: float, count: int) -> float:
        """The global minimum of a score, among bandwidths in even ratios."""
        return float(min(np.geomspace(max(low, 2 * self.step), high, count), key=score))

    def lscv(self) -> float:
        """The Gaussian kernel's bandwidth by least-squares cross-validation."""

        def score(h: float) -> float:
            kernel = self.gaussian(h)
            return self.power @ kernel**2 - 2 * (self.n * self.power @ kernel - stats.norm.pdf(0) / h) / (self.n - 1)

        return self.least(score, 0, self.span / 4, 120)


def gaussian_kde(samples: np.ndarray, h: float) -> Curve:
    """The plain Gaussian estimate."""
    grid = Binned(samples)
    return grid.curve(grid.smooth(grid.gaussian(h)))


def sheather_jones(samples: np.ndarray) -> float:
    """The solve-the-equation bandwidth of Sheather and Jones (1991), with the constants of R's `bw.SJ`."""
    grid, n = Binned(samples, 4 * CELLS), len(samples)
    scale = min(samples.std(ddof=1), stats.iqr(samples) / 1.349)

    def roughness(order: int, g: float) -> float:
        return float(grid.power @ (grid.omega ** (2 * order) * grid.gaussian(g))) * n / (n - 1)

    factor = 1.357 * (roughness(2, 1.24 * scale * n ** (-1 / 7)) / roughness(3, 1.23 * scale * n ** (-1 / 9))) ** (
        1 / 7
    )

    def excess(h: float) -> float:
        return (2 * np.sqrt(np.pi) * n * roughness(2, factor * h ** (5 / 7))) ** -0.2 - h

    high = 1.144 * scale * n**-0.2
    low = high / 10
    while excess(low) * excess(high) > 0:
        low, high = low / 1.2, high * 1.2
    return optimize.brentq(excess, low, high)


def abramson(samples: np.ndarray, one_bandwidth: bool = False) -> Curve:
    """Abramson's square-root law without clipping, the pilot's and the final bandwidth both by cross-validation.

    With `one_bandwidth` the pilot's serves for both.
    """
    grid = Binned(samples, CELLS // 2)
    pilot_h = grid.lscv()
    used = grid.shares > 0
    log_factor = -0.5 * np.log(np.maximum(grid.smooth(grid.gaussian(pilot_h)), 1e-300))
    log_factor -= grid.shares[used] @ log_factor[used]
    # Each sample is shared between the two nearest of a ladder of bandwidths, 10% apart.
    rung = 0.1
    rungs = np.arange(np.floor(log_factor[used].min() / rung), np.ceil(log_factor[used].max() / rung) + 1)
    shares = grid.shares * np.maximum(1 - np.abs(log_factor / rung - rungs[:, None]), 0)
    spectra, factors = fft.rfft(shares), np.exp(rung * rungs)

    def values(h: float) -> np.ndarray:
        return fft.irfft((spectra * np.exp(-0.5 * np.outer(h * factors, grid.omega) ** 2)).sum(axis=0)) / grid.step

    def score(h: float) -> float:
        f, own = values(h), shares.sum(axis=1) @ (stats.norm.pdf(0) / (h * factors))
        return f @ f * grid.step - 2 * (grid.n * grid.shares @ f - own) / (grid.n - 1)

    return grid.curve(values(pilot_h if one_bandwidth else grid.least(score, pilot_h / 2, pilot_h * 12, 40)))


def sinc(samples: np.ndarray) -> Curve:
    """The sinc kernel, which cuts the spectrum off at the frequency that cross-validation chooses."""
    grid = Binned(samples)
    own = np.where(grid.omega > 0, 2, 1) / (CELLS * grid.step)
    score = np.cumsum(grid.power - 2 * (grid.n * grid.power - own) / (grid.n - 1))
    return grid.curve(grid.smooth(np.arange(len(score)) <= score[: CELLS // 8].argmin()))


def hall_park(samples: np.ndarray) -> Curve:
    """Hall and Park's (2002) estimator below an end at 0, with the bandwidth by cross-validation.

    It shifts the argument of the rescaled estimate f by t rho f'/f, where the paper's rho is -1 for a Gaussian.
    """
    n = len(samples)

    def estimate(x: np.ndarray, h: float, leave_out: bool = False) -> np.ndarray:
        u, others = -x / h, ~np.eye(n, dtype=bool) if leave_out else True
        inside, z = stats.norm.cdf(u), (x[:, None] - samples) / h
        kernel = np.exp(-0.5 * z**2) * others
        slope = stats.norm.pdf(u) / inside - (z * kernel).sum(axis=1) / np.maximum(kernel.sum(axis=1), 1e-300)
        moved = np.exp(-0.5 * (z - slope[:, None]) ** 2) * others
        return moved.sum(axis=1) / ((n - leave_out) * h * np.sqrt(2 * np.pi) * inside)

    def nodes(h: float) -> np.ndarray:
        return np.linspace(samples.min() - 6 * h, 0, int(np.clip(-3 * samples.min() / h, 300, 4000)))

    def score(h: float) -> float:
        return np.trapezoid(estimate(nodes(h), h) ** 2, nodes(h)) - 2 * estimate(samples, h, True).mean()

    grid = Binned(samples)
    start = grid.lscv()
    h = grid.least(score, start / 2, start * 8, 17)
    x = np.linspace(samples.min() - 6 * h, 0, 8000)
    values = estimate(x, h)
    return lambda at: np.interp(at, x, values, left=0)
