"""From the shapes, meshes and files that a user gives to a `PlanarDomain`."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from femkde.base.aliases import PathLike
from femkde.base.steps import step
from femkde.domains.globe import GlobeDomain
from femkde.domains.lines import build_network
from femkde.domains.network import NetworkDomain
from femkde.domains.planar import PlanarDomain
from femkde.domains.surface import SurfaceDomain
from femkde.errors import InputError, warn, without_options
from femkde.geometry import lonlat
from femkde.geometry.barriers import barriers_within
from femkde.geometry.charts import TooLargeForChartsError
from femkde.geometry.conversion import convert_shape, geographic_of, to_degrees
from femkde.geometry.crs import DEGREES, describe, fits_degrees, is_distorted, parse_crs, parse_length
from femkde.geometry.foreign import as_surface, is_mesh, outline_of, own_mesh
from femkde.geometry.interior import Interior
from femkde.geometry.map_edges import ground_of, warn_of_gap_at_edge, warn_of_wall
from femkde.geometry.mesh import Mesh
from femkde.geometry.overlay import lines_to_plane, near
from femkde.geometry.projection import Atlas, Shift
from femkde.geometry.repair import dissolve, repair
from femkde.geometry.rings import extent_of, polygonal
from femkde.geometry.shapes import barrier_lines, features_of
from femkde.geometry.sphere import WORLD
from femkde.geometry.surface_mesh import SurfaceMesh
from femkde.geometry.world import is_cut_by_edge
from femkde.io.layers import Layer, Origin, Provenance, layer_of, layers_of, read_layer, system_of_layer

GLOBE = "globe"  # stands for the whole globe in place of a path
ROUND_OFF = 1e-9  # of the extent: a point this near the boundary is on it
LAST_DIGITS = 4  # gaps between neighbouring floats, by which a coordinate far from the origin may be off
ELLIPSE_VERTICES = 512  # the area is then short by 3 parts in 100,000


@dataclass(frozen=True)
class _Outline:
    """A valid outline in the user's coordinates, its projection, its shape in the plane, and what was assumed."""

    shape: shapely.Geometry
    projection: Shift | Atlas
    in_plane: shapely.Geometry
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _OnGlobe:
    """A valid outline in degrees that is to be meshed on the sphere, and what was assumed."""

    degrees: shapely.Geometry
    notes: tuple[str, ...] = ()


def build_domain(
    shape: Any, crs: Any = None, exclude: Any = None, barriers: Any = None, on_globe: bool = False
) -> PlanarDomain:
    """Make the domain for the arguments of `Domain`. It is on the globe if that is asked, or if no map holds it."""
    if names_the_globe(shape):
        return globe(crs, exclude, barriers)
    layer = layer_of(shape, "Polygon")
    system, origin = system_of_layer(layer, crs)
    mesh = _mesh_in(layer)
    if mesh is None:
        features = features_of(layer.shapes, lines_known=barriers is not None)
    elif exclude is not None or barriers is not None:
        cure = "Cut the mesh itself." if isinstance(mesh, SurfaceMesh) else "Give its outline instead."
        raise InputError(f"A mesh is used as it is, so it takes no exclude or barriers. {cure}")
    elif isinstance(mesh, SurfaceMesh):
        surface = SurfaceDomain.of(mesh, system, origin)
        surface.warn_of_flaws()
        return replace(surface, provenance=layer.provenance)
    else:
        features = [outline_of(mesh)]

    excluded_layers = [] if exclude is None else layers_to_exclude(exclude)
    hole = None if exclude is None else _union_near(excluded_layers, features, system)
    excluded = () if hole is None else (hole,)
    outline = _projected(features, system, hole, layer.stepped, on_globe)
    provenance = layer.provenance + _provenance_of(excluded_layers, "area to exclude") + Provenance(outline.notes)
    if isinstance(outline, _OnGlobe):
        _refuse_for_the_globe(mesh, barriers)
        domain = GlobeDomain.of(outline.degrees, system, origin, layer.stepped)
        return replace(domain, provenance=provenance, excluded=excluded)

    tolerance = _tolerance_of(outline)
    barrier_layers = [] if barriers is None else layers_of(barriers, "LineString")
    lines = None if barriers is None else _barriers_inside(barrier_layers, outline, system, tolerance)

    return PlanarDomain(
        shape=outline.shape,
        crs=system,
        crs_origin=origin,
        projection=outline.projection,
        interior=Interior(outline.in_plane, tolerance, lines, layer.stepped),
        own_mesh=None if mesh is None else replace(mesh, nodes=outline.projection.to_plane(mesh.nodes)),
        provenance=provenance + _provenance_of(barrier_layers, "barriers"),
        excluded=excluded,
    )


