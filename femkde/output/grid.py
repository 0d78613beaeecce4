"""Fields on rasters: first the choice of the cells, and then their values."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import shapely

from femkde.analysis.averages import CellAverages
from femkde.analysis.surface import Surface
from femkde.base.aliases import Length, PathLike
from femkde.base.arrays import Array, Field
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, warn
from femkde.geometry.cell_areas import CellAreas
from femkde.geometry.cells import Cells
from femkde.geometry.crs import convert, parse_length
from femkde.geometry.footprint import Footprint
from femkde.geometry.interior import NOWHERE
from femkde.geometry.mesh import Mesh, signed_areas
from femkde.geometry.pieces import GridView, Pieces, weights_in
from femkde.geometry.projection import Atlas
from femkde.geometry.sphere import Cylinder
from femkde.geometry.world import is_on_map
from femkde.io.geotiff import Grid
from femkde.io.rasters import MAX_PIXELS, read_header
from femkde.output.fields import Style
from femkde.output.parts import nodes_of_main_parts

if TYPE_CHECKING:
    from pyproj import CRS

GridLike: TypeAlias = Grid | PathLike  # a grid, a raster's path, or "domain"

FEWEST_ACROSS = 1000  # cells along the longer side by default, which is about a screen's width
MOST_ACROSS = 4000  # cells along that side where the bandwidth needs them
CELLS_PER_BANDWIDTH = 3  # enough for the values at the centres to add up to the total
DEFAULT_SLACK = 1.1  # times the least cell size that the limit on pixels allows, so that rounding stays within it
ADVISED_SLACK = 1.06  # times that size in a refusal: rounding it to two digits takes off at most 5%
ON_THE_LINE = 1e-9  # of a cell: an edge that passes a line of the grid by less needs no further cell
PROBES = 5  # along each side of a grid, to see how it lies in the plane; an odd number puts one in the middle
SAME_SHIFT = 1e-4  # of a cell: probes whose shifts to the plane differ by less are in the plane's own projection
COVERED = 1e-7  # of a cell: less is round-off
EQUAL_AREA = 0.01  # error of a cell's stated area that is let pass: maps drawn for a sphere, as Mollweide's, have 0.9%
CENTRES_AT_ONCE = 2**17  # so that the working arrays stay in the processor's cache
AVERAGES_AT_ONCE = 2**20  # which bounds the memory; each strip costs a pass over the mesh


def cells_for(frame: Surface, style: Style, bandwidth: float, bands: int) -> Cells:
    """Return the cells that the style asks for: by default fine ones, over the parts that hold the density `frame`."""
    frame.domain.require_map("A raster")
    frame = frame.flat
    if style.like is not None:
        cells = cells_like(style.like, frame.domain, style.cell_size, bands)
        if not _is_domain(style.like):
            _warn_if_cut(_cells_of(style.like), cells, bands)
        return cells

    crs, nodes = _equal_area_nodes(frame)
    nodes = nodes[nodes_of_main_parts(frame)]
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    size = style.cell_size
    if size is None:
        size = _default_cell_size(high - low, bandwidth, bands)
        if isinstance(frame.domain.projection, Cylinder):  # no column may run on past the 180th meridian
            size = float((high - low)[0] / np.floor((high - low)[0] / size))
    cells = _north_up(low, high, parse_length(size, frame.domain.metres, "cell size"), crs)
    check_pixels(np.multiply(cells.shape, cells.size), cells.size, bands)
    return cells


def cells_like(like: GridLike, domain: PlanarDomain, cell_size: Length | None, bands: int) -> Cells:
    """Return the cells of another raster, or for "domain" those that only the domain and the cell size decide.

    Of a raster on which so many `bands` are past the limit on pixels, they are the aligned part under the domain.
    """
    if _is_domain(like):
        return _cells_of_domain(domain, cell_size, bands)
    if cell_size is not None:
        raise InputError("The other raster has its own cells, so like (--like) takes no cell_size. Leave one out.")
    if not isinstance(like, Grid | str | os.PathLike):
        raise InputError(f"like must be a raster's path, a grid or 'domain', not a {type(like).__name__}.")
    cells = _cells_of(like).with_default_crs(domain.crs)
    if cells.count * bands <= MAX_PIXELS:
        return cells
    return _part_under(domain, cells, bands)


def check_pixels(extent: Array, cell_size: float, bands: int) -> None:
    """Refuse a raster of that width and height (2,) if it is past the limit."""
    pixels = _cells_across(extent, cell_size).prod() * bands
    if pixels > MAX_PIXELS:
        advised = _least_cell_size(extent, bands) * ADVISED_SLACK
        raise InputError(
            f"A cell size of {cell_size:g} gives {pixels:.3g} pixels, and the limit is {MAX_PIXELS:,}. Give a cell "
            f"size (--cell-size) of at least {advised:.2g}."
        )


def _is_domain(like: GridLike) -> bool:
    return isinstance(like, str) and like == "domain"


def _cells_of(like: GridLike) -> Cells:
    """Return all the cells of a grid or of a raster's file."""
    if isinstance(like, Grid):
        return Cells((len(like.y), len(like.x)), like.transform, like.crs)
    return read_header(like).cells


