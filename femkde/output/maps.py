"""Still maps, through Matplotlib."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from femkde.errors import InputError
from femkde.output.canvas import INK, Canvas, caption, colour_map, printable
from femkde.output.fields import Fields, Map, Style, check_panels
from femkde.output.scales import Scale

POINTS = "#f16913"  # shows on both ends of the scale
REGIONS, GREY = "#b2182b", "#cfcfcf"


def plot(fields: Fields, style: Style, axes: Any = None, pyplot: bool = True) -> list[Axes]:
    """Draw each panel on its own axes, which by default are those of a new figure."""
    (maps, scale), canvas = fields.maps(style), Canvas(fields.frame)
    check_panels(len(maps))
    axes = canvas.axes(len(maps), pyplot) if axes is None else list(np.ravel(axes)[: len(maps)])
    if len(axes) < len(maps):
        raise InputError(f"There are {len(maps)} panels but {len(axes)} axes. Give one for each.")
    for ax, panel in zip(axes, maps, strict=True):
        image = draw(canvas, ax, panel, scale)
        caption(ax, style.title if panel.title is None else panel.title, panel.note)
    if keys := axes[0].get_legend_handles_labels()[0] + [Patch(color=GREY, label=name) for name in maps[0].greyed]:
        axes[0].legend(handles=keys, fontsize="small", loc="best")
    bar = canvas.colour_bar(image, axes, scale.label, scale.below, scale.above)
    if scale.ticks:
        bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))
    if style.title and maps[0].title is not None:
        axes[0].figure.suptitle(printable(style.title, 90), parse_math=False)
    return axes


def draw(canvas: Canvas, ax: Axes, panel: Map, scale: Scale) -> Any:
    """Draw the field and all that lies on it. Returns the field's artist."""
    norm = (LogNorm if scale.kind == "log" else Normalize)(scale.low, scale.high)
    values = np.maximum(panel.surface.values, scale.low)
    image = canvas.paint(ax, panel.surface.mesh, values, norm, colour_map(scale.colours))
    for shape in panel.greyed.values():
        canvas.fill(ax, shape, color=GREY, linewidth=0, zorder=1.5)
    if panel.points is not None:
        (x, y), size = canvas.place(panel.points).T, float(np.clip(3000 / len(panel.points), 0.3, 6))
        ax.scatter(x, y, s=size, color=POINTS, alpha=0.85, linewidths=0, rasterized=True)
    pen = {
        "color": INK if scale.kind == "ratio" else REGIONS,
        "path_effects": [withStroke(linewidth=2.2, foreground="w")],
    }
    for (name, region), dashes in zip(panel.outlined.items(), cycle(["-", "--", ":", "-."])):
        canvas.trace(ax, region, linewidth=1.1, linestyle=dashes, label=name, **pen)
    return image