def names_the_globe(domain: Any) -> bool:
    """Return whether the user gave the word for the globe, and not the path of a file that has that name."""
    return isinstance(domain, str) and domain.strip().lower() == GLOBE and not os.path.isfile(domain)


def globe(crs: Any = None, exclude: Any = None, barriers: Any = None) -> PlanarDomain:
    """Make the whole globe, in WGS 84 or in another system of longitudes and latitudes."""
    system = _system_of_the_globe(DEGREES if crs is None else crs)
    world = convert_shape(WORLD, geographic_of(system), system)
    domain = build_domain(world, system, exclude, barriers, on_globe=True)
    return replace(domain, crs_origin=Origin.GLOBE) if crs is None else domain


def onto_the_globe(domain: PlanarDomain) -> PlanarDomain:
    """Return a domain that lies on charts as the same region of the globe."""
    degrees = lonlat.normalise(to_degrees(domain.shape, domain.crs))
    on_globe = GlobeDomain.of(degrees, domain.crs, domain.crs_origin, domain.interior.stepped)
    return replace(on_globe, provenance=domain.provenance, excluded=domain.excluded)


def in_space(domain: PlanarDomain) -> PlanarDomain:
    """Return a domain that is a flat mesh as a surface, for points that have three coordinates."""
    assert domain.own_mesh is not None
    surface = SurfaceDomain.of(as_surface(_users_mesh(domain)), domain.crs, domain.crs_origin)
    surface.warn_of_flaws()
    return replace(surface, provenance=domain.provenance)


@step("reading the outline")
def read_domain(
    path: PathLike,
    crs: Any = None,
    exclude: Any = None,
    barriers: Any = None,
    where: Any = None,
    layer: str | None = None,
) -> PlanarDomain:
    """Make the domain for the arguments of `Domain.read`."""
    from femkde.io.where import select_features  # loads Arrow, which shapes in memory do not need

    if names_the_globe(path):
        if where or layer:
            raise InputError("The globe has no features or layers to choose from. Leave out where and layer.")
        return globe(crs, exclude, barriers)
    choose = partial(select_features, where=where) if where else None
    shapes = read_layer(path, "Polygon", layer, choose)
    try:
        return build_domain(shapes, crs, exclude, barriers)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def rectangle(x0: float, y0: float, x1: float, y1: float, crs: Any = None) -> PlanarDomain:
    """Make the box from (x0, y0) to (x1, y1)."""
    if not (x0 < x1 and y0 < y1):
        raise InputError(f"The rectangle ({x0}, {y0}, {x1}, {y1}) has no area. Give x0 < x1 and y0 < y1.")
    return build_domain(ring_of_rectangle(x0, y0, x1, y1, crs), crs)


def ring_of_rectangle(x0: float, y0: float, x1: float, y1: float, crs: Any) -> list[tuple[float, float]]:
    """Return the vertices of a box. With one midway, a wide box in degrees is not taken to cross the 180th meridian."""
    along = [x0, x1] if crs is None else [x0, (x0 + x1) / 2, x1]
    bottom = [(x, y0) for x in along]
    top = [(x, y1) for x in reversed(along)]
    return bottom + top


def ellipse(a: float, b: float, center: tuple[float, float], crs: Any = None) -> PlanarDomain:
    """Make the ellipse with the half-axes `a` along x and `b` along y."""
    a = parse_length(a, None, "half-axis")
    b = parse_length(b, None, "half-axis")
    angle = np.linspace(0, 2 * np.pi, ELLIPSE_VERTICES, endpoint=False)
    domain = build_domain(np.column_stack([a * np.cos(angle), b * np.sin(angle)]) + center, crs)

    # Points of the true ellipse that the polygon cuts off still count as inside.
    interior = domain.interior
    size = max(a, b) if isinstance(domain.projection, Shift) else np.ptp(interior.shape.bounds)
    cut_off = size * (1 - math.cos(math.pi / ELLIPSE_VERTICES))
    return replace(domain, interior=Interior(interior.shape, interior.tolerance + cut_off))


