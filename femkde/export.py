"""Every output of one or several densities. A format is one function and one row of `WRITERS`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from femkde.analysis import regions
from femkde.arrays import Array
from femkde.errors import InputError, require, warn
from femkde.geometry.crs import describe, parse_area
from femkde.geometry.domain import BaseDomain
from femkde.geometry.grid import Grid, rasterise
from femkde.geometry.surface import Surface
from femkde.io import geotiff, meshes, vectors
from femkde.io.files import PathLike, whole, writable
from femkde.points.dataset import used_points
from femkde.points.placement import Placement
from femkde.points.source import Source

FIGURES = (".png", ".pdf", ".svg")
DRAWN_POINTS = 500_000  # at most: more would only blacken the map
MAX_PANELS = 48
RASTER_ERROR = 0.02  # of the total, beyond which a raster is too coarse to go without a warning


@dataclass(frozen=True)
class Style:
    """The user's options for outputs. Each format takes those that apply to it."""

    title: str | None = None
    cmap: Any = None
    log: bool = False
    points: bool = False
    regions: Sequence[float] = ()
    per: str | None = None
    cell_size: float | str | None = None
    standard_error: bool = False

    @property
    def levels(self) -> list[float]:
        """The levels of the regions."""
        return [regions.checked_level(level) for level in np.ravel(self.regions).tolist()]


@dataclass(frozen=True)
class Layer:
    """What the writers need of one density. The costly parts are functions."""

    name: str | None  # of its group
    surface: Surface
    n_points: int
    total: float
    quantity: str
    note: str
    bandwidth: float
    local_bandwidth: Array
    origin: tuple[Source, Placement] | None
    noise: Callable[[], Array]
    frames: Callable[[], Iterable[tuple[float, Array]]]
    save: Callable[[Path], None]

    def shown(self, style: Style, values: Array | None = None) -> Surface:
        """The density, or other nodal values in its unit, as an intensity in the unit of area asked for."""
        area = parse_area(style.per, self.surface.domain.metres)[0]
        return replace(self.surface, values=(self.surface.values if values is None else values) * self.total * area)

    def label(self, style: Style) -> str:
        """What `shown` is, such as 'points per km²'."""
        return f"{self.quantity} per {parse_area(style.per, self.surface.domain.metres)[1]}"

    def raw(self, purpose: str) -> tuple[Source, Placement]:
        """The points, if they are still known."""
        if self.origin is None:
            raise InputError(f"{purpose} needs the raw points, which a saved density does not keep. Estimate it again.")
        return self.origin


def check(path: PathLike, suffixes: Iterable[str]) -> Path:
    """The path of an output that can be written, as far as can be known before the work."""
    target = writable(path, list(suffixes))
    suffix = target.suffix.lower()
    if suffix in (*geotiff.SUFFIXES, ".gpkg"):
        require("pyogrio" if suffix == ".gpkg" else "rasterio", "gis", f"Writing {suffix} files")
    return target


def write(path: PathLike, layers: list[Layer], style: Style) -> None:
    """Write layers that share a mesh."""
    target = check(path, WRITERS if layers[0].name is None else GROUP_SUFFIXES)
    with whole(target) as draft:
        WRITERS[target.suffix.lower()](draft, layers, style)


