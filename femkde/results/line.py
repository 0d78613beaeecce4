"""`Density1D`: a density on a line. It is a curve and no map, so it has neither a domain nor files."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from femkde.analysis.sampling import check_count, draw_linear
from femkde.base.aliases import Values
from femkde.base.arrays import Array, Seed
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

    def pdf(self, x: float | Values) -> Array:
        """Return the density, which is 0 outside the bounds."""
        return np.interp(as_numbers(x, "points"), self.nodes, self.values, left=0, right=0)

    def cdf(self, x: float | Values) -> Array:
        """Return the probability of at most x."""
        within = np.clip(as_numbers(x, "points"), self.nodes[0], self.nodes[-1])
        before = np.searchsorted(self.nodes, within, "right") - 1
        trapezium = (within - self.nodes[before]) * (self.values[before] + self.pdf(within)) / 2
        return np.minimum(self._cumulative[before] + trapezium, 1)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw random values (n,). `rng` is a seed or a NumPy Generator."""
        check_count(n)
        starts = np.arange(len(self.nodes) - 1)
        segments = np.column_stack([starts, starts + 1])
        lengths = np.diff(self.nodes)
        return draw_linear(self.nodes[:, None], segments, lengths, self.values, n, np.random.default_rng(rng))[:, 0]

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the curve, with the keywords of Matplotlib's `plot`. Return the axes."""
        from femkde.output.curve import draw

        return draw(ax, self.nodes, self.values, style)

    @cached_property
    def _cumulative(self) -> Array:
        """The probability (n,) up to each node."""
        masses = np.diff(self.nodes) * (self.values[1:] + self.values[:-1]) / 2
        return np.append(0, np.cumsum(masses))
