"""The web map: one page, through Bokeh, that needs no server."""

from __future__ import annotations

import html
import json
import math
from dataclasses import dataclass, field
from importlib.resources import files
from itertools import cycle

import numpy as np
import shapely
from bokeh import models, plotting
from bokeh.document import Document
from bokeh.embed import file_html
from bokeh.events import DocumentReady, Tap
from bokeh.resources import INLINE
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from femkde.errors import InputError
from femkde.output.basemaps import Basemap, find_basemap
from femkde.output.canvas import colours_of
from femkde.output.fields import Fields, Style
from femkde.output.packing import pack_mesh, pack_signed, pack_values
from femkde.output.pictures import Picture, join_notes
from femkde.output.scales import BARRIERS, GREYS, LOG_SCALE, NOTES, POINTS, POINTS_ON_LINES, SHORE, UNKNOWN_LINES, Scale
from femkde.output.sheets import RADIUS
from femkde.output.thinning import VERTICES, thinned_lines, thinned_polygons
from femkde.output.view import View
from femkde.output.web_chart import totals_chart

OVER_TILES = 0.7  # the opacity at which a base map shows through the field
TILES_ACROSS = 4  # a typical window, which tells the level of zoom at which the page opens
REGION_VERTICES = 2000  # at least, for the regions of each panel
DASHES = ["solid", "dashed", "dotted", "dashdot"]  # for the regions, in turn
BAND_WIDTH, BLANK_WIDTH = 11, 6  # pixels, for a region of a network, and to hide the colour of its unknown lines
PALETTE_SIZE = 256  # colours, as Matplotlib's own maps have
LINEAR_TICKS = 7  # the most intervals on the bar of a linear scale
ROUND_LENGTHS = [digit * 10**power for power in range(6) for digit in (1, 2, 5)]  # for the scale bar, in m or km
TOOLTIP = '<div style="max-width: 30vw">@value{custom} @unit</div>'  # on a phone it wraps, and so stays on the screen
# A base map's credit wraps too, where Bokeh would cut it short.
CREDIT = '<div style="white-space: normal; width: max-content; max-width: calc(100vw - 130px)">{}</div>'
# A chooser shares a row with the slider for opacity on a phone, and grows on a wider screen.
CHOOSER = {"flex": "1 1 200px", "min-width": "0", "max-width": "320px"}
ROUNDED = "return String(Number(value.toPrecision({digits})))"
DIGITS, MOST_DIGITS = 3, 7  # under the pointer. The page's numbers hold no more than the latter
IS_INSIDE = "export default (args, tool, {value}) => Number.isFinite(value)"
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
    image = _add_field(
        plot, picture.scale, opacity=OVER_TILES if basemap and picture.view.sheet.domain.has_map else 1.0
    )
    chosen_panel = models.GroupFilter(column_name="panel", group="0")
    add_shapes = _add_shapes_on_lines if fields.frame.domain.is_network else _add_shapes
    add_shapes(plot, picture, models.CDSView(filter=chosen_panel))
    if plot.legend:
        plot.legend.update(click_policy="hide", label_text_font_size="12px", margin=5, padding=4, spacing=0)

    view_note = picture.view_note("first view")
    notes = [join_notes(panel.note or fields.note, view_note) for panel in picture.maps]
    note = _text(notes[0], color=NOTES)
    totals = fields.totals
    group_list = _group_list([panel.title for panel in picture.maps] if totals is None else list(totals.rates))
    slider = None if totals is None else _time_slider(totals.labels)
    arguments = {
        "plot": plot,
        "image": image.data_source,
        "store": models.ColumnDataSource({"json": [_store(picture, notes)]}),
        "group": group_list,
        "time": slider,
        "filter": chosen_panel,
        "note": note,
        "bar": _add_scale_bar(plot),
    }
    script = files(__package__).joinpath("web.js").read_text("utf-8")
    redraw = models.CustomJS(args=arguments, code=script, module=False)
    _on_change_of_window(plot, redraw)

    choosers = [chooser for chooser in (slider, group_list) if chooser is not None]
    for chooser in choosers:
        chooser.js_on_change("value", redraw)
    controls = [*choosers, _opacity_slider(image), _text(f"Colours: {picture.scale.label}"), note]
    plots = [plot] if totals is None else [totals_chart(totals, slider), plot]
    document = _document(style.title, controls, plots)
    document.js_on_event(DocumentReady, redraw)
    return Page(file_html(document, INLINE, str(style.title or "Density map"), template=PAGE))


