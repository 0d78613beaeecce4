"""The web map: one page, through Bokeh, that needs no server."""

from __future__ import annotations

import html
import json
import math
from dataclasses import dataclass, field
from importlib.resources import files
from itertools import cycle
from typing import Any

import numpy as np
from bokeh import models, plotting
from bokeh.document import Document
from bokeh.embed import file_html
from bokeh.events import DocumentReady, Tap
from bokeh.resources import INLINE
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from femkde.errors import InputError
from femkde.output.basemaps import Basemap, find_basemap
from femkde.output.canvas import colour_map
from femkde.output.fields import Fields, Map, Style
from femkde.output.packing import pack_mesh, pack_values
from femkde.output.pictures import Picture, joined
from femkde.output.scales import BARRIERS, GREY, INK, POINTS, REGIONS, SHORE, Scale
from femkde.output.sheets import RADIUS
from femkde.output.thinning import VERTICES, thinned_lines, thinned_polygons
from femkde.output.view import View

OVER_TILES = 0.7  # the opacity at which a base map shows through the field
TILES_ACROSS = 4  # a typical window, which tells the level of zoom at which the page opens
REGION_VERTICES = 2000  # at least, for the regions of each panel
ROUND_LENGTHS = [digit * 10**power for power in range(6) for digit in (1, 2, 5)]  # for the scale bar, in m or km
TOOLTIP = '<div style="max-width: 30vw">@value{custom} @unit</div>'  # on a phone it wraps, and so stays on the screen
# A base map's credit wraps too, where Bokeh would cut it short.
CREDIT = '<div style="white-space: normal; width: max-content; max-width: calc(100vw - 130px)">{}</div>'
NUMBER = "return String(Number(value.toPrecision(3)))"
INSIDE = "export default (args, tool, {value}) => Number.isFinite(value)"
# A finger does not hover, so a tap is passed on as a move of the pointer, once the finger's own events are over.
POINT_AT_TAP = """
const surface = Bokeh.index.find_one(plot).canvas_view.events_el;
const {left, top} = surface.getBoundingClientRect();
const move = {clientX: left + cb_obj.sx, clientY: top + cb_obj.sy, isPrimary: true, bubbles: true, composed: true};
setTimeout(() => surface.dispatchEvent(new PointerEvent("pointermove", move)), 50);
"""
PAGE = """{% block postamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>body {font-family: sans-serif}</style>
{% endblock %}"""


@dataclass(frozen=True)
class Page:
    """A web page. A notebook shows it in place."""

    html: str = field(repr=False)

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{html.escape(self.html)}" style="width: 100%; height: 640px; border: 0"></iframe>'


def page(fields: Fields, style: Style) -> Page:
    """Make the page of any kind of result."""
    picture = Picture.of(fields, style, web=True)
    basemap = _basemap(style.basemap, picture.view)
    plot = _empty_plot(picture.view)
    if basemap is not None:
        credit = CREDIT.format(basemap.attribution)
        plot.add_tile(models.WMTSTileSource(url=basemap.url, attribution=credit, max_zoom=basemap.max_zoom))
    painted = _add_field(plot, picture.scale, 1.0 if basemap is None else OVER_TILES)
    chosen = models.GroupFilter(column_name="panel", group="0")
    _add_shapes(plot, picture, models.CDSView(filter=chosen))

    view_note = picture.view_note("first view")
    notes = [joined(panel.note or fields.note, view_note) for panel in picture.maps]
    note = _text(notes[0], color="#555555")
    choice = _choice(picture.maps, in_time=hasattr(fields, "animation"))
    arguments = {
        "plot": plot,
        "image": painted.data_source,
        "store": models.ColumnDataSource({"json": [_stored(picture, notes)]}),
        "choice": choice,
        "filter": chosen,
        "note": note,
        "bar": _add_scale_bar(plot),
    }
    script = files(__package__).joinpath("web.js").read_text("utf-8")
    redraw = models.CustomJS(args=arguments, code=script, module=False)
    for axis in (plot.x_range, plot.y_range):
        axis.js_on_change("start", redraw)
        axis.js_on_change("end", redraw)
    plot.js_on_change("inner_width", redraw)
    plot.js_on_change("inner_height", redraw)

    opacity = models.Slider(start=0, end=1, step=0.05, value=painted.glyph.global_alpha, title="opacity", width=100)
    opacity.js_link("value", painted.glyph, "global_alpha")
    controls = [opacity, _text(f"Colours: {picture.scale.label}"), note]
    if choice is not None:
        choice.js_on_change("value", redraw)
        controls.insert(0, choice)
    rows = [models.Row(*controls, sizing_mode="stretch_width", styles={"flex-wrap": "wrap", "padding": "0 5px"}), plot]
    if style.title:
        rows.insert(0, _text(str(style.title), font_size="18px"))

    document = Document()
    document.add_root(models.Column(*rows, sizing_mode="stretch_both"))
    document.js_on_event(DocumentReady, redraw)
    return Page(file_html(document, INLINE, str(style.title or "Density map"), template=PAGE))


