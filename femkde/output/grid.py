"""Fields on north-up rasters."""

from __future__ import annotations

from typing import Any

import numpy as np

from femkde.analysis.surface import Surface
from femkde.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import convert, parse_length
from femkde.geometry.projection import Atlas
from femkde.io.geotiff import Grid
from femkde.output.scales import framed

MAX_PIXELS = 50_000_000
PIXELS_ACROSS = 1000, 4000  # by default: the first, or up to the second where the bandwidth needs it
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


def rasterise(bands: dict[str, Surface], frame: Surface, cell_size: float | str | None, bandwidth: float) -> list[Grid]:
    """Grids of the labelled bands, over the parts that hold the density `frame`."""
    crs, nodes = flat_view(frame)
    nodes = nodes[framed(frame)]
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    if cell_size is None:
        extent = (high - low).max()
        cell_size = float(f"{np.clip(bandwidth / 3, extent / PIXELS_ACROSS[1], extent / PIXELS_ACROSS[0]):.2g}")
    cell_size = parse_length(cell_size, frame.domain.metres, "cell size")
    columns, rows = np.maximum(np.ceil((high - low) / cell_size - 1e-9), 1)
    check_pixels(high - low, cell_size, len(bands))
    x, y = low[0] + (np.arange(columns) + 0.5) * cell_size, high[1] - (np.arange(rows) + 0.5) * cell_size
    values, step = np.empty((len(bands), len(y), len(x))), max(ROWS_OF // len(x), 1)
    for top in range(0, len(y), step):
        xy = convert(np.stack(np.meshgrid(x, y[top : top + step]), axis=-1).reshape(-1, 2), crs, frame.domain.crs)
        for band, field in zip(values, bands.values(), strict=True):
            band[top : top + step] = field.at(xy, np.nan).reshape(-1, len(x))
    return [Grid(band, x, y, cell_size, crs, label) for band, label in zip(values, bands, strict=True)]
