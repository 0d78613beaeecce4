"""Still maps and animations, through Matplotlib."""

from __future__ import annotations

from dataclasses import replace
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
from femkde.output.insets import Inset, find_insets
from femkde.output.pictures import Picture, joined
from femkde.output.scales import GREY, INK, POINTS, REGIONS, Scale

FRAME_TIME, FRAME_DPI = 300, 100  # milliseconds for each frame of an animation
HEADROOM = 0.4  # inches for the words on what the view leaves out
HEADING_LETTERS = 11  # to an inch of the heading over several panels


class Painter:
    """Draws the panels of one picture, each with any insets."""

    def __init__(self, picture: Picture, style: Style) -> None:
        self.canvas = Canvas(picture.view)
        first = picture.maps[0]
        self._legend_corner = self.canvas.emptiest_corner(first.surface.mesh)
        taken = []
        if self.canvas.domain.metres is not None:
            taken.append("lower left")
        if first.outlined or first.greyed or self.canvas.domain.interior.barriers is not None:
            taken.append(self._legend_corner)
        self._insets: list[list[tuple[Inset, Canvas]]] = []  # for each subject
        for subject in picture.subjects:
            insets = find_insets(picture.view, subject.density, taken) if style.extent in (None, "points") else []
            self._insets.append([(inset, Canvas(inset.view)) for inset in insets])
        towns = [inset.view for insets in self._insets for inset, _ in insets]
        self.picture = picture.with_insets(towns, style)

    def draw(self, ax: Axes, number: int, dpi: float | None) -> Any:
        """Draw the panel of that number, for a file of that `dpi` or for a screen. Return what has its colours."""
        panel, scale = self.picture.maps[number], self.picture.scale
        # On a screen the field stays a mesh, which is sharp at any zoom.
        pixels = None if dpi is None else int(dpi * ax.bbox.width / ax.figure.dpi)
        colours = _draw_layers(self.canvas, ax, panel, scale, pixels)
        self.canvas.label_axes(ax)
        shared = len(self._insets) == 1
        for inset, canvas in self._insets[0 if shared else number]:
            inner = ax.inset_axes(inset.room, xticks=[], yticks=[])
            _draw_layers(canvas, inner, panel, scale, pixels and int(pixels * inset.room[2]))
            ax.indicate_inset_zoom(inner, edgecolor=INK, linewidth=0.6, alpha=0.8)
            if ax.bbox.width * inset.room[2] > ax.figure.dpi:  # under an inch, a bar would hide the town
                canvas.scale_bar(inner, "x-small")
        return colours

    def explain(self, axes: list[Axes], own: Axes | None, colours: Any) -> None:
        """Add the legend, the scale bar, and if there are `colours` their bar, on its `own` axes or beside these."""
        scale = self.picture.scale
        keys = axes[0].get_legend_handles_labels()[0]
        keys += [Patch(color=GREY, label=name) for name in self.picture.maps[0].greyed]
        if keys:
            axes[0].legend(handles=keys, fontsize="small", loc=self._legend_corner)
        self.canvas.scale_bar(axes[-1])
        if colours is not None:
            bar = self.canvas.colour_bar(colours, axes, own, scale.label, scale.below, scale.above)
            if scale.ticks:
                bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))
                bar.minorticks_off()


def plot(fields: Fields, style: Style, axes: Any = None, pyplot: bool = True) -> list[Axes]:
    """Draw each panel on its own axes, which by default are those of a new figure."""
    picture = Picture.of(fields, style)
    maps = picture.maps
    check_panels(len(maps))
    painter = Painter(picture, style)
    notes = [picture.panel_note(panel) for panel in maps]
    view_note = picture.view_note()
    bar = None
    if axes is None:
        axes, bar = painter.canvas.axes(len(maps), pyplot, any(notes), HEADROOM if view_note else 0)
    axes = list(np.ravel(axes)[: len(maps)])
    if len(axes) < len(maps):
        raise InputError(f"There are {len(maps)} panels but {len(axes)} axes. Give one for each.")

    named = maps[0].title is not None  # as groups and times are, which share a heading
    for number, (ax, panel, note) in enumerate(zip(axes, maps, notes, strict=True)):
        colours = painter.draw(ax, number, None if pyplot else DPI)
        caption(ax, panel.title or style.title, note if named else joined(note, view_note))
    painter.explain(axes, bar, colours)
    if named:
        _add_heading(axes[0].figure, [style.title, fields.note, view_note])
    return axes


def animate(path: Path, fields: Fields, style: Style) -> None:
    """Write the panels as the frames of a GIF."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    picture = Picture.of(fields, style)
    painter = Painter(picture, style)
    view_note = picture.view_note()
    (ax,), bar = painter.canvas.axes(1, pyplot=False, headroom=HEADROOM if view_note else 0)
    screen = FigureCanvasAgg(ax.figure)  # type: ignore[arg-type]
    ax.figure.set_dpi(FRAME_DPI)
    frames: list[Any] = []
    for number, panel in enumerate(picture.maps):
        ax.clear()
        colours = painter.draw(ax, number, FRAME_DPI)
        title = f"{style.title}: {panel.title}" if style.title else panel.title
        caption(ax, title, joined(fields.note, view_note))
        painter.explain([ax], bar, None if frames else colours)
        screen.draw()
        frame = Image.fromarray(np.asarray(screen.buffer_rgba())[..., :3])
        frames.append(frame.quantize(method=Image.Quantize.MAXCOVERAGE))
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], duration=FRAME_TIME, loop=0)


def _draw_layers(canvas: Canvas, ax: Axes, panel: Map, scale: Scale, pixels: int | None) -> Any:
    """Draw the field and all that lies on it. Return what has the field's colours."""
    field = replace(panel.surface, values=np.maximum(panel.surface.values, scale.low))
    colours = canvas.paint(ax, field, _norm(scale), colour_map(scale.colours), pixels)
    for shape in panel.greyed.values():
        canvas.fill(ax, shape, color=GREY, linewidth=0, zorder=1.5)
    if panel.points is not None and len(panel.points):
        points = canvas.sheet.place(panel.points)
        size = float(np.clip(3000 / max(canvas.view.holds(points).sum(), 1), 0.3, 6))
        ax.scatter(points[:, 0], points[:, 1], s=size, color=POINTS, alpha=0.85, linewidths=0, rasterized=True)
    pen = {
        "color": INK if scale.kind == "ratio" else REGIONS,
        "path_effects": [withStroke(linewidth=2.2, foreground="w")],
    }
    for (name, region), dashes in zip(panel.outlined.items(), cycle(["-", "--", ":", "-."])):
        canvas.trace(ax, region, linewidth=1.1, linestyle=dashes, label=name, **pen)
    return colours


def _norm(scale: Scale) -> Normalize:
    if scale.knee:
        return AsinhNorm(scale.knee, scale.low, scale.high)
    if scale.kind == "log":
        return LogNorm(scale.low, scale.high)
    return Normalize(scale.low, scale.high)


def _add_heading(figure: Any, lines: list[str | None]) -> None:
    """Write the lines that are not empty over all the panels."""
    letters = min(90, int(HEADING_LETTERS * figure.bbox.width / figure.dpi))
    if heading := "\n".join(printable(line, letters) for line in lines if line):
        figure.suptitle(heading, parse_math=False)
