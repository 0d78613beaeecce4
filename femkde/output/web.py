"""The web map: one page, through Bokeh, that needs no server."""

from __future__ import annotations

import html
import json
from dataclasses import dataclass, field
from importlib.resources import files
from itertools import cycle
from typing import Any

import numpy as np
import shapely
from bokeh import models, plotting
from bokeh.document import Document
from bokeh.embed import file_html
from bokeh.events import DocumentReady
from bokeh.resources import INLINE
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from femkde.analysis.surface import Surface
from femkde.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import DEGREES, convert, parse_crs
from femkde.geometry.rings import extent_of, lines_of, polygons_of
from femkde.output.basemaps import find_basemap
from femkde.output.canvas import POLAR, Canvas, colour_map
from femkde.output.fields import Fields, Map, Style
from femkde.output.packing import pack_mesh, pack_values
from femkde.output.scales import BARRIERS, GREY, INK, POINTS, REGIONS, SHORE, Scale, pictured

RADIUS = 6_378_137.0  # of the sphere of web maps
VERTICES = 30_000  # of an outline in the page: a finer one is simplified
NUMBER = "return isNaN(value) ? 'outside' : String(Number(value.toPrecision(3)))"
PAGE = "{% block postamble %}<link rel='icon' href='data:,'><style>body {font-family: sans-serif}</style>{% endblock %}"


@dataclass(frozen=True)
class Page:
    """A web page. A notebook shows it in place."""

    html: str = field(repr=False)

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{html.escape(self.html)}" style="width: 100%; height: 640px; border: 0"></iframe>'


class View:
    """The coordinates of the page: those of web maps if the domain is on Earth and away from the poles."""

    def __init__(self, frame: Surface) -> None:
        self.domain, self._canvas, self._middle = frame.domain, Canvas(frame), 0.0
        self.tiled, shown = frame.domain.crs is not None, frame.mesh.nodes[pictured(frame)]
        if self.tiled:
            degrees = self._degrees(shown)
            self.tiled, self._middle = bool(np.abs(degrees[:, 1]).max() <= POLAR), float(degrees[0, 0])
        corners = self.place(shown)
        self.low, self.high = corners.min(axis=0), corners.max(axis=0)

    def place(self, plane: Array) -> Array:
        """Points (n, 2) of the plane, on the page."""
        if not self.tiled:
            return self._canvas.place(plane)
        longitude, latitude = self._degrees(plane).T
        longitude = longitude - 360 * np.round((longitude - self._middle) / 360)
        return RADIUS * np.column_stack([np.radians(longitude), np.arcsinh(np.tan(np.radians(latitude.clip(-89, 89))))])

    def thinned(self, shape: shapely.Geometry, most: int) -> shapely.Geometry:
        """A shape of the plane, on the page and with about that many vertices at most."""
        for share in 2.0 ** np.arange(-20, -8):
            if shapely.get_num_coordinates(shape) > most:
                shape = shape.simplify(share * extent_of(shape), preserve_topology=False)
        return shapely.transform(shape, self.place)

    def lines(self, shape: shapely.Geometry, most: int = VERTICES) -> Array:
        """x and y (2, k) of the shape's lines and rings, with NaN between them."""
        xy, line = shapely.get_coordinates(lines_of(self.thinned(shape, most)), return_index=True)
        return np.insert(xy, np.flatnonzero(np.diff(line)) + 1, np.nan, axis=0).T.copy()

    def _degrees(self, plane: Array) -> Array:
        return convert(self.domain.projection.from_plane(plane), self.domain.crs, parse_crs(DEGREES))


def page(fields: Fields, style: Style) -> Page:
    """The page of any kind of result."""
    (maps, scale), view, basemap = fields.maps(style), View(fields.frame), find_basemap(style.basemap)
    if basemap and style.basemap is not None and not view.tiled:
        raise InputError("A base map needs a coordinate system (--crs), and a domain away from the poles. Give 'none'.")
    plot = _empty_plot(view)
    if basemap and view.tiled:
        plot.add_tile(
            models.WMTSTileSource(url=basemap.url, attribution=basemap.attribution, max_zoom=basemap.max_zoom)
        )
    painted = _add_field(plot, scale, 0.7 if basemap and view.tiled else 1.0)
    chosen = models.GroupFilter(column_name="panel", group="0")
    _add_shapes(plot, view, maps, models.CDSView(filter=chosen), INK if scale.kind == "ratio" else REGIONS)

    opacity = models.Slider(start=0, end=1, step=0.05, value=painted.glyph.global_alpha, title="opacity", width=140)
    opacity.js_link("value", painted.glyph, "global_alpha")
    choice, note = _choice(maps, hasattr(fields, "animation")), _text(maps[0].note or fields.note, color="#555555")
    store = models.ColumnDataSource({"json": [_stored(view, maps, scale, fields.note)]})
    arguments = {
        "plot": plot,
        "image": painted.data_source,
        "store": store,
        "choice": choice,
        "filter": chosen,
        "note": note,
    }
    redraw = models.CustomJS(
        args=arguments, code=files(__package__).joinpath("web.js").read_text("utf-8"), module=False
    )
    for model, names in [(plot.x_range, "start end"), (plot.y_range, "start end"), (plot, "inner_width inner_height")]:
        for name in names.split():
            model.js_on_change(name, redraw)
    if choice is not None:
        choice.js_on_change("value", redraw)

    heading = [_text(str(style.title), font_size="18px")] if style.title else []
    controls = [*filter(None, [choice]), opacity, _text(f"Colours: {scale.label}"), note]
    document = Document()
    document.add_root(models.Column(*heading, models.Row(*controls), plot, sizing_mode="stretch_both"))
    document.js_on_event(DocumentReady, redraw)
    return Page(file_html(document, INLINE, str(style.title or "Density map"), template=PAGE))