def _cells_of_domain(domain: PlanarDomain, cell_size: Length | None, bands: int) -> Cells:
    """Return cells over the whole domain, with their edges at multiples of their size."""
    if domain.fitted:
        raise InputError("like='domain' (--like domain) needs a domain: a box around the points moves with them.")
    projection = domain.projection
    crs = domain.crs
    if isinstance(projection, Atlas):
        chart = projection.charts[0]
        crs = projection.equal_area(chart.longitude, chart.latitude)
    vertices = projection.from_plane(shapely.get_coordinates(domain.interior.shape))
    vertices = convert(vertices, domain.crs, crs)
    if cell_size is None:
        cell_size = _two_digits(np.ptp(vertices, axis=0).max() / FEWEST_ACROSS)
    size = parse_length(cell_size, domain.metres, "cell size")
    low = np.floor(vertices.min(axis=0) / size + ON_THE_LINE) * size
    high = np.ceil(vertices.max(axis=0) / size - ON_THE_LINE) * size
    check_pixels(high - low, size, bands)
    return _north_up(low, high, size, crs)


def _part_under(domain: PlanarDomain, cells: Cells, bands: int) -> Cells:
    """Return the aligned part of the cells that spans the domain, or refuse it if so many bands are past the limit."""
    footprint = Footprint.of(domain.interior, _grid_view(domain, cells))
    if not len(footprint.low):
        raise InputError("The grid of like (--like) lies away from the domain. Check its coordinate system.")
    part = footprint.window()
    if part.count * bands > MAX_PIXELS:
        in_bands = f" in {bands} bands" if bands > 1 else ""
        raise InputError(
            f"The grid of like (--like) needs {part.count * bands:,} pixels{in_bands} to span the domain, and the "
            f"limit is {MAX_PIXELS:,}. Give a grid with fewer cells. Parts of the domain that are far apart on the "
            "grid, or at both edges of an oval world map, can also be written one at a time."
        )
    return part


def _warn_if_cut(whole: Cells, part: Cells, bands: int) -> None:
    """Warn if only a part of another raster's grid is written."""
    pixels = whole.count * bands
    if pixels > MAX_PIXELS:
        rows, columns = part.shape
        warn(
            f"The grid of like (--like) needs {pixels:,} pixels, and the limit is {MAX_PIXELS:,}. Only its part "
            f"under the domain is written: {columns:,} by {rows:,} pixels, aligned with it."
        )


def _equal_area_nodes(density: Surface) -> tuple[CRS | None, Array]:
    """Return an equal-area system that suits the parts which hold the density, and all the nodes (n, 2) in it."""
    projection = density.domain.projection
    nodes = density.mesh.nodes
    if not isinstance(projection, Atlas):
        return density.domain.crs, projection.from_plane(nodes)
    heaviest_node = density.mesh.triangles[np.argmax(density.masses), 0]
    chart = projection.charts[projection.chart_of(nodes)[heaviest_node]]
    crs = projection.equal_area(chart.longitude, chart.latitude)
    return crs, convert(projection.degrees(nodes), projection.geographic, crs)


def _default_cell_size(extent: Array, bandwidth: float, bands: int) -> float:
    """Return a round cell size that resolves the bandwidth on a raster of that width and height (2,), if it can."""
    longer = extent.max()
    wanted = np.clip(bandwidth / CELLS_PER_BANDWIDTH, longer / MOST_ACROSS, longer / FEWEST_ACROSS)
    allowed = DEFAULT_SLACK * _least_cell_size(extent, bands)
    return _two_digits(max(wanted, allowed))


def _least_cell_size(extent: Array, bands: int) -> float:
    """Return the cell size at which a raster of that width and height (2,) meets the limit on pixels."""
    return np.sqrt(extent.prod() * bands / MAX_PIXELS)


def _two_digits(number: float) -> float:
    return float(f"{number:.2g}")


def _cells_across(extent: Array, cell_size: float) -> Array:
    """Return the numbers (2,) of columns and rows that span a width and height (2,), as floats, which can be huge."""
    return np.maximum(np.ceil(extent / cell_size - ON_THE_LINE), 1)


