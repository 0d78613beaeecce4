"""The map of a relative risk."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from femkde.arrays import Array
from femkde.viz.canvas import INK, Canvas, caption, colour_map

GREY = "#cfcfcf"


def draw(
    canvas: Canvas,
    ax: Axes,
    log_ratio: Array,
    enough: Array,
    sparse: shapely.Geometry,
    raised: shapely.Geometry,
    title: Any,
    note: str,
    cmap: Any,
) -> None:
    """Nodal `log_ratio` on a diverging scale for the nodes with `enough` points; `sparse` grey; `raised` outlined."""
    shown = log_ratio[enough] if enough.any() else np.zeros(1)
    reach = float(np.clip(max(shown.max(), -np.quantile(shown, 0.1)), np.log(2), np.log(32)))
    image = canvas.paint(ax, log_ratio, Normalize(-reach, reach), colour_map(cmap or "RdBu_r"))
    canvas.fill(ax, sparse, color=GREY, linewidth=0, zorder=1.5)
    canvas.trace(ax, raised, color=INK, linewidth=1.4)
    caption(ax, title, note)
    keys = [
        Line2D([], [], color=INK, linewidth=1.4, label="raised, p < 0.05"),
        Patch(color=GREY, label="too few points"),
    ]
    ax.legend(handles=keys, fontsize="small", loc="best")
    bar = canvas.colour_bar(image, [ax], "relative risk (log scale)", shown.min() < -reach, shown.max() > reach)
    ratios = [r for r in ([1.5] if reach < 1.2 else []) + [2, 4, 8, 16, 32] if np.log(r) <= reach * 1.0001]
    labels = [f"1/{r}" for r in ratios[::-1]] + ["1"] + [str(r) for r in ratios]
    bar.set_ticks([*-np.log(ratios[::-1]), 0, *np.log(ratios)], labels=labels)
