"""The friction and the pilot that a user gives, as a function or as a raster."""

from __future__ import annotations

import math
import os
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, warn
from femkde.geometry.cell_sums import sum_cells
from femkde.geometry.friction import Friction, FrictionCells
from femkde.geometry.mesh import Mesh
from femkde.geometry.pieces import GridView
from femkde.geometry.tiles import centres_of, rim_of
from femkde.io.raster_parts import RasterPart, read_part
from femkde.io.rasters import Header, codes_in_words, read_header

PROBES, PROBED = 120, 5000  # along each side of the domain's box, and among the points
SOME = 0.01  # of the domain: less without data is only the ragged edge of a raster
ROUND_OFF = 1e-9  # of the domain: less without data is none
UNEVEN = 1.05  # the ratio of cells' areas from which counts taken for a density would tilt the map visibly
EDGES_ACROSS = 64  # at least, over the root of the area, in the mesh of a result
NEIGHBOURS = 8  # the distance to so many points is about the edge of an automatic mesh there
PER_AREA = re.compile(r"(per|/)\s*(sq\w*\.?\s*)?(k?m|kilomet|ha|hect|mi|acre)|k?m\W?-2", re.IGNORECASE)
NO_DATA_MEANS = {
    "pilot": "The pilot is taken to be 0 there",
    "friction": "The friction there is that of the nearest cell with data",
}
VALUES_MUST_BE = {
    "pilot": "It must be finite and at least 0 in all of the domain, its boundary included.",
    "friction": (
        "It must be finite and above 0, with 1 for easy ground. Give what cannot be crossed as exclude (--exclude) or "
        "barriers (--barriers)."
    ),
}

_LOCK = threading.Lock()  # groups share a raster, and the first to need it reads it for all


@dataclass(eq=False)
class Reading:
    """A raster's `part` under a domain, checked and ready for its role.

    `cover` is the share of the domain with data, and `area_ratio` is that of the largest cell under it to the smallest.
    """

    part: RasterPart
    cover: float
    area_ratio: float
    friction: FrictionCells | None
    warned: bool = False

    @property
    def codes(self) -> list[float]:
        """The stored values that were taken for no data, unless they all lie outside the domain."""
        return self.part.codes if self.cover < 1 - ROUND_OFF else []


@dataclass(frozen=True, eq=False)
class Raster:
    """A raster in the `role` of pilot or friction, which may hold `counts` per cell. It is read when first needed."""

    header: Header
    role: str
    counts: bool = False
    _readings: dict[Any, Reading] = field(default_factory=dict, init=False, repr=False)

    def under(self, domain: PlanarDomain, quiet: bool = False) -> Reading:
        """The part under the domain. It is read once, and unless `quiet` its warnings are given once."""
        with _LOCK:
            if domain.interior not in self._readings:
                self._readings.clear()
                self._readings[domain.interior] = _read(self, domain)
            reading = self._readings[domain.interior]
            if not quiet and not reading.warned:
                _warn_of(self, reading)
                reading.warned = True
        return reading


def opened(given: Any, name: str, counts: bool = False) -> Any:
    """The `Raster` for a path, of which only the header is read. A function, a `Raster` or None stays as it is.

    `name` is "pilot" or "friction". With `counts`, the raster holds a count in each cell and not a density.
    """
    if not isinstance(counts, bool | np.bool_ | None):
        raise InputError(f"pilot_counts must be True or False, not {counts!r}. Give the raster itself as pilot.")
    if counts and given is None:
        raise InputError(
            "pilot_counts (--pilot-counts) says what the pilot's raster holds, but there is no pilot. Give one with "
            "pilot (--pilot)."
        )
    if counts and callable(given):
        raise InputError(
            "pilot_counts (--pilot-counts) is for a raster, and this pilot is a function, which has no cells. Let it "
            "return a density, and leave pilot_counts out."
        )
    if given is None or callable(given):
        return given
    if isinstance(given, Raster):
        return replace(given, counts=True) if counts and not given.counts else given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"{name} must be a function that takes points and returns one value for each, or a raster's path."
        )
    header = read_header(given, name)
    header.warn_of_bands()
    return Raster(header, name, bool(counts))


