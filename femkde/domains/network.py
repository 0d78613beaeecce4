"""`NetworkDomain`: joined lines, such as streets or rivers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, warn
from femkde.geometry import network_shapes
from femkde.geometry.crs import parse_crs, parse_unit_of_length
from femkde.geometry.interior import NOWHERE, Near
from femkde.geometry.mesh import Mesh, first_with_each
from femkde.geometry.network import Network
from femkde.geometry.network_mesh import NetworkMesh, mesh_of_network
from femkde.geometry.overlay import lines_to_plane
from femkde.geometry.projection import Atlas, Shift
from femkde.geometry.rings import lines_of
from femkde.geometry.shapes import geometries_of, is_single
from femkde.geometry.sizing import Sizing

if TYPE_CHECKING:
    from femkde.io.features import Features

ASTRAY = 0.05  # of the length of lines that are asked about: if more is off the network, that is no round-off


class NearLines(Near):
    """Which points of the map lie within the `tolerance` of a network. Its `shape` is only the box around that."""

    noun = "the lines"

    def __init__(self, network: Network, tolerance: float) -> None:
        super().__init__(shapely.box(*network.vertices.min(axis=0), *network.vertices.max(axis=0)), tolerance)
        self.network = network

    def __reduce__(self) -> tuple[type[Near], tuple[Any, ...]]:
        return NearLines, (self.network, self.tolerance)

    def gaps(self, xy: Array) -> Array:
        _, gaps = self.network.nearest(xy.clip(-NOWHERE, NOWHERE), self.tolerance)
        return gaps

    def placed(self, xy: Array) -> tuple[Array, Array]:
        """Move the points that are inside onto the lines. Those beyond one dead end are then copies of one place."""
        positions, gaps = self.network.nearest(xy.clip(-NOWHERE, NOWHERE), self.tolerance)
        is_inside = np.isfinite(gaps)
        return np.where(is_inside[:, None], self.network.at(positions), xy), is_inside

    def nearest(self, xy: Array) -> Array:
        """Return (n, 2) the nearest point of the lines to each of the points (n, 2)."""
        positions, _ = self.network.nearest(xy.clip(-NOWHERE, NOWHERE))
        return self.network.at(positions)


@dataclass(frozen=True, eq=False, repr=False)
class NetworkDomain(PlanarDomain):
    """A domain whose points and meshes lie on a map, and whose polygons are those of `geometry.network_shapes`.

    What is an area in any other domain is here a length.
    """

    projection: Shift | Atlas
    interior: NearLines
    features: Features = field(kw_only=True)  # the user's lines as they were read, with their attributes

    kind_name: ClassVar[str] = "a network"
    is_network: ClassVar[bool] = True
    lacking: ClassVar[str] = "an area"
    measure: ClassVar[str] = "length"
    unit_key: ClassVar[str] = "unit"  # a Shapefile holds ten letters
    has_map: ClassVar[bool] = False

    @property
    def network(self) -> Network:
        """The joined lines."""
        return self.interior.network

    @cached_property
    def _on_map(self) -> PlanarDomain:
        """The box around the lines as a flat domain, which converts the user's polygons."""
        return PlanarDomain(self.shape.envelope, self.crs, self.crs_origin, self.projection, self.interior)

    def with_reach(self, reach: float) -> NetworkDomain:
        """Return the same domain, for points up to that far from the lines."""
        return replace(self, interior=NearLines(self.network, reach))

    def require_map(self, purpose: str) -> None:
        raise InputError(
            f"{purpose} needs an area, and the domain is a network. Write its lines (.gpkg, .geojson, .shp or .vtu), a "
            "row for each line (.csv), or a map (.png or .html)."
        )

    def unit(self, per: str | None) -> tuple[float, str]:
        return parse_unit_of_length(per, self.metres)

    def nodes_in(self, size: float, edge: float) -> float:
        return size / edge

    @property
    def area(self) -> float:
        return self.network.length

    @property
    def width(self) -> float:
        return self.breadth

    @property
    def breadth(self) -> float:
        return self.network.span

    @property
    def n_parts(self) -> int:
        return int(self.network.parts.max()) + 1

    def places_of(self, mesh: Mesh) -> Array:
        return mesh.inside_nodes

    def flattened(self, points: Array) -> Array:
        positions, _ = self.network.nearest(points)
        return network_shapes.laid_out(positions)

    def lifted(self, xy: Array) -> Array:
        return self.network.at(xy[:, 1])

    def polygons_in_plane(self, polygons: Any) -> tuple[list[shapely.Geometry], bool]:
        """Return the region within each of the user's polygons, or along each of their lines."""
        shapes = np.array(geometries_of(polygons), object)
        is_line = (shapely.get_dimensions(shapes) == 1) & ~shapely.is_empty(shapes)
        their_crs = parse_crs(getattr(polygons, "crs", None))
        regions, astray = [], 0.0
        for shape, follows_lines in zip(shapes, is_line, strict=True):
            if follows_lines:
                lines = lines_to_plane(lines_of(shape), their_crs, self.crs, self.projection)
                region, share_astray = network_shapes.region_along(self.network, lines)
                astray = max(astray, share_astray)
            else:
                region = network_shapes.region_within(self.network, self._on_map.polygon_in_plane(shape, their_crs))
            regions.append(region)
        if astray > ASTRAY:
            warn(
                f"{astray:.0%} of a line that was asked about does not follow the network, and holds nothing. Give the "
                "network's own lines, or polygons around them."
            )
        return regions, is_single(polygons, len(regions))

    def shape_of_region(self, region: shapely.Geometry) -> shapely.Geometry:
        """Return a region as lines in the user's coordinates."""
        stretches = network_shapes.stretches_of(region)
        if not len(stretches.owner):
            return shapely.MultiLineString()
        return shapely.multilinestrings(self.users_lines(*self.network.paths_of(stretches)))

    def users_lines(self, xy: Array, line: Array) -> Array:
        """Return lines through vertices (j, 2) of the map in the user's coordinates. None jumps round the globe."""
        xy = self.projection.from_plane(xy)
        if self.crs is not None and self.crs.is_geographic:
            first_longitudes = xy[first_with_each(line), 0][line]
            xy[:, 0] -= 360 * np.round((xy[:, 0] - first_longitudes) / 360)
        return shapely.linestrings(xy, indices=line)

    def users_nodes(self, mesh: Mesh) -> Array:
        assert isinstance(mesh, NetworkMesh)
        straight, _ = mesh.straight
        return self.projection.from_plane(straight.nodes, continuous=True)

    def _new_mesh(self, sizing: Sizing, limit: int, detailed: int) -> Mesh:
        return mesh_of_network(self.network, sizing, limit)
