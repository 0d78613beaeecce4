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
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Curve
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.tri import Triangulation

from femkde.analysis.surface import Surface
from femkde.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import convert
from femkde.geometry.mesh import Mesh
from femkde.geometry.projection import Atlas
from femkde.geometry.rings import lines_of
from femkde.output.grid import flat_view
from femkde.output.scales import framed

POLAR = 80  # degrees of latitude beyond which a map is drawn in the equal-area plane
INK, BARRIERS = "#222222", "#7a3b00"
TEXT_AS_TEXT = {"svg.fonttype": "none", "pdf.fonttype": 42}

_LOCK = threading.Lock()


class Canvas:
    """The user's coordinates, framed on the parts that hold the density `frame`."""

    def __init__(self, frame: Surface) -> None:
        self.domain, self.mesh = frame.domain, frame.mesh
        self._crs, self.aspect, shown = None, 1.0, framed(frame)
        self.nodes = self.place(self.mesh.nodes)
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

    def paint(self, ax: Axes, mesh: Mesh, values: Array, norm: Normalize, cmap: Colormap) -> Any:
        """Draw a nodal field with the outline, on axes of equal scale."""
        nodes = self.nodes if mesh is self.mesh else self.place(mesh.nodes)
        reach = (self.high - self.low).max()
        hidden = ((nodes < self.low - reach) | (nodes > self.high + reach)).any(axis=1)[mesh.triangles].any(axis=1)
        triangulation = Triangulation(nodes[:, 0], nodes[:, 1], mesh.triangles, hidden)
        image = ax.tripcolor(triangulation, values, shading="gouraud", norm=norm, cmap=cmap, rasterized=True)
        self.trace(ax, self.domain.interior.shape, color=INK, linewidth=0.5)
        if (barriers := self.domain.interior.barriers) is not None:
            self.trace(
                ax, barriers, color=BARRIERS, linewidth=1.3 if len(barriers.geoms) < 100 else 0.6, label="barrier"
            )
        margin = 0.02 * (self.high - self.low).max()
        ax.set(xlim=(self.low[0] - margin, self.high[0] + margin), ylim=(self.low[1] - margin, self.high[1] + margin))
        ax.set_aspect(self.aspect)
        ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        ax.tick_params(labelsize="small")
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        if self.degrees:
            ax.set(xlabel="longitude (°)", ylabel="latitude (°)")
            ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{180 - (180 - x) % 360:.8g}"))
        else:
            crs = self._crs or self.domain.crs
            unit = "" if crs is None else f" ({crs.axis_info[0].unit_name.replace('metre', 'm')})"
            ax.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
        return image

    def colour_bar(self, image: Any, axes: list[Axes], label: str, below: Any, above: Any) -> Any:
        """The scale beside the axes, with an arrow at an end if there are values `below` or `above` it."""
        extend = [["neither", "max"], ["min", "both"]][bool(below)][bool(above)]
        bar = axes[0].figure.colorbar(image, ax=axes, extend=extend, aspect=max(28 * self.tallness, 12), pad=0.02)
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
        xy, ring = shapely.get_coordinates(lines_of(shape), return_index=True)
        return np.split(self.place(xy), np.flatnonzero(np.diff(ring)) + 1)

    def axes(self, panels: int, pyplot: bool) -> list[Axes]:
        """That many axes in a grid, in a new figure that `pyplot` may or may not know of."""
        columns = min(panels, math.ceil(math.sqrt(panels * 1.3 * self.tallness)))
        rows, width = math.ceil(panels / columns), 6.0 if panels == 1 else 3.8
        size = columns * (width + 0.7) + 1.2, rows * (width * self.tallness + 1.0) + 0.2
        make = importlib.import_module("matplotlib.pyplot").figure if pyplot else Figure
        figure = make(figsize=size, layout="compressed")
        return [figure.add_subplot(rows, columns, k + 1) for k in range(panels)]


def colour_map(name: Any) -> Colormap:
    """The colour map that the user names."""
    try:
        return mpl.colormaps.get_cmap(name)
    except (ValueError, TypeError) as error:
        raise InputError(f"Unknown colour map {name!r}. Give one of Matplotlib's, such as viridis or magma.") from error


def caption(ax: Axes, title: str | None, note: str) -> None:
    """A title, with a small note under it. Both are plain text, whatever signs they hold."""
    ax.text(0, 1.012, note, transform=ax.transAxes, va="bottom", fontsize="small", color="#555555", parse_math=False)
    if title:
        ax.set_title(printable(title, 70), pad=18 + 11 * note.count("\n"), parse_math=False)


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
            figure.savefig(path, dpi=160, bbox_inches="tight", format=kind)
        finally:
            settings.update(before)
