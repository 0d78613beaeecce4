"""Fields on rasters."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from femkde.analysis.averages import CellAverages
from femkde.analysis.surface import Surface
from femkde.arrays import Array
from femkde.domain import Domain
from femkde.errors import InputError
from femkde.geometry.crs import convert, parse_length
from femkde.geometry.projection import Atlas
from femkde.io.geotiff import Grid
from femkde.io.rasters import MAX_PIXELS, Cells, read_cells
from femkde.output.fields import Style
from femkde.output.scales import framed

PIXELS_ACROSS = 1000, 4000  # by default: the first, or up to the second where the bandwidth needs it
COVERED = 1e-7  # of a cell: less is round-off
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


def cells_like(like: Any, domain: Domain, cell_size: Any) -> Cells:
    """Those of another raster, or those that only the domain and the cell size decide."""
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
        return _north_up(low, high, size, crs)
    if cell_size is not None:
        raise InputError("The other raster has its own cells, so like (--like) takes no cell_size. Leave one out.")
    if not isinstance(like, Grid | str | os.PathLike):
        raise InputError(f"like must be a raster's path, a grid or 'domain', not a {type(like).__name__}.")
    cells = Cells((len(like.y), len(like.x)), like.transform, like.crs) if isinstance(like, Grid) else read_cells(like)
    return replace(cells, crs=cells.crs or domain.crs)


def cells_for(frame: Surface, style: Style, bandwidth: float, bands: int) -> Cells:
    """The cells that the style asks for; by default fine ones, over the parts that hold the density `frame`."""
    if style.like is not None:
        cells = cells_like(style.like, frame.domain, style.cell_size)
    else:
        (crs, nodes), size = flat_view(frame), style.cell_size
        nodes = nodes[framed(frame)]
        if size is None:
            extent = np.ptp(nodes, axis=0).max()
            size = float(f"{np.clip(bandwidth / 3, extent / PIXELS_ACROSS[1], extent / PIXELS_ACROSS[0]):.2g}")
            size = max(size, float(f"{1.1 * np.sqrt(np.ptp(nodes, axis=0).prod() * bands / MAX_PIXELS):.2g}"))
        cells = _north_up(
            nodes.min(axis=0), nodes.max(axis=0), parse_length(size, frame.domain.metres, "cell size"), crs
        )
    check_pixels(np.multiply(cells.shape, cells.size), cells.size, bands)
    return cells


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
    for top in range(0, rows, step):
        centres = cells.place(*np.meshgrid(np.arange(columns) + 0.5, np.arange(top, min(top + step, rows)) + 0.5))
        plane = centres.reshape(-1, 2) + offsets[12] if shifted else to_plane(centres.reshape(-1, 2))
        inside = np.flatnonzero(domain.interior.contains(plane))
        for mesh in dict.fromkeys(band.mesh for band in bands.values()):
            shares = mesh.shares(plane[inside])
            for grid, band in zip(values, bands.values(), strict=True):
                if band.mesh is mesh:
                    grid[top : top + step].reshape(-1)[inside] = shares @ band.values
    return [_grid(grid, cells, label) for grid, label in zip(values, bands, strict=True)]


def averaged(bands: dict[str, Surface], cells: Cells) -> list[Grid]:
    """Grids of their averages over the cells, in which the outside counts as 0. So sums keep their totals."""
    grids: list[Grid] = []
    for label, band in bands.items():
        domain, mesh = band.domain, band.mesh
        corners = convert(domain.projection.from_plane(mesh.nodes), domain.crs, cells.crs)[mesh.triangles]
        turns = [0]
        if cells.crs is not None and cells.crs.is_geographic:  # a triangle may lie across the grid's own seam
            corners[..., 0] -= 360 * np.round((corners[..., 0] - corners[:, :1, 0]) / 360)
            turns = [-360, 0, 360]
        averages = CellAverages(
            np.vstack([cells.position(corners + np.array([turn, 0])) for turn in turns]), cells.shape
        )
        values = np.maximum(averages(np.tile(band.values[mesh.triangles], (len(turns), 1))), 0)
        if not grids:
            outside = averages(np.ones((len(turns) * len(corners), 3))) < COVERED
        values[outside] = np.nan
        grids.append(_grid(values, cells, label))
    return grids


def share_on(density: Surface, cells: Cells) -> float:
    """The share of the mass that lies on the grid, as far as the middles of the triangles tell."""
    domain, middles = density.domain, density.mesh.spots(1)[:, 0]
    xy = np.nan_to_num(convert(domain.projection.from_plane(middles), domain.crs, cells.crs), posinf=1e30)
    position = cells.position(cells.wrapped(xy))
    return float(np.average(((position >= 0) & (position <= cells.shape[::-1])).all(axis=1), weights=density.masses))


def _grid(values: Array, cells: Cells, label: str) -> Grid:
    x, y = (
        cells.place(np.arange(cells.shape[1]) + 0.5, 0.5)[:, 0],
        cells.place(0.5, np.arange(cells.shape[0]) + 0.5)[:, 1],
    )
    return Grid(values, x, y, cells.size, cells.crs, label, cells.transform)