def _north_up(low: Array, high: Array, size: float, crs: CRS | None) -> Cells:
    """Return square cells that cover the box from `low` (2,) to `high` (2,), starting at its upper left corner."""
    check_pixels(high - low, size, 1)
    columns, rows = _cells_across(high - low, size).astype(int).tolist()
    left, top = float(low[0]), float(high[1])
    return Cells((rows, columns), (size, 0.0, left, 0.0, -size, top), crs)


def at_centres(bands: dict[str, Surface], cells: Cells, is_known: Field | None = None) -> list[Grid]:
    """Return a grid for each of the labelled bands, with its values at the centres of the cells.

    Centres for which `is_known` is false, as points of the plane, are left empty.
    """
    domain = next(iter(bands.values())).domain
    surfaces = [band.flat for band in bands.values()]
    centres = _Centres(surfaces[0].domain, cells)
    values = np.full((len(bands), *cells.shape), np.nan)
    for rows in _strips(cells, CENTRES_AT_ONCE):
        inside, plane = centres.in_domain(rows)
        if is_known is not None:
            known = is_known(domain.lifted(plane))
            inside, plane = inside[known], plane[known]
        for mesh in dict.fromkeys(surface.mesh for surface in surfaces):
            interpolation = mesh.interpolation_matrix(plane)
            for band_values, surface in zip(values, surfaces, strict=True):
                if surface.mesh is mesh:
                    strip = band_values[rows.start : rows.stop].reshape(-1)
                    strip[inside] = interpolation @ surface.values
    return [_grid(band_values, cells, label) for band_values, label in zip(values, bands, strict=True)]


