"""Still maps and animations, through Matplotlib."""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import AsinhNorm, LogNorm, Normalize
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from PIL import Image

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.output.canvas import DPI, SCALE_BAR_CORNER, Canvas, colours_of
from femkde.output.chart import draw_totals
from femkde.output.fields import Fields, Map, Style, check_panels
from femkde.output.insets import Room, find_insets
from femkde.output.layout import Page, add_caption, add_heading, inches_across, new_page, page_tallness, printable
from femkde.output.pictures import Picture, join_notes
from femkde.output.scales import GREYS, INK, NOTES, POINTS, Scale

FRAME_TIME = 300  # milliseconds for each frame of an animation
FRAME_DPI = 100  # a GIF is for a screen, and grows with every frame
DASHES = ["-", "--", ":", "-."]  # for the regions, in turn
POINTS_AREA = 3000  # square points of ink, which the dots in view share
DOT_AREAS = 0.3, 6  # the least that can be seen, and the most that leaves the field visible
SMALLEST_WITH_BAR = 1  # inches: on a narrower inset, a scale bar would hide the town
LABEL_LETTERS = 50  # in each line of a colour bar's label
# The length over the width of a colour bar beside the user's own axes, for a square map and at least.
BAR_ASPECT, STOUTEST_BAR = 28, 12


class InsetCanvas(NamedTuple):
    """The canvas of an enlarged town, and its room on the main map."""

    canvas: Canvas
    room: Room


class Painter:
    """Draws the panels of one picture, each with any insets."""

    def __init__(self, picture: Picture, style: Style) -> None:
        self._own_canvases = [Canvas(view) for view in picture.own_views]
        self._canvas = self._own_canvases[0] if picture.own_views else Canvas(picture.view)
        self._tallness = page_tallness(self._canvas.view.size)
        self._legend_corner = self._canvas.emptiest_corner(picture.maps[0].surface.mesh)
        self._insets = self._insets_of_subjects(picture, style)
        towns = [inset.canvas.view for insets in self._insets for inset in insets]
        self._picture = picture.with_insets(towns, style)

    def new_page(self, panels: int, *, pyplot: bool, panel_notes: bool, view_note: bool, frames: int) -> Page:
        """Make a figure to suit the view, as `layout.new_page` does."""
        room = {"panel_notes": panel_notes, "view_note": view_note, "own_ticks": bool(self._own_canvases)}
        letters = max(len(panel.title or "") for panel in self._picture.maps)
        span = self._canvas.span
        return new_page(panels, self._tallness, span, pyplot=pyplot, frames=frames, letters=letters, **room)

    def draw(self, ax: Axes, number: int, dpi: float | None) -> ScalarMappable:
        """Draw the panel of that number, for a file of that `dpi` or for a screen, and return its colours."""
        panel = self._picture.maps[number]
        # On a screen the field stays a mesh, which is sharp at any zoom.
        pixels_across = None if dpi is None else int(dpi * ax.bbox.width / ax.figure.dpi)
        canvas = self._own_canvases[number] if self._own_canvases else self._canvas
        colours = _draw_layers(canvas, ax, panel, self._picture.scale, pixels_across)
        canvas.label_axes(ax)
        subject = 0 if len(self._insets) == 1 else number
        for inset in self._insets[subject]:
            self._draw_inset(ax, inset, panel, pixels_across)
        return colours

    def add_keys(self, axes: list[Axes]) -> None:
        """Add the legend to the first of the axes, and the scale bar to the last, or to each that has its own view."""
        keys, _ = axes[0].get_legend_handles_labels()
        keys += [Patch(color=grey, label=name) for name, grey in zip(self._picture.maps[0].greyed, GREYS, strict=False)]
        if keys:
            axes[0].legend(handles=keys, fontsize="small", loc=self._legend_corner)
        canvases = self._own_canvases or [self._canvas]
        for canvas, ax in zip(canvases, axes[-len(canvases) :], strict=True):
            canvas.add_scale_bar(ax)

    def add_colour_bar(self, colours: ScalarMappable, axes: list[Axes], bar_axes: Axes | None) -> None:
        """Add the colour bar on its own axes, or if it has none beside those of the panels."""
        scale = self._picture.scale
        figure = axes[0].figure
        if bar_axes is None:
            aspect = max(BAR_ASPECT * self._tallness, STOUTEST_BAR)
            bar = figure.colorbar(colours, extend=_arrows(scale), ax=axes, aspect=aspect, pad=0.02)
        else:
            bar = figure.colorbar(colours, extend=_arrows(scale), cax=bar_axes)
        bar.set_label(printable(scale.label, LABEL_LETTERS), parse_math=False)
        if ticks := scale.ticks:
            bar.set_ticks(list(ticks), labels=list(ticks.values()))
            bar.minorticks_off()

    def _insets_of_subjects(self, picture: Picture, style: Style) -> list[list[InsetCanvas]]:
        """Return the insets of each of the picture's subjects. Close-ups and the user's own view get none."""
        if picture.own_views or style.extent not in (None, "points"):
            return [[] for _ in picture.subjects]
        domain = self._canvas.domain
        first = picture.maps[0]
        taken_corners: list[str] = []
        if domain.metres is not None:
            taken_corners.append(SCALE_BAR_CORNER)
        if first.outlined or first.greyed or domain.interior.barriers is not None:
            taken_corners.append(self._legend_corner)

        canvases = []
        for subject in picture.subjects:
            insets = find_insets(picture.view, subject.density, taken_corners)
            canvases.append([InsetCanvas(Canvas(inset.view), inset.room) for inset in insets])
        return canvases

    def _draw_inset(self, ax: Axes, inset: InsetCanvas, panel: Map, pixels_across: int | None) -> None:
        """Draw an inset on the axes of its panel, which have that many pixels across."""
        inner = ax.inset_axes(inset.room, xticks=[], yticks=[])
        inner_pixels = None if pixels_across is None else int(pixels_across * inset.room.width)
        _draw_layers(inset.canvas, inner, panel, self._picture.scale, inner_pixels)
        ax.indicate_inset_zoom(inner, edgecolor=INK, linewidth=0.6, alpha=0.8)
        if inches_across(ax) * inset.room.width > SMALLEST_WITH_BAR:
            inset.canvas.add_scale_bar(inner, "x-small")


