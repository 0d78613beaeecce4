"""What would stop an output, found before the densities are worked out."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import shapely

from femkde.base.aliases import PathLike
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.geometry.crs import parse_length
from femkde.output.fields import Fields, Style, check_panels
from femkde.output.grid import cells_like, check_pixels
from femkde.output.writers import FIGURES, WRITERS, check


def check_output(path: PathLike, kind: type[Fields], domain: PlanarDomain, panels: int, style: Style) -> None:
    """Refuse an output that cannot hold that kind of result, or that domain, or so many panels."""
    suffix = check(path, kind, on_network=domain.is_network).suffix.lower()
    if WRITERS[suffix].needs_map and not (domain.is_network and WRITERS[suffix].suits_lines):
        domain.require_map(f"Cannot write {path}: {suffix}")
    if WRITERS[suffix].on_earth and domain.crs is None:
        raise InputError(
            f"Cannot write {path}: {suffix} holds longitudes and latitudes, and the domain has no coordinate system. "
            "Name it with crs (--crs), or write .geojson, .gpkg or .shp."
        )
    if suffix in FIGURES:
        check_panels(panels)
    if is_raster(path):
        _check_raster(domain.flat, panels * kind.bands_per_panel(style), style)


def is_raster(path: PathLike) -> bool:
    """Return whether the output, whose suffix is a known one, is a raster."""
    return WRITERS[Path(path).suffix.lower()].needs == "grids"


def _check_raster(domain: PlanarDomain, bands: int, style: Style) -> None:
    """Refuse cells that are past the limit on pixels. Those that the user leaves to us keep within it."""
    if style.like is not None:
        cells_like(style.like, domain, style.cell_size, bands)
    elif style.cell_size is not None:
        # A raster may leave out empty islands, so only the largest part is taken to be in it.
        largest = max(shapely.get_parts(domain.interior.shape), key=shapely.area)
        size = np.ptp(np.reshape(largest.bounds, (2, 2)), axis=0)
        check_pixels(size, parse_length(style.cell_size, domain.metres, "cell size"), bands)
