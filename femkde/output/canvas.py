"""What all still maps share: the axes, the outline, a field, and saving a figure."""

from __future__ import annotations

import importlib
import math
import textwrap
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, TextArea, VPacker
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Curve
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.tri import Triangulation

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import format_length
from femkde.geometry.mesh import Mesh
from femkde.geometry.projection import Atlas
from femkde.geometry.rings import polygons_of
from femkde.output.scales import BARRIERS, INK, SHORE
from femkde.output.view import View

DPI = 160
KNOTS = 129  # along each side of an image: the way to the plane is smooth, so it is worked out only at these
SMALL_CHART = 0.3  # radians: on a larger chart, that way bends too much between knots
MARGIN = 0.02  # of the view's longer side, left blank around a whole outline
TALLNESS = 0.25, 1.35  # the least and most height over width that a page can use
FACETS = 80  # across a zoomed view, at least: Matplotlib blends the colours of a triangle's corners, not their values
UNEVEN = 1.25  # if a degree is this many times longer at one edge than at the other, a scale bar names its latitude
ROUND_STEPS = [1, 2, 5, 10]
TEXT_AS_TEXT = {"svg.fonttype": "none", "pdf.fonttype": 42}

_LOCK = threading.Lock()


@dataclass(frozen=True)
class Pixels:
    """An image's `extent` for Matplotlib, which of its pixels are `inside`, and the matrix that interpolates there."""

    extent: tuple[float, float, float, float]
    inside: Array
    interpolation: Any


