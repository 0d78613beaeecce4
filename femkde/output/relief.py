"""The shaded picture of a surface: from the side that shows most of the points, and from behind if much is hidden."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import shapely
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgb
from matplotlib.patheffects import withStroke

from femkde.base.arrays import Array
from femkde.domains.surface import SurfaceDomain
from femkde.errors import InputError
from femkde.output.camera import Camera, Snapshot
from femkde.output.canvas import colours_of
from femkde.output.fields import Fields, Map, Style
from femkde.output.layout import Page, new_page, page_tallness
from femkde.output.painting import DASHES, Painter, dot_area, norm_of
from femkde.output.scales import GREYS, NOTES, POINTS, Scale

OVER_TERRAIN = Camera(-110, 50)  # from the south, and a little from the west, so that north stays at the top
AROUND = [Camera(azimuth, elevation) for elevation in (25, 65, -25) for azimuth in (-60, 30, 120, 210)]
CLEARLY_BETTER = 1.15  # times as much in sight, for which a later one of those is taken
GLANCE = 120  # pixels across an image that only compares the cameras
PIXELS = 1100  # across the picture of a single panel, and at most of one on a screen
MUCH_HIDDEN = 0.1  # of the total: with more out of sight, the other side is shown too
NOTICEABLE = 0.01  # of the total: less out of sight is not worth a note
UNDER_THE_PICTURE = {"loc": "upper right", "bbox_to_anchor": (1, 0), "ncols": 3, "borderaxespad": 0, "frameon": False}
STAIRS = 0.8  # pixels by which an outline is simplified, so that it loses their steps
ARROWS = 0.07  # of the picture's width: the length of those that show the axes


@dataclass(frozen=True)
class Relief:
    """The panels of a result on a surface, their colours, the `cameras` of each, and the share that is `hidden`."""

    maps: list[Map]
    scale: Scale
    domain: SurfaceDomain
    cameras: list[Camera]
    hidden: float

    @classmethod
    def of(cls, fields: Fields, style: Style) -> Relief:
        """Choose the cameras that show the result's points."""
        if style.extent not in (None, "domain"):
            raise InputError("extent (--extent) needs a flat map, and a picture of a surface shows all of it.")
        domain = fields.frame.domain
        assert isinstance(domain, SurfaceDomain)
        mesh, frame = domain.mesh, fields.frame

        def hidden_from(glances: list[Snapshot]) -> float:
            is_seen = np.any([glance.project(mesh.nodes)[1] for glance in glances], axis=0)
            return float(np.average(~is_seen, weights=frame.node_masses))

        def in_sight(glance: Snapshot) -> float:
            return float(glance.values(frame.values).sum() * glance.pixel**2)

        best, *others = (Snapshot.of(mesh, each, GLANCE) for each in _cameras_for(domain))
        for glance in others:
            if in_sight(glance) > CLEARLY_BETTER * in_sight(best):
                best = glance
        glances = [best]
        if others and hidden_from(glances) > MUCH_HIDDEN:
            glances.append(Snapshot.of(mesh, best.camera.opposite, GLANCE))
        return cls(*fields.maps(style), domain, [glance.camera for glance in glances], hidden_from(glances))

    def view_note(self) -> str:
        """Say what the picture shows of the surface, unless that is plain."""
        notes = ["seen from opposite sides"] if len(self.cameras) > 1 else []
        if self.hidden > NOTICEABLE:
            notes.append(f"about {self.hidden:.0%} of the total is out of sight")
        return ", and ".join(notes)

    def panel_note(self, number: int) -> str:
        """Return the own note of the panel of that number."""
        return self.maps[number].note


def _cameras_for(domain: SurfaceDomain) -> list[Camera]:
    return AROUND if domain.projection.terrain is None else [OVER_TERRAIN]