def plot(fields: Fields, style: Style, axes: Any = None, pyplot: bool = True) -> list[Axes]:
    """Draw each panel on its own axes, which by default are those of a new figure."""
    picture = Picture.of(fields, style, one_view=axes is not None)  # the user's own axes may share their limits
    panels = picture.maps
    check_panels(len(panels))
    painter = Painter(picture, style)
    notes = [picture.panel_note(number) for number in range(len(panels))]
    view_note = picture.view_note()
    bar_axes = None
    if axes is None:
        totals = fields.totals
        frames = 0 if totals is None else len(totals.labels)
        axes, bar_axes, chart = painter.new_page(
            len(panels), pyplot=pyplot, panel_notes=any(notes), view_note=bool(view_note), frames=frames
        )
        if chart is not None and totals is not None:
            draw_totals(chart, totals)
    axes = list(np.ravel(axes)[: len(panels)])
    if len(axes) < len(panels):
        raise InputError(f"There are {len(panels)} panels but {len(axes)} axes. Give one for each.")

    dpi = None if pyplot else DPI
    share_a_heading = panels[0].title is not None  # groups and times do, as each panel has its own title
    for number, (ax, panel, note) in enumerate(zip(axes, panels, notes, strict=True)):
        colours = painter.draw(ax, number, dpi)
        if not share_a_heading:
            note = join_notes(note, view_note)
        add_caption(ax, panel.title or style.title, note)
    painter.add_keys(axes)
    painter.add_colour_bar(colours, axes, bar_axes)
    if share_a_heading:
        add_heading(axes[0].figure, [style.title, fields.note, view_note])
    return axes


