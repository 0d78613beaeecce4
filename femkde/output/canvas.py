"""What all still maps share: a field with its outline, the axes and the scale bar, and saving a figure."""

from __future__ import annotations

import math
import threading
from pathlib import Path
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, TextArea, VPacker
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Curve
from matplotlib.ticker import FuncFormatter, MaxNLocator

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import format_length
from femkde.geometry.mesh import Mesh
from femkde.geometry.rings import polygons_of
from femkde.output.graticule import draw_graticule
from femkde.output.layout import inches_across
from femkde.output.png import PngCanvas
from femkde.output.scales import BARRIERS, INK, SHORE, Colours, Scale
from femkde.output.shading import ByteImage, Pixels, facets, suits_pixels
from femkde.output.view import View
from femkde.output.world import ProjectedSheet, WorldSheet

Corner = Literal["upper right", "upper left", "lower right", "lower left"]

DPI = 160
MARGIN = 0.02  # of the view's longer side, left blank around a whole outline

# Matplotlib draws in rising order, and its lines have the order 2.
SHORE_ORDER = 0.5  # under the field, so that only its outer half shows and no narrow land is hidden
FIELD_ORDER = 1
FILL_ORDER = 1.5

# Lines get thinner where there are many, so that they do not blacken the map. Widths are in points.
RAGGEDNESS = 6, 30  # the shore's length over the root of the area, which is 4 for a square
SHORE_WIDTHS = 1.3, 0.7  # at those two
MANY_BARRIERS = 100
BARRIER_WIDTH, THIN_BARRIER_WIDTH = 1.3, 0.6

WIDE_AXES = 4  # inches
WIDE_TICKS, NARROW_TICKS = 6, 3  # the most intervals along x whose labels fit on wider axes, and on narrower ones
ROUND_STEPS = [1, 2, 5, 10]
PLAIN_POWERS = -4, 8  # of ten: between these, which take in UTM's metres, ticks have no exponent

LEGEND_WIDTH, LEGEND_HEIGHT = 0.3, 0.15  # roughly, as shares of the view
SCALE_BAR_CORNER: Corner = "lower left"
LONGEST_BAR = 0.25  # of the view's width
UNEVEN = 1.25  # if a degree is this many times longer at one edge than at the other, a scale bar names its latitude

# These settings keep text as text, so that it can be searched and edited.
TEXT_AS_TEXT: dict[str, dict[str, object]] = {"svg": {"svg.fonttype": "none"}, "pdf": {"pdf.fonttype": 42}}

_LOCK = threading.Lock()


