"""Fields on rasters."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import shapely

from femkde.analysis.averages import CellAverages
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, warn
from femkde.geometry.cell_areas import CellAreas
from femkde.geometry.cells import Cells
from femkde.geometry.crs import convert, parse_length
from femkde.geometry.footprint import Footprint
from femkde.geometry.mesh import signed_areas
from femkde.geometry.pieces import GridView, Pieces, weights_in
from femkde.geometry.projection import Atlas
from femkde.geometry.world import is_on_map
from femkde.io.geotiff import Grid
from femkde.io.rasters import MAX_PIXELS, read_header
from femkde.output.fields import Style
from femkde.output.scales import framed

PIXELS_ACROSS = 1000, 4000  # by default: the first, or up to the second where the bandwidth needs it
COVERED = 1e-7  # of a cell: less is round-off
EQUAL_AREA = 0.01  # error of a cell's stated area that is let pass: maps drawn for a sphere, as Mollweide's, have 0.9%
ROWS_OF = 2**20  # pixels evaluated at a time


def flat_view(frame: Surface) -> tuple[Any, Array]:
    """An equal-area system that suits the parts which hold the density `frame`, and all the nodes (n, 2) in it."""
    projection, nodes = frame.domain.projection, frame.mesh.nodes
    if not isinstance(projection, Atlas):
        return frame.domain.crs, projection.from_plane(nodes)
    heaviest = frame.mesh.triangles[np.argmax(frame.masses), 0]
    chart = projection.charts[projection.chart_of(nodes)[heaviest]]
    crs = projection.equal_area(chart.longitude, chart.latitude)
    return crs, convert(projection.degrees(nodes), projection.geographic, crs)


def check_pixels(extent: Array, cell_size: float, bands: int) -> None:
    """Refuse a raster of that width and height (2,) if it is past the limit."""
    if (pixels := np.maximum(np.ceil(extent / cell_size - 1e-9), 1).prod() * bands) > MAX_PIXELS:
        raise InputError(
            f"A cell size of {cell_size:g} gives {pixels:.3g} pixels, and the limit is {MAX_PIXELS:,}. Give a cell "
            f"size (--cell-size) of at least {np.sqrt(extent.prod() * bands / MAX_PIXELS) * 1.06:.2g}."
        )


def cells_like(like: Any, domain: PlanarDomain, cell_size: Any, bands: int) -> Cells:
    """The cells of another raster, or those that only the domain and the cell size decide.

    Of a raster on which so many `bands` are past the limit on pixels, they are the aligned part under the domain.
    """
    if isinstance(like, str) and like == "domain":
        if domain.fitted:
            raise InputError("like='domain' (--like domain) needs a domain: a box around the points moves with them.")
        crs, xy = domain.crs, shapely.get_coordinates(domain.interior.shape)
        if isinstance(projection := domain.projection, Atlas):
            crs = projection.equal_area(projection.charts[0].longitude, projection.charts[0].latitude)
        xy = convert(projection.from_plane(xy), domain.crs, crs)
        size = float(f"{np.ptp(xy, axis=0).max() / PIXELS_ACROSS[0]:.2g}") if cell_size is None else cell_size
        size = parse_length(size, domain.metres, "cell size")
        low, high = np.floor(xy.min(axis=0) / size + 1e-9) * size, np.ceil(xy.max(axis=0) / size - 1e-9) * size
        check_pixels(high - low, size, bands)
        return _north_up(low, high, size, crs)
    if cell_size is not None:
        raise InputError("The other raster has its own cells, so like (--like) takes no cell_size. Leave one out.")
    if not isinstance(like, Grid | str | os.PathLike):
        raise InputError(f"like must be a raster's path, a grid or 'domain', not a {type(like).__name__}.")
    cells = _whole_grid(like).with_default_crs(domain.crs)
    if cells.count * bands <= MAX_PIXELS:
        return cells
    footprint = Footprint.of(domain.interior, _view(domain, cells))
    if not len(footprint.low):
        raise InputError("The grid of like (--like) lies away from the domain. Check its coordinate system.")
    part = footprint.window()
    _check_like(part, bands)
    return part


def _check_like(cells: Cells, bands: int) -> None:
    """Refuse to write so many bands on the cells of `cells_like`, if that is past the limit."""
    if cells.count * bands > MAX_PIXELS:
        in_bands = f" in {bands} bands" if bands > 1 else ""
        raise InputError(
            f"The grid of like (--like) needs {cells.count * bands:,} pixels{in_bands} to span the domain, and the "
            f"limit is {MAX_PIXELS:,}. Give a grid with fewer cells. Parts of the domain that are far apart on the "
            "grid, or at both edges of an oval world map, can also be written one at a time."
        )


def cells_for(frame: Surface, style: Style, bandwidth: float, bands: int) -> Cells:
    """The cells that the style asks for; by default fine ones, over the parts that hold the density `frame`."""
    if style.like is not None:
        cells = cells_like(style.like, frame.domain, style.cell_size, bands)
        is_a_raster = not (isinstance(style.like, str) and style.like == "domain")
        if is_a_raster and (whole := _whole_grid(style.like).count * bands) > MAX_PIXELS:
            warn(
                f"The grid of like (--like) needs {whole:,} pixels, and the limit is {MAX_PIXELS:,}. Only its part "
                f"under the domain is written: {cells.shape[1]:,} by {cells.shape[0]:,} pixels, aligned with it."
            )
        return cells
    (crs, nodes), size = flat_view(frame), style.cell_size
    nodes = nodes[framed(frame)]
    if size is None:
        extent = np.ptp(nodes, axis=0).max()
        size = float(f"{np.clip(bandwidth / 3, extent / PIXELS_ACROSS[1], extent / PIXELS_ACROSS[0]):.2g}")
        size = max(size, float(f"{1.1 * np.sqrt(np.ptp(nodes, axis=0).prod() * bands / MAX_PIXELS):.2g}"))
    cells = _north_up(nodes.min(axis=0), nodes.max(axis=0), parse_length(size, frame.domain.metres, "cell size"), crs)
    check_pixels(np.multiply(cells.shape, cells.size), cells.size, bands)
    return cells


def _whole_grid(like: Grid | str | os.PathLike[str]) -> Cells:
    if isinstance(like, Grid):
        return Cells((len(like.y), len(like.x)), like.transform, like.crs)
    return read_header(like).cells


def _view(domain: PlanarDomain, cells: Cells) -> GridView:
    return GridView(cells, domain.projection, domain.crs)


def _north_up(low: Array, high: Array, size: float, crs: Any) -> Cells:
    check_pixels(high - low, size, 1)
    columns, rows = np.maximum(np.ceil((high - low) / size - 1e-9), 1).astype(int).tolist()
    return Cells((rows, columns), (size, 0.0, float(low[0]), 0.0, -size, float(high[1])), crs)


def at_centres(bands: dict[str, Surface], cells: Cells) -> list[Grid]:
    """Grids of the labelled bands' values at the centres of the cells."""
    (rows, columns), domain = cells.shape, next(iter(bands.values())).domain
    values, step = np.full((len(bands), rows, columns), np.nan), max(ROWS_OF // columns, 1)

    def to_plane(xy: Array) -> Array:
        return domain.projection.to_plane(np.nan_to_num(convert(xy, cells.crs, domain.crs), posinf=1e30))

    probes = cells.place(*np.indices((5, 5)).reshape(2, -1) / 4 * [[columns], [rows]])
    offsets = to_plane(probes) - probes  # the same everywhere if the grid is in the plane's own projection
    shifted = np.ptp(offsets, axis=0).max() < 1e-4 * cells.size
    # Beyond the edge of some world maps, such as the sinusoidal one, the globe begins again.
    projected = cells.crs is not None and cells.crs.is_projected
    may_repeat = projected and not shifted and not is_on_map(probes, cells.crs).all()
    for top in range(0, rows, step):
        centres = cells.place(*np.meshgrid(np.arange(columns) + 0.5, np.arange(top, min(top + step, rows)) + 0.5))
        plane = centres.reshape(-1, 2) + offsets[12] if shifted else to_plane(centres.reshape(-1, 2))
        inside = np.flatnonzero(domain.interior.contains(plane))
        if may_repeat:
            inside = inside[is_on_map(centres.reshape(-1, 2)[inside], cells.crs)]
        for mesh in dict.fromkeys(band.mesh for band in bands.values()):
            shares = mesh.interpolation_matrix(plane[inside])
            for grid, band in zip(values, bands.values(), strict=True):
                if band.mesh is mesh:
                    grid[top : top + step].reshape(-1)[inside] = shares @ band.values
    return [_grid(grid, cells, label) for grid, label in zip(values, bands, strict=True)]


def averaged(bands: dict[str, Surface], cells: Cells) -> list[Grid]:
    """Grids of the labelled bands' averages over the cells. The outside counts as 0, so sums keep their totals."""
    grids = []
    first = next(iter(bands.values()))
    view, mesh = _view(first.domain, cells), None
    outside = np.empty(cells.shape, bool)
    for label, band in bands.items():
        if band.mesh is not mesh:
            mesh = band.mesh
            pieces = view.lay(mesh.nodes, mesh.triangles).touching(cells)
            areas = _uneven_areas(view, pieces)
        amounts = _amounts_per_cell(band, view, pieces, areas)
        values = np.empty(cells.shape)
        step = max(ROWS_OF // cells.shape[1], 1)
        for top in range(0, cells.shape[0], step):
            rows = np.arange(top, min(top + step, cells.shape[0]))
            averages = CellAverages(pieces.grid - (0, top), (len(rows), cells.shape[1]))
            if band is first:
                outside[rows] = averages(np.ones(amounts.shape)) < COVERED
            values[rows] = np.maximum(averages(amounts), 0)
            if areas is not None:
                values[rows] /= areas.of(rows, np.arange(cells.shape[1]))
        values[outside] = np.nan
        grids.append(_grid(values, cells, label))
    return grids


def _uneven_areas(view: GridView, pieces: Pieces) -> CellAreas | None:
    """The true areas of the cells under the pieces, or None if the area that the grid states is near enough."""
    cells = view.cells
    if cells.crs is None or view.crs is None or not len(pieces.grid):
        return None
    if not isinstance(view.projection, Atlas) and cells.crs == view.crs:  # the density is itself per area of that map
        return None
    low = np.floor(pieces.grid.min(axis=(0, 1))).clip(0, None)
    high = np.minimum(np.ceil(pieces.grid.max(axis=(0, 1))), cells.shape[::-1])
    areas = CellAreas(cells, low, high)
    if cells.period is not None:  # degrees, and cylindrical maps such as Mercator's
        return areas
    error = areas.at(pieces.grid.mean(axis=1)) / _stated_area(cells) - 1
    return areas if np.abs(error).max() > EQUAL_AREA else None


def _stated_area(cells: Cells) -> float:
    """The square metres of a projected cell, as its sides give them."""
    return cells.area * cells.crs.axis_info[0].unit_conversion_factor ** 2


def _amounts_per_cell(band: Surface, view: GridView, pieces: Pieces, areas: CellAreas | None) -> Array:
    """(k, 3) the band at the corners of the pieces, times the cells' `areas` there if those are uneven.

    They are scaled to keep the total, as a map's square metre may differ a little from that of the plane.
    """
    nodes = band.mesh.triangles[pieces.triangle]
    values = np.einsum("kjc,kc->kj", weights_in(band.mesh.nodes[nodes], pieces.plane), band.values[nodes])
    if view.cells.crs is None or band.domain.metres is None:
        return values
    amounts = values if areas is None else values * areas.at(pieces.grid)
    whole = ((pieces.grid >= -1) & (pieces.grid <= np.add(view.cells.shape[::-1], 1))).all(axis=(1, 2))
    in_plane = pieces.areas[whole] @ values[whole].mean(axis=1) * band.domain.metres**2
    on_grid = abs(signed_areas(pieces.grid[whole]) @ amounts[whole].mean(axis=1))
    if areas is None:
        on_grid *= _stated_area(view.cells)
    return amounts * (in_plane / on_grid) if on_grid > 0 else amounts


def share_on(density: Surface, cells: Cells) -> float:
    """The share of the mass that lies on the grid, as far as the middles of the triangles tell."""
    positions = _view(density.domain, cells).to_grid(density.mesh.spots(1)[:, 0])
    on_grid = ((positions >= 0) & (positions <= cells.shape[::-1])).all(axis=1)
    return float(np.average(on_grid, weights=density.masses))


def _grid(values: Array, cells: Cells, label: str) -> Grid:
    x, y = (
        cells.place(np.arange(cells.shape[1]) + 0.5, 0.5)[:, 0],
        cells.place(0.5, np.arange(cells.shape[0]) + 0.5)[:, 1],
    )
    return Grid(values, x, y, cells.size, cells.crs, label, cells.transform)