def animate(path: Path, fields: Fields, style: Style) -> None:
    """Write the frames of a series as a GIF, with any groups side by side."""
    picture, totals = Picture.of(fields, style), fields.totals
    assert totals is not None
    groups, count = len(totals.rates), len(totals.labels)
    check_panels(groups)
    painter = Painter(picture, style)
    view_note = picture.view_note()
    axes, bar_axes, chart = painter.new_page(
        groups, pyplot=False, panel_notes=True, view_note=bool(view_note), frames=1
    )
    assert chart is not None
    screen = FigureCanvasAgg(chart.figure)  # type: ignore[arg-type]
    chart.figure.set_dpi(FRAME_DPI)
    if groups > 1:
        add_heading(chart.figure, [style.title, fields.note, view_note])
    frames = []
    for frame in range(count):
        for group, ax in enumerate(axes):
            ax.clear()
            number = group * count + frame
            colours = painter.draw(ax, number, FRAME_DPI)
            title = picture.maps[number].title
            if groups > 1:
                add_caption(ax, title, "")
            else:
                add_caption(ax, f"{style.title}: {title}" if style.title else title, join_notes(fields.note, view_note))
        painter.add_keys(axes)
        if frame == 0:  # the bar has its own axes, which are never cleared
            painter.add_colour_bar(colours, axes, bar_axes)
        chart.clear()
        draw_totals(chart, totals, frame)
        screen.draw()
        rgb = np.asarray(screen.buffer_rgba())[..., :3]
        frames.append(Image.fromarray(rgb).quantize(method=Image.Quantize.MAXCOVERAGE))
    first, *others = frames
    first.save(path, "GIF", save_all=True, append_images=others, duration=FRAME_TIME, loop=0)


def _draw_layers(canvas: Canvas, ax: Axes, panel: Map, scale: Scale, pixels_across: int | None) -> ScalarMappable:
    """Draw the field and all that lies on it, and return the field's colours."""
    field = replace(panel.surface, values=np.maximum(panel.surface.values, scale.low))  # a log scale cannot show 0
    colours = canvas.paint(ax, field, _norm(scale), colours_of(scale), pixels_across)
    for shape, grey in zip(panel.greyed.values(), GREYS, strict=False):
        canvas.fill(ax, shape, grey)
    for name, region in panel.faintly_outlined.items():
        canvas.trace(ax, region, color=NOTES, linewidth=0.7, linestyle=":", label=name)
    if panel.points is not None and len(panel.points):
        _draw_points(canvas, ax, panel.points)
    halo = [withStroke(linewidth=2.2, foreground="white")]  # so that a line shows on dark colours too
    for (name, region), dashes in zip(panel.outlined.items(), cycle(DASHES)):
        canvas.trace(
            ax, region, color=scale.line_colour, linewidth=1.1, linestyle=dashes, label=name, path_effects=halo
        )
    return colours


def _draw_points(canvas: Canvas, ax: Axes, plane: Array) -> None:
    """Draw points (n, 2) of the plane as dots, which are the smaller the more of them are in view."""
    xy = canvas.sheet.place(plane)
    in_view = max(canvas.view.holds(xy).sum(), 1)
    area = float(np.clip(POINTS_AREA / in_view, *DOT_AREAS))
    ax.scatter(xy[:, 0], xy[:, 1], s=area, color=POINTS, alpha=0.85, linewidths=0, rasterized=True)


def _norm(scale: Scale) -> Normalize:
    """Return the scale in Matplotlib's form."""
    if scale.knee:
        return AsinhNorm(scale.knee, scale.low, scale.high)
    if scale.kind == "log":
        return LogNorm(scale.low, scale.high)
    return Normalize(scale.low, scale.high)


def _arrows(scale: Scale) -> str:
    """Return Matplotlib's word for the ends of a colour bar that have values beyond them."""
    if scale.below and scale.above:
        return "both"
    if scale.below:
        return "min"
    if scale.above:
        return "max"
    return "neither"
