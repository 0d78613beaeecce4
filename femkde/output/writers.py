"""The table of writers, for every kind of result. A format is one function and one row of `WRITERS`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from femkde.base.aliases import PathLike
from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.domains.globe import GlobeDomain
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, require
from femkde.geometry.crs import describe
from femkde.geometry.mesh import Mesh
from femkde.geometry.sphere import degrees_of
from femkde.io import geotiff, meshes, shapefile, vectors
from femkde.io.files import atomic, writable
from femkde.io.vectors import ColumnTypes, Feature
from femkde.output import line_tables
from femkde.output.fields import Fields, Style
from femkde.output.zones import TABLE_FORMATS

BAND_COLOURS = "YlGnBu"  # those of the still map
FIGURES = (".png", ".pdf", ".svg")


@dataclass(frozen=True)
class Writer:
    """A function, the method of the fields that it `needs`, and any optional library with its extra.

    A format that is `on_earth` holds only longitudes and latitudes. One with a flat map may also hold `lines`.
    """

    write: Callable[[Path, Any, Style], None]
    needs: str
    library: tuple[str, str] | None = None
    on_earth: bool = False
    lines: bool = False

    @property
    def needs_map(self) -> bool:
        """Whether the format holds a flat map, which a surface does not have."""
        return self.needs in ("grids", "features") or self.write is _page

    @property
    def suits_lines(self) -> bool:
        """Whether the format can hold a result on a network."""
        return self.lines or not self.needs_map


def check(path: PathLike, kind: type[Fields], with_zones: bool = False, on_network: bool = False) -> Path:
    """Return the path of an output, if its format suits that kind of result and can be written there."""
    suited = [suffix for suffix, writer in WRITERS.items() if hasattr(kind, writer.needs)]
    if with_zones or on_network:  # which give any kind of result a table
        suited += [suffix for suffix in TABLE_FORMATS if suffix not in suited]
    suffix = Path(path).suffix.lower()
    if suffix in WRITERS and suffix not in suited:
        purpose = ONLY_FOR[WRITERS[suffix].needs]
        anywhere = ", ".join(each for each in suited if not WRITERS[each].needs_map)
        on_a_map = ", ".join(each for each in suited if WRITERS[each].needs_map)
        cure = f"Use one of {anywhere}; or, unless the domain is a surface, one of {on_a_map}."
        if on_network:
            cure = f"Use one of {', '.join(each for each in suited if WRITERS[each].suits_lines)}."
        raise InputError(f"Cannot write {path}: {suffix} is for {purpose}. {cure}")
    target = writable(path, suited)
    library = WRITERS[suffix].library
    if library is not None:
        module, extra = library
        require(module, extra, f"Writing {suffix} files")
    return target


def write(path: PathLike, fields: Fields, style: Style) -> None:
    """Write the format that the suffix names, whole or not at all."""
    target = check(path, type(fields), on_network=fields.frame.domain.is_network)
    with step(f"writing {target.name}"), atomic(target) as draft:
        WRITERS[target.suffix.lower()].write(draft, fields, style)


def write_nodal(path: Path, domain: PlanarDomain, mesh: Mesh, fields: Mapping[str, Array], note: str) -> None:
    """Write nodal fields in the user's coordinates, on all of the user's nodes."""
    nodes = domain.written_nodes(mesh)
    coordinates = describe(domain.crs)
    if isinstance(domain, GlobeDomain):
        coordinates = "from the centre of the globe, with z to the north and x to longitude 0"
        longitude, latitude = degrees_of(nodes).T
        fields = {**fields, "longitude": longitude, "latitude": latitude}
    length = "coordinate units" if domain.metres != 1 else "m"
    if mesh.dimension == 2:
        length += ", areas in their square"
    note = f"femkde: {note}; lengths in {length}; coordinates {coordinates}"
    as_given = {name: mesh.as_given(values) for name, values in fields.items()}
    meshes.write_mesh(path, nodes, mesh.given_cells, as_given, note)


def _figure(path: Path, fields: Fields, style: Style) -> None:
    from femkde.output import canvas, maps  # these load Matplotlib

    canvas.save(maps.plot(fields, style, pyplot=False)[0].figure, path)


def _animation(path: Path, fields: Fields, style: Style) -> None:
    from femkde.output.maps import animate

    animate(path, fields, style)


def _page(path: Path, fields: Fields, style: Style) -> None:
    path.write_text(explore(fields, style).html, encoding="utf-8")


def explore(fields: Fields, style: Style) -> Any:
    """Return the web page of a result."""
    if not fields.frame.domain.is_network:
        fields.frame.domain.require_map("A web map")
    require("bokeh", "web", "A web map")
    from femkde.output.web import page

    return page(fields, style)


def _mesh(path: Path, fields: Fields, style: Style) -> None:
    write_nodal(path, fields.frame.domain, *fields.nodal(style))


def _raster(path: Path, fields: Fields, style: Style) -> None:
    geotiff.write_geotiff(path, fields.grids(style))


def _features_of(fields: Fields, style: Style) -> tuple[list[Feature], ColumnTypes]:
    """Return the shapes of a GIS file, and the types of their columns. A network has its pieces, or any regions."""
    if fields.frame.domain.is_network and not style.levels:
        return line_tables.pieces_of(fields, style)
    return fields.features(style), fields.feature_types(style)


def _vectors(path: Path, fields: Fields, style: Style) -> None:
    features, types = _features_of(fields, style)
    vectors.write_vectors(path, features, fields.frame.domain.crs, types)


def _shapefile(path: Path, fields: Fields, style: Style) -> None:
    features, types = _features_of(fields, style)
    shapefile.write_shapefile(path, features, fields.frame.domain.crs, types)


def _kml(path: Path, fields: Fields, style: Style) -> None:
    from matplotlib.colors import to_hex

    from femkde.io import kml_writer
    from femkde.output.canvas import colour_map

    colours = colour_map(style.cmap or BAND_COLOURS)

    def hex_colour(share: float) -> str:
        return to_hex(colours(share)).removeprefix("#")

    look = kml_writer.Look(style.title or path.stem, hex_colour, fields.time_spans())
    kml_writer.write_kml(path, fields.features(style), fields.frame.domain.crs, look)


def _table(path: Path, fields: Any, style: Style) -> None:
    if fields.frame.domain.is_network:
        line_tables.write_lines(path, fields, style)
    else:
        fields.write_table(path, style)


def _collection(path: Path, fields: Any, style: Style) -> None:
    frames, note = fields.frames(style)
    times_of_files = {}
    for number, (time, nodal) in enumerate(frames):
        name = f"{path.stem}_{number:03}.vtu"
        times_of_files[name] = time
        write_nodal(path.with_name(name), fields.frame.domain, fields.mesh, nodal, note)
    meshes.write_collection(path, times_of_files)


def _saved(path: Path, fields: Any, style: Style) -> None:
    fields.save(path)


ONLY_FOR = {
    "animation": "a series, which --time gives",
    "frames": "one density or a series",
    "write_table": (
        "one density, such as a single frame, or for groups, or for districts that are given as zones (--zones)"
    ),
    "save": "one density, such as a single group or frame",
}
WRITERS = {
    **dict.fromkeys(FIGURES, Writer(_figure, "maps")),
    **dict.fromkeys(meshes.FORMATS, Writer(_mesh, "nodal")),
    **dict.fromkeys([".tif", ".tiff"], Writer(_raster, "grids", ("rasterio", "gis"))),
    ".geojson": Writer(_vectors, "features", lines=True),
    ".gpkg": Writer(_vectors, "features", ("pyogrio", "gis"), lines=True),
    ".shp": Writer(_shapefile, "features", ("pyogrio", "gis"), lines=True),
    **dict.fromkeys([".kml", ".kmz"], Writer(_kml, "features", on_earth=True)),
    ".html": Writer(_page, "maps", ("bokeh", "web"), lines=True),
    ".gif": Writer(_animation, "animation"),
    ".csv": Writer(_table, "write_table"),
    ".pvd": Writer(_collection, "frames"),
    ".npz": Writer(_saved, "save"),
}
