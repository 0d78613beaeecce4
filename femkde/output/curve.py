"""The graph of a density on a line."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from femkde.base.arrays import Array

VISIBLE = 1e-4  # of the peak: tails below it are not drawn


def draw(ax: Axes | None, nodes: Array, values: Array, style: dict[str, Any]) -> Axes:
    """Draw the values (n,) at the nodes (n,) on `ax`, or in a new figure."""
    if ax is None:
        _, ax = pyplot.subplots(layout="constrained")
    visible = np.flatnonzero(values >= VISIBLE * values.max())
    drawn = slice(visible.min(), visible.max() + 1)
    (line,) = ax.plot(nodes[drawn], values[drawn], **style)
    # The y axis starts at 0, with no margin below it.
    line.sticky_edges.y.append(0)
    ax.update_datalim([(nodes[drawn.start], 0)])
    ax.autoscale_view()
    ax.set_ylabel("density")
    return ax