def _empty_plot(view: View) -> Any:
    zoom = models.WheelZoomTool(zoom_on_axis=False)
    tools = ["pan", zoom, models.BoxZoomTool(match_aspect=True), "reset"]
    plot: Any = plotting.figure(tools=tools, active_scroll=zoom, match_aspect=True, sizing_mode="stretch_both")
    plot.toolbar.logo, plot.grid.visible, plot.axis.visible = None, False, not view.tiled
    corners = plot.scatter(*np.transpose([view.low, view.high]), alpha=0)
    plot.x_range.renderers = plot.y_range.renderers = [corners]
    return plot


def _add_field(plot: Any, scale: Scale, opacity: float) -> Any:
    """An image for `web.js` to fill, with its colour bar and the value under the pointer."""
    palette = [to_hex(colour) for colour in colour_map(scale.colours)(np.linspace(0, 1, 256))]
    colours, blank = (
        models.LinearColorMapper(palette, low=0, high=1, nan_color=(0, 0, 0, 0)),
        np.full((1, 1), np.nan, np.float32),
    )
    unit = scale.label.removesuffix(" (log scale)")
    data = {"shade": [blank], "value": [blank], "unit": [unit], "x": [0], "y": [0], "dw": [1], "dh": [1]}
    painted = plot.image(
        "shade", "x", "y", "dw", "dh", source=models.ColumnDataSource(data), color_mapper=colours, global_alpha=opacity
    )
    number = {"@value": models.CustomJSHover(code=NUMBER)}
    plot.add_tools(models.HoverTool(renderers=[painted], tooltips="@value{custom} @unit", formatters=number))
    ticks = scale.ticks or {v: f"{v:.6g}" for v in MaxNLocator(7).tick_values(scale.low, scale.high) if v <= scale.high}
    labels = dict(zip(scale.shade(list(ticks)).round(6).tolist(), ticks.values(), strict=True))
    bar = models.ColorBar(
        color_mapper=colours, ticker=models.FixedTicker(ticks=list(labels)), major_label_overrides=labels
    )
    plot.add_layout(bar, "right")
    return painted


def _add_shapes(plot: Any, view: View, maps: list[Map], chosen: Any, pen: str) -> None:
    """The outline and the barriers, and of the `chosen` panel its regions and points."""
    interior, numbers = view.domain.interior, [str(k) for k in range(len(maps))]
    for name, shape in maps[0].greyed.items():
        rings = [
            [shapely.get_coordinates(ring) for ring in shapely.get_rings(p)]
            for p in polygons_of(view.thinned(shape, VERTICES))
        ]
        nested = ([[[ring[:, axis] for ring in polygon] for polygon in rings]] for axis in (0, 1))
        plot.multi_polygons(*nested, color=GREY, line_width=0, legend_label=name)
    plot.line(*view.lines(interior.shape), color=SHORE, line_width=0.8, legend_label="outline")
    if interior.barriers is not None:
        plot.line(*view.lines(interior.barriers), color=BARRIERS, line_width=2, legend_label="barrier")
    for name, dashes in zip(maps[0].outlined, cycle(["solid", "dashed", "dotted", "dashdot"])):
        xs, ys = zip(
            *(view.lines(panel.outlined[name], max(VERTICES // len(maps), 2000)) for panel in maps), strict=True
        )
        source = models.ColumnDataSource({"xs": list(xs), "ys": list(ys), "panel": numbers})
        plot.multi_line(
            "xs", "ys", source=source, view=chosen, color=pen, line_width=1.5, line_dash=dashes, legend_label=name
        )
    if points := [view.place(panel.points) for panel in maps if panel.points is not None]:
        (x, y), panels = np.vstack(points).T.copy(), np.repeat(numbers, list(map(len, points))).tolist()
        source = models.ColumnDataSource({"x": x, "y": y, "panel": panels})
        plot.scatter("x", "y", source=source, view=chosen, color=POINTS, size=3, line_width=0, legend_label="points")
    plot.legend.click_policy = "hide"


def _choice(maps: list[Map], in_time: bool) -> Any:
    """A slider for times, or a list of groups. Its value is the number of the panel."""
    names = [str(panel.title) for panel in maps]
    if len(maps) > 1 and in_time:
        labels = models.CustomJSTickFormatter(args={"names": names}, code="return names[Math.round(tick)]")
        return models.Slider(start=0, end=len(maps) - 1, step=1, value=0, title="time", format=labels, width=320)
    options: Any = [(str(k), name) for k, name in enumerate(names)]
    return None if maps[0].title is None else models.Select(title="group", value="0", options=options)


def _text(text: str, **styles: str) -> Any:
    shown: Any = {name.replace("_", "-"): value for name, value in styles.items()}
    return models.Div(text=text, render_as_text=True, disable_math=True, styles=shown, align="center")


def _stored(view: View, maps: list[Map], scale: Scale, note: str) -> str:
    meshes = {
        mesh: pack_mesh(view.place(mesh.nodes), mesh.triangles) for mesh in dict.fromkeys(p.surface.mesh for p in maps)
    }
    panels = [
        pack_values(panel.surface.values[meshes[panel.surface.mesh][1]], scale.kind == "ratio")
        | {"mesh": list(meshes).index(panel.surface.mesh), "note": panel.note or note}
        for panel in maps
    ]
    bend = {"kind": scale.kind, "low": float(scale.low), "high": float(scale.high), "knee": float(scale.knee)}
    return json.dumps({"meshes": [packed for packed, _ in meshes.values()], "panels": panels, "scale": bend})
