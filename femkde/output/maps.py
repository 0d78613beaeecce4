"""Still maps and animations, through Matplotlib."""

from __future__ import annotations

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LogNorm, Normalize
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from femkde.errors import InputError
from femkde.output.canvas import DPI, Canvas, caption, colour_map, printable
from femkde.output.fields import Fields, Map, Style, check_panels
from femkde.output.scales import GREY, INK, POINTS, REGIONS, Scale

FRAME_TIME, FRAME_DPI = 300, 100  # milliseconds for each frame of an animation
SOME = 5e-4  # of the mass: more than that beyond the frame is named


def plot(fields: Fields, style: Style, axes: Any = None, pyplot: bool = True) -> list[Axes]:
    """Draw each panel on its own axes, which by default are those of a new figure."""
    (maps, scale), canvas, bar = fields.maps(style), Canvas(fields.frame), None
    check_panels(len(maps))
    if axes is None:
        axes, bar = canvas.axes(len(maps), pyplot, any(panel.note for panel in maps))
    axes = list(np.ravel(axes)[: len(maps)])
    if len(axes) < len(maps):
        raise InputError(f"There are {len(maps)} panels but {len(axes)} axes. Give one for each.")
    beyond = f"{canvas.beyond:.1%} lies on far parts that are not shown" * bool(canvas.beyond > SOME)
    several = maps[0].title is not None
    for ax, panel in zip(axes, maps, strict=True):
        # On a screen the field stays a mesh, which is sharp at any zoom.
        pixels = None if pyplot or not canvas.smooth else int(DPI * ax.bbox.width / ax.figure.dpi)
        image = draw(canvas, ax, panel, scale, pixels)
        caption(ax, panel.title or style.title, _joined(panel.note, beyond * (not several)))
    _explain(canvas, axes, bar, image, maps[0], scale)
    if several and (heading := "\n".join(printable(t, 90) for t in (style.title, _joined(fields.note, beyond)) if t)):
        axes[0].figure.suptitle(heading, parse_math=False)
    return axes


def animate(path: Path, fields: Any, style: Style) -> None:
    """Write the panels as the frames of a GIF."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    (maps, scale), canvas = fields.animation(style), Canvas(fields.frame)
    frames: list[Any] = []
    (ax,), bar = canvas.axes(1, pyplot=False)
    screen = FigureCanvasAgg(ax.figure)  # type: ignore[arg-type]
    ax.figure.set_dpi(FRAME_DPI)
    for panel in maps:
        ax.clear()
        image = draw(canvas, ax, panel, scale, int(ax.bbox.width) if canvas.smooth else None)
        caption(ax, f"{style.title}: {panel.title}" if style.title else panel.title, fields.note)
        _explain(canvas, [ax], bar, None if frames else image, panel, scale)
        screen.draw()
        frames.append(
            Image.fromarray(np.asarray(screen.buffer_rgba())[..., :3]).quantize(method=Image.Quantize.MAXCOVERAGE)
        )
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], duration=FRAME_TIME, loop=0)


def draw(canvas: Canvas, ax: Axes, panel: Map, scale: Scale, pixels: int | None) -> Any:
    """Draw the field and all that lies on it. Returns what has the field's colours."""
    norm = (LogNorm if scale.kind == "log" else Normalize)(scale.low, scale.high)
    norm = AsinhNorm(scale.knee, scale.low, scale.high) if scale.knee else norm
    values = np.maximum(panel.surface.values, scale.low)
    image = canvas.paint(ax, panel.surface.mesh, values, norm, colour_map(scale.colours), pixels)
    for shape in panel.greyed.values():
        canvas.fill(ax, shape, color=GREY, linewidth=0, zorder=1.5)
    if panel.points is not None and len(panel.points):
        (x, y), size = canvas.place(panel.points).T, float(np.clip(3000 / len(panel.points), 0.3, 6))
        ax.scatter(x, y, s=size, color=POINTS, alpha=0.85, linewidths=0, rasterized=True)
    pen = {
        "color": INK if scale.kind == "ratio" else REGIONS,
        "path_effects": [withStroke(linewidth=2.2, foreground="w")],
    }
    for (name, region), dashes in zip(panel.outlined.items(), cycle(["-", "--", ":", "-."])):
        canvas.trace(ax, region, linewidth=1.1, linestyle=dashes, label=name, **pen)
    return image


def _explain(canvas: Canvas, axes: list[Axes], own: Axes | None, image: Any, first: Map, scale: Scale) -> None:
    """Add the legend, the scale bar, and for an `image` the colour bar."""
    if keys := axes[0].get_legend_handles_labels()[0] + [Patch(color=GREY, label=name) for name in first.greyed]:
        axes[0].legend(handles=keys, fontsize="small", loc=canvas.emptiest)
    canvas.scale_bar(axes[-1])
    if image is not None:
        bar = canvas.colour_bar(image, axes, own, scale.label, scale.below, scale.above)
        if scale.ticks:
            bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))
            bar.minorticks_off()


def _joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))
