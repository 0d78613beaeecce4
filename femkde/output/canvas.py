"""What all maps share: the frame, the outline, a field, and saving a figure."""

from __future__ import annotations

import importlib
import math
import textwrap
import threading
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
from femkde.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import convert, format_length
from femkde.geometry.mesh import Mesh
from femkde.geometry.projection import Atlas
from femkde.geometry.rings import lines_of
from femkde.output.grid import flat_view
from femkde.output.scales import BARRIERS, INK, SHORE, pictured

POLAR = 80  # degrees of latitude beyond which a map is drawn in the equal-area plane
DPI, KNOTS = 160, 129
TEXT_AS_TEXT = {"svg.fonttype": "none", "pdf.fonttype": 42}

_LOCK = threading.Lock()


class Canvas:
    """The user's coordinates, framed on the parts that hold the density `frame`."""

    def __init__(self, frame: Surface) -> None:
        self.domain, self.mesh = frame.domain, frame.mesh
        self._crs, self.aspect, shown = None, 1.0, pictured(frame)
        self.beyond = 1 - frame.masses[shown[self.mesh.triangles[:, 0]]].sum() / frame.masses.sum()
        self.nodes = self.place(self.mesh.nodes)
        self._placed: dict[shapely.Geometry, list[Array]] = {}
        self._kept: Any = None, None
        self.degrees = self.domain.crs is not None and self.domain.crs.is_geographic
        if self.degrees and np.abs(self.nodes[shown, 1]).max() > POLAR:
            (self._crs, self.nodes), self.degrees = flat_view(frame), False
        self.low, self.high = self.nodes[shown].min(axis=0), self.nodes[shown].max(axis=0)
        if self.degrees:
            self.aspect = 1 / math.cos(math.radians((self.low[1] + self.high[1]) / 2))

    @property
    def tallness(self) -> float:
        """The frame's height over its width, within what a page can use."""
        width, height = self.high - self.low
        return float(np.clip(height * self.aspect / width, 0.25, 1.35))

    def place(self, plane: Array) -> Array:
        """Points (n, 2) of the plane, on the axes."""
        projection = self.domain.projection
        if self._crs is not None and isinstance(projection, Atlas):
            return convert(projection.degrees(plane), projection.geographic, self._crs)
        return projection.from_plane(plane, continuous=True)

    def paint(self, ax: Axes, mesh: Mesh, values: Array, norm: Normalize, cmap: Colormap, pixels: int | None) -> Any:
        """Draw a nodal field with the outline; given the `pixels` across, as an image, which is quicker."""
        image: Any
        if pixels is None:
            nodes = self.nodes if mesh is self.mesh else self.place(mesh.nodes)
            reach = (self.high - self.low).max()
            hidden = ((nodes < self.low - reach) | (nodes > self.high + reach)).any(axis=1)[mesh.triangles].any(axis=1)
            triangulation = Triangulation(nodes[:, 0], nodes[:, 1], mesh.triangles, hidden)
            image = ax.tripcolor(triangulation, values, shading="gouraud", norm=norm, cmap=cmap, rasterized=True)
        else:
            inside, shares = self._pixels(mesh, pixels)
            colours, image = np.zeros((*inside.shape, 4), np.uint8), ScalarMappable(norm, cmap)
            colours[inside] = image.to_rgba(shares @ values, bytes=True)
            extent = self.low[0], self.high[0], self.low[1], self.high[1]
            ax.imshow(colours, extent=extent, origin="lower", interpolation="nearest", zorder=1)
        # The shore lies under the field, so that only its outer half shows and no narrow land is hidden.
        ragged = self.domain.interior.shape.length / math.sqrt(self.domain.area)
        self.trace(
            ax, self.domain.interior.shape, color=SHORE, linewidth=np.interp(ragged, (6, 30), (1.3, 0.7)), zorder=0.5
        )
        if (barriers := self.domain.interior.barriers) is not None:
            self.trace(
                ax, barriers, color=BARRIERS, linewidth=1.3 if len(barriers.geoms) < 100 else 0.6, label="barrier"
            )
        margin = 0.02 * (self.high - self.low).max()
        ax.set(xlim=(self.low[0] - margin, self.high[0] + margin), ylim=(self.low[1] - margin, self.high[1] + margin))
        ax.set_aspect(self.aspect)
        ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        ax.tick_params(labelsize="small")
        ax.xaxis.set_major_locator(MaxNLocator(6 if ax.bbox.width > 4 * ax.figure.dpi else 3, steps=[1, 2, 5, 10]))
        if self.degrees:
            ax.set(xlabel="longitude (°)", ylabel="latitude (°)")
            ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{180 - (180 - x) % 360:.8g}"))
        else:
            crs = self._crs or self.domain.crs
            unit = "" if crs is None else f" ({crs.axis_info[0].unit_name.replace('metre', 'm')})"
            ax.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
        return image

    def _pixels(self, mesh: Mesh, count: int) -> tuple[Array, Any]:
        """Which pixels of the frame are inside, and the matrix that interpolates at those."""
        if self._kept[0] != (mesh, count):
            size = (self.high - self.low) * (1, self.aspect)
            columns, rows = np.maximum(size * count / max(size[0], size[1] / 1.35), 2).astype(int)
            # The way to the plane is smooth, so it is worked out on a coarse grid of knots.
            knots = self.low + np.indices((KNOTS, KNOTS)).reshape(2, -1).T / (KNOTS - 1) * (self.high - self.low)
            knots = self.domain.projection.to_plane(convert(knots, self._crs, self.domain.crs)).T.reshape(
                2, KNOTS, KNOTS
            )
            across, up = (
                np.maximum(1 - np.abs((np.arange(n)[:, None] + 0.5) / n * (KNOTS - 1) - np.arange(KNOTS)), 0)
                for n in (columns, rows)
            )
            plane = (up @ knots.transpose(0, 2, 1) @ across.T).reshape(2, -1).T
            inside = self.domain.interior.covers(plane)
            self._kept = (mesh, count), (inside.reshape(rows, columns), mesh.shares(plane[inside]))
        return self._kept[1]

    @property
    def smooth(self) -> bool:
        """Whether the frame lies on one chart, and is small enough for `_pixels`."""
        projection = self.domain.projection
        return not isinstance(projection, Atlas) or (len(projection.charts) == 1 and projection.charts[0].radius < 0.3)

    @property
    def emptiest(self) -> Any:
        """The corner with the fewest nodes, other than that of the scale bar."""
        x, y = ((self.nodes - self.low) / (self.high - self.low)).T
        corners = {
            "upper right": (x > 0.7) & (y > 0.85),
            "upper left": (x < 0.3) & (y > 0.85),
            "lower right": (x > 0.7) & (y < 0.15),
        }
        return min(corners, key=lambda name: corners[name].sum())

    def scale_bar(self, ax: Axes) -> None:
        """A round length that is true in the middle of the map, if the unit is known."""
        if (metres := self.domain.metres) is None:
            return
        middle = self.mesh.nodes[np.abs(self.nodes - (self.low + self.high) / 2).sum(axis=1).argmin()]
        step = math.sqrt(self.domain.area) / 1000
        per_metre = (
            np.hypot(*np.diff(self.place(middle + np.array([[0, 0], [step, 0]])), axis=0)[0] * (1, self.aspect))
            / step
            / metres
        )
        most = (self.high - self.low)[0] / per_metre / 4
        length = max(
            m * 10 ** math.floor(math.log10(most)) for m in (1, 2, 5) if m * 10 ** math.floor(math.log10(most)) <= most
        )
        bar = AuxTransformBox(ax.transData)
        bar.add_artist(Line2D([0, length * per_metre], [0, 0], color=INK, linewidth=2.5, solid_capstyle="butt"))
        words = TextArea(format_length(length, 1), textprops={"fontsize": "small"})
        box = AnchoredOffsetbox(
            "lower left", child=VPacker(children=[words, bar], align="center", pad=0, sep=4), pad=0.3
        )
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
        ax.add_collection(LineCollection(self._rings(shape), **style))

    def fill(self, ax: Axes, shape: shapely.Geometry, **style: Any) -> None:
        """Fill a shape of the plane."""
        if not shape.is_empty:
            rings = [Curve(ring, closed=True) for ring in self._rings(shapely.orient_polygons(shape))]
            ax.add_artist(PathPatch(Curve.make_compound_path(*rings), **style))

    def _rings(self, shape: shapely.Geometry) -> list[Array]:
        if shape not in self._placed:
            xy, ring = shapely.get_coordinates(lines_of(shape), return_index=True)
            self._placed[shape] = np.split(self.place(xy), np.flatnonzero(np.diff(ring)) + 1)
        return self._placed[shape]

    def axes(self, panels: int, pyplot: bool, noted: bool = True) -> tuple[list[Axes], Axes]:
        """That many axes in a grid and one for the colour bar, in a new figure that `pyplot` may or may not know of.

        They are laid out in inches here, as Matplotlib's own layout draws everything several times.
        """
        columns = min(panels, math.ceil(math.sqrt(panels * 1.3 * self.tallness)))
        rows, width = math.ceil(panels / columns), 6.0 if panels == 1 else 3.8 if panels <= 12 else 2.5
        span = (self.high - self.low + 0.04 * (self.high - self.low).max()) * (1, self.aspect)
        height = width * self.tallness
        width = max(min(width, height * span[0] / span[1]), width * 0.6)
        left, right, below, above, gap = 1.05, 1.4, 0.65, 0.85 + 0.45 * (panels > 1), 0.4 + 0.3 * noted
        size = np.array([left + columns * (width + 0.2) + right, below + rows * (height + gap) - gap + above])
        make: Any = importlib.import_module("matplotlib.pyplot").figure if pyplot else Figure
        figure = make(figsize=tuple(size), layout="none")

        def placed(x: float, y: float, across: float, up: float) -> Axes:
            return figure.add_axes(np.divide([x, y, across, up], np.tile(size, 2)))

        axes = [
            placed(
                left + k % columns * (width + 0.2), below + (rows - 1 - k // columns) * (height + gap), width, height
            )
            for k in range(panels)
        ]
        for k, ax in enumerate(axes):
            ax.xaxis.set_visible(k + columns >= panels)
            ax.yaxis.set_visible(k % columns == 0)
        tall = min(size[1] - below - above, 7)
        return axes, placed(size[0] - right, (size[1] + below - above - tall) / 2, 0.2, tall)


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