def _on_change_of_window(plot: models.Plot, callback: models.CustomJS) -> None:
    """Have the callback run whenever the plot is moved, zoomed or resized."""
    for axis in (plot.x_range, plot.y_range):
        axis.js_on_change("start", callback)
        axis.js_on_change("end", callback)
    plot.js_on_change("inner_width", callback)
    plot.js_on_change("inner_height", callback)


def _document(title: str | None, controls: list[models.Widget], plots: list[models.Plot]) -> Document:
    """Stack any title, a row of controls and the plots so that they fill the window."""
    rows = []
    if title:
        rows.append(_text(str(title), font_size="18px"))
    rows.append(models.Row(*controls, sizing_mode="stretch_width", styles={"flex-wrap": "wrap", "padding": "0 5px"}))
    rows += plots
    document = Document()
    document.add_root(models.Column(*rows, sizing_mode="stretch_both"))
    return document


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


def _empty_plot(view: View) -> plotting.figure:
    """Make a plot that opens on the view, widened to the shape of the window."""
    zoom = models.WheelZoomTool(zoom_on_axis=False)
    tools = ["pan", zoom, models.BoxZoomTool(match_aspect=True), "reset"]
    plot = plotting.figure(tools=tools, active_scroll=zoom, match_aspect=True, sizing_mode="stretch_both")
    plot.toolbar.logo = None
    plot.grid.visible = False
    plot.axis.visible = not view.sheet.mercator
    plot.xaxis.ticker.desired_num_ticks = 4  # more would overlap on a phone
    # The ranges fit themselves to two invisible corners, as fixed ranges would not keep the aspect.
    corners = plot.scatter(*np.transpose([view.low, view.high]), alpha=0)
    for axis in (plot.x_range, plot.y_range):
        axis.renderers = [corners]
        if view.zoomed:
            axis.range_padding = 0
    return plot


def _add_field(plot: plotting.figure, scale: Scale, opacity: float) -> models.GlyphRenderer:
    """Add an image for `web.js` to fill, with its colour bar and the value under the pointer."""
    palette = [to_hex(colour) for colour in colours_of(scale)(np.linspace(0, 1, PALETTE_SIZE))]
    colours = models.LinearColorMapper(palette, low=0, high=1, nan_color=(0, 0, 0, 0))
    blank = np.full((1, 1), np.nan, np.float32)
    unit = scale.label.removesuffix(LOG_SCALE)
    data = {"shade": [blank], "value": [blank], "unit": [unit], "x": [0], "y": [0], "dw": [1], "dh": [1]}
    source = models.ColumnDataSource(data)
    image = plot.image("shade", "x", "y", "dw", "dh", source=source, color_mapper=colours, global_alpha=opacity)
    _add_tooltip(plot, image, _digits_for(scale))
    _add_colour_bar(plot, scale, colours)
    return image


def _digits_for(scale: Scale) -> int:
    """Return how many digits tell the values apart. Means such as years or air pressures need more than others."""
    if scale.kind != "signed":
        return DIGITS
    size_over_span = max(abs(scale.low), abs(scale.high)) / (scale.high - scale.low)
    return min(DIGITS + max(math.floor(math.log10(size_over_span)), 0), MOST_DIGITS)


def _add_tooltip(plot: plotting.figure, image: models.GlyphRenderer, digits: int) -> None:
    """Show the image's value under the pointer, or at a tap."""
    hover = models.HoverTool(
        renderers=[image],
        tooltips=TOOLTIP,
        formatters={"@value": models.CustomJSHover(code=ROUNDED.format(digits=digits))},
        filters={"@value": models.CustomJS(code=IS_INSIDE)},
    )
    plot.add_tools(hover)
    plot.js_on_event(Tap, models.CustomJS(args={"plot": plot}, code=POINT_AT_TAP, module=False))