def read_under(domain: PlanarDomain, *given: Any) -> None:
    """Read what lies under the domain of any rasters among the `given`, so that one past the limit is refused early."""
    for raster in given:
        if isinstance(raster, Raster):
            raster.under(domain)


def describe(given: Any, role: str, domain: PlanarDomain) -> dict[str, Any] | None:
    """The facts of a pilot's or a friction's raster for a summary, or None if it is no raster.

    Give what `opened` returned for the fit, and nothing is read again.
    """
    if given is None or callable(given):
        return None
    raster = given if isinstance(given, Raster) else Raster(read_header(given, role), role)
    reading = raster.under(domain, quiet=True)
    meaning = "a factor on distance" if role == "friction" else "counts per cell" if raster.counts else "a density"
    facts = raster.header.describe(role, meaning)
    facts["cover"] = round(reading.cover, 6)
    if domain.crs is None and raster.header.cells.crs is not None:
        facts["notes"].append("its coordinates are taken as they are, as the domain names no system")
    if reading.codes:
        facts["notes"].append(f"{codes_in_words(reading.codes)} taken for no data")
    if _may_be_counts(raster, reading):
        facts["notes"].append(f"taken for a density, though its cells' areas differ {_by_ratio(reading.area_ratio)}")
    return facts


def called(function: Any, positions: Array, name: str) -> Array:
    """(n,) values of the user's function."""
    found = function(positions.copy())
    try:
        return np.broadcast_to(np.asarray(found, float).ravel(), len(positions))
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must return one number for each of the {len(positions):,} points.") from error


def checked_pilot(values: Array, positions: Array) -> Array:
    """The values, if they can be a pilot."""
    if len(bad := np.flatnonzero(~np.isfinite(values) | (values < 0))):
        raise InputError(f"The pilot is {values[bad[0]]:g} at {positions[bad[0]]}. {VALUES_MUST_BE['pilot']}")
    if not values.any():
        raise InputError("The pilot is zero in all of the domain. Check that it takes the domain's coordinates.")
    return values


def pilot_on(domain: PlanarDomain, mesh: Mesh, pilot: Any) -> Array:
    """(n,) pilot at the nodes. All of a raster's cells are shared among them as points are, with no data as 0."""
    positions = domain.projection.from_plane(mesh.nodes)
    if not isinstance(pilot, Raster):
        return checked_pilot(called(pilot, positions, "pilot"), positions)
    part = pilot.under(domain).part
    sums = sum_cells(part.tiles, part.view.lay(mesh.nodes, mesh.triangles))
    return checked_pilot(sums.on_nodes(mesh, sums.integrals) / mesh.node_areas, positions)