def plot(layers: list[Layer], style: Style, axes: Any = None, pyplot: bool = True) -> list[Any]:
    """Map each layer on its own axes, which by default are those of a new figure."""
    from femkde.viz import canvas, maps

    if len(layers) > MAX_PANELS:
        raise InputError(f"There are {len(layers)} groups, and a figure holds {MAX_PANELS}. Write a .vtu or a .tif.")
    panels = [
        maps.Panel(
            layer.shown(style),
            style.title if layer.name is None else layer.name,
            layer.note,
            used_points(*layer.raw("Drawing the points"), 1 + layer.n_points // DRAWN_POINTS) if style.points else None,
            {f"{level * 100:g}% region": regions.smallest_region(layer.surface, level) for level in style.levels},
        )
        for layer in layers
    ]
    view = canvas.Canvas(_pooled(layers))
    axes = view.axes(len(layers), pyplot) if axes is None else list(np.ravel(axes)[: len(layers)])
    if len(axes) < len(layers):
        raise InputError(f"There are {len(layers)} groups but {len(axes)} axes. Give one for each.")
    maps.draw(view, axes, panels, layers[0].label(style), style.cmap, style.log)
    if style.title and layers[0].name is not None:
        axes[0].figure.suptitle(canvas.printable(style.title, 90), parse_math=False)
    return axes


def grids(layers: list[Layer], style: Style) -> list[Grid]:
    """What the map shows of each layer, and then its standard error if that is asked for."""
    bands = {}
    for layer in layers:
        bands[("" if layer.name is None else f"{layer.name}: ") + layer.label(style)] = layer.shown(style)
    if style.standard_error:
        for label, layer in zip(list(bands), layers, strict=True):
            bands[f"standard error of {label}"] = layer.shown(style, layer.noise())
    metres = layers[0].surface.domain.metres
    found = rasterise(bands, _pooled(layers), style.cell_size, min(layer.bandwidth for layer in layers))
    pixel = found[0].cell_size ** 2 / parse_area(style.per, metres)[0]
    shares = [np.nansum(grid.values) * pixel / layer.total for grid, layer in zip(found, layers, strict=False)]
    if abs((worst := max(shares, key=lambda share: abs(share - 1))) - 1) > RASTER_ERROR:
        warn(
            f"The raster adds up to {worst:.0%} of the total, as its cells are coarse. "
            "Give a smaller cell_size (--cell-size)."
        )
    return found


def write_fields(path: Path, surface: Surface, fields: Mapping[str, Array], note: str) -> None:
    """Write nodal fields on the surface's mesh, in the user's coordinates."""
    mesh = surface.mesh
    nodes = surface.domain.projection.from_plane(mesh.as_given(mesh.nodes), continuous=True)
    fields = {name: mesh.as_given(values) for name, values in fields.items()}
    meshes.write_mesh(path, nodes, mesh.given_triangles, fields, f"femkde: {note}; {_units(surface.domain)}")


def region_features(layers: list[Layer], style: Style) -> list[vectors.Feature]:
    """Each layer's regions, with their levels and areas."""
    size, unit = parse_area(style.per, layers[0].surface.domain.metres)
    features = []
    for layer in layers:
        for level in style.levels:
            region = regions.smallest_region(layer.surface, level)
            facts = {"level": level, "area": region.area / size, "area_unit": unit}
            features.append((regions.in_domain(layer.surface, region), _group(layer) | facts))
    return features


def _group(layer: Layer) -> dict[str, Any]:
    return {} if layer.name is None else {"group": layer.name}


def _units(domain: BaseDomain) -> str:
    length = "coordinate units" if domain.metres != 1 else "m"
    return f"lengths in {length}, areas in their square; coordinates {describe(domain.crs)}"


def _pooled(layers: list[Layer]) -> Surface:
    return replace(layers[0].surface, values=np.sum([layer.surface.values for layer in layers], axis=0))


def _write_figure(path: Path, layers: list[Layer], style: Style) -> None:
    from femkde.viz.canvas import save

    save(plot(layers, style, pyplot=False)[0].figure, path)


def _write_mesh(path: Path, layers: list[Layer], style: Style) -> None:
    fields: dict[str, Array] = {}
    for layer in layers:
        values = layer.surface.values
        own = {"density": values, "intensity": values * layer.total, "bandwidth": layer.local_bandwidth}
        if style.standard_error:
            own["standard_error"] = layer.noise()
        fields |= {name if layer.name is None else f"{name}_{layer.name}": field for name, field in own.items()}
    note = f"density is probability per area, intensity is {layers[0].quantity} per area"
    write_fields(path, layers[0].surface, fields, note)


def _write_series(path: Path, layers: list[Layer], style: Style) -> None:
    domain, mesh = layers[0].surface.domain, layers[0].surface.mesh
    note = f"femkde: density is probability per area, time is the squared bandwidth; {_units(domain)}"
    nodes = domain.projection.from_plane(mesh.as_given(mesh.nodes), continuous=True)
    frames = ((time, mesh.as_given(values)) for time, values in layers[0].frames())
    meshes.write_series(path, nodes, mesh.given_triangles, frames, note)


def _write_vectors(path: Path, layers: list[Layer], style: Style) -> None:
    """The regions if any are asked for, else filled contour bands."""
    from matplotlib.ticker import MaxNLocator

    features = region_features(layers, style)
    for layer in [] if features else layers:
        shown = layer.shown(style)
        levels = np.array([float(f"{v:.12g}") for v in MaxNLocator(10).tick_values(0, shown.scale_top())])
        levels[-1] = max(levels[-1], shown.values.max())
        for band, lower, upper in zip(regions.bands(shown, levels), levels[:-1], levels[1:], strict=True):
            if not (shape := regions.in_domain(shown, band)).is_empty:
                facts = {"lower": float(lower), "upper": float(upper), "unit": layer.label(style)}
                features.append((shape, _group(layer) | facts))
    vectors.write_vectors(path, features, layers[0].surface.domain.crs)


def _write_csv(path: Path, layers: list[Layer], style: Style) -> None:
    """The input's rows, with the density at each point."""
    from femkde.points.tabular import as_table

    (source, placement), first = layers[0].raw("The density at the points"), layers[0]
    unit = first.label(style).replace("²", "2").replace(" ", "_")
    fields = {"density": first.surface.values, unit: first.shown(style).values}
    if style.standard_error:
        fields["standard_error"] = first.noise()

    def added(xy: Array) -> dict[str, Array]:
        known = np.isfinite(xy).all(axis=1)
        plane, used = placement.place(xy[known])
        columns = {name: np.where(known, 0.0, np.nan) for name in fields}
        for name, values in fields.items():
            columns[name][np.flatnonzero(known)[used]] = first.surface.mesh.interpolate(values, plane[used])
        return columns

    as_table(source).write_csv(path, added)


Writer = Callable[[Path, list[Layer], Style], None]

WRITERS: dict[str, Writer] = {
    **dict.fromkeys(FIGURES, _write_figure),
    **dict.fromkeys(meshes.FORMATS, _write_mesh),
    **dict.fromkeys(geotiff.SUFFIXES, lambda path, layers, style: geotiff.write_geotiff(path, grids(layers, style))),
    **dict.fromkeys(vectors.SUFFIXES, _write_vectors),
    ".csv": _write_csv,
    ".pvd": _write_series,
    ".npz": lambda path, layers, style: layers[0].save(path),
}
GROUP_SUFFIXES = [suffix for suffix in WRITERS if suffix not in (".csv", ".pvd", ".npz")]