def _basemap(name: str | None, view: View) -> Basemap | None:
    """Return the base map to lay under the view. One that the user names must suit it."""
    basemap = find_basemap(name)
    if basemap is None or (name is None and not view.sheet.mercator):
        return None
    if not view.sheet.mercator:
        raise InputError("A base map needs a coordinate system (--crs), and a domain away from the poles. Give 'none'.")
    (west, south), (east, north) = view.sheet.to_degrees(np.array([view.low, view.high]))
    zoom = math.log2(TILES_ACROSS * view.sheet.period / view.size.max())
    basemap.check_covers(west, south, east, north, zoom)
    return basemap


def _empty_plot(view: View) -> Any:
    """Make a plot that opens on the view, widened to the shape of the window."""
    zoom = models.WheelZoomTool(zoom_on_axis=False)
    tools = ["pan", zoom, models.BoxZoomTool(match_aspect=True), "reset"]
    plot: Any = plotting.figure(tools=tools, active_scroll=zoom, match_aspect=True, sizing_mode="stretch_both")
    plot.toolbar.logo = None
    plot.grid.visible = False
    plot.axis.visible = not view.sheet.mercator
    plot.xaxis.ticker.desired_num_ticks = 4  # more would overlap on a phone
    corners = plot.scatter(*np.transpose([view.low, view.high]), alpha=0)
    for axis in (plot.x_range, plot.y_range):
        axis.renderers = [corners]
        if view.zoomed:
            axis.range_padding = 0
    return plot


def _add_field(plot: Any, scale: Scale, opacity: float) -> Any:
    """Add an image for `web.js` to fill, with its colour bar and the value under the pointer."""
    palette = [to_hex(colour) for colour in colour_map(scale.colours)(np.linspace(0, 1, 256))]
    colours = models.LinearColorMapper(palette, low=0, high=1, nan_color=(0, 0, 0, 0))
    blank = np.full((1, 1), np.nan, np.float32)
    unit = scale.label.removesuffix(" (log scale)")
    data = {"shade": [blank], "value": [blank], "unit": [unit], "x": [0], "y": [0], "dw": [1], "dh": [1]}
    source = models.ColumnDataSource(data)
    painted = plot.image("shade", "x", "y", "dw", "dh", source=source, color_mapper=colours, global_alpha=opacity)

    hover = models.HoverTool(
        renderers=[painted],
        tooltips=TOOLTIP,
        formatters={"@value": models.CustomJSHover(code=NUMBER)},
        filters={"@value": models.CustomJS(code=INSIDE)},
    )
    plot.add_tools(hover)
    plot.js_on_event(Tap, models.CustomJS(args={"plot": plot}, code=POINT_AT_TAP, module=False))

    even = MaxNLocator(7).tick_values(scale.low, scale.high)
    ticks = scale.ticks or {value: f"{value:.6g}" for value in even if value <= scale.high}
    labels = dict(zip(scale.shade(list(ticks)).round(6).tolist(), ticks.values(), strict=True))
    ticker = models.FixedTicker(ticks=list(labels))
    bar = models.ColorBar(color_mapper=colours, ticker=ticker, major_label_overrides=labels, width=14, padding=5)
    plot.add_layout(bar, "right")
    return painted


def _add_scale_bar(plot: Any) -> Any:
    """Add a hidden scale bar. `web.js` shows it, and keeps its range at the map's width on the ground."""
    bar = models.ScaleBar(
        range=models.Range1d(0, 1),
        unit="m",
        dimensional=models.MetricLength(include=["cm", "m", "km"], ticks=ROUND_LENGTHS),
        location="top_left",  # the base map's credit can fill the bottom of a narrow window
        bar_length=0.15,
        ticker=models.FixedTicker(ticks=[]),
        label_text_font_size="12px",
        margin=5,
        padding=5,
        background_fill_alpha=0.8,
        visible=False,
    )
    plot.add_layout(bar)
    return bar