def friction_in(domain: PlanarDomain, friction: Any, points: Array) -> Friction:
    """The friction as a field of the plane, for those points (n, 2) of it."""
    cells = friction.under(domain).friction if isinstance(friction, Raster) else None
    values_at = _checked_friction(domain, friction) if cells is None else cells.at
    probed = points[:: len(points) // PROBED + 1]
    at_points = values_at(probed)
    typical = float(np.exp(np.log(at_points).mean()))
    if cells is not None:
        typical = cells.typical(probed, _likely_edges(domain, probed))
    highest = max(at_points.max(), values_at(_probes(domain)).max())
    return Friction(values_at, typical, max(highest / typical, 1.0), cells)


def _checked_friction(domain: PlanarDomain, function: Any) -> Callable[[Array], Array]:
    """The user's function as a field of the plane. It may give anything outside the domain."""

    def values_at(xy: Array) -> Array:
        positions = domain.projection.from_plane(xy)
        values = called(function, positions, "friction")
        bad = ~(np.isfinite(values) & (values > 0))
        if len(inside := np.flatnonzero(bad)[domain.interior.covers(xy[bad])]):
            first = inside[0]
            raise InputError(f"The friction is {values[first]:g} at {positions[first]}. {VALUES_MUST_BE['friction']}")
        return np.where(bad, np.median(values[~bad]) if not bad.all() else 1, values)

    return values_at


def _likely_edges(domain: PlanarDomain, points: Array) -> Array:
    """(n,) rough length of the mesh's edges at each of the points, before any mesh is known."""
    places = np.unique(points, axis=0)
    spacing = KDTree(places).query(points, [NEIGHBOURS])[0][:, 0]
    return np.minimum(spacing, math.sqrt(domain.area) / EDGES_ACROSS)


def _probes(domain: PlanarDomain) -> Array:
    """Points (n, 2) of the plane, spread evenly over the domain."""
    low, high = np.reshape(domain.interior.shape.bounds, (2, 2))
    xy = low + (np.indices((PROBES, PROBES)).reshape(2, -1).T + 0.5) / PROBES * (high - low)
    return np.vstack([xy[domain.interior.covers(xy)], domain.interior.shape.point_on_surface().coords])


def _read(raster: Raster, domain: PlanarDomain) -> Reading:
    """Read the part under the domain, check it, and turn counts into a density."""
    view = GridView(raster.header.cells.with_default_crs(domain.crs), domain.projection, domain.crs)
    part = read_part(raster.header, view, domain.interior)
    _drop_impossible_values(raster, part, domain)
    cover = part.cover()
    if not cover:
        cure = "Check its coordinate system and the domain's, and that its cells there are not all no-data."
        if raster.header.cells.crs is None:
            cure = (
                "It names no coordinate system, so it was taken to be in the domain's. If it is in degrees, say so: "
                "gdal_translate -a_srs EPSG:4326 INPUT out.tif"
            )
        raise InputError(f"{raster.header.name} has no data in the domain. {cure}")
    if raster.role == "friction":
        return Reading(part, cover, 1.0, FrictionCells(view, part.tiles))
    areas = part.cell_areas()
    if areas is None:
        return Reading(part, cover, 1.0, None)
    if raster.counts:
        for (column, row), values in part.tiles:
            values /= areas.of(row + np.arange(values.shape[0]), column + np.arange(values.shape[1]))
    centres = np.floor(part.footprint.pieces.grid.mean(axis=1)) + 0.5
    under_domain = areas.at(centres)
    return Reading(part, cover, float(under_domain.max() / under_domain.min()), None)


def _drop_impossible_values(raster: Raster, part: RasterPart, domain: PlanarDomain) -> None:
    """Refuse values in the domain that the role cannot take, and turn those outside it into no data."""
    is_impossible = np.less if raster.role == "pilot" else np.less_equal

    def check(xy: Array, values: Array) -> None:
        suspect = np.flatnonzero(is_impossible(values, 0))
        if len(inside := suspect[domain.interior.covers(xy[suspect])]):
            value, place = values[inside[0]], domain.projection.from_plane(xy[inside[:1]])[0]
            raise InputError(
                f"The {raster.role} is {value:g} at {place} in {raster.header.name}. {VALUES_MUST_BE[raster.role]} "
                "If that value stands for no data, declare it: gdal_translate -a_nodata VALUE INPUT out.tif"
            )

    # A patch of such cells either has some of its rim in the domain, or is so large that it holds a probe.
    probes = _probes(domain)
    check(probes, part.at(probes))
    for corner, values in part.tiles:
        impossible = is_impossible(values, 0)
        if impossible.any():
            rim = rim_of(impossible)
            check(part.view.to_plane(corner + centres_of(rim)), values[rim])
            values[impossible] = np.nan


def _may_be_counts(raster: Raster, reading: Reading) -> bool:
    """Whether a pilot is taken for a density on no evidence, where counts would give another map."""
    return not raster.counts and reading.area_ratio > UNEVEN and not PER_AREA.search(raster.header.unit)


def _by_ratio(ratio: float) -> str:
    """Such as 'by 12%' or '3.1-fold'."""
    return f"by {ratio - 1:.0%}" if ratio < 2 else f"{ratio:,.1f}-fold"


def _warn_of(raster: Raster, reading: Reading) -> None:
    """Warn of what was assumed in reading the raster."""
    name, lacking = raster.header.name, 1 - reading.cover
    if reading.codes:
        raster.header.warn_of_codes(reading.codes)
    if lacking > SOME:
        share = f"{lacking:.0%}" if lacking < 1 - SOME else f"over {1 - SOME:.0%}"
        warn(f"{name} has no data in {share} of the domain. {NO_DATA_MEANS[raster.role]}.")
    if _may_be_counts(raster, reading):
        warn(
            f"{name} is taken for a density, and the true areas of its cells differ {_by_ratio(reading.area_ratio)} "
            "over the domain. If it holds counts per cell, as most population grids do, give pilot_counts "
            "(--pilot-counts)."
        )