def rebuilt(domain: PlanarDomain, crs: Any = None, exclude: Any = None, barriers: Any = None) -> PlanarDomain:
    """Return the same coordinates, perhaps read in another system, with more cut out or with further barriers."""
    if isinstance(domain, NetworkDomain):
        refuse_cuts_in_a_network(exclude, barriers)
        return build_network(domain.features, crs)
    if crs is not None and domain.crs_origin == Origin.GLOBE:
        crs = _system_of_the_globe(crs)
    keeps_system = crs is None or parse_crs(crs) == domain.crs
    if keeps_system and isinstance(domain, GlobeDomain) and domain.crs.is_projected:
        return _rebuilt_in_degrees(domain, exclude, barriers)
    shape: Any = domain.shape if domain.own_mesh is None else _users_mesh(domain)
    all_barriers = [layer_of(lines, "LineString") for lines in (domain.barriers, barriers) if lines is not None]
    system = domain.crs if crs is None else crs

    layer = Layer(shape, stepped=domain.interior.stepped)
    new = build_domain(layer, system, exclude, all_barriers or None, on_globe=isinstance(domain, GlobeDomain))
    new = replace(new, excluded=new.excluded + domain.excluded, provenance=domain.provenance + new.provenance)
    if crs is None:
        return replace(new, crs_origin=domain.crs_origin, fitted=domain.fitted)
    return new


def refuse_cuts_in_a_network(exclude: Any, barriers: Any) -> None:
    """Refuse the options that cut an area."""
    for name, given in (("exclude", exclude), ("barriers", barriers)):
        if given is not None:
            raise InputError(
                f"{name} (--{name}) needs an area, and the domain is on a network. Cut the lines themselves in a GIS, "
                "or choose among them with where (--where)."
            )


def _rebuilt_in_degrees(domain: GlobeDomain, exclude: Any, barriers: Any) -> PlanarDomain:
    """Cut an area out of a globe whose projected system may have no place for parts of it."""
    layers = None
    if exclude is not None:
        layers = [replace(layer, crs=layer.crs or domain.crs) for layer in layers_to_exclude(exclude)]
    outline = Layer(domain.interior.degrees, stepped=domain.interior.stepped)
    cut = build_domain(outline, geographic_of(domain.crs), layers, barriers, on_globe=True)
    assert isinstance(cut, GlobeDomain)
    new = GlobeDomain.of(cut.interior.degrees, domain.crs, domain.crs_origin, domain.interior.stepped)
    excluded = tuple(new.projection.cylinder.shape_from_degrees(shape) for shape in cut.excluded) + domain.excluded
    return replace(new, excluded=excluded, provenance=domain.provenance + cut.provenance, fitted=domain.fitted)


def layers_to_exclude(exclude: Any) -> list[Layer]:
    """Read the polygons to cut out. The option that chooses a layer is the outline's, so none can be chosen here."""
    with without_options("layer"):
        return layers_of(exclude, "Polygon")


def _system_of_the_globe(crs: Any) -> Any:
    """Return the system that the user names for the whole globe, and refuse one that is not in degrees."""
    system = parse_crs(crs)
    if system is None or system != geographic_of(system):
        raise InputError(
            f"The globe has degrees from Greenwich, so its crs (--crs) cannot be {describe(system)}. If the points "
            "are in that system, give it as points_crs (--points-crs), with the domain 'globe' (--domain)."
        )
    return system


def _users_mesh(domain: PlanarDomain) -> Mesh:
    """Return the domain's own mesh in the user's coordinates."""
    assert domain.own_mesh is not None
    return replace(domain.own_mesh, nodes=domain.projection.from_plane(domain.own_mesh.nodes))


def _refuse_for_the_globe(mesh: Mesh | None, barriers: Any) -> None:
    if mesh is not None:
        raise InputError(
            "The mesh spans more than a hemisphere, which no flat map can hold. Give its outline; or, if the "
            "coordinates are not degrees, give crs='planar' (--crs planar)."
        )
    if barriers is not None:
        raise InputError(
            "barriers (--barriers) need a flat map, and this domain is on the globe. Give them as thin polygons to "
            "exclude (--exclude), or cut the domain down to a hemisphere."
        )


def _mesh_in(layer: Layer) -> Mesh | None:
    """Return the layer's mesh, or None if it holds shapes."""
    if isinstance(layer.shapes, Mesh):
        return layer.shapes
    return own_mesh(layer.shapes) if is_mesh(layer.shapes) else None


def _provenance_of(layers: list[Layer], role: str) -> Provenance:
    """Collect what the readers of those layers chose or assumed."""
    return sum((layer.provenance.with_role(role) for layer in layers), Provenance())


def _union_near(layers: list[Layer], features: list[shapely.Geometry], crs: Any) -> shapely.Geometry:
    """Join the polygons of the layers that lie near the outline's `features`, in its coordinate system."""
    parts = []
    for layer in layers:
        polygons = features_of(layer.shapes, "area to exclude")
        parts.append(near(polygons, parse_crs(layer.crs), features, crs))
    return polygonal(shapely.union_all(parts))


