"""Fields on north-up rasters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from femkde.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import convert, parse_length
from femkde.geometry.projection import Atlas
from femkde.geometry.surface import Surface

MAX_PIXELS = 50_000_000
PIXELS_ACROSS = 1000, 4000  # by default: the first, or up to the second where the bandwidth needs it
ROWS_OF = 2**20  # pixels evaluated at a time


@dataclass(frozen=True)
class Grid:
    """`values` (rows, columns) at pixel centres `x` and `y` in `crs`. Row 0 is the north; NaN is outside."""

    values: Array
    x: Array
    y: Array
    cell_size: float
    crs: Any
    label: str

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(x0, y0, x1, y1) of the outer edges."""
        half = self.cell_size / 2
        return float(self.x[0] - half), float(self.y[-1] - half), float(self.x[-1] + half), float(self.y[0] + half)

    @property
    def transform(self) -> tuple[float, float, float, float, float, float]:
        """The coefficients for `rasterio.Affine`."""
        return self.cell_size, 0.0, self.bounds[0], 0.0, -self.cell_size, self.bounds[3]


def flat_view(frame: Surface) -> tuple[Any, Array]:
    """An equal-area system that suits the parts which hold the density `frame`, and all the nodes (n, 2) in it."""
    projection, nodes = frame.domain.projection, frame.mesh.nodes
    if not isinstance(projection, Atlas):
        return frame.domain.crs, projection.from_plane(nodes)
    heaviest = frame.mesh.triangles[np.argmax(frame.masses), 0]
    chart = projection.charts[projection.chart_of(nodes)[heaviest]]
    crs = projection.equal_area(chart.longitude, chart.latitude)
    return crs, convert(projection.degrees(nodes), projection.geographic, crs)


def rasterise(
    layers: dict[str, Surface], frame: Surface, cell_size: float | str | None, bandwidth: float
) -> list[Grid]:
    """Grids of the labelled layers, over the parts that hold the density `frame`."""
    crs, nodes = flat_view(frame)
    nodes = nodes[frame.framed()]
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    if cell_size is None:
        extent = (high - low).max()
        cell_size = float(f"{np.clip(bandwidth / 3, extent / PIXELS_ACROSS[1], extent / PIXELS_ACROSS[0]):.2g}")
    cell_size = parse_length(cell_size, frame.domain.metres, "cell size")
    columns, rows = np.maximum(np.ceil((high - low) / cell_size - 1e-9), 1)
    if columns * rows * len(layers) > MAX_PIXELS:
        least = np.sqrt((high - low).prod() * len(layers) / MAX_PIXELS) * 1.06
        raise InputError(
            f"A cell size of {cell_size:g} gives {columns * rows * len(layers):.3g} pixels, and the limit is "
            f"{MAX_PIXELS:,}. Give a cell size (--cell-size) of at least {least:.2g}."
        )
    x, y = low[0] + (np.arange(columns) + 0.5) * cell_size, high[1] - (np.arange(rows) + 0.5) * cell_size
    values, step = np.empty((len(layers), len(y), len(x))), max(ROWS_OF // len(x), 1)
    for top in range(0, len(y), step):
        xy = convert(np.stack(np.meshgrid(x, y[top : top + step]), axis=-1).reshape(-1, 2), crs, frame.domain.crs)
        for band, layer in zip(values, layers.values(), strict=True):
            band[top : top + step] = layer.at(xy, np.nan).reshape(-1, len(x))
    return [Grid(band, x, y, cell_size, crs, label) for band, label in zip(values, layers, strict=True)]