class Canvas:
    """Draws one view of a domain on Matplotlib's axes."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.sheet = view.sheet
        self.domain = view.sheet.domain
        self._margin = 0.0 if view.zoomed else MARGIN * (view.high - view.low).max()
        self._last_pixels: dict[tuple[Mesh, int], Pixels] = {}  # the frames of a series share them

    @property
    def span(self) -> Array:
        """The width and height (2,) of the view with its margin, as they are drawn."""
        return (self.view.high - self.view.low + 2 * self._margin) * (1, self.view.aspect)

    def paint(
        self, ax: Axes, field: Surface, norm: Normalize, cmap: Colormap, pixels_across: int | None
    ) -> ScalarMappable:
        """Draw a field with the outline and the barriers, and return its colours for a colour bar.

        Given the number of pixels across the axes, the field may be drawn as an image, which is quicker.
        """
        if pixels_across is not None and suits_pixels(self.view):
            colours = ScalarMappable(norm, cmap)
            self._paint_image(ax, field, colours, pixels_across)
        else:
            triangulation, values = facets(self.view, field)
            colours = ax.tripcolor(triangulation, values, shading="gouraud", norm=norm, cmap=cmap, rasterized=True)
        self._trace_outline(ax)
        self.set_limits(ax)
        return colours

    def set_limits(self, ax: Axes) -> None:
        """Make the axes show the view."""
        left, bottom = self.view.low - self._margin
        right, top = self.view.high + self._margin
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect=self.view.aspect)

    def trace(self, ax: Axes, shape: shapely.Geometry, **style: Any) -> None:
        """Draw the lines or the rings of a shape of the plane."""
        ax.add_collection(LineCollection(self.sheet.lines(shape), **style))

    def fill(self, ax: Axes, shape: shapely.Geometry, colour: str) -> None:
        """Fill a shape of the plane, over the field."""
        if shape.is_empty:
            return
        polygons = polygons_of(shapely.orient_polygons(self.sheet.polygons(shape)))
        rings = [Curve(shapely.get_coordinates(ring), closed=True) for ring in shapely.get_rings(polygons)]
        ax.add_artist(PathPatch(Curve.make_compound_path(*rings), color=colour, linewidth=0, zorder=FILL_ORDER))

    def label_axes(self, ax: Axes) -> None:
        """Give the axes their names and ticks, or a graticule if they have no plain coordinates."""
        if isinstance(self.sheet, ProjectedSheet):
            draw_graticule(ax, self.view)
            return
        ax.ticklabel_format(useOffset=False, scilimits=PLAIN_POWERS)
        ax.tick_params(labelsize="small")
        if inches_across(ax) > WIDE_AXES:
            locator = MaxNLocator(WIDE_TICKS, steps=ROUND_STEPS)
        elif self.view.zoomed:  # a tick at the very edge of a panel would run into that of the next
            locator = MaxNLocator(NARROW_TICKS, steps=ROUND_STEPS, prune="upper")
        else:
            locator = MaxNLocator(NARROW_TICKS, steps=ROUND_STEPS)
        ax.xaxis.set_major_locator(locator)

        if self.sheet.in_degrees:
            ax.set(xlabel="longitude (°)", ylabel="latitude (°)")
            ax.xaxis.set_major_formatter(FuncFormatter(_longitude_label))
        elif self.sheet.crs is None:
            ax.set(xlabel="x", ylabel="y")
        else:
            unit = self.sheet.crs.axis_info[0].unit_name.replace("metre", "m")
            ax.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")

    def emptiest_corner(self, mesh: Mesh) -> Corner:
        """Name the corner with the fewest nodes, other than that of the scale bar."""
        nodes = self.sheet.mesh(mesh).nodes
        if self.view.zoomed:
            nodes = nodes[self.view.holds(nodes)]
        x, y = self.view.relative(nodes).T
        left, right = x < LEGEND_WIDTH, x > 1 - LEGEND_WIDTH
        lower, upper = y < LEGEND_HEIGHT, y > 1 - LEGEND_HEIGHT
        counts: dict[Corner, int] = {
            "upper right": np.sum(upper & right),
            "upper left": np.sum(upper & left),
            "lower right": np.sum(lower & right),
        }
        return min(counts, key=lambda corner: counts[corner])

    def add_scale_bar(self, ax: Axes, font_size: str = "small") -> None:
        """Draw a round length that is true in the middle of the map, if the unit is known."""
        metres_per_unit = self.sheet.metres_per_unit(self.view.centre)
        if metres_per_unit is None or isinstance(self.sheet, WorldSheet):  # whose scale differs from place to place
            return
        metres = _round_down(LONGEST_BAR * self.view.size[0] * metres_per_unit)
        bar = AuxTransformBox(ax.transData)
        bar.add_artist(Line2D([0, metres / metres_per_unit], [0, 0], color=INK, linewidth=2.5, solid_capstyle="butt"))
        label = TextArea(self._scale_label(metres), textprops={"fontsize": font_size})
        stack = VPacker(children=[label, bar], align="center", pad=0, sep=4)
        box = AnchoredOffsetbox(SCALE_BAR_CORNER, child=stack, pad=0.3)
        box.patch.set(alpha=0.6, linewidth=0)
        ax.add_artist(box)

    def _scale_label(self, metres: float) -> str:
        """Name a scale bar's length, with its latitude if it is far from true at others in the view."""
        length = format_length(metres, 1)
        if not self.sheet.in_degrees:
            return length
        latitude = self.view.centre[1]
        degree_lengths = np.cos(np.radians([self.view.low[1], latitude, self.view.high[1]]))
        if degree_lengths.max() <= UNEVEN * degree_lengths.min():
            return length
        hemisphere = "S" if latitude < 0 else "N"
        return f"{length} at {abs(latitude):.0f}° {hemisphere}"

    def _paint_image(self, ax: Axes, field: Surface, colours: ScalarMappable, pixels_across: int) -> None:
        key = field.mesh, pixels_across
        if key not in self._last_pixels:
            self._last_pixels = {key: Pixels.over(self.view, field.mesh, pixels_across)}
        pixels = self._last_pixels[key]
        image = ByteImage(ax, extent=pixels.extent, origin="lower", interpolation="nearest", zorder=FIELD_ORDER)
        image.set_data(pixels.image(field.values, colours))
        image.set_clip_path(ax.patch)
        ax.add_image(image)

    def _trace_outline(self, ax: Axes) -> None:
        """Draw the shore and any barriers."""
        interior = self.domain.interior
        raggedness = interior.shape.length / math.sqrt(self.domain.area)
        shore_width = np.interp(raggedness, RAGGEDNESS, SHORE_WIDTHS)
        self.trace(ax, interior.shape, color=SHORE, linewidth=shore_width, zorder=SHORE_ORDER)
        if interior.barriers is not None:
            width = BARRIER_WIDTH if len(interior.barriers.geoms) < MANY_BARRIERS else THIN_BARRIER_WIDTH
            self.trace(ax, interior.barriers, color=BARRIERS, linewidth=width, label="barrier")


def _longitude_label(longitude: float, _: int) -> str:
    """Write a longitude that may have run on round the globe as one above -180 and up to 180."""
    return f"{180 - (180 - longitude) % 360:.8g}"


def _round_down(length: float) -> float:
    """Return the longest length up to this one that is 1, 2 or 5 times a power of ten."""
    power = 10 ** math.floor(math.log10(length))
    lengths = [digit * power for digit in (0.5, 1, 2, 5)]  # the first in case log10 has rounded up
    return max(candidate for candidate in lengths if candidate <= length)


def colour_map(name: Colours) -> Colormap:
    """Return the colour map that the user names."""
    try:
        return mpl.colormaps.get_cmap(name)
    except (ValueError, TypeError) as error:
        raise InputError(f"Unknown colour map {name!r}. Give one of Matplotlib's, such as viridis or magma.") from error


def colours_of(scale: Scale) -> Colormap:
    """Return the colours of a scale, from its lowest value to its highest."""
    whole = colour_map(scale.colours)
    if scale.colour_span == (0, 1):
        return whole
    return ListedColormap(whole(np.linspace(*scale.colour_span, whole.N)))


def save(figure: Any, path: Path) -> None:
    """Write a figure that pyplot does not know of, in the format of the suffix."""
    file_format = path.suffix[1:].lower()
    if file_format == "png":
        figure.set_canvas(PngCanvas(figure))
    settings: Any = mpl.rcParams
    changes = TEXT_AS_TEXT.get(file_format, {})
    with _LOCK:  # Matplotlib has these only as global settings, and its text layout is not safe on threads
        before = {name: settings[name] for name in changes}
        try:
            settings.update(changes)
            figure.savefig(path, dpi=DPI, format=file_format)
        finally:
            settings.update(before)
