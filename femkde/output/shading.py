"""The two forms in which a field is handed to Matplotlib: as triangles, or as the pixels of an image."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.image import NEAREST, AxesImage, resample
from matplotlib.transforms import Affine2D
from matplotlib.tri import Triangulation
from scipy.sparse import csr_array

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.geometry.mesh import Mesh
from femkde.geometry.projection import Atlas
from femkde.output.layout import TALLEST
from femkde.output.view import View

FACETS = 80  # across a zoomed view, at least: Matplotlib blends the colours of a triangle's corners, not their values
KNOTS = 129  # along each side of an image: the way to the plane is smooth, so it is worked out only at these
SMALL_CHART = 0.3  # radians: on a larger chart, that way bends too much between knots
PIXELS_AT_ONCE = 2**16  # so that the working arrays stay in the processor's cache


def facets(view: View, field: Surface) -> tuple[Triangulation, Array]:
    """Return the triangles in and around the view, and the field's values at their nodes."""
    placed = view.sheet.mesh(field.mesh)
    values = field.values[placed.source_nodes]
    reach = float((view.high - view.low).max())
    triangles = placed.cells[view.reaches(placed.nodes[placed.cells], reach)]
    if not view.zoomed:
        return Triangulation(placed.nodes[:, 0], placed.nodes[:, 1], triangles), values

    corners = np.column_stack([placed.nodes, values])[triangles]
    placeholder = np.full((1, 3, 3), [*view.low, values[0]])  # of no size: Matplotlib takes no empty mesh
    x, y, values = np.vstack([placeholder, *_refined(view, corners, reach)]).reshape(-1, 3).T
    return Triangulation(x, y, np.arange(len(x)).reshape(-1, 3)), values


def _refined(view: View, corners: Array, reach: float) -> list[Array]:
    """Split triangles until those in view are small, and return batches of the ones within `reach` of the view.

    The `corners` (m, 3, 3) hold x, y and the value.
    """
    batches = []
    while len(corners):
        sizes = np.ptp(corners[..., :2], axis=1).max(axis=1)
        in_view = view.reaches(corners[..., :2])
        too_large = sizes > np.where(in_view, reach / FACETS, reach)
        batches.append(corners[~too_large])
        corners = _quartered(corners[too_large])
        corners = corners[view.reaches(corners[..., :2], reach)]
    return batches


def _quartered(corners: Array) -> Array:
    """Split each triangle (m, 3, k) into four at the middles of its edges."""
    middles = (corners + np.roll(corners, -1, axis=1)) / 2
    points = np.concatenate([corners, middles], axis=1)
    a, b, c, ab, bc, ca = range(6)  # the corners, and then the middles between them
    quarters = [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]
    return points[:, quarters].reshape(-1, 3, corners.shape[2])


def suits_pixels(view: View) -> bool:
    """Tell whether `Pixels` can show the view: the domain must not need several charts, or a large one."""
    projection = view.sheet.domain.projection
    if not isinstance(projection, Atlas):
        return True
    return len(projection.charts) == 1 and projection.charts[0].radius < SMALL_CHART


@dataclass(frozen=True)
class Strip:
    """Some rows of an image."""

    inside: Array  # (k,) the flat indices in the image of the pixels that lie in the domain
    interpolation: csr_array  # (k, n) from nodal values to those pixels


@dataclass(frozen=True)
class Pixels:
    """The pixels of an image, located on one mesh. The first row is the lowest."""

    extent: tuple[float, float, float, float]  # left, right, bottom and top, as Matplotlib takes them
    shape: tuple[int, int]
    strips: list[Strip]

    @classmethod
    def over(cls, view: View, mesh: Mesh, across: int) -> Pixels:
        """Lay pixels over the part of the view that the mesh spans, with that many `across` the axes."""
        low, high = _spanned(view, mesh)
        width, height = view.size
        pixel_size = max(width, height / TALLEST) / across
        columns, rows = np.maximum((high - low) * (1, view.aspect) / pixel_size, 2).astype(int).tolist()

        knots = View(view.sheet, low, high).samples(KNOTS)
        plane_knots = view.sheet.to_plane(knots).reshape(KNOTS, KNOTS, 2)
        rows_of_knots = (_between_knots(columns) @ plane_knots).reshape(KNOTS, -1)  # x and y at each column
        to_rows = _between_knots(rows)

        def strip_of(row_numbers: Array) -> Strip:
            plane = (to_rows[row_numbers] @ rows_of_knots).reshape(-1, 2)
            inside = np.flatnonzero(view.sheet.domain.interior.covers(plane))
            interpolation = mesh.interpolation_matrix(plane.take(inside, axis=0))
            return Strip(row_numbers[0] * columns + inside, interpolation)

        _ = mesh.locator  # built once here, not by each thread
        strip_count = min(math.ceil(rows * columns / PIXELS_AT_ONCE), rows)
        strips = list(ordered_map(strip_of, np.array_split(np.arange(rows), strip_count)))
        return cls((low[0], high[0], low[1], high[1]), (rows, columns), strips)

    def image(self, values: Array, colours: ScalarMappable) -> Array:
        """Return the RGBA bytes (rows, columns, 4) of nodal values (n,). The outside is transparent."""
        image = np.zeros(self.shape, np.uint32)  # NumPy moves one word much faster than four bytes
        for strip in self.strips:
            rgba = colours.to_rgba(strip.interpolation @ values, bytes=True)
            image.put(strip.inside, rgba.view(np.uint32))
        return image.view(np.uint8).reshape(*self.shape, 4)


class ByteImage(AxesImage):
    """An image of RGBA bytes with its first row lowest, drawn by nearest neighbours.

    Matplotlib's own image makes several copies in floats to blend pixels, which takes a quarter of the time of a map.
    """

    def make_image(
        self, renderer: RendererBase, magnification: float = 1.0, unsampled: bool = False
    ) -> tuple[Array, float, float, Affine2D]:
        """Return the image in the renderer's pixels, its left and bottom, and the transform that was applied."""
        source = np.asarray(self.get_array())
        rows, columns, _ = source.shape
        x0, y0, x1, y1 = np.multiply(self.get_window_extent(renderer).extents, magnification)
        left, bottom, right, top = round(x0), round(y0), round(x1), round(y1)
        target = np.zeros((max(top - bottom, 1), max(right - left, 1), 4), np.uint8)
        # Like Matplotlib, work from the mirror image, so that a tie between two pixels goes to the left one.
        mirrored: Array = source.view(np.uint32)[:, ::-1].copy().view(np.uint8)
        transform = Affine2D().scale((x0 - x1) / columns, (y1 - y0) / rows).translate(x1 - left, y0 - bottom)
        resample(mirrored, target, transform, NEAREST)
        return target, left / magnification, bottom / magnification, transform


def _spanned(view: View, mesh: Mesh) -> tuple[Array, Array]:
    """Return the lower and upper corners (2,) of the part of the view that the mesh spans."""
    nodes = view.sheet.mesh(mesh).nodes
    low = np.maximum(view.low, nodes.min(axis=0))
    high = np.minimum(view.high, nodes.max(axis=0))
    if (low >= high).any():  # the view holds only a sliver that the mesh leaves out
        return view.low, view.high
    return low, high


def _between_knots(count: int) -> Array:
    """Return the matrix (count, KNOTS) that interpolates from even knots to the centres of that many pixels."""
    positions = (np.arange(count)[:, None] + 0.5) / count * (KNOTS - 1)
    return np.maximum(1 - np.abs(positions - np.arange(KNOTS)), 0)