class ReliefPainter(Painter):
    """Draws the panels of a relief. Each holds the images of its cameras side by side, in units of their width."""

    def __init__(self, relief: Relief) -> None:
        self._relief = relief
        self._snapshots: dict[int, list[Snapshot]] = {}
        width, height, _ = np.ptp(relief.domain.mesh.nodes @ relief.cameras[0].axes.T, axis=0)
        self._span = np.array([len(relief.cameras) * width, height])
        super().__init__(relief.maps, relief.scale, page_tallness(self._span), UNDER_THE_PICTURE)

    def new_page(self, panels: int, *, pyplot: bool, panel_notes: bool, view_note: bool, frames: int) -> Page:
        room = {"panel_notes": panel_notes, "view_note": view_note, "own_ticks": False}
        return new_page(panels, self.tallness, self._span, pyplot=pyplot, frames=frames, letters=self.letters, **room)

    def draw(self, ax: Axes, number: int, dpi: float | None) -> ScalarMappable:
        longer_side = max(ax.bbox.width / len(self._relief.cameras), ax.bbox.height) / ax.figure.dpi
        pixels = PIXELS if dpi is None else min(int(dpi * longer_side), PIXELS)
        if pixels not in self._snapshots:
            mesh = self._relief.domain.mesh
            self._snapshots[pixels] = [Snapshot.of(mesh, camera, pixels) for camera in self._relief.cameras]

        colours = ScalarMappable(norm_of(self.scale), colours_of(self.scale))
        left = 0
        for snapshot in self._snapshots[pixels]:
            self._draw_side(ax, snapshot, left, self.maps[number], colours)
            rows, columns = snapshot.depths.shape
            left += columns
        ax.set(xlim=(0, left), ylim=(0, rows), aspect=1, xticks=[], yticks=[], frame_on=False)
        return colours

    def _draw_side(self, ax: Axes, snapshot: Snapshot, left: int, panel: Map, colours: ScalarMappable) -> None:
        """Draw the image of one camera, from the pixel `left` on, with all that lies on the surface."""
        rows, columns = snapshot.depths.shape
        laid_out = snapshot.mesh.laid_out(snapshot.triangle, snapshot.u, snapshot.v)
        rgba = colours.to_rgba(np.maximum(snapshot.values(panel.surface.values), self.scale.low))
        for shape, grey in zip(panel.greyed.values(), GREYS, strict=False):
            rgba[shapely.intersects_xy(shape, *laid_out.T), :3] = to_rgb(grey)
        rgba[:, :3] *= snapshot.brightness()[:, None]
        image = np.zeros((rows * columns, 4))
        image[snapshot.covered] = rgba
        ax.imshow(image.reshape(rows, columns, 4), origin="lower", extent=(left, left + columns, 0, rows))

        halo = [withStroke(linewidth=2.2, foreground="white")]
        faint = {"color": NOTES, "linewidth": 0.7, "linestyle": ":"}
        pens: dict[str, Any] = dict.fromkeys(panel.faintly_outlined, faint)
        for name, dashes in zip(panel.outlined, cycle(DASHES)):
            pens[name] = {"color": self.scale.line_colour, "linewidth": 1.1, "linestyle": dashes, "path_effects": halo}
        for name, region in (panel.faintly_outlined | panel.outlined).items():
            x, y = _edge_of(snapshot, shapely.intersects_xy(region, *laid_out.T)).T
            ax.plot(left + x, y, label=None if left else name, **pens[name])

        if panel.points is not None and len(panel.points):
            xy, is_seen = snapshot.project(self._relief.domain.interior.nearest(panel.points))
            x, y = xy[is_seen].T
            ax.scatter(left + x, y, s=dot_area(len(x)), color=POINTS, alpha=0.85, linewidths=0, rasterized=True)
        _draw_axes(ax, snapshot.camera, np.array([left, 0]), ARROWS * max(rows, columns))


def _edge_of(snapshot: Snapshot, is_inside: Array) -> Array:
    """Return lines (k, 2), with NaN between them, around those of the covered pixels that are inside a region."""
    inside = np.full(snapshot.depths.size, np.nan)
    inside[snapshot.covered] = is_inside
    image = np.ma.masked_invalid(inside.reshape(snapshot.depths.shape))
    pieces = [np.empty((0, 2))]
    for line in contour_generator(z=image, line_type="Separate").lines(0.5):
        smooth = shapely.get_coordinates(shapely.linestrings(line).simplify(STAIRS))
        pieces += [smooth + 0.5, np.full((1, 2), np.nan)]
    return np.vstack(pieces)


def _draw_axes(ax: Axes, camera: Camera, corner: Array, length: float) -> None:
    """Show the directions of x, y and z near the lower left corner of an image."""
    start = corner + 0.4 * length
    for name, direction in zip("xyz", camera.axes[:2].T, strict=True):
        end = start + length * direction
        ax.plot(*np.column_stack([start, end]), color=NOTES, linewidth=0.8, clip_on=False)
        x, y = end + 0.25 * length * direction / np.linalg.norm(direction)
        ax.text(x, y, name, color=NOTES, fontsize="x-small", ha="center", va="center")
