"""A population as a raster of counts, whose cells are summed and never sampled."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.base.parallel import Lock
from femkde.domains.covariate_rasters import PER_AREA, drop_impossible_values, no_data_in_domain
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, warn
from femkde.geometry.cell_sums import CellSums, sum_cells
from femkde.geometry.mesh import Mesh, enclosed, signed_areas
from femkde.geometry.pieces import GridView
from femkde.geometry.projection import Atlas
from femkde.geometry.repair import repair
from femkde.geometry.rings import densify, extent_of, polygonal
from femkde.geometry.sphere import Cylinder
from femkde.geometry.tiles import centres_of, rim_of
from femkde.io.raster_parts import MOST_HELD, RasterPart, read_part
from femkde.io.rasters import Header, codes_in_words
from femkde.population.base import Census, Ground, Homes, Population, on_corners, summed_by_cell
from femkde.population.clipping import cut_to, triangles_of
from femkde.population.moves import Walls, moved_nearby, short_reach

LARGE_GAP = 0.1  # of the domain: less without data is only water, or the ragged edge of the raster
ROUND_OFF = 1e-9  # of a sum: less is what is left when running sums cancel
MOST_SPOTS = 500_000  # cells among which the nearest with people is sought: more are thinned, to bound the memory
STEPS_ACROSS = 200  # over the domain: a polygon's longer edges are divided, so that they can bend on the grid
WIDEST = 500_000  # metres: thin triangles across a wider polygon would bend too much on the grid of another system
PROBED = 1000  # cells whose size in the plane is measured
RADIUS_MARGIN = 2  # times their median, as cells in degrees differ in size
INWARDS = 0.01  # of a cell: a home is this far inside it


class GridCensus(Census):
    """A raster of counts, of which only the header is read so far."""

    def __init__(self, header: Header) -> None:
        header.warn_of_bands()
        self._header = header

    def in_domain(self, domain: PlanarDomain, points_crs: Any = None) -> Population:
        header = self._header
        view = GridView(header.cells.with_default_crs(domain.crs), domain.projection, domain.crs)
        part = read_part(header, view, domain.interior, MOST_HELD)
        drop_impossible_values(header, "population", part, domain)
        cover = part.cover()
        if not cover:
            raise no_data_in_domain(header)
        population = GridPopulation(domain, part, self._facts(domain, part, cover))
        if population.total <= 0:
            raise InputError(f"The population is zero in all of the domain. Check {header.name}, and the domain.")
        self._warn_of(part, cover)
        return population

    def _facts(self, domain: PlanarDomain, part: RasterPart, cover: float) -> dict[str, Any]:
        raster = self._header.describe("population", "counts per cell")
        raster["cover"] = round(cover, 6)
        notes = raster["notes"]
        if domain.crs is None and self._header.cells.crs is not None:
            notes.append("its coordinates are taken as they are, as the domain names no system")
        if part.codes:
            notes.append(f"{codes_in_words(part.codes)} taken for no data")
        return {"kind": "raster", "column": None, "outside": None, "unknown": []} | raster

    def _warn_of(self, part: RasterPart, cover: float) -> None:
        header = self._header
        if part.codes and cover < 1 - ROUND_OFF:
            header.warn_of_codes(part.codes)
        if 1 - cover > LARGE_GAP:
            warn(
                f"{header.name} has no data in {min(1 - cover, 0.99):.0%} of the domain. Nobody is taken to live there."
            )
        if PER_AREA.search(header.unit):
            warn(
                f"The unit of {header.name} is {header.unit!r}, but a population is read as counts per cell. If it is "
                "a density, multiply each cell by its area, or the rates will be wrong."
            )


class GridPopulation(Population):
    """The people in the `part` of a raster that lies under a domain, with the `facts` for the summary."""

    def __init__(self, domain: PlanarDomain, part: RasterPart, facts: dict[str, Any]) -> None:
        self._interior = domain.interior
        self._metres = domain.metres
        self._part = part
        self._facts = facts
        self._reach = short_reach(domain)
        self._walls = Walls(domain.interior)
        self._lock = Lock()  # so that the threads do not each build the same index
        self._handedness = np.sign(signed_areas(part.footprint.pieces.grid).sum())  # -1 if the grid is a mirror image
        sums, _ = self._sums_in(np.array([domain.interior.shape]))
        self.total = float(sums.sums.sum())

    def within(self, polygons: Array) -> Array:
        if not len(polygons):
            return np.zeros(0)
        sums, polygon = self._sums_in(cut_to(polygons, self._interior.shape))
        return np.bincount(polygon, sums.sums, len(polygons)).clip(min=0.0)

    def account(self) -> dict[str, Any]:
        return self._facts | {"total": self.total, "notes": list(self._facts["notes"])}

    def _on_corners(self, mesh: Mesh) -> Array:
        sums = sum_cells(self._part.tiles, self._part.view.lay(mesh.nodes, mesh.triangles))
        people = summed_by_cell(mesh, sums.pieces.triangle, sums.sums[:, None] * sums.corner_weights(mesh))
        if mesh.simplified:
            is_unrolled = isinstance(self._part.view.projection, Cylinder)
            meshed = repair(enclosed(mesh.nodes[mesh.boundary], may_cross=is_unrolled), quiet=True)
            people += self._at_nearest(mesh, self._interior.shape.difference(meshed))
            people -= self._at_nearest(mesh, meshed.difference(self._interior.shape))
        people[people < ROUND_OFF * self.total / people.size] = 0
        return people

    def _at_nearest(self, mesh: Mesh, slivers: shapely.Geometry) -> Array:
        """Return (m, 3) the people in thin polygons along the boundary, at the corners of the nearest triangles."""
        sums, _ = self._sums_in(np.array([polygonal(slivers)]))
        return on_corners(mesh, sums.centres_in_plane, sums.sums)

    def _sums_in(self, shapes: Array) -> tuple[CellSums, Array]:
        """Return the sums of the cells in pieces that fill the shapes (k,), and the shape of each piece."""
        view = self._part.view
        widest = math.inf
        if isinstance(view.projection, Atlas) or view.cells.crs != view.crs:
            widest = WIDEST / (self._metres or 1)
            longest = extent_of(self._interior.shape) / STEPS_ACROSS
            shapes = np.array([densify(shape, longest) for shape in shapes], object)
        corners, shape = triangles_of(shapes, widest)
        is_clockwise = signed_areas(corners) < 0
        corners[is_clockwise] = corners[is_clockwise, ::-1]
        if not len(corners):
            corners, shape = np.zeros((1, 3, 2)), np.zeros(1, np.intp)  # one triangle that holds nobody
        # The domain's box is among the nodes, as their extent sets how finely the pieces follow the grid.
        nodes = np.vstack([corners.reshape(-1, 2), np.reshape(self._interior.shape.bounds, (2, 2))])
        pieces = view.lay(nodes, np.arange(3 * len(corners)).reshape(-1, 3))
        sums = sum_cells(self._part.tiles, pieces)
        # A thin triangle may fold over on the grid of another system. Its neighbours then overlap, and it undoes that.
        turns = np.sign(signed_areas(pieces.grid)) * self._handedness
        return replace(sums, sums=turns * sums.sums), shape[pieces.triangle]

    def _homes_of_block(self, xy: Array) -> Homes:
        ground = np.where(self._part.at(xy) > 0, Ground.PEOPLED, Ground.EMPTY)
        return moved_nearby(xy, ground, self._walls, self._candidates)

    def _candidates(self, xy: Array, count: int) -> Array:
        """Return (k, count, 2) the nearest spot just inside each of the nearest cells with people."""
        with self._lock:
            cells, centres, radius = self._shores
        view = self._part.view
        distances, nearest = centres.query(xy, np.arange(1, count + 1), distance_upper_bound=self._reach + radius)
        point, rank = np.nonzero(np.isfinite(distances))
        cell = cells[nearest[point, rank]]
        positions = np.nan_to_num(view.to_grid(xy)[point])
        found = view.to_plane(cell + (positions - cell).clip(INWARDS - 0.5, 0.5 - INWARDS))

        is_valid = np.hypot(*(found - xy[point]).T) <= self._reach
        is_valid[is_valid] = self._interior.covers(found[is_valid])
        spots = np.full((len(xy), count, 2), np.nan)
        spots[point[is_valid], rank[is_valid]] = found[is_valid]
        return spots

    @cached_property
    def _shores(self) -> tuple[Array, KDTree, float]:
        """The centres on the grid of peopled cells beside empty ones, their index in the plane, and their radius."""
        tiles, view = self._part.tiles, self._part.view
        count = sum(np.count_nonzero(rim_of(values > 0)) for _, values in tiles)
        side = 1 if count <= MOST_SPOTS else math.ceil(math.sqrt(tiles.values.size / MOST_SPOTS))
        cells = np.concatenate([corner + _one_per_square(rim_of(values > 0), side) for corner, values in tiles])
        probed = cells[:: len(cells) // PROBED + 1]
        to_corners = [view.to_plane(probed + step) - view.to_plane(probed) for step in ((0.5, 0.5), (0.5, -0.5))]
        radius = RADIUS_MARGIN * np.median(np.linalg.norm(to_corners, axis=2).max(axis=0))
        return cells, KDTree(view.to_plane(cells), balanced_tree=False), float(radius)


def _one_per_square(chosen: Array, side: int) -> Array:
    """Return the centres (n, 2) of one of the `chosen` cells (rows, columns) in each square with that side."""
    centres = centres_of(chosen)
    if side == 1:
        return centres
    column, row = (centres // side).astype(np.intp).T
    kept = np.full(np.array(chosen.shape) // side + 1, -1)
    kept[row, column] = np.arange(len(centres))
    return centres[kept[kept >= 0]]