class _Centres:
    """Takes the centres of a grid's cells to the plane of a domain."""

    def __init__(self, domain: PlanarDomain, cells: Cells) -> None:
        self._domain = domain
        self._cells = cells
        rows, columns = cells.shape
        across, down = np.indices((PROBES, PROBES)).reshape(2, -1) / (PROBES - 1)
        probes = cells.place(across * columns, down * rows)
        shifts = self._projected(probes) - probes

        # A grid in the plane's own projection only needs shifting, which is far quicker.
        is_shifted = np.ptp(shifts, axis=0).max() < SAME_SHIFT * cells.size
        self._shift = shifts[len(shifts) // 2] if is_shifted else None
        # Beyond the edge of some world maps, such as the sinusoidal one, the globe begins again.
        is_projected = cells.crs is not None and cells.crs.is_projected
        self._may_repeat = is_projected and not is_shifted and not is_on_map(probes, cells.crs).all()

    def in_domain(self, rows: range) -> tuple[Array, Array]:
        """Return the flat indices (k,) of the centres of those rows that lie in the domain, and their points (k, 2)."""
        columns = np.arange(self._cells.shape[1])
        xy = self._cells.place(columns + 0.5, np.array(rows)[:, None] + 0.5).reshape(-1, 2)
        plane = self._projected(xy) if self._shift is None else xy + self._shift
        inside = np.flatnonzero(self._domain.interior.contains(plane))
        if self._may_repeat:
            inside = inside[is_on_map(xy[inside], self._cells.crs)]
        return inside, plane.take(inside, axis=0)

    def _projected(self, xy: Array) -> Array:
        """Take points (n, 2) in the grid's system to the plane."""
        xy = convert(xy, self._cells.crs, self._domain.crs)
        return self._domain.projection.to_plane(np.nan_to_num(xy, posinf=NOWHERE))


def averaged(bands: dict[str, Surface], cells: Cells) -> list[Grid]:
    """Return a grid for each of the labelled bands, with its averages over the cells.

    The outside counts as 0 in a cell that is partly inside, so that sums keep their totals.
    """
    surfaces = [band.flat_density for band in bands.values()]
    view = _grid_view(surfaces[0].domain, cells)
    outside = None
    values = []
    for mesh, on_mesh in groupby(surfaces, key=lambda surface: surface.mesh):
        laid = _LaidMesh(mesh, view)
        if outside is None:
            outside = laid.uncovered()
        for surface in on_mesh:
            averages = laid.averages(surface)
            averages[outside] = np.nan
            values.append(averages)
    return [_grid(band_values, cells, label) for band_values, label in zip(values, bands, strict=True)]


class _LaidMesh:
    """A mesh laid on a grid, ready to average any number of fields over the cells."""

    def __init__(self, mesh: Mesh, view: GridView) -> None:
        self._view = view
        self._pieces = view.lay(mesh.nodes, mesh.triangles).touching(view.cells)
        self._true_areas = _uneven_areas(view, self._pieces)
        columns = view.cells.shape[1]
        self._strips = {
            rows: CellAverages(self._pieces.grid - (0, rows.start), (len(rows), columns))
            for rows in _strips(view.cells, AVERAGES_AT_ONCE)
        }

    def uncovered(self) -> Array:
        """Tell which cells (rows, columns) the mesh does not reach."""
        ones = np.ones((len(self._pieces.grid), 3))
        return np.vstack([average(ones) < COVERED for average in self._strips.values()])

    def averages(self, field: Surface) -> Array:
        """Return the average (rows, columns) over each cell of a field on the mesh."""
        amounts = self._amounts(field)
        values = np.empty(self._view.cells.shape)
        columns = np.arange(values.shape[1])
        for rows, average in self._strips.items():
            strip = np.maximum(average(amounts), 0)
            if self._true_areas is not None:
                strip /= self._true_areas.of(np.array(rows), columns)
            values[rows.start : rows.stop] = strip
        return values

    def _amounts(self, field: Surface) -> Array:
        """Return the field at the corners (k, 3) of the pieces, times the cells' areas there if those are uneven.

        The amounts are scaled to keep the total, as a map's square metre may differ a little from that of the plane.
        """
        cells, pieces = self._view.cells, self._pieces
        nodes = field.mesh.triangles[pieces.triangle]
        weights = weights_in(field.mesh.nodes[nodes], pieces.plane)
        values = np.einsum("kjc,kc->kj", weights, field.values[nodes])
        if cells.crs is None or field.domain.metres is None:
            return values
        if self._true_areas is None:
            amounts = values
            area_per_amount = _stated_area(cells)
        else:
            amounts = values * self._true_areas.at(pieces.grid)
            area_per_amount = 1.0

        # The totals are compared on the pieces that stay within a cell of the grid, where its areas are known.
        rows, columns = cells.shape
        near = ((pieces.grid >= -1) & (pieces.grid <= (columns + 1, rows + 1))).all(axis=(1, 2))
        total_in_plane = pieces.areas[near] @ values[near].mean(axis=1) * field.domain.metres**2
        total_on_grid = abs(signed_areas(pieces.grid[near]) @ amounts[near].mean(axis=1)) * area_per_amount
        if total_on_grid > 0:
            return amounts * (total_in_plane / total_on_grid)
        return amounts


def _uneven_areas(view: GridView, pieces: Pieces) -> CellAreas | None:
    """Return the true areas of the cells under the pieces, or None if the area that the grid states is near enough."""
    cells = view.cells
    if cells.crs is None or view.crs is None or not len(pieces.grid):
        return None
    if not isinstance(view.projection, Atlas) and cells.crs == view.crs:  # the density is itself per area of that map
        return None
    if isinstance(view.projection, Cylinder) and cells.crs == view.projection.equal_area(0, 0):
        return None
    rows, columns = cells.shape
    low = np.floor(pieces.grid.min(axis=(0, 1))).clip(0, None)
    high = np.minimum(np.ceil(pieces.grid.max(axis=(0, 1))), (columns, rows))
    areas = CellAreas(cells, low, high)
    if cells.period is not None:  # degrees, and cylindrical maps such as Mercator's
        return areas
    error = areas.at(pieces.grid.mean(axis=1)) / _stated_area(cells) - 1
    return areas if np.abs(error).max() > EQUAL_AREA else None


def _stated_area(cells: Cells) -> float:
    """Return the square metres of a projected cell, as its sides give them."""
    return cells.area * cells.crs.axis_info[0].unit_conversion_factor ** 2


def share_on(density: Surface, cells: Cells) -> float:
    """Return the share of the mass that lies on the grid, judged by the centroids of the triangles."""
    density = density.flat
    centroids = density.mesh.sample_points(1)[:, 0]
    positions = _grid_view(density.domain, cells).to_grid(centroids)
    rows, columns = cells.shape
    on_grid = ((positions >= 0) & (positions <= (columns, rows))).all(axis=1)
    return float(np.average(on_grid, weights=density.masses))


def _strips(cells: Cells, cells_at_once: int) -> Iterator[range]:
    """Yield the rows of the grid in strips of nearly equal height, with about that many cells or fewer."""
    rows, _ = cells.shape
    height = math.ceil(rows / math.ceil(cells.count / cells_at_once))
    for top in range(0, rows, height):
        yield range(top, min(top + height, rows))


def _grid_view(domain: PlanarDomain, cells: Cells) -> GridView:
    return GridView(cells, domain.projection, domain.crs)


def _grid(values: Array, cells: Cells, label: str) -> Grid:
    """Return the grid that has those values (rows, columns) on the cells."""
    rows, columns = cells.shape
    first_row = cells.place(np.arange(columns) + 0.5, 0.5)
    first_column = cells.place(0.5, np.arange(rows) + 0.5)
    return Grid(values, first_row[:, 0], first_column[:, 1], cells.size, cells.crs, label, cells.transform)