def _projected(
    features: list[shapely.Geometry], crs: Any, hole: shapely.Geometry | None, stepped: bool, on_globe: bool
) -> _Outline | _OnGlobe:
    """Join the features, cut out the `hole`, and choose the plane. Those of a raster mask are `stepped`."""
    cut_by_map_edge = stepped and is_cut_by_edge(crs, features)
    if stepped and not cut_by_map_edge:
        warn_of_wall(crs, features)
    if cut_by_map_edge or is_distorted(crs, features):
        return _on_charts(features, crs, hole, on_globe)
    if not stepped:
        warn_of_gap_at_edge(crs, features, None)
    shape = _joined([repair(feature) for feature in features], hole)
    projection = Shift.around(shapely.total_bounds(features))
    return _Outline(shape, projection, shapely.transform(shape, projection.to_plane))


def _on_charts(
    features: list[shapely.Geometry], crs: Any, hole: shapely.Geometry | None, on_globe: bool
) -> _Outline | _OnGlobe:
    """Put an outline in degrees, or in a distorted projection, on equal-area charts, or else on the globe."""
    west, south, east, north = bounds = shapely.total_bounds(features)
    if crs.is_geographic and not fits_degrees(bounds):
        raise InputError(
            f"The outline spans x {west:.6g} to {east:.6g} and y {south:.6g} to {north:.6g}, "
            "which are not longitudes and latitudes. Swap them, or name the right system with crs (--crs)."
        )
    in_degrees = [lonlat.with_cut_closed(ground_of(feature, crs)) for feature in features]
    notes: tuple[str, ...] = ()
    if crs.is_geographic and any(map(lonlat.has_long_edges, in_degrees)):
        notes = ("edges of over 180° are taken the short way, across the 180th meridian",)
    parts = [lonlat.normalise(feature, quiet=False) for feature in in_degrees]
    warn_of_gap_at_edge(crs, features, polygonal(np.array(parts)))
    degrees = _joined(parts, None if hole is None else lonlat.normalise(to_degrees(hole, crs)))

    if on_globe:
        return _OnGlobe(degrees, notes)

    # Longitudes come back in the range that the user wrote them in.
    runs_past_180 = crs.is_geographic and max(-west, east) > 180 + lonlat.SEAM
    least_longitude = float(np.floor(west)) - 1 if runs_past_180 else -180.0
    try:
        projection = Atlas.around(degrees, crs, least_longitude)
    except TooLargeForChartsError:
        return _OnGlobe(degrees, notes)
    return _Outline(projection.shape_from_degrees(degrees), projection, projection.degrees_to_plane(degrees), notes)


def _joined(parts: list[shapely.Geometry], hole: shapely.Geometry | None) -> shapely.Geometry:
    """Return the union of valid polygons without the `hole`, and refuse it if no area is left."""
    shape = dissolve(parts)
    if shape.is_empty or shape.area <= (ROUND_OFF * extent_of(shape)) * shape.length:
        raise InputError("The domain has no area. Give a polygon whose vertices are not all on one line.")
    if hole is None:
        return shape
    rest = polygonal(shape.difference(hole))
    if rest.area <= ROUND_OFF * shape.area:
        raise InputError("The area to exclude covers all of the domain. Give the land to cut out, not the sea to keep.")
    if rest.area >= (1 - ROUND_OFF) * shape.area:
        warn("The area to exclude does not reach into the domain, so nothing is cut out. Check its coordinate system.")
    return rest


def _tolerance_of(outline: _Outline) -> float:
    """Return the distance from the boundary within which a point counts as on it."""
    last_digits = LAST_DIGITS * np.spacing(np.abs(outline.shape.bounds).max())
    return float(max(ROUND_OFF * extent_of(outline.in_plane), last_digits, outline.projection.tolerance))


def _barriers_inside(layers: list[Layer], outline: _Outline, crs: Any, tolerance: float) -> shapely.Geometry | None:
    """Return the parts of the layers' lines that lie inside the outline, in the plane, or None with a warning."""
    lines = [
        lines_to_plane(barrier_lines(layer.shapes), parse_crs(layer.crs), crs, outline.projection) for layer in layers
    ]
    inside = barriers_within(np.concatenate(lines), outline.in_plane, tolerance)
    if inside.is_empty:
        warn("None of the barriers lies inside the domain, so they do nothing. Check their coordinate system.")
        return None
    return inside
