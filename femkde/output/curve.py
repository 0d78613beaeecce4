"""The graph of a density on a line."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from femkde.base.arrays import Array

VISIBLE = 1e-4  # of the peak: tails below it are not drawn


def draw(ax: Axes | None, nodes: Array, values: Array, style: dict[str, Any]) -> Axes:
    """Draw on `ax`, or in a new figure."""
    ax = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    first, last = np.flatnonzero(values >= VISIBLE * values.max())[[0, -1]]
    (line,) = ax.plot(nodes[first : last + 1], values[first : last + 1], **style)
    line.sticky_edges.y.append(0)
    ax.update_datalim([(nodes[first], 0)])
    ax.autoscale_view()
    ax.set_ylabel("density")
    return ax