def _add_colour_bar(plot: plotting.figure, scale: Scale, colours: models.ColorMapper) -> None:
    """Add a bar of the shades from 0 to 1, labelled with the values that they stand for."""
    ticks = scale.ticks
    if not ticks:
        evenly_spaced = MaxNLocator(LINEAR_TICKS).tick_values(scale.low, scale.high)
        ticks = {value: f"{value:.10g}" for value in evenly_spaced if scale.low <= value <= scale.high}
    shades = scale.shade(list(ticks)).round(6).tolist()
    labels = dict(zip(shades, ticks.values(), strict=True))
    ticker = models.FixedTicker(ticks=list(labels))
    bar = models.ColorBar(color_mapper=colours, ticker=ticker, major_label_overrides=labels, width=14, padding=5)
    plot.add_layout(bar, "right")


def _add_scale_bar(plot: plotting.figure) -> models.ScaleBar:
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


def _add_shapes(plot: plotting.figure, picture: Picture, chosen_panel: models.CDSView) -> None:
    """Add the greyed areas, the outline and the barriers, and the regions and points of the chosen panel."""
    view = picture.view
    for (name, shape), grey in zip(picture.maps[0].greyed.items(), GREYS, strict=False):
        polygons = thinned_polygons(shape, VERTICES, view)
        xs = [[ring[:, 0] for ring in rings] for rings in polygons]
        ys = [[ring[:, 1] for ring in rings] for rings in polygons]
        plot.multi_polygons([xs], [ys], color=grey, line_width=0, legend_label=name)

    interior = view.sheet.domain.interior
    x, y = thinned_lines(interior.shape, VERTICES, view)
    plot.line(x, y, color=SHORE, line_width=0.8, legend_label="outline")
    if interior.barriers is not None:
        x, y = thinned_lines(interior.barriers, VERTICES, view)
        plot.line(x, y, color=BARRIERS, line_width=2, legend_label="barrier")

    for name, shape in picture.maps[0].faintly_outlined.items():
        x, y = thinned_lines(shape, VERTICES, view)
        plot.line(x, y, color=NOTES, line_width=1, line_dash="dotted", legend_label=name)
    _add_regions(plot, picture, chosen_panel)
    _add_points(plot, picture, chosen_panel, POINTS)


def _add_shapes_on_lines(plot: plotting.figure, picture: Picture, chosen_panel: models.CDSView) -> None:
    """Add the chosen panel's regions as bands under a network's lines, and its unknown lines and points over them."""
    field = plot.renderers[-1]
    for name, _, colour in picture.maps[0].bands:
        shapes = [(panel.faintly_outlined | panel.outlined)[name] for panel in picture.maps]
        pen = {"color": colour, "line_width": BAND_WIDTH, "line_cap": "round"}
        plot.multi_line(
            "xs", "ys", source=_lines_by_panel(shapes, picture.view), view=chosen_panel, **pen, legend_label=name
        )
    field.level = "glyph"  # an image would otherwise lie under all the lines
    plot.renderers = [*(each for each in plot.renderers if each is not field), field]
    for (name, shape), colour in zip(picture.maps[0].greyed.items(), UNKNOWN_LINES, strict=False):
        x, y = thinned_lines(shape, VERTICES, picture.view)
        plot.line(x, y, color="white", line_width=BLANK_WIDTH, legend_label=name)
        plot.line(x, y, color=colour, line_width=1.5, line_dash="dotted", legend_label=name)
    _add_points(plot, picture, chosen_panel, POINTS_ON_LINES)


def _add_regions(plot: plotting.figure, picture: Picture, chosen_panel: models.CDSView) -> None:
    """Add the outlines of all the panels' regions, of which only those of the chosen panel show."""
    for name, dashes in zip(picture.maps[0].outlined, cycle(DASHES)):
        source = _lines_by_panel([panel.outlined[name] for panel in picture.maps], picture.view)
        pen = {"color": picture.scale.line_colour, "line_width": 1.5, "line_dash": dashes}
        plot.multi_line("xs", "ys", source=source, view=chosen_panel, **pen, legend_label=name)


