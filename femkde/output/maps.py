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
from matplotlib.patheffects import withStroke
from PIL import Image

from femkde.base.arrays import Array
from femkde.domains.surface import SurfaceDomain
from femkde.errors import InputError
from femkde.output import strokes
from femkde.output.canvas import DPI, SCALE_BAR_CORNER, Canvas, colours_of
from femkde.output.chart import draw_totals
from femkde.output.fields import Fields, Map, Style, check_panels
from femkde.output.insets import Room, find_insets
from femkde.output.layout import Page, add_caption, add_heading, inches_across, new_page, page_tallness
from femkde.output.painting import DASHES, Painter, dot_area, norm_of
from femkde.output.pictures import Picture, join_notes
from femkde.output.relief import Relief, ReliefPainter
from femkde.output.scales import GREYS, INK, NOTES, POINTS, POINTS_ON_LINES, UNKNOWN_LINES, Scale
from femkde.output.world import WorldSheet

FRAME_TIME = 300  # milliseconds for each frame of an animation
FRAME_DPI = 100  # a GIF is for a screen, and grows with every frame
BAND = {"capstyle": "round", "zorder": 1}  # under the lines of a network
SMALLEST_WITH_BAR = 1  # inches: on a narrower inset, a scale bar would hide the town
# A legend in any corner of a world map would hide a continent. This place clears the labels of the graticule.
UNDER_THE_WORLD = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.05), "ncols": 4, "frameon": False}


class InsetCanvas(NamedTuple):
    """The canvas of an enlarged town, and its room on the main map."""

    canvas: Canvas
    room: Room


class MapPainter(Painter):
    """Draws the panels of one picture, each with any insets."""

    def __init__(self, picture: Picture, style: Style) -> None:
        self._own_canvases = [Canvas(view) for view in picture.own_views]
        self._canvas = self._own_canvases[0] if picture.own_views else Canvas(picture.view)
        self._legend_corner = self._canvas.emptiest_corner(picture.maps[0].surface.mesh)
        is_one_world = len(picture.maps) == 1 and isinstance(self._canvas.sheet, WorldSheet)
        legend_place = UNDER_THE_WORLD if is_one_world else {"loc": self._legend_corner}
        super().__init__(picture.maps, picture.scale, page_tallness(self._canvas.view.size), legend_place)
        self._insets = self._insets_of_subjects(picture, style)
        towns = [inset.canvas.view for insets in self._insets for inset in insets]
        self.scale = picture.with_insets(towns, style).scale

    def new_page(self, panels: int, *, pyplot: bool, panel_notes: bool, view_note: bool, frames: int) -> Page:
        room = {"panel_notes": panel_notes, "view_note": view_note, "own_ticks": bool(self._own_canvases)}
        span = self._canvas.span
        return new_page(panels, self.tallness, span, pyplot=pyplot, frames=frames, letters=self.letters, **room)

    def draw(self, ax: Axes, number: int, dpi: float | None) -> ScalarMappable:
        panel = self.maps[number]
        # On a screen the field stays a mesh, which is sharp at any zoom.
        pixels_across = None if dpi is None else int(dpi * ax.bbox.width / ax.figure.dpi)
        canvas = self._own_canvases[number] if self._own_canvases else self._canvas
        colours = _draw_layers(canvas, ax, panel, self.scale, pixels_across)
        canvas.label_axes(ax)
        subject = 0 if len(self._insets) == 1 else number
        for inset in self._insets[subject]:
            self._draw_inset(ax, inset, panel, pixels_across)
        return colours

    def add_keys(self, axes: list[Axes]) -> None:
        """Add the legend to the first of the axes, and the scale bar to the last, or to each that has its own view."""
        super().add_keys(axes)
        canvases = self._own_canvases or [self._canvas]
        for canvas, ax in zip(canvases, axes[-len(canvases) :], strict=True):
            canvas.add_scale_bar(ax)

    def _insets_of_subjects(self, picture: Picture, style: Style) -> list[list[InsetCanvas]]:
        """Return the insets of each of the picture's subjects. Close-ups, the user's view and lines get none."""
        domain = self._canvas.domain
        if picture.own_views or picture.blur or style.extent not in (None, "points") or not domain.has_map:
            return [[] for _ in picture.subjects]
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
        _draw_layers(inset.canvas, inner, panel, self.scale, inner_pixels)
        ax.indicate_inset_zoom(inner, edgecolor=INK, linewidth=0.6, alpha=0.8)
        if inches_across(ax) * inset.room.width > SMALLEST_WITH_BAR:
            inset.canvas.add_scale_bar(inner, "x-small")


def plot(fields: Fields, style: Style, axes: Any = None, pyplot: bool = True) -> list[Axes]:
    """Draw each panel on its own axes, which by default are those of a new figure."""
    picture, painter = _prepared(fields, style, one_view=axes is not None)  # the user's axes may share their limits
    panels = picture.maps
    check_panels(len(panels))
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
    totals = fields.totals
    assert totals is not None
    groups, count = len(totals.rates), len(totals.labels)
    check_panels(groups)
    picture, painter = _prepared(fields, style, one_view=False)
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


def _prepared(fields: Fields, style: Style, one_view: bool) -> tuple[Picture | Relief, Painter]:
    """Return the picture of a result, and what draws it."""
    if isinstance(fields.frame.domain, SurfaceDomain):
        relief = Relief.of(fields, style)
        return relief, ReliefPainter(relief)
    picture = Picture.of(fields, style, one_view=one_view)
    return picture, MapPainter(picture, style)


def _draw_layers(canvas: Canvas, ax: Axes, panel: Map, scale: Scale, pixels_across: int | None) -> ScalarMappable:
    """Draw the field and all that lies on it, and return the field's colours."""
    field = replace(panel.surface, values=np.maximum(panel.surface.values, scale.low))  # a log scale cannot show 0
    if canvas.domain.is_network:
        return _draw_lines(canvas, ax, replace(panel, surface=field), scale)
    colours = canvas.paint(ax, field, norm_of(scale), colours_of(scale), pixels_across)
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


def _draw_lines(canvas: Canvas, ax: Axes, panel: Map, scale: Scale) -> ScalarMappable:
    """Draw a field on a network over the bands of its regions, and return its colours."""
    colours = ScalarMappable(norm_of(scale), colours_of(scale))
    usual = strokes.usual_width(ax, canvas.view, panel.surface)
    for name, lines, colour in panel.bands:
        canvas.trace(ax, lines, color=colour, linewidth=strokes.band_width(usual), label=name, **BAND)
    strokes.draw_strokes(ax, canvas.view, panel.surface, colours, usual, scale.diverges)
    for (name, lines), colour in zip(panel.greyed.items(), UNKNOWN_LINES, strict=False):
        canvas.trace(ax, lines, color="white", linewidth=strokes.THICKEST * usual)
        canvas.trace(ax, lines, color=colour, linewidth=strokes.THINNEST * usual, linestyle=":", label=name)
    if panel.points is not None and len(panel.points):
        _draw_points(canvas, ax, panel.points, POINTS_ON_LINES, order=3)
    canvas.set_limits(ax)
    return colours


def _draw_points(canvas: Canvas, ax: Axes, plane: Array, colour: str = POINTS, order: float = 1) -> None:
    """Draw points (n, 2) of the plane as dots, at that place in Matplotlib's order of drawing."""
    xy = canvas.sheet.place(plane)
    area = dot_area(int(canvas.view.holds(xy).sum()))
    ax.scatter(xy[:, 0], xy[:, 1], s=area, color=colour, alpha=0.85, linewidths=0, rasterized=True, zorder=order)
