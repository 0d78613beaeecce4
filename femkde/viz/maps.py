"""Maps of densities."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke

from femkde.arrays import Array
from femkde.geometry.surface import Surface
from femkde.viz.canvas import Canvas, caption, colour_map

DEFAULT_COLOURS = "YlGnBu"
POINTS = "#f16913"  # shows on both ends of the scale
DECADES = 4, 8  # on a log scale: the first, or up to the second to take in 99% of the mass


@dataclass(frozen=True)
class Panel:
    """One map: the field as it is to be shown, and points (k, 2) and labelled regions of the plane to draw on it."""

    surface: Surface
    title: str | None
    note: str
    points: Array | None = None
    regions: dict[str, shapely.Geometry] = field(default_factory=dict)


def draw(canvas: Canvas, axes: list[Axes], panels: list[Panel], label: str, cmap: Any, log: bool) -> None:
    """Draw the panels on one colour scale."""
    colours = colour_map(cmap or DEFAULT_COLOURS)
    top = max(panel.surface.scale_top() for panel in panels)
    values = np.concatenate([panel.surface.values for panel in panels])
    bottom = 0.0
    if log:
        faint = min(panel.surface.mass_quantile(0.01) for panel in panels) / 3
        faint = np.clip(faint, top / 10 ** DECADES[1], top / 10 ** DECADES[0])
        bottom = min(max(values[values > 0].min(), faint), top / 10)
    norm = LogNorm(bottom, top) if log else Normalize(bottom, top)
    for ax, panel in zip(axes, panels, strict=True):
        image = canvas.paint(ax, np.maximum(panel.surface.values, bottom), norm, colours)
        if panel.points is not None:
            size = float(np.clip(3000 / len(panel.points), 0.3, 6))
            x, y = canvas.place(panel.points).T
            ax.scatter(x, y, s=size, color=POINTS, alpha=0.85, linewidths=0, rasterized=True)
        halo = [withStroke(linewidth=2.2, foreground="white")]
        for (name, region), style in zip(panel.regions.items(), cycle(["-", "--", ":", "-."])):
            canvas.trace(ax, region, color="#b2182b", linewidth=1.1, linestyle=style, path_effects=halo, label=name)
        caption(ax, panel.title, panel.note)
    if panels[0].regions:
        axes[0].legend(fontsize="small", loc="best")
    canvas.colour_bar(image, axes, label, values.min() < bottom, values.max() > top * 1.0001)