def _lines_by_panel(shapes: list[shapely.Geometry], view: View) -> models.ColumnDataSource:
    """Return the lines of one shape for each panel, with that panel's number."""
    most_vertices = max(VERTICES // len(shapes), REGION_VERTICES)
    lines = [thinned_lines(shape, most_vertices, view) for shape in shapes]
    numbers = [str(number) for number in range(len(shapes))]
    return models.ColumnDataSource({"xs": [x for x, _ in lines], "ys": [y for _, y in lines], "panel": numbers})


def _add_points(plot: plotting.figure, picture: Picture, chosen_panel: models.CDSView, colour: str) -> None:
    """Add any points of all the panels, of which only those of the chosen panel show."""
    points, numbers = [], []
    for number, panel in enumerate(picture.maps):
        if panel.points is not None:
            points.append(picture.view.sheet.place(panel.points))
            numbers += [str(number)] * len(panel.points)
    if not points:
        return
    x, y = np.vstack(points).T.copy()
    source = models.ColumnDataSource({"x": x, "y": y, "panel": numbers})
    plot.scatter("x", "y", source=source, view=chosen_panel, color=colour, size=3, line_width=0, legend_label="points")


def _time_slider(labels: list[str]) -> models.Slider | None:
    """Make a slider whose value is the number of the frame, if there are several."""
    if len(labels) < 2:
        return None
    names = models.CustomJSTickFormatter(args={"names": labels}, code="return names[Math.round(tick)]")
    last = len(labels) - 1
    return models.Slider(start=0, end=last, step=1, value=0, title="time", format=names, width=200, styles=CHOOSER)


def _group_list(names: list[str | None]) -> models.Select | None:
    """Make a list whose value is the number of the group, if there are groups."""
    if names[0] is None:
        return None
    options = [(str(number), str(name)) for number, name in enumerate(names)]
    return models.Select(title="group", value="0", options=options, width=200, styles=CHOOSER)


def _opacity_slider(image: models.GlyphRenderer) -> models.Slider:
    slider = models.Slider(start=0, end=1, step=0.05, value=image.glyph.global_alpha, title="opacity", width=100)
    slider.js_link("value", image.glyph, "global_alpha")
    return slider


def _text(text: str, **styles: str) -> models.Div:
    """Make a line of plain text, which wraps in a narrow window."""
    css = {name.replace("_", "-"): value for name, value in styles.items()}
    css |= {"max-width": "calc(100% - 10px)", "overflow-wrap": "anywhere"}
    return models.Div(text=text, render_as_text=True, disable_math=True, styles=css, align="center", margin=(2, 5))


def _store(picture: Picture, notes: list[str]) -> str:
    """Return, as JSON, all that `web.js` draws from."""
    sheet, scale = picture.view.sheet, picture.scale
    meshes = list(dict.fromkeys(panel.surface.mesh for panel in picture.maps))
    packed_meshes = []
    node_orders = {}
    for mesh in meshes:
        placed = sheet.mesh(mesh)
        packed, order = pack_mesh(placed.nodes, placed.cells)
        packed_meshes.append(packed)
        node_orders[mesh] = placed.source_nodes[order]

    panels = []
    for panel, note in zip(picture.maps, notes, strict=True):
        mesh = panel.surface.mesh
        values = panel.surface.values[node_orders[mesh]]
        if scale.kind == "signed":
            packed = pack_signed(values, span=scale.high - scale.low)
        else:
            packed = pack_values(values, are_logs=scale.kind == "ratio")
        panels.append(packed | {"mesh": meshes.index(mesh), "note": note})

    store = {
        "meshes": packed_meshes,
        "panels": panels,
        "scale": {"kind": scale.kind, "low": float(scale.low), "high": float(scale.high), "knee": float(scale.knee)},
        "ground": _ground(picture.view),
    }
    return json.dumps(store)


def _ground(view: View) -> dict[str, float | None]:
    """Return what the scale bar needs: the radius of a Mercator map, or the metres in a unit of any other."""
    if view.sheet.mercator:
        return {"radius": RADIUS}
    return {"metres": view.sheet.metres_per_unit(view.centre)}
