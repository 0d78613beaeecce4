"""The paper's estimators on an interval, a half line or the whole line."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from femkde.analysis.sampling import check_count, draw_linear
from femkde.base.arrays import Array
from femkde.errors import InputError, lacking
from femkde.isj import gather_within, parse_bounds
from femkde.model.line import fit_line
from femkde.model.options import Options
from femkde.tables.source import as_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Density1D:
    """A density that is linear between `nodes` (n,), with `values` (n,) there. `estimate_1d` makes one."""

    nodes: Array
    values: Array
    bandwidth: float  # for diffusion, the geometric mean over the samples
    n_points: int
    n_outside: int

    def __repr__(self) -> str:
        return f"<Density1D of {self.n_points:,} samples: bandwidth {self.bandwidth:.3g}, {len(self.nodes):,} nodes>"

    def pdf(self, x: Any) -> Array:
        """The density, which is 0 outside the bounds."""
        return np.interp(as_numbers(x, "points"), self.nodes, self.values, left=0, right=0)

    def cdf(self, x: Any) -> Array:
        """The probability of at most x."""
        x = np.clip(as_numbers(x, "points"), self.nodes[0], self.nodes[-1])
        k = np.searchsorted(self.nodes, x, "right") - 1
        return np.minimum(self._cumulative[k] + (x - self.nodes[k]) * (self.values[k] + self.pdf(x)) / 2, 1)

    def sample(self, n: int, rng: Any = None) -> Array:
        """(n,) random values. `rng` is a seed or a NumPy Generator."""
        check_count(n)
        cells, rng = np.arange(len(self.nodes) - 1)[:, None] + [0, 1], np.random.default_rng(rng)
        return draw_linear(self.nodes[:, None], cells, np.diff(self.nodes), self.values, n, rng)[:, 0]

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the curve, with the keywords of Matplotlib's `plot`. Returns the axes."""
        from femkde.output.curve import draw

        return draw(ax, self.nodes, self.values, style)

    @cached_property
    def _cumulative(self) -> Array:
        return np.append(0, np.cumsum(np.diff(self.nodes) * (self.values[1:] + self.values[:-1]) / 2))


def estimate_1d(
    samples: Any,
    bounds: Any = None,
    *,
    bandwidth: Any = "isj",
    method: str = "heat",
    alpha: float = 1.0,
    pilot: Callable[[Array], Any] | None = None,
    weights: Any = None,
    outside: str = "warn",
) -> Density1D:
    """Estimate the density of samples (n,) between `bounds` (low, high), either of which may be None.

    `bandwidth` is "isj" or the kernel's standard deviation. `method` is "heat", the sum of reflected Gaussians, or
    "diffusion" with a = p**`alpha`, whose time "isj" takes from the paper's Algorithm 2. `pilot` is a function p(x)
    in place of the estimated one. `weights` and `outside` are as in `estimate`.

    >>> round(float(femkde.estimate_1d([0.0], (0, None), bandwidth=1).cdf(1)), 2)  # half a normal
    0.68
    """
    if not (pilot is None or callable(pilot)):
        raise InputError("On a line the pilot must be a function that takes values and returns one number for each.")
    options = Options.checked(None, bandwidth, 1, method, alpha, pilot, None)
    if options.rule in ("auto", "cv") or (options.kernel and options.kernel.metric.ratio != 1):
        raise InputError(f"On a line the bandwidth is 'isj' or one positive number, not {bandwidth!r}.")
    limits = parse_bounds(bounds, 1)
    with lacking(crs="", x=""):
        data, box, extent = gather_within(samples, weights, limits, outside, options.rule == "isj")
        return Density1D(*fit_line(data, box, limits, extent, options), data.n_points, data.n_outside)