class Canvas:
    """Draws one view of a domain on Matplotlib's axes."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.sheet = view.sheet
        self.domain = view.sheet.domain
        self._margin = 0.0 if view.zoomed else MARGIN * (view.high - view.low).max()
        self._last_pixels: dict[tuple[Mesh, int], Pixels] = {}

    @property
    def tallness(self) -> float:
        """The view's height over its width, within what a page can use."""
        width, height = self.view.size
        return float(np.clip(height / width, *TALLNESS))

    def paint(self, ax: Axes, field: Surface, norm: Normalize, cmap: Colormap, pixels: int | None) -> Any:
        """Draw a field with the outline and the barriers, and return what has its colours.

        Given the number of `pixels` across, the field may be drawn as an image, which is quicker.
        """
        if pixels is not None and self._suits_an_image:
            colours = self._paint_image(ax, field, ScalarMappable(norm, cmap), pixels)
        else:
            triangulation, values = self._facets(field)
            colours = ax.tripcolor(triangulation, values, shading="gouraud", norm=norm, cmap=cmap, rasterized=True)

        # The shore lies under the field, so that only its outer half shows and no narrow land is hidden.
        interior = self.domain.interior
        raggedness = interior.shape.length / math.sqrt(self.domain.area)
        self.trace(ax, interior.shape, color=SHORE, linewidth=np.interp(raggedness, (6, 30), (1.3, 0.7)), zorder=0.5)
        if interior.barriers is not None:
            width = 1.3 if len(interior.barriers.geoms) < 100 else 0.6
            self.trace(ax, interior.barriers, color=BARRIERS, linewidth=width, label="barrier")

        low, high = self.view.low - self._margin, self.view.high + self._margin
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=self.view.aspect)
        return colours

    def label_axes(self, ax: Axes) -> None:
        """Give the axes their names and ticks."""
        ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        ax.tick_params(labelsize="small")
        if ax.bbox.width > 4 * ax.figure.dpi:
            ax.xaxis.set_major_locator(MaxNLocator(6, steps=ROUND_STEPS))
        else:  # a tick at the very edge of a panel would run into that of the next
            ax.xaxis.set_major_locator(MaxNLocator(3, steps=ROUND_STEPS, prune="upper" if self.view.zoomed else None))
        if self.sheet.in_degrees:
            ax.set(xlabel="longitude (°)", ylabel="latitude (°)")
            ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{180 - (180 - x) % 360:.8g}"))
        else:
            crs = self.sheet.crs
            unit = "" if crs is None else f" ({crs.axis_info[0].unit_name.replace('metre', 'm')})"
            ax.set(xlabel=f"x{unit}", ylabel=f"y{unit}")

    def _facets(self, field: Surface) -> tuple[Triangulation, Array]:
        """Return the triangles in and around the view, and the values at their nodes."""
        placed = self.sheet.mesh(field.mesh)
        values = field.values[placed.source_nodes]
        reach = float((self.view.high - self.view.low).max())
        triangles = placed.triangles[self.view.reaches(placed.nodes[placed.triangles], reach)]
        if not self.view.zoomed:
            return Triangulation(placed.nodes[:, 0], placed.nodes[:, 1], triangles), values

        corners = np.column_stack([placed.nodes, values])[triangles]  # (m, 3, 3) of x, y and the value
        finished = [np.full((1, 3, 3), [*self.view.low, values[0]])]  # of no size: Matplotlib takes no empty mesh
        while len(corners):
            sizes = np.ptp(corners[..., :2], axis=1).max(axis=1)
            in_view = self.view.reaches(corners[..., :2])
            coarse = sizes > np.where(in_view, reach / FACETS, reach)
            finished.append(corners[~coarse])
            corners = _quartered(corners[coarse])
            corners = corners[self.view.reaches(corners[..., :2], reach)]
        x, y, values = np.vstack(finished).reshape(-1, 3).T
        return Triangulation(x, y, np.arange(len(x)).reshape(-1, 3)), values

    @property
    def _suits_an_image(self) -> bool:
        """Whether the domain lies on one chart that is small enough for `_pixels`."""
        projection = self.domain.projection
        if not isinstance(projection, Atlas):
            return True
        return len(projection.charts) == 1 and projection.charts[0].radius < SMALL_CHART

    def _paint_image(self, ax: Axes, field: Surface, colours: ScalarMappable, count: int) -> Any:
        key = field.mesh, count
        if key not in self._last_pixels:
            self._last_pixels = {key: self._pixels(field.mesh, count)}
        pixels = self._last_pixels[key]
        image = np.zeros((*pixels.inside.shape, 4), np.uint8)
        image[pixels.inside] = colours.to_rgba(pixels.interpolation @ field.values, bytes=True)
        ax.imshow(image, extent=pixels.extent, origin="lower", interpolation="nearest", zorder=1)
        return colours

    def _pixels(self, mesh: Mesh, count: int) -> Pixels:
        """Lay pixels over the part of the view that the domain spans, at `count` to the width of the axes."""
        view, nodes = self.view, self.sheet.mesh(mesh).nodes
        low = np.maximum(view.low, nodes.min(axis=0))
        high = np.minimum(view.high, nodes.max(axis=0))
        if (low >= high).any():  # the view holds only a sliver that the mesh leaves out
            low, high = view.low, view.high
        pixel = max(view.size[0], view.size[1] / TALLNESS[1]) / count
        columns, rows = np.maximum((high - low) * (1, view.aspect) / pixel, 2).astype(int)

        knots = low + np.indices((KNOTS, KNOTS)).reshape(2, -1).T / (KNOTS - 1) * (high - low)
        knots = self.sheet.to_plane(knots).T.reshape(2, KNOTS, KNOTS)
        plane = (_between_knots(rows) @ knots.transpose(0, 2, 1) @ _between_knots(columns).T).reshape(2, -1).T
        inside = self.domain.interior.covers(plane)
        return Pixels(
            (low[0], high[0], low[1], high[1]), inside.reshape(rows, columns), mesh.interpolation_matrix(plane[inside])
        )

    def emptiest_corner(self, mesh: Mesh) -> Any:
        """Name the corner with the fewest nodes, other than that of the scale bar."""
        nodes = self.sheet.mesh(mesh).nodes
        if self.view.zoomed:
            nodes = nodes[self.view.holds(nodes)]
        x, y = ((nodes - self.view.low) / (self.view.high - self.view.low)).T
        corners = {
            "upper right": (x > 0.7) & (y > 0.85),
            "upper left": (x < 0.3) & (y > 0.85),
            "lower right": (x > 0.7) & (y < 0.15),
        }
        return min(corners, key=lambda name: corners[name].sum())

    def scale_bar(self, ax: Axes, font_size: str = "small") -> None:
        """Draw a round length that is true in the middle of the map, if the unit is known."""
        view = self.view
        metres_per_unit = self.sheet.metres_per_unit(view.centre)
        if metres_per_unit is None:
            return
        longest = view.size[0] * metres_per_unit / 4
        power = 10 ** math.floor(math.log10(longest))
        metres = max(digit * power for digit in (0.5, 1, 2, 5) if digit * power <= longest)  # log10 may round up
        label = format_length(metres, 1)
        if self.sheet.in_degrees:
            edges = np.cos(np.radians([view.low[1], view.centre[1], view.high[1]]))
            if edges.max() > UNEVEN * edges.min():
                label += f" at {abs(view.centre[1]):.0f}° {'S' if view.centre[1] < 0 else 'N'}"

        bar = AuxTransformBox(ax.transData)
        bar.add_artist(Line2D([0, metres / metres_per_unit], [0, 0], color=INK, linewidth=2.5, solid_capstyle="butt"))
        words = TextArea(label, textprops={"fontsize": font_size})
        both = VPacker(children=[words, bar], align="center", pad=0, sep=4)
        box = AnchoredOffsetbox("lower left", child=both, pad=0.3)
        box.patch.set(alpha=0.6, linewidth=0)
        ax.add_artist(box)

    def colour_bar(self, image: Any, axes: list[Axes], own: Axes | None, label: str, below: Any, above: Any) -> Any:
        """The scale, beside the axes or on its `own`. An end has an arrow if there are values `below` or `above` it."""
        extend = [["neither", "max"], ["min", "both"]][bool(below)][bool(above)]
        room: Any = {"ax": axes, "aspect": max(28 * self.tallness, 12), "pad": 0.02} if own is None else {"cax": own}
        bar = axes[0].figure.colorbar(image, extend=extend, **room)
        bar.set_label(printable(label, 50), parse_math=False)
        return bar

    def trace(self, ax: Axes, shape: shapely.Geometry, **style: Any) -> None:
        """Draw the lines or the rings of a shape of the plane."""
        ax.add_collection(LineCollection(self.sheet.lines(shape), **style))

    def fill(self, ax: Axes, shape: shapely.Geometry, **style: Any) -> None:
        """Fill a shape of the plane."""
        if shape.is_empty:
            return
        polygons = polygons_of(shapely.orient_polygons(self.sheet.polygons(shape)))
        rings = [Curve(shapely.get_coordinates(ring), closed=True) for ring in shapely.get_rings(polygons)]
        ax.add_artist(PathPatch(Curve.make_compound_path(*rings), **style))

    def axes(self, panels: int, pyplot: bool, noted: bool = True, headroom: float = 0) -> tuple[list[Axes], Axes]:
        """Make that many axes in a grid and one for the colour bar, in a figure that `pyplot` may or may not know of.

        There is room for a note over each if they are `noted`, and `headroom` more inches at the top.
        They are laid out in inches here, as Matplotlib's own layout draws everything several times.
        """
        columns = min(panels, math.ceil(math.sqrt(panels * 1.3 * self.tallness)))
        rows = math.ceil(panels / columns)
        widest = 6.0 if panels == 1 else 3.8 if panels <= 12 else 2.5
        height = widest * self.tallness
        span = (self.view.high - self.view.low + 2 * self._margin) * (1, self.view.aspect)
        width = float(np.clip(height * span[0] / span[1], 0.6 * widest, widest))

        left, right, below = 1.05, 1.4, 0.65
        above = headroom + (0.85 if panels == 1 else 1.3)
        gap = 0.7 if noted else 0.4
        size = np.array([left + columns * (width + 0.2) + right, below + rows * (height + gap) - gap + above])
        make: Any = importlib.import_module("matplotlib.pyplot").figure if pyplot else Figure
        figure = make(figsize=tuple(size), layout="none")

        def add_axes(x: float, y: float, across: float, up: float) -> Axes:
            return figure.add_axes(np.divide([x, y, across, up], np.tile(size, 2)))

        axes = []
        for number in range(panels):
            row, column = divmod(number, columns)
            ax = add_axes(left + column * (width + 0.2), below + (rows - 1 - row) * (height + gap), width, height)
            ax.xaxis.set_visible(number + columns >= panels)
            ax.yaxis.set_visible(column == 0)
            axes.append(ax)
        tall = min(size[1] - below - above, 7)
        return axes, add_axes(size[0] - right, (size[1] + below - above - tall) / 2, 0.2, tall)