def _add_shapes(plot: Any, picture: Picture, chosen: Any) -> None:
    """Add the outline and the barriers, and of the `chosen` panel its regions and points."""
    view, maps = picture.view, picture.maps
    interior = view.sheet.domain.interior
    numbers = [str(number) for number in range(len(maps))]
    for name, shape in maps[0].greyed.items():
        polygons = thinned_polygons(shape, VERTICES, view)
        xs = [[ring[:, 0] for ring in rings] for rings in polygons]
        ys = [[ring[:, 1] for ring in rings] for rings in polygons]
        plot.multi_polygons([xs], [ys], color=GREY, line_width=0, legend_label=name)

    plot.line(*thinned_lines(interior.shape, VERTICES, view), color=SHORE, line_width=0.8, legend_label="outline")
    if interior.barriers is not None:
        barriers = thinned_lines(interior.barriers, VERTICES, view)
        plot.line(*barriers, color=BARRIERS, line_width=2, legend_label="barrier")

    pen = INK if picture.scale.kind == "ratio" else REGIONS
    vertices = max(VERTICES // len(maps), REGION_VERTICES)
    for name, dashes in zip(maps[0].outlined, cycle(["solid", "dashed", "dotted", "dashdot"])):
        lines = [thinned_lines(panel.outlined[name], vertices, view) for panel in maps]
        source = models.ColumnDataSource({"xs": [x for x, _ in lines], "ys": [y for _, y in lines], "panel": numbers})
        plot.multi_line(
            "xs", "ys", source=source, view=chosen, color=pen, line_width=1.5, line_dash=dashes, legend_label=name
        )

    if points := [view.sheet.place(panel.points) for panel in maps if panel.points is not None]:
        x, y = np.vstack(points).T.copy()
        panels = np.repeat(numbers, [len(own) for own in points]).tolist()
        source = models.ColumnDataSource({"x": x, "y": y, "panel": panels})
        plot.scatter("x", "y", source=source, view=chosen, color=POINTS, size=3, line_width=0, legend_label="points")
    plot.legend.update(click_policy="hide", label_text_font_size="12px", margin=5, padding=4, spacing=0)


def _choice(maps: list[Map], in_time: bool) -> Any:
    """Make a slider for times, or a list of groups. Its value is the number of the panel."""
    if maps[0].title is None:
        return None
    names = [str(panel.title) for panel in maps]
    # It shares a row with the slider for opacity on a phone, and grows on a wider screen.
    room: Any = {"flex": "1 1 200px", "min-width": "0", "max-width": "320px"}
    if in_time and len(maps) > 1:
        labels = models.CustomJSTickFormatter(args={"names": names}, code="return names[Math.round(tick)]")
        last = len(maps) - 1
        return models.Slider(start=0, end=last, step=1, value=0, title="time", format=labels, width=200, styles=room)
    options: Any = [(str(number), name) for number, name in enumerate(names)]
    return models.Select(title="group", value="0", options=options, width=200, styles=room)


def _text(text: str, **styles: str) -> Any:
    """Make a line of plain text, which wraps in a narrow window."""
    css: Any = {name.replace("_", "-"): value for name, value in styles.items()}
    css |= {"max-width": "calc(100% - 10px)", "overflow-wrap": "anywhere"}
    return models.Div(text=text, render_as_text=True, disable_math=True, styles=css, align="center", margin=(2, 5))


def _stored(picture: Picture, notes: list[str]) -> str:
    """Return, as JSON, all that `web.js` draws from."""
    sheet, scale = picture.view.sheet, picture.scale
    meshes = list(dict.fromkeys(panel.surface.mesh for panel in picture.maps))
    packed_meshes, orders = [], []
    for mesh in meshes:
        placed = sheet.mesh(mesh)
        packed, order = pack_mesh(placed.nodes, placed.triangles)
        packed_meshes.append(packed)
        orders.append(placed.source_nodes[order])

    panels = []
    for panel, note in zip(picture.maps, notes, strict=True):
        number = meshes.index(panel.surface.mesh)
        values = pack_values(panel.surface.values[orders[number]], scale.kind == "ratio")
        panels.append(values | {"mesh": number, "note": note})

    bend = {"kind": scale.kind, "low": float(scale.low), "high": float(scale.high), "knee": float(scale.knee)}
    ground = {"radius": RADIUS} if sheet.mercator else {"metres": sheet.metres_per_unit(picture.view.centre)}
    return json.dumps({"meshes": packed_meshes, "panels": panels, "scale": bend, "ground": ground})