def _between_knots(count: int) -> Array:
    """Return the matrix (count, KNOTS) that interpolates from even knots to the centres of that many pixels."""
    positions = (np.arange(count)[:, None] + 0.5) / count * (KNOTS - 1)
    return np.maximum(1 - np.abs(positions - np.arange(KNOTS)), 0)


def _quartered(corners: Array) -> Array:
    """Split each triangle (m, 3, k) into four at the middles of its edges."""
    middles = (corners + np.roll(corners, -1, axis=1)) / 2
    points = np.concatenate([corners, middles], axis=1)
    a, b, c, ab, bc, ca = range(6)  # the corners, and then the middles between them
    quarters = [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]
    return points[:, quarters].reshape(-1, 3, corners.shape[2])


def colour_map(name: Any) -> Colormap:
    """The colour map that the user names."""
    try:
        return mpl.colormaps.get_cmap(name)
    except (ValueError, TypeError) as error:
        raise InputError(f"Unknown colour map {name!r}. Give one of Matplotlib's, such as viridis or magma.") from error


def caption(ax: Axes, title: str | None, note: str) -> None:
    """A title, with a small note under it. Both are plain text, whatever signs they hold."""
    across = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi  # in inches
    note = printable(note, int(16 * across))
    ax.text(0, 1.012, note, transform=ax.transAxes, va="bottom", fontsize="small", color="#555555", parse_math=False)
    if title:
        pad = 6 + 12 * bool(note) + 11 * note.count("\n")
        ax.set_title(printable(title, int(11 * across)), y=1, pad=pad, parse_math=False)


def printable(text: str, width: int) -> str:
    """Users' text in lines, without the control characters that SVG cannot hold."""
    return textwrap.fill("".join(c if c.isprintable() else " " for c in text), width)


def save(figure: Any, path: Path) -> None:
    """Write the figure in the format of the suffix."""
    kind = path.suffix[1:].lower()
    settings: Any = mpl.rcParams
    own = {name: value for name, value in TEXT_AS_TEXT.items() if name.startswith(kind)}
    with _LOCK:  # Matplotlib has these two only as global settings, and its text layout is not safe on threads
        before = {name: settings[name] for name in own}
        try:
            settings.update(own)
            figure.savefig(
                path, dpi=DPI, format=kind, **({"pil_kwargs": {"compress_level": 2}} if kind == "png" else {})
            )
        finally:
            settings.update(before)
